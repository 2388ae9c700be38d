"""Edges from Stim's circuits and detector error models."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.common.options import DecoderOptions, warn
from gpudecode.model.decoding_graph import PairChances, WeightedEdges
from gpudecode.model.heralds import Heralds, find_heralds, has_conditional_chances

MOST_NESTING = 200
SIZE_LIMITS = {
    "detectors": 20_000_000,
    "observables": 1_000_000,
    "instructions": 300_000_000,
    "measurements": 300_000_000,
}


def check_size(**sizes: float) -> None:
    for name, size in sizes.items():
        if size > SIZE_LIMITS[name]:
            amount = f"{size:,.0f}" if size < 1e18 else "over 10^18"
            raise ValueError(
                f"The model is too large: unrolled, it has {amount} {name}, and the limit is "
                f"{SIZE_LIMITS[name]:,}. Use fewer rounds, or check its repeat counts and indices."
            )


def text_of_model(dem: stim.DetectorErrorModel) -> str:
    """The engine reads a model's text, which is exact and far quicker than Stim's objects."""
    if not isinstance(dem, stim.DetectorErrorModel):
        raise TypeError(
            f"Expected a stim.DetectorErrorModel, and got {type(dem).__name__}. Load a file with "
            "from_detector_error_model_file, or pass a circuit to from_stim_circuit."
        )
    return str(dem)


def load_model(dem: stim.DetectorErrorModel | str) -> _native.Model:
    model = _native.Model(str(dem))
    detectors, observables, instructions = model.size()
    check_size(detectors=detectors, observables=observables, instructions=instructions)
    return model


def hearing_heralds(text: str, options: DecoderOptions) -> tuple[DecoderOptions, Heralds]:
    """Switching uses heralds unasked: blind to them, the gaps would call doubtful shots sure."""
    heralds = find_heralds(load_model(text), options)
    is_unasked = heralds and options.use_heralds is False
    return replace(options, use_heralds=True) if is_unasked else options, heralds


def warn_if_heralds_are_misread(text: str, edges: WeightedEdges, options: DecoderOptions) -> None:
    if edges.heralds is not None:
        edges.heralds.warn_if_doubtful()
    elif has_conditional_chances(text, options):
        warn(
            "The model's chances are conditional on its heralds, as in Deltakit-Stim, and this "
            "decoder takes them to hold in every shot. Pass use_heralds=True, or if they are as "
            'in Stim, herald_chances="joint".'
        )


def edges_of_model(text: str, options: DecoderOptions) -> WeightedEdges:
    model = load_model(text)
    detectors, observables, _ = model.size()
    heralds = find_heralds(model, options) if options.reads_heralds else Heralds(np.zeros(0, bool))
    if heralds and (heralds.mask & ~model.detectors_apart()).any():
        model = load_model(model.with_heralds_apart(heralds.mask))
    edges = model.edges(bool(options.correlated), heralds.mask, heralds.are_conditional)
    if edges.first_hyperedge and not options.ignore_hyperedges:
        raise ValueError(
            f"The error '{edges.first_hyperedge}' has a part that flips more than two detectors, "
            "so the model is not matchable. CascadeDecoder takes it as it is, in whole shots. For "
            "this decoder, build it with decompose_errors=True. Where Stim cannot decompose it, as "
            "for colour and most LDPC codes, ignore_hyperedges=True leaves such parts out, at a "
            "cost in accuracy."
        )
    low, high, label = edges.keys().reshape(-1, 3).T
    found = WeightedEdges(
        num_detectors=int(detectors),
        num_observables=int(observables),
        low=low,
        high=high,
        label=label,
        labels=tuple(map(tuple, edges.labels)),
        weight_db=weights_db(edges.probability()),
    )
    if not options.reads_heralds:
        return found
    joint, heralded = (
        PairChances(pairs.keys()[0::3], pairs.keys()[1::3], pairs.chance())
        for pairs in (edges.joint, edges.heralded)
    )
    return replace(
        found, probability=edges.probability(), joint=joint, heralded=heralded, heralds=heralds
    )


def weights_db(probability: NDArray[np.float64]) -> NDArray[np.float64]:
    p = np.minimum(probability, 1 - probability)
    with np.errstate(divide="ignore", over="ignore"):
        # The odds overflow for the very smallest p, where 1 - p is 1 anyway.
        magnitude = np.where(p < 1e-300, -10 * np.log10(p), 10 * np.log10((1 - p) / p))
    return np.where(probability > 0.5, -magnitude, magnitude)

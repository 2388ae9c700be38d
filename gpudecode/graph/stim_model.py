"""Edges from Stim's circuits and detector error models."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.graph.decoding_graph import PairChances, WeightedEdges
from gpudecode.options import DecoderOptions

_ERRORS_OF_A_HERALDED_GATE = 4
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


def reports_erasure(dem: stim.DetectorErrorModel | str) -> bool:
    """Whether to use heralds unasked. A corner check of a short memory can pass for one.

    A heralded gate has at most four errors, and such a check has those of several gates. Flags
    with more, as of a pair of qubits, are told from such checks by their number.
    """
    errors = load_model(dem).heralds()
    heralds = errors[errors > 0]
    return bool((heralds <= _ERRORS_OF_A_HERALDED_GATE).any() or 2 * len(heralds) > len(errors))


def edges_of_model(text: str, options: DecoderOptions) -> WeightedEdges:
    model = load_model(text)
    detectors, observables, _ = model.size()
    edges = model.edges(bool(options.correlated), bool(options.reads_heralds))
    if edges.first_hyperedge and not options.ignore_hyperedges:
        raise ValueError(
            f"The error '{edges.first_hyperedge}' has a part that flips more than two detectors, "
            "so the model is not graph-like. Build it with decompose_errors=True. Where Stim "
            "cannot decompose it, as for colour and most LDPC codes, it is not matchable; "
            "ignore_hyperedges=True leaves such parts out, at a cost in accuracy."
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
    return replace(found, probability=edges.probability(), joint=joint, heralded=heralded)


def weights_db(probability: NDArray[np.float64]) -> NDArray[np.float64]:
    p = np.minimum(probability, 1 - probability)
    with np.errstate(divide="ignore", over="ignore"):
        # The odds overflow for the very smallest p, where 1 - p is 1 anyway.
        magnitude = np.where(p < 1e-300, -10 * np.log10(p), 10 * np.log10((1 - p) / p))
    return np.where(probability > 0.5, -magnitude, magnitude)

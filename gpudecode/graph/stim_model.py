"""Edges from Stim's circuits and detector error models."""

from __future__ import annotations

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.graph.decoding_graph import WeightedEdges

SIZE_LIMITS = {
    "detectors": 20_000_000,
    "observables": 1_000_000,
    "instructions": 300_000_000,
    "measurements": 300_000_000,
}


def check_size(**sizes: float) -> None:
    for name, size in sizes.items():
        if size > SIZE_LIMITS[name]:
            raise ValueError(
                f"The model is too large: unrolled, it has {size:,.0f} {name}, and the limit is "
                f"{SIZE_LIMITS[name]:,}. Use fewer rounds, or check its repeat counts and indices."
            )


def model_of_circuit(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """Errors that Stim cannot decompose are kept whole, to be refused or ignored later."""
    if not isinstance(circuit, stim.Circuit):
        raise TypeError(
            f"Expected a stim.Circuit, and got {type(circuit).__name__}. Load a file with "
            "stim.Circuit.from_file, or pass a model to from_detector_error_model."
        )
    check_size(
        detectors=circuit.num_detectors,
        observables=circuit.num_observables,
        measurements=circuit.num_measurements,
        instructions=_unrolled_length(circuit),
    )
    return circuit.detector_error_model(
        decompose_errors=True, approximate_disjoint_errors=True, ignore_decomposition_failures=True
    )


def _unrolled_length(circuit: stim.Circuit) -> int:
    return sum(
        item.repeat_count * max(1, _unrolled_length(item.body_copy()))
        if isinstance(item, stim.CircuitRepeatBlock)
        else 1
        for item in circuit
    )


def load_model(dem: stim.DetectorErrorModel) -> _native.Model:
    """Goes by way of the model's text, which is exact and far quicker than Stim's objects."""
    if not isinstance(dem, stim.DetectorErrorModel):
        raise TypeError(
            f"Expected a stim.DetectorErrorModel, and got {type(dem).__name__}. Load a file with "
            "stim.DetectorErrorModel.from_file, or pass a circuit to from_stim_circuit."
        )
    model = _native.Model(str(dem))
    detectors, observables, instructions = model.size()
    check_size(detectors=detectors, observables=observables, instructions=instructions)
    return model


def edges_of_model(dem: stim.DetectorErrorModel, *, ignore_hyperedges: bool) -> WeightedEdges:
    edges = load_model(dem).edges()
    if edges.first_hyperedge and not ignore_hyperedges:
        raise ValueError(
            f"The error '{edges.first_hyperedge}' has a part that flips more than two detectors, "
            "so the model is not graph-like. Build it with decompose_errors=True. Where Stim "
            "cannot decompose it, as for colour and most LDPC codes, it is not matchable; "
            "ignore_hyperedges=True leaves such parts out, at a cost in accuracy."
        )
    return WeightedEdges(
        num_detectors=dem.num_detectors,
        num_observables=dem.num_observables,
        low=edges.low(),
        high=edges.high(),
        label=edges.label(),
        labels=tuple(map(tuple, edges.labels)),
        weight_db=weights_db(edges.probability()),
    )


def weights_db(probability: NDArray[np.float64]) -> NDArray[np.float64]:
    p = np.minimum(probability, 1 - probability)
    with np.errstate(divide="ignore", over="ignore"):
        # The odds overflow for the very smallest p, where 1 - p is 1 anyway.
        magnitude = np.where(p < 1e-300, -10 * np.log10(p), 10 * np.log10((1 - p) / p))
    return np.where(probability > 0.5, -magnitude, magnitude)

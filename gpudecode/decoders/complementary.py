"""The complementary gap: the accurate, slow soft output that the others approximate."""

from __future__ import annotations

from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray

from gpudecode import _native
from gpudecode.backends.protocol import Request
from gpudecode.common.options import DecoderOptions
from gpudecode.common.results import SoftResult
from gpudecode.engines.building import build_union_find
from gpudecode.engines.strong import batches
from gpudecode.model.graph.decoding_graph import BOUNDARY, DecodingGraph
from gpudecode.model.stim_model import StimModel
from gpudecode.shots.arrays import checked_shots, on_the_host, packed_rows

_STEP_DB = 0.005


def complementary_gap(
    dem: stim.DetectorErrorModel,
    shots: ArrayLike,
    *,
    bit_packed_shots: bool = False,
    ignore_hyperedges: bool = False,
) -> SoftResult:
    """Matches each shot twice for each observable, with and without a flip, through PyMatching.

    The prediction is the lighter matching's, and the gap is the difference in their weights.
    Edge weights are rounded to 0.01 dB.
    """
    options = DecoderOptions(backend="cpu", step_db=_STEP_DB, ignore_hyperedges=ignore_hyperedges)
    engine = build_union_find(StimModel.of(dem), options)
    graph, survey = engine.graph, engine.cpu.observable_survey
    array, bit_packed_shots = checked_shots(shots, graph.num_detectors, packed=bit_packed_shots)
    array = on_the_host(array)
    # This refuses bad shots in the usual words. Where nothing can flip an observable unseen,
    # every correction predicts the same.
    predictions = engine.decode(array, Request(packed_shots=bit_packed_shots)).predictions
    gaps_db = np.full(predictions.shape, np.inf)
    for k in range(graph.num_observables):
        loops = survey.loops(k)
        if loops.in_bulk:
            raise ValueError(
                f"Observable {k} has logical loops in the bulk, so matching cannot be made to flip "
                "it. Use Decoder.decode_soft, whose gaps apply to any graph."
            )
        if loops.bare()[0] == _native.FAR:
            continue
        matcher = _matcher(graph, k, flipping_edges=np.flatnonzero(loops.boundary_of_edge() == 0))
        for rows in batches(len(array), graph.num_detectors):
            packed = packed_rows(array[rows], graph.num_detectors, packed=bit_packed_shots)
            predictions[rows, k], gaps_db[rows, k] = _match_both_ways(graph, matcher, packed)
            predictions[rows, k] ^= graph.flipped_observables[k]
    return SoftResult(predictions, gaps_db, None)


def _matcher(graph: DecodingGraph, observable: int, flipping_edges: NDArray[np.intp]) -> Any:
    """Makes one of the observable's two boundaries a last detector, whose value picks the class."""
    import pymatching
    from scipy.sparse import csc_matrix

    ends = graph.edges[:, :2].copy()
    ends[flipping_edges, 0] = graph.num_detectors
    columns, sides = np.nonzero(ends != BOUNDARY)
    checks = csc_matrix(
        (np.ones(len(columns), np.uint8), (ends[columns, sides], columns)),
        shape=(graph.num_detectors + 1, len(ends)),
    )
    flips = np.array([observable in label for label in graph.labels], np.uint8)[graph.edges[:, 3]]
    return pymatching.Matching.from_check_matrix(
        checks, weights=graph.edges[:, 2], faults_matrix=flips[None], use_virtual_boundary_node=True
    )


def _match_both_ways(
    graph: DecodingGraph, matcher: Any, packed: NDArray[np.uint8]
) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    events = np.unpackbits(packed, axis=1, count=graph.num_detectors + 1, bitorder="little")
    events[:, :-1] = (events[:, :-1] ^ graph.flipped_detectors) & graph.decoded
    flips, weight = matcher.decode_batch(events, return_weights=True)
    events[:, -1] = 1
    _, other_weight = matcher.decode_batch(events, return_weights=True)
    return flips[:, 0] ^ (other_weight < weight), np.abs(weight - other_weight) * graph.step_db

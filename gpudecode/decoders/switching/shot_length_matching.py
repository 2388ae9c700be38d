"""Minimum-weight matching on the lengths that heralds, and a first pass, give each shot.

PyMatching takes no weights for a shot, but its correlated mode lowers the weight of an edge whose
partner is matched. So each length that an edge can be given gets a detector of its own, whose
only edge is such a partner, and a shot fires those of its lengths.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode.engines.strong import Packed, batches
from gpudecode.engines.union_find import UnionFindEngine
from gpudecode.model.graph.decoding_graph import BOUNDARY
from gpudecode.model.weights import chances_of
from gpudecode.model.writing import edge_text, write_model

# An update's own chance, over its edge's: too small to change that edge's usual weight.
_UPDATE_SHARE = 1e-6


class MatchingOnShotLengths:
    def __init__(self, engine: UnionFindEngine) -> None:
        import pymatching
        from scipy.sparse import csr_matrix

        graph, tables = engine.graph, engine.cpu.graph_plan.reweighting
        assert tables is not None
        self._engine, self._heralds = engine, tables.heralds
        updates = np.concatenate([tables.partners.items, tables.herald_updates.items])
        self._updates = np.unique(_keys(*updates.T))
        starts, targets = tables.herald_flips
        shape = len(tables.heralds), graph.num_detectors + graph.num_observables
        self._flips = csr_matrix((np.ones(len(targets), np.uint8), targets[:, 0], starts), shape)
        self._matcher = pymatching.Matching.from_detector_error_model(
            self._model(), enable_correlations=True
        )

    def __call__(self, shots: Packed) -> Packed:
        width = self._matcher.num_detectors
        return np.concatenate([self._match(shots[rows]) for rows in batches(len(shots), width)])

    def _match(self, shots: Packed) -> Packed:
        graph = self._engine.graph
        count = graph.num_detectors
        events = np.unpackbits(shots, axis=1, count=self._matcher.num_detectors, bitorder="little")
        events[:, :count] ^= graph.flipped_detectors
        flips = events[:, self._heralds] @ self._flips % 2
        events[:, :count] = (events[:, :count] ^ flips[:, :count]) & graph.decoded
        shot, edge, length = self._engine.cpu.graph_engine.changed_lengths(shots).reshape(-1, 3).T
        events[shot, count + np.searchsorted(self._updates, _keys(edge, length))] = 1
        found = self._matcher.decode_batch(events, enable_correlations=True)
        found ^= flips[:, count:] ^ graph.flipped_observables
        return np.packbits(found, axis=1, bitorder="little")

    def _model(self) -> stim.DetectorErrorModel:
        graph = self._engine.graph
        first_spare = spare = graph.num_detectors + len(self._updates)
        errors: list[tuple[Any, ...]] = []
        names = []
        ends_before = None
        for low, high, _, label in graph.edges.tolist():
            is_parallel, ends_before = ends_before == (low, high), (low, high)
            if is_parallel and high != BOUNDARY:  # It needs ends of its own, at no distance.
                errors.append((0.499999, edge_text([high, spare])))
                high, spare = spare, spare + 1
            names.append(edge_text([low, high], graph.labels[label]) * (high != BOUNDARY))
        usual = self._chances(graph.edges[:, 2])
        errors += [(p, name) for p, name in zip(usual, names, strict=True) if name]
        updated = zip((self._updates >> 32).tolist(), self._chances(self._updates), strict=True)
        for detector, (edge, given) in enumerate(updated, start=graph.num_detectors):
            own = _UPDATE_SHARE * usual[edge]
            errors.append((own * (1 - given), edge_text([detector])))
            errors += [(own * given, edge_text([detector]), names[edge])] * bool(names[edge])
        return write_model(first_spare, graph.num_observables, errors)

    def _chances(self, lengths: NDArray[Any]) -> list[float]:
        weight_db = np.minimum((lengths & 0x7FFFFFFF) * self._engine.graph.step_db, 1000)
        return list(chances_of(weight_db).tolist())


def _keys(edges: NDArray[np.int32], lengths: NDArray[np.int32]) -> NDArray[np.int64]:
    return edges.astype(np.int64) << 32 | lengths

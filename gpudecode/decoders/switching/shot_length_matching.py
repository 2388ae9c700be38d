"""Minimum-weight matching on the lengths that heralds, and a first pass, give each shot.

PyMatching takes no weights for a shot, but its correlated mode lowers the weight of an edge whose
partner is matched. So each length that an edge can be offered gets a detector of its own, whose
only edge is such a partner, and a shot fires those of its lengths.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode.decoders.core import DecoderCore
from gpudecode.decoders.switching.strong_decoders import Packed, batches, declarations
from gpudecode.model.decoding_graph import BOUNDARY

# An offer's own chance, over its edge's: too small to change that edge's usual weight.
_OFFER_SHARE = 1e-6


class MatchingOnShotLengths:
    def __init__(self, core: DecoderCore) -> None:
        import pymatching
        from scipy.sparse import csr_matrix

        graph, tables = core.graph, core.cpu.reweighting
        assert tables is not None
        self._core, self._heralds = core, tables.heralds
        offers = np.concatenate([tables.partners.items, tables.herald_offers.items])
        self._offers = np.unique(_keys(*offers.T))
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
        graph = self._core.graph
        count = graph.num_detectors
        events = np.unpackbits(shots, axis=1, count=self._matcher.num_detectors, bitorder="little")
        events[:, :count] ^= graph.flipped_detectors
        flips = events[:, self._heralds] @ self._flips % 2
        events[:, :count] = (events[:, :count] ^ flips[:, :count]) & graph.decoded
        shot, edge, length = self._core.cpu.engine.changed_lengths(shots).reshape(-1, 3).T
        events[shot, count + np.searchsorted(self._offers, _keys(edge, length))] = 1
        found = self._matcher.decode_batch(events, enable_correlations=True)
        found ^= flips[:, count:] ^ graph.flipped_observables
        return np.packbits(found, axis=1, bitorder="little")

    def _model(self) -> stim.DetectorErrorModel:
        graph = self._core.graph
        first_spare = spare = graph.num_detectors + len(self._offers)
        lines, names = declarations(first_spare, graph.num_observables), []
        ends_before = None
        for low, high, _, label in graph.edges.tolist():
            is_parallel, ends_before = ends_before == (low, high), (low, high)
            if is_parallel and high != BOUNDARY:  # It needs ends of its own, at no distance.
                lines.append(f"error(0.499999) D{high} D{spare}")
                high, spare = spare, spare + 1
            targets = [f"D{end}" for end in (low, high) if end != BOUNDARY]
            names.append(" ".join(targets + [f"L{k}" for k in graph.labels[label]]) * bool(targets))
        usual = self._chances(graph.edges[:, 2])
        lines += [f"error({p!r}) {name}" for p, name in zip(usual, names, strict=True) if name]
        offered = zip((self._offers >> 32).tolist(), self._chances(self._offers), strict=True)
        for detector, (edge, given) in enumerate(offered, start=graph.num_detectors):
            own = _OFFER_SHARE * usual[edge]
            lines.append(f"error({own * (1 - given)!r}) D{detector}")
            lines += [f"error({own * given!r}) D{detector} ^ {names[edge]}"] * bool(names[edge])
        return stim.DetectorErrorModel("\n".join(lines))

    def _chances(self, lengths: NDArray[Any]) -> list[float]:
        weight_db = np.minimum((lengths & 0x7FFFFFFF) * self._core.graph.step_db, 1000)
        return list((1 / (1 + 10 ** (weight_db / 10))).tolist())


def _keys(edges: NDArray[np.int32], lengths: NDArray[np.int32]) -> NDArray[np.int64]:
    return edges.astype(np.int64) << 32 | lengths

"""A detector error model of Stim's."""

from __future__ import annotations

import zlib
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.common.options import USE_THE_CASCADE, DecoderOptions
from gpudecode.model.check_matrix import MatrixModel
from gpudecode.model.faults import Faults
from gpudecode.model.graph.decoding_graph import PairChances, WeightedEdges
from gpudecode.model.heralds import COIN, Heralds, find_heralds
from gpudecode.model.lists import Lists, first_of_equal_rows
from gpudecode.model.loops import Keeper, Loop, cut_blocks, without_outer_blocks
from gpudecode.model.model import Decomposition, Model, check_size
from gpudecode.model.weights import weights_db

MOST_NESTING = 200


class StimModel(Model):
    """The engine reads a model's text, which is exact and far quicker than Stim's objects."""

    has_parts = True

    def __init__(self, text: str) -> None:
        self.text = text
        self._rewritten: dict[str, StimModel] = {}

    @classmethod
    def of(cls, dem: stim.DetectorErrorModel) -> StimModel:
        if not isinstance(dem, stim.DetectorErrorModel):
            raise TypeError(
                f"Expected a stim.DetectorErrorModel, and got {type(dem).__name__}. Load a file "
                "with from_detector_error_model_file, or pass a circuit to from_stim_circuit."
            )
        return cls(str(dem))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StimModel) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __reduce__(self) -> tuple[Any, ...]:
        """For the workers of a cluster. Stored pickles hold `state`."""
        return _unpacked, (zlib.compress(self.text.encode(), 1),)

    @cached_property
    def folded(self) -> _native.Model:
        """Of any size, so only for what does not unroll it."""
        return _native.Model(self.text)

    @cached_property
    def parsed(self) -> _native.Model:
        detectors, observables, instructions = self.folded.size()
        check_size(detectors=detectors, observables=observables, instructions=instructions)
        return self.folded

    @cached_property
    def num_detectors(self) -> int:  # type: ignore[override]
        return int(self.parsed.size()[0])

    @cached_property
    def num_observables(self) -> int:  # type: ignore[override]
        return int(self.parsed.size()[1])

    @property
    def is_graphlike(self) -> bool:
        return self.folded.is_graphlike_whole()

    def rewritten(self, text: str) -> StimModel:
        """Another form of this model. None is parsed twice."""
        return self if text == self.text else self._rewritten.setdefault(text, StimModel(text))

    def errors(self, stride: int = 1) -> tuple[Any, NDArray[np.float64]]:
        """The symptoms and the weight of each whole error, or of about one in `stride`."""
        chances, targets, starts = self.parsed.whole_errors(stride)
        symptoms = Lists(starts.astype(np.int32), targets[:, None])
        return symptoms.matrix(self.num_detectors + self.num_observables), weights_db(chances)

    def faults(self) -> Faults:
        return Faults.merging(self.num_detectors, *self.errors())

    def heralds(self, options: DecoderOptions) -> Heralds:
        return find_heralds(self.parsed, options)

    def has_conditional_chances(self, options: DecoderOptions) -> bool:
        """Costs next to nothing on a model with no such chance."""
        if options.herald_chances == "auto" and f"({COIN})" not in self.text:
            return False
        return find_heralds(self.folded, options).are_conditional

    def edges(self, options: DecoderOptions, *, for_cascade: bool = False) -> WeightedEdges:
        heralds = self.heralds(options) if options.reads_heralds else super().heralds(options)
        edges = self._read_edges(heralds, bool(options.correlated), for_cascade)
        if edges.first_hyperedge and not options.ignore_hyperedges:
            raise ValueError(
                f"The error '{edges.first_hyperedge}' has a part that flips more than two "
                f"detectors, so the model is not matchable. {USE_THE_CASCADE} For this decoder, "
                "build it with decompose_errors=True. Where Stim cannot decompose it, as for "
                "colour and most LDPC codes, ignore_hyperedges=True leaves such parts out, at a "
                "cost in accuracy."
            )
        low, high, label = edges.keys().reshape(-1, 3).T
        found = WeightedEdges(
            num_detectors=self.num_detectors,
            num_observables=self.num_observables,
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
        starts, items = edges.edges_of_error()
        return replace(
            found,
            probability=edges.probability(),
            joint=joint,
            heralded=heralded,
            heralds=heralds,
            edges_of_error=Lists(starts, items[:, None]),
            pairs_any_edge=for_cascade,
        )

    def decomposed(self, options: DecoderOptions, most_forced_chance: float) -> Decomposition:
        heralds = self.heralds(options)
        if not self._read_edges(heralds).first_hyperedge:
            return Decomposition(self, 0)
        split = StimModel(self.parsed.decomposed())
        if not (edges := split._read_edges(heralds)).first_hyperedge:
            return Decomposition(split, 0)
        chance = max(edges.hyperedge_chance, 1e-300)
        if chance > most_forced_chance:
            return Decomposition(None, chance)
        return Decomposition(StimModel(self.parsed.decomposed(forces=True)), chance)

    def as_matrix(self) -> tuple[MatrixModel, NDArray[np.intp]]:
        symptoms, weight_db = self.errors()
        faults = Faults.merging(self.num_detectors, symptoms, weight_db)
        firsts, group = first_of_equal_rows(symptoms)
        size_db = np.full(len(firsts), np.inf)
        size_db[group[faults.stands_for.indices]] = faults.weight_db
        signed_db = np.where(np.bincount(group, weight_db < 0, len(firsts)) % 2, -size_db, size_db)
        kept = (signed_db < np.inf) & (np.diff(symptoms.indptr)[firsts] > 0)
        matrix = MatrixModel.of_rows(self.num_detectors, symptoms[firsts[kept]], signed_db[kept])
        return matrix, (np.cumsum(kept) - 1)[group]

    def as_stim(self, options: DecoderOptions) -> StimModel:
        return self

    def state(self) -> str:
        return self.text

    def coordinates(self) -> list[list[float]]:
        found = stim.DetectorErrorModel(self.text).get_detector_coordinates()
        return [found[detector] for detector in range(self.num_detectors)]

    def shortened(self, keep: Keeper) -> tuple[Model, dict[int, Loop]]:
        inlined = self.rewritten(without_outer_blocks(self.text))
        text, loops = cut_blocks(inlined.text, inlined.folded.block_shifts(), keep)
        return self.rewritten(text) if loops else inlined, loops

    def _read_edges(
        self, heralds: Heralds, correlated: bool = False, for_cascade: bool = False
    ) -> _native.ModelEdges:
        model = self
        if heralds and (heralds.mask & ~self.parsed.detectors_apart()).any():
            model = self.rewritten(self.parsed.with_heralds_apart(heralds.mask))
        return model.parsed.edges(correlated, heralds.mask, heralds.are_conditional, for_cascade)


def _unpacked(compressed: bytes) -> StimModel:
    return StimModel(zlib.decompress(compressed).decode())

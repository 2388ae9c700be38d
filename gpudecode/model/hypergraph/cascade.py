"""The cascade for a model with hyperedges."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.model.cascade.faults import weights_in_steps
from gpudecode.model.cascade.trial import least_gaps, trial_shots
from gpudecode.model.check_matrix import Columns
from gpudecode.model.decoding_graph import DecodingGraph
from gpudecode.model.engine import make_engine
from gpudecode.model.hypergraph import schedule
from gpudecode.model.hypergraph.bases import split_bases, whole_part
from gpudecode.model.hypergraph.part_tables import PartTables
from gpudecode.model.hypergraph.whole_faults import WholeFaults
from gpudecode.model.lists import Lists

_NO_OFFERS = Lists(np.zeros(1, np.int32), np.zeros((0, 2), np.int32))


class HypergraphCascade:
    def __init__(self, columns: Columns, step_db: float, effort: int, *, splits: bool) -> None:
        self.columns, self.step_db = columns, step_db
        self.faults = faults = WholeFaults.of_columns(columns)
        self.bases = bases = split_bases(faults) if splits else None
        self.main = PartTables(bases.main if bases else whole_part(faults), step_db)
        self.first: PartTables | None = None
        self.whole: PartTables | None = None
        self.offers = _NO_OFFERS
        if bases and bases.first.detectors.any():
            self.first = PartTables(bases.first, step_db)
            offered = bases.offered_db[self.first.order][:, self.main.order]
            items = np.stack([offered.indices, weights_in_steps(offered.data, step_db)], axis=1)
            self.offers = Lists(offered.indptr.astype(np.int32), items.astype(np.int32))
            if effort == 2:
                self.whole = PartTables(whole_part(faults), step_db)
        self.first_schedule = schedule.FIRST_PASS if effort else schedule.QUICK_FIRST_PASS
        self.schedule = self._choose_schedule(effort) if effort else schedule.QUICK

    def graph(self, *, flips: bool = True) -> DecodingGraph:
        """The engine takes the shape of shots, and what is flipped in all of them, from a graph."""
        count, flipped = self.faults.num_detectors, self.faults.flipped * np.uint8(flips)
        return DecodingGraph(
            num_detectors=count,
            step_db=self.step_db,
            edges=np.zeros((0, 4), np.int32),
            labels=((),),
            component=np.zeros(count, np.int32),
            decoded=np.ones(count, bool),
            flipped_detectors=flipped[:count],
            flipped_observables=flipped[count:],
        )

    def native(self) -> _native.Cascade:
        return _native.hypergraph_cascade(
            self.main.native(self.schedule),
            self.first.native(self.first_schedule) if self.first else None,
            self.offers,
            self.whole.native(schedule.THOROUGH) if self.whole else None,
            *self.bounds,
            self.unseen_margins,
        )

    def native_alone(self, part: PartTables, chosen: schedule.Schedule) -> _native.Cascade:
        return _native.hypergraph_cascade(
            part.native(chosen), None, _NO_OFFERS, None, *self.bounds, self.unseen_margins
        )

    @cached_property
    def rest(self) -> PartTables | None:
        """The other bases, which only a correction needs."""
        return PartTables(self.bases.rest, self.step_db) if self.bases else None

    @property
    def bounds(self) -> tuple[int, int]:
        bounds_db = np.array([schedule.DOUBT_DB, schedule.BOUND_DB], float)
        doubt, bound = weights_in_steps(bounds_db, self.step_db).tolist()
        return doubt, bound

    @cached_property
    def unseen_margins(self) -> NDArray[np.int32]:
        """By observable: the least weight of an error that flips it and no detector."""
        faults = self.faults
        unseen = np.flatnonzero(faults.detectors.getnnz(axis=1) == 0)
        row, flipped = faults.symptoms[unseen, faults.num_detectors :].nonzero()
        margins = np.full(self.columns.num_observables, _native.FAR, np.int32)
        np.minimum.at(
            margins, flipped, weights_in_steps(faults.weight_db[unseen[row]], self.step_db)
        )
        return margins

    def _choose_schedule(self, effort: int) -> schedule.Schedule:
        main = self.main
        checks = trial_shots(main.checks, main.chances, most=256)
        shots = np.zeros((len(checks), self.faults.num_detectors), np.uint8)
        is_main = main.check_of_detector >= 0
        shots[:, is_main] = checks[:, main.check_of_detector[is_main]]
        cascade = self.native_alone(main, schedule.TRIAL)
        engine = make_engine(self.graph(flips=False), None, cascade=cascade)
        gaps_db = self.step_db * least_gaps(engine, shots, self.columns.num_observables, 0)
        stretches = max(1, is_main.sum() / (2 * main.reach + 1))
        return schedule.choose_schedule(effort, len(main.weights), gaps_db, stretches)

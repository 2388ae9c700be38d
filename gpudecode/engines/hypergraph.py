"""The cascade on a hypergraph: belief propagation, then a search where it is in doubt."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from gpudecode.common.options import DecoderOptions, warn
from gpudecode.engines import schedules
from gpudecode.engines.calibration import MOST_GAP_DB
from gpudecode.engines.calibration_shots import Costs
from gpudecode.engines.cascade import CascadeEngine
from gpudecode.engines.graph_cascade import GraphCascadeEngine, cascade_on_cpu
from gpudecode.engines.protocol import NativeEngine
from gpudecode.engines.trial_shots import trial_gaps_db
from gpudecode.model.faults import Faults
from gpudecode.model.hypergraph.bases import Bases
from gpudecode.model.hypergraph.part_tables import PartTables
from gpudecode.model.hypergraph.plan import NO_UPDATES, HypergraphPlan, Part, Schedule
from gpudecode.model.lists import Lists, odd_entries, one_in_each_row
from gpudecode.model.model import Model
from gpudecode.model.weights import weights_in_steps
from gpudecode.shots.arrays import NoCorrection, ShotError, is_on_device

_USUAL_DEPTH_DB = 22
_FEWEST_SETTLED = 128
_MOST_TRIAL_WORK = 1 << 27  # Over all the trial shots.


class Planner:
    """Lays a model out once, whole or with its bases apart, and gives a plan for any effort."""

    def __init__(self, faults: Faults, bases: Bases | None, options: DecoderOptions) -> None:
        self.faults, self.bases, self._options = faults, bases, options
        step_db = float(options.step_db)
        self.main = PartTables(*bases.main, step_db) if bases else self._whole
        self.first, self._updates = None, NO_UPDATES
        if bases and bases.first[1].any():
            self.first = PartTables(*bases.first, step_db)
            updated = bases.updated_db[self.first.order][:, self.main.order]
            items = np.stack([updated.indices, weights_in_steps(updated.data, step_db)], axis=1)
            self._updates = Lists(updated.indptr.astype(np.int32), items.astype(np.int32))
        self._trial_gaps_db = self._least_trial_gaps_db(schedules.TRIAL)
        self.trusts_beliefs = False

    def are_settled_beliefs_sure(self) -> bool:
        """Whether they settle on many trial shots, and a search doubts hardly any of those."""
        if len(self.main.faults) <= schedules.FEW_COLUMNS:
            return False
        is_settled = np.isinf(self._least_trial_gaps_db(schedules.BELIEFS_ALONE))
        gaps_db = self._trial_gaps_db[is_settled]
        in_doubt = (gaps_db <= schedules.DOUBT_DB).sum()
        return len(gaps_db) >= _FEWEST_SETTLED and in_doubt <= len(gaps_db) // 50

    def _least_trial_gaps_db(self, schedule: Schedule) -> NDArray[np.float64]:
        """With errors in the first tile only, if there are tiles."""
        main = self.main
        most = min(256, _MOST_TRIAL_WORK // (main.faults.work_per_shot + 1))
        count = np.searchsorted(main.checks.indices[main.checks.indptr[:-1]], main.checks_at_once)
        syndromes, chances = main.faults.detectors[:count], main.chances[:count]
        gaps_db = trial_gaps_db(self.alone(main, schedule), syndromes, chances, most)
        return np.asarray(gaps_db.min(axis=1, initial=np.inf))

    def on_cpu(self, effort: int, care: int, depth_db: int = 0) -> CpuBackend:
        columns, checks = self.main.checks.shape[0], self.main.checks_at_once
        regions = max(1, checks / (2 * self.main.reach + 1))
        schedule = schedules.choose_schedule(effort, care, columns, self._trial_gaps_db, regions)
        if self.trusts_beliefs and effort == 1:
            schedule = schedules.trusting_beliefs(schedule)
        schedule = schedules.deepened(schedule, depth_db, columns) if depth_db else schedule
        first = whole = None
        if self.first:
            first = Part(self.first, schedules.FIRST_PASS if effort else schedules.QUICK_FIRST_PASS)
            whole = Part(self._whole, schedules.THOROUGH) if effort == 2 else None
        plan = HypergraphPlan(self.faults, Part(self.main, schedule), first, self._updates, whole)
        return CpuBackend(plan, threads=self._options.threads)

    def alone(self, tables: PartTables, schedule: Schedule) -> CpuBackend:
        plan = HypergraphPlan(self.faults, Part(tables, schedule))
        return CpuBackend(plan, threads=self._options.threads)

    @cached_property
    def _whole(self) -> PartTables:
        seen = self.faults.of_rows(self.faults.sizes > 0)
        return PartTables(seen, np.ones(seen.num_detectors, bool), float(self._options.step_db))


class HypergraphEngine(CascadeEngine):
    def __init__(
        self, model: Model, options: DecoderOptions, planner: Planner, care: int, depth_db: int = 0
    ) -> None:
        super().__init__(model, options, planner.on_cpu(options.effort or 0, care, depth_db))
        self._care, self.depth_db = care, depth_db or _USUAL_DEPTH_DB
        assert isinstance(self.cpu.plan, HypergraphPlan)
        self.plan, self.bases, self._planner = self.cpu.plan, planner.bases, planner

    def correct(self, shots: Any, packed: bool, priors: Any = None) -> Any:
        """Each basis is explained by errors of its own."""
        from scipy.sparse import csr_matrix, diags, vstack

        self.refuse_priors(priors)
        shots, plan = shots.get() if is_on_device(shots) else shots, self.plan

        def chosen_by(cpu: CpuBackend, *parts: PartTables) -> tuple[Any, Any]:
            errors = vstack([part.faults.stands_for for part in parts], "csr")
            chosen = cpu.correct(shots, Request(packed_shots=packed))[1].matrix(errors.shape[0])
            return chosen, chosen @ errors

        try:
            parts = (part.tables for part in (plan.main, plan.whole) if part)
            chosen, errors = chosen_by(self.cpu, *parts)
            if self.bases:
                is_split = chosen[:, len(plan.main.tables.faults) :].getnnz(axis=1) == 0
                errors += diags(np.uint8(is_split), dtype=np.uint8) @ chosen_by(*self._rest)[1]
        except NoCorrection as error:
            raise self.explained(error) from None
        assumed = csr_matrix(np.ones((len(shots), 1), np.uint8)) @ self._assumed
        return odd_entries(errors @ self._column_of_error + assumed)

    def explained(self, error: NoCorrection) -> ShotError:
        return NoCorrection(
            error.shot,
            "has no correction: no set of the model's errors causes its detection events. "
            "Check that the shots come from this model.",
        )

    def for_splitting(self) -> NativeEngine:
        model = self.model.decomposed(self.options, 0).model
        if model is None or self.options.method != "auto":
            return super().for_splitting()
        warn(
            'Rare rates need a graph, so these are the rates of the cascade with method="graph". '
            "By default it keeps this model's errors whole, and fails less often."
        )
        options = replace(self.options, method="graph")
        cpu = cascade_on_cpu(model.edges(options, for_cascade=True), options, options.effort or 0)
        return GraphCascadeEngine(model, options, cpu)

    def describe(self, plain: DecoderOptions) -> Iterator[str]:
        faults, (main, schedule) = self.plan.faults, self.plan.main
        yield f"detectors: {faults.num_detectors} ({main.checks.shape[1]} decoded)"
        yield f"observables: {faults.num_observables}"
        yield "\n  ".join(["cascade: belief propagation on a hypergraph", *self.reasons])
        yield f"errors: {len(faults)} distinct, of up to {faults.sizes.max(initial=0)} detectors"
        yield f"bases: {'split' if self.bases else 'not split'}"
        for name, (tables, _) in self.plan.parts.items():
            yield f"  {name}: {tables.checks.shape[1]} detectors, {tables.checks.shape[0]} columns"
        easy = schedule.easy_iterations
        yield (
            f"schedule: {schedule.first_iterations} iterations; "
            f"{f'what {easy} cannot explain' if easy else 'every shot'} is searched, "
            f"up to {schedule.most_searches} times"
        )

    def _deeper(self, depth_db: int) -> CascadeEngine:
        return HypergraphEngine(self.model, self.options, self._planner, self._care, depth_db)

    def _most_gaps_db(self) -> NDArray[np.float64]:
        unseen_db = self.plan.unseen_margins * self.cpu.layout.step_db
        can_flip = self.plan.faults.can_flip_unseen()
        return np.where(can_flip, unseen_db.clip(0, MOST_GAP_DB), np.inf)

    def _sampled_faults(self) -> Faults:
        return self.plan.faults

    def _costs(self) -> Costs:
        work, schedule = self.plan.main.tables.faults.work_per_shot, self.plan.main.schedule
        searches, search = 1 + schedule.patience, 3 * work + 50 * schedule.candidates
        whole = self.plan.whole
        again = 6 * whole.schedule.most_searches * whole.tables.faults.work_per_shot if whole else 0
        return Costs((work / 2, search, searches * search + again), (50, 500, searches * 500))

    @cached_property
    def _rest(self) -> tuple[CpuBackend, PartTables]:
        """The other bases, which only a correction needs."""
        assert self.bases is not None
        tables = PartTables(*self.bases.rest, self.cpu.layout.step_db)
        return self._planner.alone(tables, Schedule()), tables

    @cached_property
    def _column_of_error(self) -> Any:
        return one_in_each_row(self.model.as_matrix()[1].clip(0), max(1, len(self.columns.weights)))

    @cached_property
    def _assumed(self) -> Any:
        from scipy.sparse import csr_matrix

        return csr_matrix((self.columns.weight_db < 0).astype(np.uint8)[None])

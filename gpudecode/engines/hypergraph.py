"""The cascade on a hypergraph: belief propagation, then a search where it is in doubt."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from gpudecode.common.options import DecoderOptions
from gpudecode.engines import schedules
from gpudecode.engines.calibration import MOST_GAP_DB
from gpudecode.engines.calibration_shots import Costs
from gpudecode.engines.cascade import CascadeEngine
from gpudecode.engines.trial_shots import trial_gaps_db
from gpudecode.model.check_matrix import MatrixModel
from gpudecode.model.faults import Faults
from gpudecode.model.hypergraph.bases import Bases, Basis
from gpudecode.model.hypergraph.erasures import Erasures
from gpudecode.model.hypergraph.part_tables import FEW_COLUMNS, NO_UPDATES, PartTables, WindowPlaces
from gpudecode.model.hypergraph.plan import HypergraphPlan, Part, Schedule
from gpudecode.model.lists import Lists, odd_entries, one_in_each_row
from gpudecode.model.model import Model
from gpudecode.model.rates import rates_of
from gpudecode.model.weights import weights_in_steps
from gpudecode.shots.arrays import NoCorrection, ShotError, on_the_host, packed_rows
from gpudecode.shots.priors import Changes, ShotPriors

_USUAL_DEPTH_DB = 22
_FEWEST_SETTLED = 50
_MOST_TRIAL_WORK = 1 << 27  # Over all the trial shots.


class Planner:
    """Lays a model out once, whole or with its bases apart, and gives a plan for any effort."""

    def __init__(
        self,
        faults: Faults,
        bases: Bases | None,
        options: DecoderOptions,
        heralds: NDArray[np.bool_] | None = None,
        windows: tuple[WindowPlaces, WindowPlaces] | None = None,
    ) -> None:
        """`windows` has the places of the main part, and then of the first pass."""
        self.faults, self.bases, self._options = faults, bases, options
        self._heralds, self._windows = heralds, windows
        self.erasures: Erasures | None = None
        self.main = self.tables_of(bases.main) if bases else self._whole
        self.first, self._updates = None, NO_UPDATES
        if bases and bases.first.detectors.any():
            self.first = self.tables_of(bases.first, is_first=True)
            updated = bases.updated_db[self.first.order][:, self.main.order]
            steps = weights_in_steps(updated.data, self.main.step_db)
            items = np.stack([updated.indices, steps], axis=1)
            self._updates = Lists(updated.indptr.astype(np.int32), items.astype(np.int32))
        # Such a one needs no trial shots, which would be most of its time to build.
        self.is_plain = not (bases or windows) and self.main.is_small_and_sparse
        self.trusts_beliefs = False
        self.is_uneven = False  # Doubtful shots are then decoded again, with both bases.

    def tables_of(self, basis: Basis, *, is_first: bool = False) -> PartTables:
        if self._heralds is not None:
            basis = basis._replace(detectors=basis.detectors & ~self._heralds)
        window = self._windows[is_first] if self._windows else None
        return self._heard(PartTables(basis, float(self._options.step_db), window))

    def hearing(self, erasures: Erasures) -> Planner:
        """Trials are of shots without heralds, so this comes once they have made every choice."""
        heard = copy(self)
        heard.erasures = erasures
        vars(heard).pop("_whole", None)
        heard.main, heard.first = heard._heard(self.main), self.first and heard._heard(self.first)
        return heard

    @cached_property
    def usual_rates(self) -> NDArray[np.float64]:
        return rates_of(self.faults.weight_db)

    def _heard(self, tables: PartTables) -> PartTables:
        return tables.with_heralds(self.erasures, self.usual_rates) if self.erasures else tables

    def are_settled_beliefs_sure(self) -> bool:
        """Whether they settle on many trial shots, and a search doubts hardly any of those."""
        if len(self.main.faults) <= FEW_COLUMNS:
            return False
        is_settled = np.isinf(self._least_trial_gaps_db(schedules.BELIEFS_ALONE))
        gaps_db = self._trial_gaps_db[is_settled]
        in_doubt = (gaps_db <= schedules.DOUBT_DB).sum()
        allowed = max(len(gaps_db) // 50, (~is_settled).sum() // 8)  # Those fail far more.
        return bool(len(gaps_db) >= _FEWEST_SETTLED and in_doubt <= allowed)

    def _least_trial_gaps_db(self, schedule: Schedule) -> NDArray[np.float64]:
        """With errors in the first tile only, if there are tiles."""
        main = self.main
        most = min(256, _MOST_TRIAL_WORK // (main.faults.work_per_shot + 1))
        count = np.searchsorted(main.checks.indices[main.checks.indptr[:-1]], main.checks_at_once)
        schedule = schedules.damped(schedule) if main.has_redundant_checks else schedule
        syndromes, chances = main.faults.detectors[:count], main.chances[:count]
        gaps_db = trial_gaps_db(self.alone(main, schedule), syndromes, chances, most)
        return np.asarray(gaps_db.min(axis=1, initial=np.inf))

    @cached_property
    def _trial_gaps_db(self) -> NDArray[np.float64]:
        return self._least_trial_gaps_db(schedules.TRIAL)

    @property
    def _is_much_heralded(self) -> bool:
        return bool(
            self.erasures and 4 * self.erasures.heralded_rates.sum() > self.usual_rates.sum()
        )

    def _schedule(self, effort: int, care: int) -> Schedule:
        if self.is_plain:
            return schedules.FOR_SPARSE[effort]
        columns, checks = self.main.checks.shape[0], self.main.checks_at_once
        regions = max(1, checks / (2 * self.main.reach + 1))
        schedule = schedules.choose_schedule(effort, care, columns, self._trial_gaps_db, regions)
        if self.trusts_beliefs and effort == 1:
            schedule = schedules.trusting_beliefs(schedule)
        if effort == 1 and not care and columns > FEW_COLUMNS and self._is_much_heralded:
            schedule = schedules.with_heralds(schedule)
        return schedules.damped(schedule) if self.main.has_redundant_checks else schedule

    def on_cpu(self, effort: int, care: int, depth_db: int = 0) -> CpuBackend:
        schedule = self._schedule(effort, care)
        if depth_db:
            schedule = schedules.deepened(schedule, depth_db, self.main.checks.shape[0])
        first = whole = None
        if self.first:
            first = Part(self.first, schedules.FIRST_PASS if effort else schedules.QUICK_FIRST_PASS)
            if effort == 2 or (effort and self.is_uneven):
                whole = Part(
                    self._whole, schedules.THOROUGH if effort == 2 else schedules.SEARCH_ALL
                )
        plan = HypergraphPlan(self.faults, Part(self.main, schedule), first, self._updates, whole)
        return CpuBackend(plan, threads=self._options.threads)

    def alone(self, tables: PartTables, schedule: Schedule) -> CpuBackend:
        plan = HypergraphPlan(self.faults, Part(tables, schedule))
        return CpuBackend(plan, threads=self._options.threads)

    @cached_property
    def _whole(self) -> PartTables:
        seen = np.flatnonzero(self.faults.sizes > 0)
        members = one_in_each_row(seen, len(self.faults)).T.tocsr().astype(np.float64)
        every = np.ones(self.faults.num_detectors, bool)
        return self.tables_of(Basis(self.faults.of_rows(seen), every, members))


class HypergraphEngine(CascadeEngine):
    def __init__(
        self, model: Model, options: DecoderOptions, planner: Planner, care: int, depth_db: int = 0
    ) -> None:
        super().__init__(model, options, planner.on_cpu(options.effort or 0, care, depth_db))
        self.care, self.depth_db = care, depth_db or _USUAL_DEPTH_DB
        assert isinstance(self.cpu.plan, HypergraphPlan)
        self.plan, self.bases, self._planner = self.cpu.plan, planner.bases, planner

    def correct(self, shots: Any, packed: bool, priors: Any = None) -> Any:
        """Each basis is explained by errors of its own."""
        from scipy.sparse import csr_matrix, diags, vstack

        engine, changes = self.taking(priors, len(shots))
        if engine is not self:
            return engine.correct(shots, packed, priors)
        shots, plan = on_the_host(shots), self.plan
        shots = self.events_under(changes, shots, packed) if changes else shots

        def chosen_by(cpu: CpuBackend, *parts: PartTables) -> tuple[Any, Any]:
            errors = vstack([part.faults.stands_for for part in parts], "csr")
            own = self.priors_of(changes, cpu) if changes else None
            chosen = cpu.correct(shots, Request(packed_shots=packed, priors=own))[1].matrix(
                errors.shape[0]
            )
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
        found = errors @ self._column_of_error + assumed
        if changes and changes.inverted is not None:
            found += changes.inverted
        if len(heralds := self._heralds):
            rows = packed_rows(shots, plan.faults.num_detectors, packed=packed)
            fired = csr_matrix(rows[:, heralds // 8] >> heralds % 8 & 1, dtype=np.uint8)
            width = len(self.columns.weights)
            found += fired @ one_in_each_row(np.arange(width - len(heralds), width), width)
        return odd_entries(found)

    @cached_property
    def columns(self) -> MatrixModel:
        """A herald is a column of its own, as on a graph."""
        from scipy.sparse import vstack

        own, heralds = self._decoded.as_matrix()[0], self._heralds
        if not len(heralds):
            return own
        rows = vstack([own.check_matrix(), own.faults_matrix()]).T
        rows = vstack([rows, one_in_each_row(heralds, rows.shape[1])], "csr")
        return MatrixModel.of_rows(own.num_detectors, rows, np.append(own.weight_db, 0.0 * heralds))

    def priors_of(self, changes: Changes, cpu: CpuBackend | None = None) -> ShotPriors:
        """By column of the main part, then of the first pass, then of the whole model."""
        from scipy.sparse import hstack

        plan = (cpu or self.cpu).plan
        assert isinstance(plan, HypergraphPlan)
        in_faults = changes.in_rates(self.columns.weight_db) @ self._fault_of_column
        barred, usual = self.barred_steps(0), self._planner.usual_rates
        parts = [part.tables for part in (plan.main, plan.first, plan.whole) if part]
        steps = [tables.changed_weights(in_faults, usual, barred) for tables in parts]
        return ShotPriors.of(hstack(steps, "csr") if steps[1:] else steps[0], barred)

    def explained(self, error: NoCorrection) -> ShotError:
        return NoCorrection(
            error.shot,
            "has no correction: no set of the model's errors causes its detection events. "
            "Check that the shots come from this model.",
        )

    def describe(self, plain: DecoderOptions) -> Iterator[str]:
        faults, (main, schedule) = self.plan.faults, self.plan.main
        yield f"detectors: {faults.num_detectors} ({main.checks.shape[1]} decoded)"
        yield f"observables: {faults.num_observables}"
        yield "\n  ".join(["cascade: belief propagation on a hypergraph", *self.reasons])
        yield f"errors: {len(faults)} distinct, of up to {faults.sizes.max(initial=0)} detectors"
        if len(self._heralds):
            yield f"heralds: {len(self._heralds)} (used)"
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
        return HypergraphEngine(self.model, self.options, self._planner, self.care, depth_db)

    def _most_gaps_db(self) -> NDArray[np.float64]:
        unseen_db = self.plan.unseen_margins * self.cpu.layout.step_db
        can_flip = self.plan.faults.can_flip_unseen()
        return np.where(can_flip, unseen_db.clip(0, MOST_GAP_DB), np.inf)

    def _sampled_faults(self) -> Faults | None:
        if not self._planner.erasures:
            return self.plan.faults
        return None if self.model.has_conditional_chances(self.options) else self.model.faults()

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
        tables = self._planner.tables_of(self.bases.rest)
        return self._planner.alone(tables, Schedule()), tables

    @property
    def _decoded(self) -> Model:
        return self._planner.erasures or self.model

    @property
    def _heralds(self) -> NDArray[np.intp]:
        return np.flatnonzero(self._planner.erasures.mask if self._planner.erasures else [])

    @cached_property
    def _fault_of_column(self) -> Any:
        fault, of_error = np.full(len(self.columns.weights), -1), self.plan.faults.of_error
        fault[self._decoded.as_matrix()[1][of_error >= 0]] = of_error[of_error >= 0]
        return one_in_each_row(fault + 1, len(self.plan.faults) + 1)[:, 1:].astype(np.float64)

    @cached_property
    def _column_of_error(self) -> Any:
        return one_in_each_row(
            self._decoded.as_matrix()[1].clip(0), max(1, len(self.columns.weights))
        )

    @cached_property
    def _assumed(self) -> Any:
        from scipy.sparse import csr_matrix

        return csr_matrix((self.columns.weight_db < 0).astype(np.uint8)[None])

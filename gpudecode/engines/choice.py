"""Chooses how a cascade decodes a model: the fastest way that loses little on it."""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import copy
from functools import cache, cached_property, partial

import numpy as np
from numpy.typing import NDArray

from gpudecode.common.options import DecoderOptions, warn
from gpudecode.engines.candidates import Candidate
from gpudecode.engines.evidence import BASES, EDGES, SCHEDULE, Evidence, Terms, Verdict
from gpudecode.engines.graph_cascade import GraphCascadeEngine, cascade_on_cpu, may_waste_passes
from gpudecode.engines.hypergraph import HypergraphEngine, Planner
from gpudecode.engines.protocol import Engine
from gpudecode.engines.schedules import CAREFUL_SCHEDULES
from gpudecode.model.faults import Faults
from gpudecode.model.heralds import warn_if_heralds_are_misread
from gpudecode.model.hypergraph.bases import split_bases
from gpudecode.model.hypergraph.erasures import Erasures
from gpudecode.model.lists import odd_entries, one_in_each_row
from gpudecode.model.model import Model
from gpudecode.model.stim_model import StimModel
from gpudecode.model.weights import warn_if_differences_are_lost

_MOST_SHARE_FORCED = 1e-3  # Of the chance of all errors. With more, edges are not worth a trial.
_RARE_SHARE = 1e-4  # A user who loses the graph's speed to so few errors is told.
_LEAST_FLOOR = 1e-11  # And so is one who keeps it, and gets more errors a shot than this for it.
_MOST_WORK_FOR_BOTH = 1 << 20  # In a larger model, most shots are in doubt somewhere.


class Chooser:
    """Every trial is of the default effort, so that all the efforts go the same way."""

    def __init__(self, model: Model, options: DecoderOptions) -> None:
        self._model, self._options = model, options
        self._heralds: NDArray[np.bool_] | None = None
        self._reasons: list[str] = []
        self._warnings: list[Callable[[], None]] = []
        self._whole = cache(self._whole_candidate)

    def choose(self) -> Engine:
        engine = self._on_graph() or self._on_hypergraph()
        engine.reasons, engine.warnings = tuple(self._reasons), tuple(self._warnings)
        return engine

    def _on_graph(self) -> Engine | None:
        model, options = self._model, self._options
        if options.method == "hypergraph":
            self._reasons.append('edges: not tried, since method="hypergraph"')
            return None
        if options.ignore_hyperedges:
            return self._try_edges(model, "hyperedges are ignored")
        if model.is_graphlike:
            return self._try_edges(model, "each error is an edge")
        if options.method == "graph":
            if (split := model.decomposed(options, math.inf).model) is None:
                raise ValueError(
                    'method="graph" needs at most two detectors in each column, since a check '
                    "matrix does not say how its columns split into edges. Leave method out, or "
                    "pass ignore_hyperedges=True to leave the wider columns out."
                )
            return self._try_edges(split, 'method="graph"')
        if model.has_conditional_chances(options):
            split = model.decomposed(options, 0).model
            return self._try_edges(split, "chances are conditional on heralds") if split else None
        total = self._evidence.total_chance
        split, forced_chance = model.decomposed(options, _MOST_SHARE_FORCED * total)
        if split:
            return self._try_edges(split)
        share = forced_chance / (total or 1)
        self._reasons.append(f"edges: not taken, since {share:.1%} of errors cannot be split")
        self._warn_if_rare(forced_chance, "ignore_hyperedges=True leaves them out")
        return None

    def _try_edges(self, model: Model, why_untried: str | None = None) -> Engine | None:
        options, effort = self._options, self._options.effort or 0
        edges, cpu = model.edges(options, for_cascade=True), None
        if why_untried:
            self._reasons.append(f"edges: taken, since {why_untried}")
        else:
            cpu, faults = cascade_on_cpu(edges, options, 1), self._faults
            assert edges.edges_of_error is not None
            parts = odd_entries(edges.edges_of_error.matrix(len(edges.low)))
            columns = cpu.graph_plan.graph.model_edge
            shortcut = Candidate(faults, cpu, columns, faults.stands_for @ parts, parts)
            if (verdict := self._judge("edges", shortcut, EDGES, 0)).loses:
                self._warn_if_rare(verdict.lost_chance, 'method="graph" splits them')
                return None
        self._check_weights(edges.weight_db)
        self._warnings.append(partial(warn_if_heralds_are_misread, model, edges.heralds, options))
        if cpu is None or effort != 1:
            cpu = cascade_on_cpu(edges, options, effort)
        is_sampled = not (options.ignore_hyperedges or model.has_conditional_chances(options))
        if effort == 1 and is_sampled and may_waste_passes(cpu.graph_plan):
            quick = cascade_on_cpu(edges, options, 0)
            if self._evidence.gains_nothing(cpu, quick):
                self._reasons.append("third stage: skipped, since it mends few trial shots or none")
                cpu = quick
        return GraphCascadeEngine(model, options, cpu)

    def _on_hypergraph(self) -> Engine:
        model, options, erasures = self._model, self._options, None
        if isinstance(model, StimModel) and (heralds := model.heralds(options)):
            self._warnings.append(partial(warn_if_heralds_are_misread, model, heralds, options))
            erasures, self._heralds = Erasures(model, heralds), heralds.mask
            self._faults, self._whole = erasures.faults(), cache(self._whole_candidate)
            for name in "_evidence", "_whole_planner":  # Those were of the model with its heralds.
                vars(self).pop(name, None)
        planner, care = self._choose_planner()
        return HypergraphEngine(
            model, options, planner.hearing(erasures) if erasures else planner, care
        )

    def _choose_planner(self) -> tuple[Planner, int]:
        options, faults = self._options, self._faults
        self._check_weights(faults.weight_db)
        if bases := split_bases(faults) if options.skip_unobserved else None:
            planner = Planner(faults, bases, options, self._heralds)
            shortcut = Candidate(faults, planner.on_cpu(1, 0), planner.main.order, bases.parts)
            work = sum(one.faults.work_per_shot for one in (planner.main, planner.first) if one)
            if not self._judge("bases apart", shortcut, BASES, work).loses:
                self._look_for_uneven_chances(planner)
                return planner, 0
        if self._whole_planner.is_plain:
            self._reasons.append("schedule: not tried, since the matrix is small and sparse")
            return self._whole_planner, 0
        for care in range(len(CAREFUL_SCHEDULES) + 1):
            name, work = f"schedule {care + 1}", faults.work_per_shot
            is_last = care == len(CAREFUL_SCHEDULES)
            if is_last or not self._judge(name, self._whole(care), SCHEDULE, work).loses:
                break
        if care:
            self._try_trusting_beliefs(care)
        return self._whole_planner, care

    def _look_for_uneven_chances(self, planner: Planner) -> None:
        """As a fitted model has. Its likeliest errors then tie the bases more than trials show."""
        weight_db = self._faults.weight_db
        is_uneven = 2 * len(np.unique(weight_db.round(6))) > len(weight_db)
        if is_uneven and planner.first and self._faults.work_per_shot <= _MOST_WORK_FOR_BOTH:
            planner.is_uneven = True
            self._reasons.append("both bases for doubtful shots: taken, since chances are uneven")

    def _try_trusting_beliefs(self, care: int) -> None:
        """A careful schedule searches every shot, which a large code seldom needs."""
        planner = self._whole_planner
        if planner.are_settled_beliefs_sure():
            trusting = copy(planner)
            trusting.trusts_beliefs = True
            if self._evidence.keeps_single_errors(self._candidate_of(trusting, care)):
                planner.trusts_beliefs = True
                self._reasons.append("search of settled shots: skipped, since few are in doubt")

    def _judge(self, name: str, shortcut: Candidate, terms: Terms, work_per_shot: int) -> Verdict:
        verdict = self._evidence.judge(shortcut, terms, work_per_shot)
        self._reasons.append(f"{name}: {'not ' * verdict.loses}taken, since {verdict.reason}")
        if not verdict.loses and (verdict.is_unproven or verdict.lost_chance > _LEAST_FLOOR):
            message = (
                f"The cascade takes a shortcut that may cost errors ({self._reasons[-1]}). "
                f"Compare with {terms.way_out}."
            )
            self._warnings.append(partial(warn, message))
        return verdict

    def _warn_if_rare(self, chance: float, way_out: str) -> None:
        if 0 < chance < _RARE_SHARE * self._evidence.total_chance:
            message = (
                f"The model is graph-like but for some rare errors, with a chance of {chance:.2g} "
                "in all. For their sake it is decoded as a hypergraph, which may be far slower, "
                f"and less accurate on the rest. {way_out}, and then they may be decoded wrongly."
            )
            self._warnings.append(partial(warn, message))

    def _check_weights(self, weight_db: np.ndarray) -> None:
        check = partial(warn_if_differences_are_lost, is_scale_known=self._model.has_parts)
        self._warnings.append(partial(check, weight_db, self._options))

    def _whole_candidate(self, care: int) -> Candidate:
        return self._candidate_of(self._whole_planner, care)

    def _candidate_of(self, planner: Planner, care: int) -> Candidate:
        faults = self._faults
        columns = np.flatnonzero(faults.sizes > 0)[planner.main.order]
        parts = one_in_each_row(columns, len(faults)).T.tocsr()
        return Candidate(faults, planner.on_cpu(1, care), np.arange(len(columns)), parts)

    @cached_property
    def _whole_planner(self) -> Planner:
        return Planner(self._faults, None, self._options, self._heralds)

    @cached_property
    def _faults(self) -> Faults:
        return self._model.faults()

    @cached_property
    def _evidence(self) -> Evidence:
        cares = 0, len(CAREFUL_SCHEDULES)
        return Evidence(self._faults, *(partial(self._whole, care) for care in cares))

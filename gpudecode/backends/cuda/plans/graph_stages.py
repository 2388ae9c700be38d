"""The three stages of the cascade on a graph, as in the CPU's stages.h."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from gpudecode.backends.cuda.plans.edge_beliefs import beliefs_step, believed_arrays
from gpudecode.backends.cuda.plans.ensemble import ensemble_step
from gpudecode.backends.cuda.plans.union_find import EVIDENCE, add_passes
from gpudecode.backends.cuda.steps import PerShot, ShotList, Step
from gpudecode.backends.cuda.tables import (
    DeviceTables,
    Pass,
    expected_events,
    words_for,
)
from gpudecode.backends.protocol import Request
from gpudecode.model.graph.cascade import GraphCascade

_DOUBTFUL_PRESSURE = 1.5  # The shots that pass a sieve are the busier ones.
_BELIEVED_FOR_EVENT = 6  # Edges that beliefs shorten.


class Sieve(IntEnum):
    """As in stage_arguments.cuh."""

    AFTER_FIRST, WITHOUT_FIRST, AFTER_SECOND, AFTER_BELIEFS, WITH_PRIORS, WITHOUT_PRIORS = range(6)


@dataclass(frozen=True)
class Stages:
    """Adds the steps for whole shots, or for one tile of them."""

    tables: DeviceTables
    cascade: GraphCascade
    request: Request
    pressure: float
    steps: list[Step]
    tile: int | None = None
    renamed: dict[str, Any] = field(default_factory=dict)  # A tile's own arrays.

    @property
    def is_correlated(self) -> bool:
        return "correction_words" in self.tables.common

    @property
    def expected_believed(self) -> float:
        """For each shot, or each tile of one. Only some get as far as beliefs."""
        schedule = self.cascade.schedule
        share = 1 if schedule.skips_second_stage else 0.5 if schedule.plain_bound < 0 else 0.1
        return _BELIEVED_FOR_EVENT * expected_events(self.cascade.graph) * share * self.pressure

    def add_all(self, takes: ShotList | None) -> ShotList | None:
        """Returns the shots that the first stage left in doubt."""
        schedule, tables = self.cascade.schedule, self.tables
        has_first, goes_on = schedule.plain_bound >= 0, schedule.most_passes > 0
        bound = schedule.correlated_bound if self.request.gap else schedule.doubt_bound
        if not (goes_on or self.request.gap or (has_first and self.is_correlated)):
            self._decode(None, takes, correlates=self.is_correlated)
            return None
        listed = cases = (
            self.add_first(takes) if has_first else self.sift(Sieve.WITHOUT_FIRST, takes)
        )
        if not schedule.skips_second_stage:
            if self.is_correlated:
                self._decode(bound if goes_on or self.request.gap else None, cases, correlates=True)
            self._peel(cases, correlates=self.is_correlated)
            if not (goes_on or self.request.gap):
                return cases
            listed = self.sift(Sieve.AFTER_SECOND, cases, has_first and self.is_correlated)
        more = self._arrays() | self._priors("own")
        if schedule.belief_turns:
            believed = believed_arrays(self.cascade, self.expected_believed)
            more |= believed
            spilled = ShotList("spilled", len(self.steps))
            self.steps.append(beliefs_step(tables, self.cascade, self.tile, listed, more, spilled))
            self._decode(bound, listed, believed=believed)
            self._peel(listed, believed=believed)
            listed = self.sift(Sieve.AFTER_BELIEFS, listed)
        if goes_on:
            more |= self.case_corrections() if self.tile is not None else {}
            self.steps.append(ensemble_step(tables, self.cascade, listed, self.pressure, more))
        return cases

    def add_first(self, takes: ShotList | None) -> ShotList:
        self._decode(self.cascade.schedule.plain_bound, takes)
        return self.sift(Sieve.AFTER_FIRST, takes)

    def sift(self, sieve: Sieve, takes: ShotList | None, compares: bool = False) -> ShotList:
        arguments = self.cascade.schedule._asdict() | {
            "sieve": int(sieve),
            "is_correlated": int(self.is_correlated),
            "compares": int(compares),
            "decoded_mask": self.tables.decoded_mask,
        }
        listed = ShotList("doubtful", len(self.steps))
        step = Step("sift_shots", arguments | self._arrays(), takes=takes, passes_on=listed)
        self.steps.append(step)
        return listed

    def _arrays(self) -> dict[str, Any]:
        gaps = self.cascade.graph.num_observables
        earlier = {
            "earlier_flips": PerShot("earlier_flips", self.tables.flip_words),
            "earlier_gaps": PerShot("earlier_gaps", gaps, np.int32),
        }
        return earlier | EVIDENCE | self.renamed

    def _priors(self, graph: str) -> dict[str, Any]:
        return {"priors_for": graph} if self.request.priors else {}

    def case_corrections(self) -> dict[str, Any]:
        words = words_for(len(self.tables.cpu.graph_plan.graph.edges))
        return {"corrections": PerShot("case_corrections", words), "correction_words": words}

    def _passes(
        self, request: Request, correlates: bool, believed: dict[str, PerShot] | None
    ) -> list[Pass]:
        priors, found = self.request.priors, []
        for one in self.tables.passes(request, correlates=correlates, has_priors=bool(priors)):
            more = self._priors("first" if one.flip_word is None else "decoded")
            updates = one.expected_updates + (priors.usual_count if priors else 0)
            updates += _BELIEVED_FOR_EVENT * expected_events(one.graph) * bool(believed)
            arguments = one.arguments | self.renamed | more | (believed or {})
            found.append(replace(one, arguments=arguments, expected_updates=updates))
        return found

    def _decode(
        self,
        bound: int | None,
        takes: ShotList | None,
        *,
        correlates: bool = False,
        believed: dict[str, PerShot] | None = None,
    ) -> None:
        own = Request() if bound is None else Request(gap="bounded", bound_steps=bound)
        passes = self._passes(own, correlates, believed)
        defers = correlates or bool(believed) or self.tile is not None
        is_later = (correlates or bool(believed)) and self.cascade.schedule.plain_bound >= 0
        pressure = self.pressure * (_DOUBTFUL_PRESSURE if is_later else 1)
        add_passes(self.steps, self.tables, passes, own, pressure, takes, defers_failure=defers)

    def _peel(
        self,
        takes: ShotList,
        *,
        correlates: bool = False,
        believed: dict[str, PerShot] | None = None,
    ) -> None:
        """A tile's case needs the edges of the pass that has just been made."""
        if self.tile is None:
            return
        last = self._passes(Request(), correlates, believed)[-1]
        one = replace(last, arguments=last.arguments | self.case_corrections(), flip_word=None)
        pressure = self.pressure * _DOUBTFUL_PRESSURE
        add_passes(self.steps, self.tables, [one], Request(), pressure, takes, defers_failure=True)

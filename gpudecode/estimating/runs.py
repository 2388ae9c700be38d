"""A pilot run, which chooses the levels, and the independent runs that then use them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.protocol import Request
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import DecoderOptions
from gpudecode.engines.building import build_engine
from gpudecode.engines.protocol import NativeEngine
from gpudecode.estimating.results import Floor
from gpudecode.model.stim_model import StimModel

CHAINS, MOVES = 64, 150
_NO_LEVEL = _native.WRONG - 1
# The share of a level that the next aims to hold. New shots are independent, so they go further.
_KEPT, _KEPT_AT_FIRST = 0.25, 0.05
_ACCEPTANCE = 0.3
_MOST_EFFORT = 64
_MOST_PAIRS = 2_000_000  # About a second's work.
_LARGE_RATE = 10  # Errors in a shot.


class Stage(NamedTuple):
    """As in sampling/splitting.h."""

    level: int
    next_level: int
    chains: int
    moves: int
    refresh: float


@dataclass(frozen=True)
class Run:
    flagged: float
    errors: float
    by_gap: NDArray[np.float64]
    # By stage, and zero past one at which the run died out.
    chances: NDArray[np.float64]
    flagged_parts: NDArray[np.float64]
    acceptance: NDArray[np.float64]
    hits: NDArray[np.float64]  # The mean share of a chain in the next level, and its mean square.


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to make any run."""

    model: StimModel
    options: DecoderOptions
    gaps: GapSettings
    seed: int

    def make_splitter(self) -> Splitter:
        engine = build_engine(self.model, self.options, warns=False).for_splitting()
        assert engine is not None
        return Splitter(engine, self.gaps, self.seed)


class Splitter:
    def __init__(self, engine: NativeEngine, gaps: GapSettings, seed: int) -> None:
        engine = engine.at_depth(gaps.bound_steps)
        self._cpu, self._gaps, self._seed = engine.cpu, gaps, seed
        self._asked = Request.of(gaps, calibration=engine.calibration)
        self._request = engine.cpu.native_request(self._asked)
        model = engine.model.as_stim(engine.options)
        self.process = _native.ErrorProcess(model.parsed, engine.cpu.graph_engine)
        self.stop = _native.StopSignal()

    def find_floors(self) -> dict[str, Floor]:
        # Within the bound the two gaps are one, and the bounded is far cheaper.
        gap = "bounded" if self._gaps.gap == "cluster" else self._gaps.gap
        request = self._cpu.native_request(replace(self._asked, gap=gap))
        flagged, errors = _native.decode_few_faults(
            self._cpu.graph_engine,
            self.process,
            request,
            self._gaps.bound_db,
            _MOST_PAIRS,
            self.stop,
        )
        return {"flagged": Floor(*flagged), "errors": Floor(*errors)}

    def choose_stages(self) -> tuple[Stage, ...]:
        """They end at the mispredicted shots, or where the pilot finds no way further down."""
        particles, stages = self._particles(0), []
        stage = Stage(
            _native.FAR,
            _NO_LEVEL,
            CHAINS,
            self._moves_at(_native.FAR),
            min(0.3, 0.4 / self.process.total_rate**0.3),
        )
        while stage.level > _native.WRONG:
            found = self._choose_next(particles, stage)
            if found is None:
                break
            stages.append(found)
            stage = Stage(
                found.next_level, _NO_LEVEL, CHAINS, self._moves_at(found.next_level), found.refresh
            )
        return (*stages, stage)

    def run(self, stages: tuple[Stage, ...], number: int) -> Run:
        particles, chance = self._particles(1 + number), 1.0
        chances, flagged, acceptance, errors = np.zeros((4, len(stages)))
        hits, by_gap = np.zeros((len(stages), 2)), np.zeros(0)
        for at, stage in enumerate(stages):
            tally, each = self._advance(particles, stage), chance / (stage.chains * stage.moves)
            chances[at], flagged[at], errors[at] = chance, each * tally.flagged, each * tally.wrong
            by_gap = added(by_gap, each * tally.by_gap())
            acceptance[at] = tally.accepted / max(1, tally.tried)
            shares = tally.hits_by_chain() / stage.moves
            hits[at] = shares.mean(), (shares**2).mean()
            if not (chance := chance * shares.mean()):
                break
        return Run(flagged.sum(), errors.sum(), by_gap, chances, flagged, acceptance, hits)

    def _moves_at(self, level: int) -> int:
        """On a large model, high levels mix sooner than low ones, and their searches cost more."""
        if self.process.total_rate < _LARGE_RATE or level == _native.WRONG:
            return MOVES
        bare = int(self._cpu.observable_survey.bare().min())
        return max(1, int(MOVES * min(3, max(0.25, 0.2 * bare / max(1, level)))))

    def _choose_next(self, particles: _native.Particles, stage: Stage) -> Stage | None:
        """Also moves the particles on to it. A steep step gets more moves."""
        is_first = stage.level == _native.FAR
        for effort in 1, 8, _MOST_EFFORT, _MOST_EFFORT:
            survey = stage._replace(moves=max(1, effort * stage.moves // 3))
            tally = self._advance(particles, survey, surveys=True)
            if not is_first:
                accepted = max(tally.accepted / max(1, tally.tried), 0.01)
                change = math.log(_ACCEPTANCE) / math.log(min(accepted, 0.9))
                stage = stage._replace(refresh=min(0.5, stage.refresh * min(2, max(0.5, change))))
            scores = np.sort(tally.scores())
            lower = scores[scores < scores[-1]]
            if scores[-1] == _native.WRONG:
                lower = scores
            if (len(lower) < 20 and effort < _MOST_EFFORT) or not len(lower):
                continue
            kept = _KEPT_AT_FIRST if is_first else _KEPT
            level = int(lower[min(len(lower) - 1, int(kept * len(scores)))])
            steepness = _KEPT_AT_FIRST / np.mean(scores <= level)
            chosen = stage._replace(
                next_level=level, moves=int(stage.moves * np.clip(steepness, 1, _MOST_EFFORT))
            )
            pilot = chosen._replace(moves=max(chosen.moves // 3, survey.moves))
            return chosen if self._advance(particles, pilot).hits_by_chain().any() else None
        return None

    def _particles(self, number: int) -> _native.Particles:
        seed = int(np.random.SeedSequence([self._seed, number]).generate_state(1, np.uint64)[0])
        return _native.Particles(
            self._cpu.graph_engine, self.process, self._request, self._gaps.bound_db, seed
        )

    def _advance(
        self, particles: _native.Particles, stage: Stage, *, surveys: bool = False
    ) -> _native.StageTally:
        tally = particles.advance(*stage, surveys, self.stop)
        if tally.found_no_correction:
            raise ValueError(
                "The model's own errors made a shot with no correction, as hyperedges that were "
                "left out can. Use a graph-like model."
            )
        return tally


def added(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    size = max(len(first), len(second))
    return np.pad(first, (0, size - len(first))) + np.pad(second, (0, size - len(second)))

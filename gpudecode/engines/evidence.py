"""Judges whether a shortcut loses accuracy on a model. docs/choices.md gives the rules."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from gpudecode.engines.candidates import Answers, Candidate, count_differences
from gpudecode.engines.trial_shots import draw_errors, most_shots, packed_shots
from gpudecode.model.faults import Faults
from gpudecode.model.lists import first_of_equal_rows, mixed, odd_entries, one_in_each_row
from gpudecode.model.weights import chances_of

NEGLIGIBLE_SHARE = 1e-8  # Of the chance of all the model's errors.
_TIE_DB = 0.25  # Weights this close may change places when they are rounded.
_MOST_DEAR_ERRORS = 2048  # Single errors are tried so many at a time, until half need stage 3.
_MOST_CONFIRMED = 256
_ERRORS_IN_BATCH = 2000
_MOST_RAISES, _MOST_RACES = 30, 10  # In batches.
_ENOUGH_DIFFERENCES, _ENOUGH_FAILURES = 60, 25  # In a batch.
# For each column in which an answer differs from the truth, as a share of a typical error's weight.
_CLEAR_EXCESS = 0.2
_ERRORS_FOR_GAIN = 30_000
_LEAST_GAIN = 0.03  # Of the errors, for a stage to be kept.
_MOST_RACE_WORK = 1 << 26  # In a batch. See Faults.work_per_shot.


Maker = Callable[[], Candidate]


class Terms(NamedTuple):
    """What a shortcut is held to."""

    way_out: str  # The option that does without it.
    differences: int  # Weighing goes on until so many columns have differed from the truth.
    harmless_excess: float  # As _CLEAR_EXCESS. With more, there is a race.
    small_model: int  # In entries. A race costs so little there that any excess is worth one.
    most_failure_ratio: float  # At the raised noise of a race, where ratios are nearer to 1.
    least_race: int  # A race is run only if the budget allows it so many shots in a batch.


# A graph's early stages are rough on shots that are not in doubt. And a large graph is far faster
# than its hypergraph, so it takes more to give one up.
EDGES = Terms('method="hypergraph"', 300, _CLEAR_EXCESS, 1 << 12, 1.25, 256)
BASES = Terms("skip_unobserved=False", 1200, 0.035, 1 << 12, 1.15, 16)
SCHEDULE = Terms("effort=2", 300, _CLEAR_EXCESS, 1 << 15, 1.15, 16)


class Verdict(NamedTuple):
    loses: bool
    reason: str
    lost_chance: float = 0  # Of the single errors that it gets wrong.
    is_unproven: bool = False  # Its answers are heavy, and the model is too large for a race.


class Evidence:
    """`usual` and `careful` decode whole errors. Each is made only if it is needed."""

    def __init__(self, faults: Faults, usual: Maker, careful: Maker) -> None:
        self._faults, self._usual, self._careful = faults, usual, careful
        self._chances = chances_of(faults.weight_db)
        self.total_chance = float(self._chances.sum())
        self._most_shots = most_shots(faults.num_detectors, faults.num_observables)
        self._batch = cache(self._draw)
        self._answers = cache(lambda who, *batch: who.answer(self._batch(*batch)))
        self._best_failures = cache(self._fail_at_best_in_batch)

    def judge(self, shortcut: Candidate, terms: Terms, work_per_shot: int) -> Verdict:
        if not self.total_chance > 0:
            return Verdict(False, "the model has no errors to try")
        affordable = _MOST_RACE_WORK // (work_per_shot + 1)
        most = min(self._most_shots, affordable)
        count, lost = self._lost_single_errors(shortcut, 2 * affordable)
        if lost > NEGLIGIBLE_SHARE * self.total_chance:
            return Verdict(True, f"{count} single errors are then decoded wrongly", lost)
        verdict = self._try_shots(shortcut, terms, most)
        if count:
            more = f", though single errors with a chance of {lost:.2g} in all are decoded wrongly"
            verdict = verdict._replace(reason=verdict.reason + more, lost_chance=lost)
        return verdict

    def gains_nothing(self, cpu: CpuBackend, quick: CpuBackend) -> bool:
        """Whether trial shots show, by two deviations, that it mends few of the other's errors."""
        count = min(self._most_shots, int(_ERRORS_FOR_GAIN / (1 + self.total_chance)))
        happened, layout = draw_errors(self._chances, count), cpu.layout
        shots = packed_shots(odd_entries(happened @ self._faults.detectors), layout)
        actual = odd_entries(happened @ self._faults.flips).toarray() ^ layout.flipped_observables
        own, other = (
            (one.decode(shots, Request(packed_shots=True)).predictions != actual).any(axis=1)
            for one in (cpu, quick)
        )
        most_gain = other.sum() - own.sum() + 2 * math.sqrt(1 + (own != other).sum())
        return bool(most_gain < _LEAST_GAIN * other.sum())

    def keeps_single_errors(self, shortcut: Candidate) -> bool:
        most = 2 * _MOST_RACE_WORK // (self._faults.work_per_shot + 1)
        return not self._lost_single_errors(shortcut, most)[0]

    def _lost_single_errors(self, shortcut: Candidate, most: int) -> tuple[int, float]:
        """Where there are too many to try, those with a made-up part come first."""
        count = len(self._chances)
        order = np.lexsort((mixed(np.arange(count)), ~shortcut.has_made_up_part))
        lost, dear = order[:0], 0
        most = min(most, count)
        step = min(_MOST_DEAR_ERRORS, self._most_shots)
        for first in range(0, min(most, 8 * step), step):
            tried = order[first : min(most, first + step)]
            answers = shortcut.answer(one_in_each_row(tried, count))
            is_lost = shortcut.excess_db(answers.of_shots(answers.is_wrong)) > _TIE_DB
            lost = np.append(lost, tried[answers.is_wrong][is_lost])
            if (dear := dear + (answers.stages == 3).sum()) > _MOST_DEAR_ERRORS // 2:
                break
        lost = lost[is_likeliest(self._faults)[lost]] if len(lost) else lost
        if self._chances[lost].sum() > NEGLIGIBLE_SHARE * self.total_chance:
            lost = lost[np.argsort(-self._chances[lost], kind="stable")[:_MOST_CONFIRMED]]
            alone = one_in_each_row(lost, count)
            lost = lost[~self._fail_at_best(alone, self._usual().answer(alone))]
        return len(lost), float(self._chances[lost].sum())

    def _try_shots(self, shortcut: Candidate, terms: Terms, most: int) -> Verdict:
        """Raises the noise until answers differ from the truth, and then until they fail."""
        typical_db = np.average(self._faults.weight_db, weights=self._chances)
        for_size_db = math.log2(self._faults.symptoms.nnz / terms.small_model)
        allowed_db = min(terms.harmless_excess * typical_db, for_size_db)
        scale, excess_db, differences = max(1, 1 / self.total_chance), 0.0, 0
        for seed in range(_MOST_RAISES if most else 0):
            answers = shortcut.answer(self._batch(scale, seed, most))
            failures, new = answers.is_wrong.sum(), count_differences(answers).sum()
            is_weighing = differences < terms.differences
            if is_weighing:
                excess_db += shortcut.excess_db(answers).sum()
                differences += new
            fails_enough = failures >= min(_ENOUGH_FAILURES, len(answers.is_wrong) / 8)
            is_weighed = differences >= terms.differences or (fails_enough and allowed_db < 0)
            if is_weighed and (fails_enough or excess_db <= allowed_db * differences):
                break
            if not (fails_enough or (is_weighing and new >= _ENOUGH_DIFFERENCES)):
                scale *= 1.25 if failures else 1.6 if differences else 3
        each_db = excess_db / max(1, differences)
        weighed = f"its mistakes weigh {each_db:+.1f} dB a column against the true errors"
        if each_db <= allowed_db or not differences:
            return Verdict(False, weighed if most else "the model is too large to try")
        is_heavy = bool(each_db > _CLEAR_EXCESS * typical_db)
        if (affordable := _MOST_RACE_WORK // (self._faults.work_per_shot + 1)) < terms.least_race:
            reason = f"{weighed}, and the model is too large to count failures"
            return Verdict(False, reason, is_unproven=is_heavy)
        return self._race(shortcut, terms, scale, min(most, affordable), is_heavy)

    def _race(
        self, shortcut: Candidate, terms: Terms, scale: float, most: int, is_heavy: bool
    ) -> Verdict:
        """Stops once the paired counts are two deviations from the ratio that is allowed."""
        own, best = np.zeros((2, 0), bool)
        for seed in range(_MOST_RAISES, _MOST_RAISES + _MOST_RACES):
            own = np.append(own, self._answers(shortcut, scale, seed, most).is_wrong)
            best = np.append(best, self._best_failures(scale, seed, most))
            surplus = own - terms.most_failure_ratio * best
            deviations = surplus.sum() / math.sqrt(1 + (surplus**2).sum())
            if abs(deviations) > 2:
                break
        counted = f"it fails {own.sum()} of {len(own)} trial shots, where care fails {best.sum()}"
        return Verdict(bool(deviations > (0 if is_heavy else 0.5)), counted)

    def _draw(self, scale: float, seed: int, most: int) -> Any:
        chances = np.minimum(scale * self._chances, 0.5)
        count = min(most, math.ceil(_ERRORS_IN_BATCH / chances.sum()))
        return draw_errors(chances, count, seed)

    def _fail_at_best_in_batch(self, *batch: Any) -> NDArray[np.bool_]:
        return self._fail_at_best(self._batch(*batch), self._answers(self._usual(), *batch))

    def _fail_at_best(self, happened: Any, usual: Answers) -> NDArray[np.bool_]:
        """More care can mend only the answers that weigh more than the truth."""
        is_wrong, rows = usual.is_wrong.copy(), np.flatnonzero(usual.is_wrong)
        if len(rows := rows[self._usual().excess_db(usual.of_shots(rows)) > _TIE_DB]):
            is_wrong[rows] = self._careful().answer(happened[rows]).is_wrong
        return is_wrong


def is_likeliest(faults: Faults) -> NDArray[np.bool_]:
    """By fault: whether every other with its syndrome is clearly less likely."""
    syndrome = first_of_equal_rows(faults.detectors)[1]
    least = np.where(faults.sizes > 0, np.inf, 0)
    np.minimum.at(least, syndrome, faults.weight_db)
    is_near = faults.weight_db <= least[syndrome] + _TIE_DB
    is_seen = faults.sizes > 0
    return np.asarray(is_seen & is_near & (np.bincount(syndrome, is_near)[syndrome] == 1))

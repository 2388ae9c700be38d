"""Moves the gaps of a fitted rule toward the odds that the trial shots showed there."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpudecode.engines.calibration_shots import Outcomes
from gpudecode.model.weights import DB_PER_NAT, chances_of

_WIDE_KNOT = 4  # In knots, which are 1 dB apart.
_TRUSTED_FAILURES = 3  # The rule counts for as much as this many failures near a knot.
_LUMP_DEVIATIONS = 4


def corrected(
    knots_db: NDArray[np.float64], outcomes: Outcomes, gaps_db: NDArray[np.float64]
) -> NDArray[np.float64]:
    """What a gap at each knot becomes."""
    trials = _Trials(outcomes, gaps_db)
    moved_db = _with_surprises(knots_db, trials)
    wide = knots_db[::_WIDE_KNOT]
    moves_db = [trials.move_db(at, _WIDE_KNOT, knots_db, moved_db, 0) for at in wide]
    moved_db = np.maximum.accumulate((moved_db + np.interp(knots_db, wide, moves_db)).clip(0))
    # A small code has few kinds of shot, and their odds follow no curve.
    moved_db += [trials.move_db(at, 1, knots_db, moved_db, _LUMP_DEVIATIONS) for at in knots_db]
    # Rounded, so that the last bits of a platform's arithmetic seldom show.
    return np.asarray(np.round(4 * moved_db.clip(0)) / 4)


def _with_surprises(knots_db: NDArray[np.float64], trials: _Trials) -> NDArray[np.float64]:
    """Adds to every chance the likeliest rate of errors that no evidence foretells."""
    rates = np.append(0, chances_of(knots_db[20:]))
    chances = chances_of(trials.wrong_gaps_db)
    likelihoods = [trials.wrong_weights @ np.log(chances + rate) for rate in rates]
    rate = rates[np.argmax(likelihoods - rates * trials.total_weight)]
    return np.asarray(-10 * np.log10(10 ** (-knots_db / 10) + rate))


class _Trials:
    """The predictions, in the order of their gaps."""

    def __init__(self, outcomes: Outcomes, gaps_db: NDArray[np.float64]) -> None:
        shots, observables = np.nonzero(np.isfinite(gaps_db))
        order = np.argsort(gaps_db[shots, observables], kind="stable")
        self._shots, observables = shots[order], observables[order]
        self._gaps_db = gaps_db[self._shots, observables]
        self._is_wrong = outcomes.is_wrong[self._shots, observables]
        weights = np.exp(outcomes.log_weight.clip(-300))
        self._weights = weights[self._shots]
        self.total_weight = float(weights.sum()) * gaps_db.shape[1]
        shots, observables = outcomes.is_wrong.nonzero()
        self.wrong_gaps_db, self.wrong_weights = (
            gaps_db[shots, observables].clip(0, 100),
            weights[shots],
        )

    def move_db(
        self,
        knot_db: float,
        width_db: float,
        knots_db: NDArray[np.float64],
        moved_db: NDArray[np.float64],
        least_deviations: float,
    ) -> float:
        near = slice(*np.searchsorted(self._gaps_db, [knot_db - width_db, knot_db + width_db]))
        nearness, weights = (
            1 - np.abs(self._gaps_db[near] - knot_db) / width_db,
            self._weights[near],
        )
        wrong = nearness * self._is_wrong[near]
        expected = nearness * chances_of(np.interp(self._gaps_db[near], knots_db, moved_db))
        if not (total := weights @ expected):
            return 0
        by_shot = np.bincount(self._shots[near][wrong > 0], wrong[wrong > 0])
        together = by_shot @ by_shot / wrong.sum() if wrong.any() else 1  # They fail in groups.
        worth = total**2 / (weights**2 @ expected * together + 1e-300)
        seen = worth * (weights @ wrong) / total
        if 2 * abs(seen**0.5 - worth**0.5) < least_deviations:
            return 0
        return float(-DB_PER_NAT * np.log((seen + _TRUSTED_FAILURES) / (worth + _TRUSTED_FAILURES)))

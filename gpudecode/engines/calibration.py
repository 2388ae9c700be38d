"""Fits the rule that turns what a cascade has found into gaps. docs/chances.md explains it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.engines.calibration_curve import corrected
from gpudecode.engines.calibration_shots import Outcomes
from gpudecode.model.layout import Calibration
from gpudecode.model.weights import DB_PER_NAT

MOST_GAP_DB = 100
_ENOUGH_FAILURES = 50  # Weights are evened out until the failures are worth this many.
_UNSEEN_FAILURES = 1  # Each class of shots is taken to have had this many more.
_EASY_SHARE = 0.02  # Of the failures, if none of them were easy shots.
_BINS = 48
_NEAR_DB = 30  # A rival this near to one observable casts doubt on the shot's others.


class Rule(NamedTuple):
    """As in rules.cuh, in dB. The defaults are for a model that cannot be sampled."""

    rival_slope: float = 1
    floor: float = 0
    ceiling: float = 35
    per_doubt: float = 0
    per_size: float = 0
    for_near_rival: float = 0


def calibration_of(
    outcomes: Outcomes | None, most_db: NDArray[np.float64], step_db: float
) -> Calibration:
    """`most_db` is by observable: what no gap exceeds, or inf if nothing can flip it unseen."""
    hard, easy = Rule(), Rule(ceiling=50)
    knots_db = corrected_db = np.arange(MOST_GAP_DB + 1.0)
    if outcomes is not None:
        hard, easy = _fit_both(outcomes, most_db)
        corrected_db = corrected(knots_db, outcomes, _gaps_db(hard, easy, outcomes, most_db))
    in_steps = {"floor": hard.floor, "ceiling": hard.ceiling, "easy_ceiling": easy.ceiling}
    in_steps |= {"near_gap": _NEAR_DB, "for_near_rival": hard.for_near_rival}
    slopes = {
        "per_doubt": hard.per_doubt,
        "per_size": hard.per_size,
        "easy_per_size": easy.per_size,
    }
    fields = {name: round(value / step_db) for name, value in in_steps.items()}
    fields |= {name: round(2**16 * value / step_db) for name, value in slopes.items()}
    fields["widest"] = (
        min(round(MOST_GAP_DB / step_db), _native.FAR - 1) - 1
    )  # So that it is moved.
    most = np.where(
        most_db < np.inf, (most_db / step_db).round().clip(1, _native.FAR - 1), _native.FAR
    )
    last = int(most[most < _native.FAR].max(initial=0))
    shift = max(0, last.bit_length() - 10)
    fields |= {"rival_slope": round(2**16 * hard.rival_slope), "offset_shift": shift}
    steps = np.arange((last >> shift) + 1) << shift
    offsets = np.interp(steps * step_db, knots_db, corrected_db - knots_db) / step_db
    return Calibration(fields, most.astype(np.int32), offsets.round().astype(np.int32))


def _gaps_db(
    hard: Rule, easy: Rule, outcomes: Outcomes, most_db: NDArray[np.float64]
) -> NDArray[np.float64]:
    doubt, size = outcomes.evidence.T
    of_hard = hard.ceiling - hard.per_doubt * (np.sqrt(doubt.clip(0)) // 1) - hard.per_size * size
    of_hard -= hard.for_near_rival * _has_near_rival(outcomes.found_db)
    missed = np.where(doubt < 0, easy.ceiling - easy.per_size * size, of_hard)
    missed = missed.clip(hard.floor, MOST_GAP_DB - 0.1)
    gaps_db = np.minimum(hard.rival_slope * outcomes.found_db, missed[:, None])
    return np.where(gaps_db < np.where(most_db < np.inf, most_db, 0), gaps_db, np.inf)


def _has_near_rival(found_db: NDArray[np.float64]) -> NDArray[np.bool_]:
    """With one observable, its own rival says all that this would."""
    return np.asarray((found_db < _NEAR_DB - 1e-6).any(axis=1) & (found_db.shape[1] > 1))


def _fit_both(outcomes: Outcomes, most_db: NDArray[np.float64]) -> tuple[Rule, Rule]:
    can_flip, log_weight = np.isfinite(most_db), outcomes.log_weight
    is_wrong, found_db = outcomes.is_wrong[:, can_flip], outcomes.found_db[:, can_flip]
    is_easy, has_failed = outcomes.evidence[:, 0] < 0, is_wrong.any(axis=1)
    real = np.exp(log_weight.clip(-600))

    def cells_of(rows: NDArray[np.bool_]) -> _Cells:
        return _Cells(is_wrong[rows], found_db[rows], outcomes.evidence[rows], most_db[can_flip])

    # Exact weights are best, if enough failures carry them. Otherwise this takes the chance of
    # error, given the evidence, to be the same at a raised noise.
    for power in 1, 0.7, 0.5, 0.3, 0.15, 0:
        weights = real**power
        worth = _effective_count(weights[has_failed & ~is_easy])
        if worth and worth >= min(_ENOUGH_FAILURES, 0.7 * (has_failed & ~is_easy).sum()):
            break
    wrong = weights * is_wrong.sum(axis=1)
    hard, expected = Rule(), 0.0
    if not is_easy.all():
        cells, unit = cells_of(~is_easy), wrong[~is_easy].sum() / worth if worth else 1
        hard = cells.fit(weights[~is_easy] / unit)
        expected = cells.expected(hard, real[~is_easy])
    if not is_easy.any():
        return hard, hard._replace(per_doubt=0, ceiling=hard.ceiling + 10)
    wrong = (real * is_wrong.sum(axis=1))[is_easy]
    unit = wrong.sum() / max(1, _effective_count(wrong))
    unit = max(unit, _EASY_SHARE * expected / _UNSEEN_FAILURES, 10 ** (-MOST_GAP_DB / 10))
    return hard, cells_of(is_easy).fit(real[is_easy] / unit)


def _effective_count(weights: NDArray[np.float64]) -> float:
    if not weights.any():
        return 0
    return float((weights / weights.max()).sum() ** 2 / ((weights / weights.max()) ** 2).sum())


class _Cells:
    """Predictions, pooled where what is known of them is nearly the same."""

    def __init__(
        self,
        is_wrong: NDArray[np.bool_],
        found_db: NDArray[np.float64],
        evidence: NDArray[np.int32],
        most_db: NDArray[np.float64],
    ) -> None:
        features = np.column_stack([np.sqrt(evidence[:, 0].clip(0)) // 1, evidence[:, 1]])
        least, widths = features.min(axis=0), np.ptp(features, axis=0) / (_BINS - 1) + 1e-9
        doubt, size = ((features - least) / widths).round().astype(np.int64).T[:, :, None]
        is_near = (_has_near_rival(found_db) & (evidence[:, 0] >= 0)).astype(np.int64)[:, None]
        rival = np.minimum(found_db, most_db).round().astype(np.int64)
        shape = MOST_GAP_DB + 1, 2, 2, _BINS, _BINS
        has_rival = (found_db < most_db - 1e-6).astype(np.int64)
        places = np.ravel_multi_index((rival, has_rival, is_near, doubt, size), shape)
        used = np.bincount(places.ravel()) > 0
        self._cell, self._is_wrong = (np.cumsum(used) - 1)[places], is_wrong
        cells = np.unravel_index(np.flatnonzero(used), shape)
        self._rival_db, self._has_rival, self._is_near, *bins = cells
        self._features = least + widths * np.column_stack(bins)

    def expected(self, rule: Rule, weights: NDArray[np.float64]) -> float:
        return float(self._pooled(weights[:, None]) @ self._chances(rule)[0])

    def fit(self, weights: NDArray[np.float64]) -> Rule:
        """The likeliest rule under a broad prior. A failure has a weight of about 1."""
        from scipy.optimize import minimize

        total, wrong = (
            self._pooled(weights[:, None]),
            self._pooled(weights[:, None] * self._is_wrong),
        )
        mean = np.average(self._features, axis=0, weights=total + 1e-300)
        spread = np.sqrt(np.average((self._features - mean) ** 2, axis=0, weights=total + 1e-300))
        per_spread = np.where(
            spread > 1e-6, 1 / np.maximum(spread, np.ptp(self._features, axis=0) / 20 + 1e-9), 0
        )

        def rule_of(values: NDArray[np.float64]) -> Rule:
            slopes = values[3:5] * per_spread
            return Rule(
                values[0] / 20,
                values[1],
                values[2] + slopes @ mean,
                slopes[0],
                slopes[1],
                values[5],
            )

        def loss(values: NDArray[np.float64]) -> float:
            chances, of_missed = self._chances(rule_of(values))
            fitted = wrong @ np.log(chances) + (total - wrong) @ np.log1p(-chances)
            prior = (((values - usual) / deviations) ** 2).sum() / 2
            return float(prior - fitted - _UNSEEN_FAILURES * np.log(total @ of_missed + 1e-300))

        start_db = DB_PER_NAT * np.log(total.sum() / (wrong.sum() + _UNSEEN_FAILURES) + 1)
        # The slope in twentieths, the floor, the gap of a usual shot, its fall for each spread, and
        # its fall for a near rival.
        usual, deviations = np.array([20, 0, start_db, 3, 3, 0]), np.array([3.0, 3, 100, 5, 5, 10])
        if per_spread[0]:  # Size also grows with the raised noise, so doubt is believed first.
            usual[4], deviations[4] = 0, 1.5
        bounds = [(5, 40), (0, 30), (0, 300), (0, 60), (0, 60), (0, 30)]
        # Rounded, so that the last bits of a platform's arithmetic seldom show.
        return rule_of(np.round(4 * minimize(loss, usual, bounds=bounds, tol=1e-7).x) / 4)

    def _pooled(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        each = np.broadcast_to(weights, self._cell.shape)
        return np.bincount(self._cell.ravel(), each.ravel()).astype(np.float64)

    def _chances(self, rule: Rule) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Of error, and of a missed rival alone. The engine's minimum is smoothed, for the fit."""
        rival_db = self._rival_db * np.where(self._has_rival, rule.rival_slope, 1)
        missed_db = rule.ceiling - self._features @ (rule.per_doubt, rule.per_size)
        missed_db = np.logaddexp(missed_db - rule.for_near_rival * self._is_near, rule.floor)
        gaps_db = -np.logaddexp(-rival_db, -missed_db)
        return 1 / (1 + np.exp(gaps_db / DB_PER_NAT)), 1 / (
            1 + np.exp(missed_db.clip(0, 999) / DB_PER_NAT)
        )

"""What discarding doubtful shots buys, and what a gap says about the chance of an error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudecode.collecting.counts import Counts, settings_of
from gpudecode.common.gap_bins import nearest_db

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class PostselectionCurve:
    """A point for each threshold. `low` and `high` bound the error rate with 95% confidence."""

    threshold_db: Floats
    """Shots with a gap of at most this are discarded. The first, -inf, keeps them all."""
    discard_rate: Floats
    error_rate: Floats
    """Among the shots kept."""
    low: Floats
    high: Floats


@dataclass(frozen=True)
class GapCalibration:
    """A bin for each whole dB. `low` and `high` bound the error rate with 95% confidence."""

    gap_db: Floats
    """inf for the shots whose gap is undefined."""
    shots: Integers
    error_rate: Floats
    low: Floats
    high: Floats

    def error_probability(self, gaps_db: ArrayLike) -> Floats:
        """Interpolates between the bins. Half an error is added to each, so that none gives 0."""
        gaps, finite = np.asarray(gaps_db, dtype=float), np.isfinite(self.gap_db)
        smoothed = (self.error_rate * self.shots + 0.5) / (self.shots + 1)
        if not finite.any():
            return np.full(gaps.shape, smoothed[-1])
        within: Floats = np.exp(np.interp(gaps, self.gap_db[finite], np.log(smoothed[finite])))
        found: Floats = np.where(gaps >= self.gap_db[finite][-1] + 0.5, smoothed[-1], within)
        return found


def postselection_curve(
    gaps: ArrayLike | Counts, wrong: ArrayLike | None = None
) -> PostselectionCurve:
    """The logical error rate against the discard rate.

    Args:
        gaps: Collected `Counts`, or gaps in dB of shape (shots,) or (shots, observables).
        wrong: With an array of gaps, which predictions were wrong, in either shape.

    >>> import gpudecode
    >>> curve = gpudecode.postselection_curve([1, 5, 5, 9], [True, False, True, False])
    >>> curve.discard_rate.tolist(), curve.error_rate.round(2).tolist()
    ([0.0, 0.25, 0.75], [0.5, 0.33, 0.0])
    """
    gap_db, shots, errors = _by_gap(gaps, wrong, whole_db=False)
    kept, kept_errors = (np.cumsum(counts[::-1])[::-1] for counts in (shots, errors))
    thresholds = np.append(-np.inf, gap_db[:-1])
    return PostselectionCurve(thresholds, 1 - kept / kept[0], *_rates(kept_errors, kept))


def calibrate_gaps(gaps: ArrayLike | Counts, wrong: ArrayLike | None = None) -> GapCalibration:
    """The error rate at each gap. Arguments are as in `postselection_curve`."""
    gap_db, shots, errors = _by_gap(gaps, wrong, whole_db=True)
    return GapCalibration(gap_db, shots, *_rates(errors, shots))


def _rates(errors: Integers, shots: Integers) -> tuple[Floats, Floats, Floats]:
    """Each rate, and its Clopper-Pearson interval."""
    from scipy.stats import beta

    low = np.where(errors > 0, beta.ppf(0.025, errors, shots - errors + 1), 0.0)
    high = np.where(errors < shots, beta.ppf(0.975, errors + 1, shots - errors), 1.0)
    return errors / shots, low, high


def _by_gap(
    gaps: Any, wrong: ArrayLike | None, *, whole_db: bool
) -> tuple[Floats, Integers, Integers]:
    """The distinct gaps in order, and the shots and errors at each."""
    if isinstance(gaps, Counts) != (wrong is None):
        raise ValueError("Pass either collected Counts alone, or an array of gaps and `wrong`.")
    if isinstance(gaps, Counts):
        return _from_counts(gaps)
    gap_db, is_wrong = np.asarray(gaps, dtype=float), np.asarray(wrong)
    if {gap_db.ndim, is_wrong.ndim} - {1, 2} or not len(gap_db) == len(is_wrong) > 0:
        raise ValueError(
            f"gaps has shape {gap_db.shape} and wrong has {is_wrong.shape}. "
            "Each needs a row for every shot, and there must be some."
        )
    if not (gap_db >= 0).all() or not np.isin(is_wrong, [0, 1]).all():
        raise ValueError("Gaps must be at least 0 or inf, and `wrong` must hold booleans.")
    smallest = gap_db.reshape(len(gap_db), -1).min(axis=1, initial=np.inf)
    distinct, places = np.unique(
        nearest_db(smallest) if whole_db else smallest, return_inverse=True
    )
    wrong_places = places[is_wrong.reshape(len(gap_db), -1).any(axis=1)]
    return distinct, np.bincount(places), np.bincount(wrong_places, minlength=len(distinct))


def _from_counts(counts: Counts) -> tuple[Floats, Integers, Integers]:
    correct, wrong = counts.correct_by_gap_db, counts.errors_by_gap_db
    if not (bins := sorted({*correct, *wrong})):
        raise ValueError("These counts hold no gaps. Use `collect`, or the gpudecode-gap sampler.")
    gap_db, settings = np.array(bins, dtype=float), settings_of(counts)
    if settings and settings.gap != "cluster":
        gap_db[gap_db == settings.gaps.above_bound_bin] = np.inf
    errors = np.array([wrong.get(at, 0) for at in bins], dtype=np.int64)
    shots = np.array([correct.get(at, 0) + wrong.get(at, 0) for at in bins], dtype=np.int64)
    return gap_db, shots, errors

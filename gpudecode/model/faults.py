"""Errors with equal symptoms, taken as one. Both cascades weigh explanations in these."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.model.lists import Lists, first_of_equal_rows, one_in_each_row
from gpudecode.model.weights import chances_of, positive_weights_db

_MOST_ELIMINATED = 10_000  # Faults, or detectors and observables.


@dataclass(frozen=True)
class Faults:
    """An error that is likelier than not is assumed, and its absence is the fault."""

    num_detectors: int
    symptoms: Any  # Sparse, with a row for each fault: its detectors, and then its observables.
    weight_db: NDArray[np.float64]  # Finite, and not negative.
    stands_for: Any  # Sparse, with a row for each fault: errors of the model that add up to it.
    flipped: NDArray[np.uint8]  # The symptoms of all that is assumed.
    of_error: NDArray[np.intp]  # The fault that each error was merged into, or -1.

    @classmethod
    def merging(
        cls, num_detectors: int, errors: Any, weight_db: NDArray[Any], *, are_disjoint: bool = False
    ) -> Faults:
        """A fault stands for the lightest of its errors. Disjoint ones' chances simply add up."""
        flipped = (errors.T @ (weight_db < 0).astype(np.int64) % 2).astype(np.uint8)
        kept = np.flatnonzero(np.isfinite(weight_db) & (np.diff(errors.indptr) > 0))
        size_db = np.abs(weight_db[kept])
        firsts, fault = first_of_equal_rows(errors[kept])
        chances, count = chances_of(size_db), len(firsts)
        with np.errstate(divide="ignore"):
            odd = -np.expm1(np.bincount(fault, np.log1p(-2 * chances), count)) / 2
        total = np.bincount(fault, chances, count) if are_disjoint else odd
        is_alone = np.bincount(fault, minlength=count) == 1
        merged_db = np.where(is_alone, size_db[firsts], positive_weights_db(total))
        by_weight, lightest = np.argsort(size_db, kind="stable")[::-1], firsts.copy()
        lightest[fault[by_weight]] = by_weight
        of_error = np.full(len(weight_db), -1)
        of_error[kept] = fault
        stands_for = one_in_each_row(kept[lightest], len(weight_db))
        return cls(num_detectors, errors[kept[firsts]], merged_db, stands_for, flipped, of_error)

    def of_rows(self, rows: NDArray[Any]) -> Faults:
        own = self.symptoms[rows], self.weight_db[rows], self.stands_for[rows]
        return Faults(self.num_detectors, *own, self.flipped, self.of_error[:0])

    def __len__(self) -> int:
        return len(self.weight_db)

    @property
    def num_observables(self) -> int:
        return int(self.symptoms.shape[1] - self.num_detectors)

    @cached_property
    def detectors(self) -> Any:
        return self.symptoms[:, : self.num_detectors]

    @cached_property
    def flips(self) -> Any:
        return self.symptoms[:, self.num_detectors :]

    @cached_property
    def sizes(self) -> NDArray[np.int32]:
        """By fault: how many detectors it flips."""
        return np.asarray(np.diff(self.detectors.indptr))

    @cached_property
    def work_per_shot(self) -> int:
        """Beliefs cost a step for each entry, and elimination about a fault's size squared."""
        return int(self.sizes.astype(np.int64) @ np.maximum(1, self.sizes // 4))

    def can_flip_unseen(self) -> NDArray[np.bool_]:
        """By observable: whether some faults together flip it and no detector.

        Where elimination would take too long, it is assumed of every one that a fault flips.
        """
        if self._eliminated is None:
            return np.asarray(self.flips.getnnz(axis=0) > 0)
        return np.array([self._eliminated[1] >> k & 1 for k in range(self.num_observables)], bool)

    @property
    def rank(self) -> int | None:
        """How many detectors are independent, unless that would take too long to find."""
        return self._eliminated and self._eliminated[0]

    @cached_property
    def _eliminated(self) -> tuple[int, int] | None:
        if self.symptoms.shape[1] > _MOST_ELIMINATED or len(self) > _MOST_ELIMINATED:
            return None
        pivots: dict[int, int] = {}
        unseen, steps_left, width = 0, 50 * _MOST_ELIMINATED, self.num_observables
        for detectors, flips in zip(
            self.detectors.tolil().rows, self.flips.tolil().rows, strict=True
        ):
            row = sum(1 << (width + k) for k in detectors) + sum(1 << k for k in flips)
            while row >> width:  # A new pivot cancels itself.
                row ^= pivots.setdefault(row.bit_length(), row)
                steps_left -= 1
            if steps_left < 0:
                return None
            unseen |= row
        return len(pivots), unseen


def fault_table(detectors: Any, flips: Any, weights: NDArray[np.int32]) -> _native.FaultTable:
    return _native.FaultTable(Lists.of_rows(detectors), Lists.of_rows(flips), weights)

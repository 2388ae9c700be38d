"""A model's errors, each taken whole, and with equal symptoms taken as one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.model.cascade.faults import (
    chances_of,
    fault_table,
    first_of_equal_rows,
    odd_entries,
    weights_in_steps,
)
from gpudecode.model.check_matrix import DB_PER_NAT, Columns
from gpudecode.model.lists import Lists, grouped
from gpudecode.model.stim_model import weights_db

_LEAST_CHANCE = 1e-300


@dataclass(frozen=True)
class WholeFaults:
    """An error that is likelier than not is assumed, and its absence is the fault."""

    num_detectors: int
    symptoms: Any  # Sparse, with a row for each fault: its detectors, and then its observables.
    weight_db: NDArray[np.float64]  # Finite, and not negative.
    flipped: NDArray[np.uint8]  # The symptoms of all that is assumed.
    error_of_fault: NDArray[np.intp]  # The lightest of those that were merged.

    @classmethod
    def merging(cls, num_detectors: int, errors: Any, weight_db: NDArray[Any]) -> WholeFaults:
        flipped = errors.T @ (weight_db < 0).astype(np.int64) % 2
        kept = np.flatnonzero(np.isfinite(weight_db) & (np.diff(errors.indptr) > 0))
        size_db = np.abs(weight_db[kept])
        firsts, fault = first_of_equal_rows(errors[kept])
        with np.errstate(divide="ignore"):
            odd = -np.expm1(np.bincount(fault, np.log1p(-2 * chances_of(size_db)), len(firsts))) / 2
        by_weight = np.argsort(size_db, kind="stable")[::-1]
        lightest = firsts.copy()
        lightest[fault[by_weight]] = by_weight
        is_alone = np.bincount(fault, minlength=len(firsts)) == 1
        merged_db = np.where(is_alone, size_db[firsts], weights_db(odd.clip(_LEAST_CHANCE, 0.5)))
        return cls(
            num_detectors, errors[kept[firsts]], merged_db, flipped.astype(np.uint8), kept[lightest]
        )

    @classmethod
    def of_model(
        cls, model: _native.Model, left_out: NDArray[np.bool_] | None = None
    ) -> WholeFaults:
        """`left_out` marks detectors to take out of every error."""
        errors, weight_db = errors_of_model(model)
        if left_out is not None and left_out.any():
            errors.data[np.isin(errors.indices, np.flatnonzero(left_out))] = 0
            errors.eliminate_zeros()
        return cls.merging(int(model.size()[0]), errors, weight_db)

    @classmethod
    def of_columns(cls, columns: Columns) -> WholeFaults:
        from scipy.sparse import vstack

        errors = vstack([columns.check_matrix(), columns.faults_matrix()]).T.tocsr()
        return cls.merging(columns.num_detectors, errors, columns.weight_db)

    @cached_property
    def detectors(self) -> Any:
        return self.symptoms[:, : self.num_detectors]

    @cached_property
    def summands(self) -> NDArray[np.int32]:
        """Two faults with no detector in common that add up to each, or -1 twice."""
        table = fault_table(
            self.symptoms, self.num_detectors, weights_in_steps(self.weight_db, 0.01)
        )
        return table.summands(Lists.of_rows(self.detectors.T)).reshape(-1, 2)

    @property
    def is_basic(self) -> NDArray[np.bool_]:
        return np.asarray(self.summands[:, 0] < 0)

    def as_basic_faults(self) -> Any:
        """Sparse: for each fault, the basic ones that add up to it."""
        count, own = len(self.weight_db), np.flatnonzero(self.is_basic)
        sums = np.repeat(np.flatnonzero(~self.is_basic), 2)
        terms = grouped(np.append(own, sums), count, np.append(own, self.summands[~self.is_basic]))
        matrix = terms.matrix(count)
        while not self.is_basic[matrix.indices].all():
            matrix = odd_entries(matrix @ matrix)
        return matrix


def errors_of_model(model: _native.Model) -> tuple[Any, NDArray[np.float64]]:
    from scipy.sparse import csr_matrix

    chances, targets, starts = model.whole_errors()
    shape = len(chances), int(sum(model.size()[:2]))
    return csr_matrix((np.ones(len(targets), np.uint8), targets, starts), shape), weights_db(
        chances
    )


def columns_of_model(model: _native.Model) -> Columns:
    """A column for each distinct error that can happen, whatever `^` it has."""
    errors, weight_db = errors_of_model(model)
    detectors, observables, _ = map(int, model.size())
    merged = WholeFaults.merging(detectors, errors, weight_db)
    firsts, group = first_of_equal_rows(errors)
    size_db = np.full(len(firsts), np.inf)
    size_db[group[merged.error_of_fault]] = merged.weight_db
    signed_db = np.where(np.bincount(group, weight_db < 0) % 2, -size_db, size_db)
    kept = (signed_db < np.inf) & (np.diff(errors.indptr)[firsts] > 0)
    checks, flips = errors[firsts[kept], :detectors], errors[firsts[kept], detectors:]
    matrices = checks.indices, checks.indptr, flips.indices, flips.indptr
    return Columns(detectors, observables, *matrices, signed_db[kept], signed_db[kept] / DB_PER_NAT)

"""Lists of lists, as the engine takes them, and as the rows of sparse matrices over GF(2)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Lists(NamedTuple):
    """List `k` is `items[starts[k]:starts[k + 1]]`."""

    starts: NDArray[np.int32]
    items: NDArray[np.int32]

    @staticmethod
    def of_rows(matrix: Any) -> Lists:
        """The places of each row's entries in a sparse matrix."""
        rows = matrix.tocsr()
        rows.sort_indices()
        return Lists(rows.indptr.astype(np.int32), rows.indices.astype(np.int32)[:, None])

    def matrix(self, width: int) -> Any:
        from scipy.sparse import csr_matrix

        ones = np.ones(len(self.items), np.uint8)
        return csr_matrix((ones, self.items[:, 0], self.starts), (len(self.starts) - 1, width))


def grouped(owner: NDArray[np.integer], num_owners: int, *columns: NDArray[Any]) -> Lists:
    starts = np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=num_owners))])
    items = np.stack(columns, axis=1)[np.argsort(owner, kind="stable")]
    return Lists(starts.astype(np.int32), np.ascontiguousarray(items, dtype=np.int32))


def one_in_each_row(places: NDArray[np.integer], width: int) -> Any:
    starts = np.arange(len(places) + 1, dtype=np.int32)
    return Lists(starts, places.astype(np.int32)[:, None]).matrix(width)


def mixed(values: NDArray[Any]) -> NDArray[np.uint64]:
    """As in rules.cuh."""
    bits = values.astype(np.uint64)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return bits ^ bits >> np.uint64(31)


def first_of_equal_rows(rows: Any) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For a CSR matrix: the rows that no earlier one equals, and each row's place among those."""
    running = np.append(np.uint64(0), np.bitwise_xor.accumulate(mixed(rows.indices + 1)))
    hashes = running[rows.indptr[1:]] ^ running[rows.indptr[:-1]]
    _, firsts, group = np.unique(hashes, return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[group]


def odd_entries(matrix: Any) -> Any:
    matrix = matrix.tocsr()
    matrix.data %= 2
    matrix.eliminate_zeros()
    return matrix

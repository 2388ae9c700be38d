"""Lists of lists, as the engine takes them."""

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

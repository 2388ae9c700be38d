"""A user's weights for each shot, as a cascade takes them: only those that differ from its own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.check_matrix import MatrixModel
from gpudecode.model.rates import rates_of
from gpudecode.model.weights import DB_PER_NAT
from gpudecode.shots.readout import ReadoutWeights
from gpudecode.shots.weights import checked_weights

_MOST_ENTRIES, _FEWEST_SHOTS = 1 << 17, 256


class Changes(NamedTuple):
    """Both are sparse, with shape (shots, columns)."""

    sizes_db: Any  # The new weights, without their signs. Zeros are stored.
    inverted: Any  # Where the sign has changed, or None.

    def in_rates(self, usual_db: NDArray[np.float64]) -> Any:
        changes = self.sizes_db.copy()
        changes.data = rates_of(changes.data) - rates_of(np.abs(usual_db))[changes.indices]
        return changes


class ShotPriors(NamedTuple):
    """As in run/request.h."""

    starts: NDArray[np.int64]
    items: NDArray[np.int32]  # Rows of a place and its weight, in steps.
    barred: int

    @classmethod
    def of(cls, steps: Any, barred: int) -> ShotPriors:
        items = np.empty((steps.nnz, 2), np.int32)
        items[:, 0], items[:, 1] = steps.indices, steps.data
        return cls(steps.indptr.astype(np.int64), items, barred)

    def of_rows(self, rows: slice) -> ShotPriors:
        return self._replace(starts=self.starts[rows.start : rows.stop + 1])

    def of_shots(self, shots: NDArray[Any]) -> ShotPriors:
        sizes = np.diff(self.starts)[shots]
        starts = np.append(0, np.cumsum(sizes))
        taken = np.arange(starts[-1]) + (self.starts[shots] - starts[:-1]).repeat(sizes)
        return self._replace(starts=starts, items=self.items[taken])

    @property
    def usual_count(self) -> float:
        return float(self.starts[-1] - self.starts[0]) / max(1, len(self.starts) - 1)


def in_pieces(weights: Any, num_shots: int, num_columns: int) -> Iterator[tuple[slice, Any]]:
    """Small enough to stay in the cache, and large enough to share among threads."""
    given = (
        weights
        if isinstance(weights, ReadoutWeights)
        else checked_weights(weights, num_shots, num_columns)
    )
    step = max(_FEWEST_SHOTS, _MOST_ENTRIES * num_shots // (given.size + 1))
    for first in range(0, num_shots, step):
        rows = slice(first, min(first + step, num_shots))
        yield rows, given[rows]


def changes_of(weights: Any, num_shots: int, columns: MatrixModel) -> Changes:
    from scipy.sparse import csr_matrix

    usual = columns.weights
    given = checked_weights(weights, num_shots, len(usual))
    if isinstance(given, np.ndarray):
        differs = given != usual
        values, places = given[differs].astype(np.float64), differs.nonzero()[1]
        starts = np.append(0, np.cumsum(differs.sum(axis=1)))
    else:
        values, places, starts = given.data, given.indices, given.indptr
        if not (differs := values != usual.take(places)).all():
            values, places = values[differs], places[differs]
            starts = np.append(0, np.cumsum(differs))[starts]
    inverted = None
    if values.min(initial=0) < 0 or usual.min(initial=0) < 0:
        is_inverted = (values < 0) != (usual[places] < 0)
        inverted = csr_matrix((is_inverted.astype(np.uint8), places, starts), given.shape)
    return Changes(csr_matrix((DB_PER_NAT * np.abs(values), places, starts), given.shape), inverted)

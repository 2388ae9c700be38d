"""What the parities of detectors say about the rates of errors. docs/fitting.md explains it.

The *cumulant* of a set of detectors is the sum of the rates of the errors that flip all of it. It
is also a signed sum, over the subsets, of the logarithms of their mean parities.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard
from scipy.sparse import csr_matrix, triu, vstack

from gpudecode.model.lists import Lists, first_of_equal_rows, mixed, one_in_each_row

# A cumulant costs two to the power of its size, so a wider error is told by some of its detectors.
_MOST_DETECTORS = 6
_MOST_PAIRED = 16  # The pairs within a wider error get no equations of their own.

Floats = NDArray[np.float64]


class _Group(NamedTuple):
    """The equations of one size."""

    subsets: NDArray[np.intp]  # For each, the places of its subsets, by their bit masks.
    signs: Floats  # By bit mask: the share of that subset's logarithm in the cumulant.


class Equations:
    """There is one for each error, each detector, and each pair that an error flips."""

    def __init__(self, errors: Any) -> None:
        """`errors` is sparse, with the detectors of each. No two are the same."""
        sets = _sets_of(errors)
        sizes = np.diff(sets.indptr)
        members = [sets[sizes == size].indices.reshape(-1, size) for size in np.unique(sizes)]
        hashes = [_hashes_of_subsets(rows) for rows in members]
        self._hashes, firsts = np.unique(
            np.concatenate([one.ravel() for one in hashes]), return_index=True
        )
        self._groups = [
            _Group(
                np.searchsorted(self._hashes, one), hadamard(one.shape[1])[-1] * 2.0 / one.shape[1]
            )
            for one in hashes
        ]
        self.subsets = _listed(members, firsts)
        self._contained = self._errors_containing(errors.T.tocsr())
        self.matrix = self._contained[np.concatenate([one.subsets[:, -1] for one in self._groups])]

    def cumulants(self, mean_parities: Floats) -> Floats:
        """NaN where a mean parity is not positive."""
        logs = np.log(np.where(mean_parities > 0, mean_parities, np.nan))
        return np.concatenate([logs[one.subsets] @ one.signs for one in self._groups])

    def variances(self, rates: Floats) -> Floats:
        """Of each cumulant in one shot, if these are the errors' rates."""
        cumulants, found = self._contained @ rates, []
        for subsets, signs in self._groups:
            masks, walsh = np.arange(len(signs)), hadamard(len(signs)).astype(np.float64)
            is_within = masks[:, None] & masks == masks[:, None]
            shares = is_within * (-2.0) ** _bit_counts(masks)[:, None] / 2
            parities = np.exp((cumulants[subsets] @ shares).clip(-30, 0))
            patterns = (parities @ walsh / len(signs)).clip(0)
            found.append((patterns * ((signs / parities) @ walsh) ** 2).sum(axis=1))
        return np.asarray(np.concatenate(found) + 1e-12)

    def _errors_containing(self, of_detector: Any) -> Any:
        """An error flips a set if it flips the set without its first, and that without its last."""
        starts, items = self.subsets.starts, self.subsets.items[:, 0]
        sizes, row_of = np.diff(starts), np.zeros(len(self._hashes), np.intp)
        levels = [csr_matrix((1, of_detector.shape[1]))]
        for size in range(1, sizes.max() + 1):
            own = np.flatnonzero(sizes == size)
            ends = items[starts[own]], items[starts[own + 1] - 1]
            if size == 1:
                levels.append(of_detector[ends[0]].astype(np.float64))
            else:
                smaller = (
                    np.searchsorted(self._hashes, self._hashes[own] ^ mixed(end + 1))
                    for end in ends
                )
                first, second = (levels[-1][row_of[places]] for places in smaller)
                levels.append(first.multiply(second).tocsr())
            row_of[own] = np.arange(len(own))
        return vstack(levels, "csr")[np.argsort(np.argsort(sizes, kind="stable"))]


def _sets_of(errors: Any) -> Any:
    errors = errors.sorted_indices()
    sizes, width = np.diff(errors.indptr), errors.shape[1]
    narrow = errors[sizes <= _MOST_PAIRED].astype(np.float64)
    pairs = np.column_stack(triu(narrow.T @ narrow, 1).nonzero())
    pair_sets = Lists(
        np.arange(0, 2 * len(pairs) + 1, 2, dtype=np.int32), pairs.reshape(-1, 1)
    ).matrix(width)
    kept = np.minimum(sizes, _MOST_DETECTORS)
    starts = np.append(0, np.cumsum(kept))
    error = np.repeat(np.arange(len(sizes)), kept)
    spread = (
        (np.arange(len(error)) - starts[error])
        * (sizes[error] - 1)
        // np.maximum(1, kept[error] - 1)
    )
    own = Lists(starts, errors.indices[errors.indptr[error] + spread, None]).matrix(width)
    sets = vstack([one_in_each_row(np.unique(errors.indices), width), pair_sets, own], "csr")
    return sets[first_of_equal_rows(sets)[0]].sorted_indices()


def _bit_counts(masks: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.asarray((masks[:, None] >> np.arange(_MOST_DETECTORS) & 1).sum(axis=1))


def _hashes_of_subsets(members: NDArray[np.int32]) -> NDArray[np.uint64]:
    hashes = np.zeros((len(members), 1), np.uint64)
    for detectors in members.T:
        hashes = np.hstack([hashes, hashes ^ mixed(detectors + 1)[:, None]])
    return hashes


def _listed(members: list[NDArray[np.int32]], places: NDArray[np.intp]) -> Lists:
    """The subsets at these places, counting through every group's rows and their bit masks."""
    table, start = np.full((len(places), _MOST_DETECTORS), -1, np.int32), 0
    for rows in members:
        size, end = rows.shape[1], start + (len(rows) << rows.shape[1])
        own = np.flatnonzero((start <= places) & (places < end))
        row, mask = np.divmod(places[own] - start, 1 << size)
        table[own, :size] = np.where(mask[:, None] >> np.arange(size) & 1, rows[row], -1)
        start = end
    starts = np.append(0, np.cumsum((table >= 0).sum(axis=1)))
    return Lists(starts.astype(np.int32), table[table >= 0][:, None])

"""Splits a model into its bases, which are found from its errors alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.cascade.faults import chances_of, first_of_equal_rows, odd_entries
from gpudecode.model.decoding_graph import components
from gpudecode.model.hypergraph.whole_faults import WholeFaults
from gpudecode.model.lists import grouped
from gpudecode.model.stim_model import weights_db

# The first pass can be wrong either way, so a column keeps this share of the errors that the pass
# should have seen, and an offer has this share of what it does see.
_UNSEEN_SHARE, _OFFERED_SHARE = 0.6, 0.7
_UNHERALDED_SHARE = 0.01  # In place of the first, where one detector says for certain.
# A split loses accuracy. It is made only in a model of this many entries, if it leaves this share.
_LEAST_ENTRIES, _MOST_SHARE_LEFT = 2000, 1 / 3


@dataclass(frozen=True)
class Part:
    """Some of a model's detectors, and a column for each thing that errors do to them."""

    detectors: NDArray[np.bool_]
    symptoms: Any  # As in WholeFaults. Every row has a detector.
    weight_db: NDArray[np.float64]
    faults: Any  # Sparse: those that add up to each column.


@dataclass(frozen=True)
class Bases:
    main: Part  # The bases that flip an observable.
    first: Part  # Those that share errors with another which does.
    rest: Part  # All but the main ones.
    offered_db: Any  # Sparse: for a column of `first`, new weights for columns of `main`.


def whole_part(faults: WholeFaults) -> Part:
    from scipy.sparse import identity

    kept = np.diff(faults.detectors.indptr) > 0
    own = identity(len(kept), np.uint8, "csr")[kept]
    return Part(
        np.ones(faults.num_detectors, bool), faults.symptoms[kept], faults.weight_db[kept], own
    )


def split_bases(faults: WholeFaults) -> Bases | None:
    """A basis is a set of detectors that basic faults join. None if there is too little to gain."""
    from scipy.sparse import diags

    if faults.symptoms.nnz < _LEAST_ENTRIES:
        return None
    count, sizes = len(faults.weight_db), np.diff(faults.detectors.indptr)
    lowest = np.append(faults.detectors.indices, 0)[faults.detectors.indptr[:-1]]
    basic = faults.detectors[faults.is_basic]
    basis = components(
        faults.num_detectors,
        np.repeat(lowest[faults.is_basic], sizes[faults.is_basic]),
        basic.indices,
    )
    has_flips = faults.is_basic & (np.diff(faults.symptoms.indptr) > sizes) & (sizes > 0)
    # Detectors with no errors stay too, so that their events are refused.
    is_main = np.isin(basis, basis[lowest[has_flips]]) | (faults.detectors.getnnz(axis=0) == 0)

    # A share is what one fault does in one basis.
    fault, term = faults.as_basic_faults().nonzero()
    fault, term = fault[sizes[fault] > 0].astype(np.int64), term[sizes[fault] > 0]
    _, starts, share = np.unique(fault * len(basis) + basis[lowest[term]], True, True)
    owner, detector = fault[starts], lowest[term[starts]]
    is_alone = np.bincount(owner)[owner] == 1
    is_term = ~is_alone[share]
    terms = grouped(
        np.append(share[is_term], np.flatnonzero(is_alone)),
        len(owner),
        np.append(term[is_term], owner[is_alone]),
    ).matrix(count)
    symptoms = odd_entries(terms @ faults.symptoms)
    firsts, column = first_of_equal_rows(symptoms)
    firsts[column[is_alone]] = np.flatnonzero(is_alone)  # One fault weighs less than its terms.
    of_main = is_main[detector[firsts]]
    if not 0 < symptoms[firsts[of_main]].nnz <= _MOST_SHARE_LEFT * faults.symptoms.nnz:
        return None

    chance = chances_of(faults.weight_db)
    has = grouped(owner, count, column).matrix(len(firsts)).astype(np.float64)
    joint = has.T @ diags(chance) @ has
    total = joint.diagonal()
    joint = (joint - diags(total)).tocsr()[:, of_main]
    joint.eliminate_zeros()
    is_first = np.isin(basis, basis[detector[firsts[joint.getnnz(axis=1) > 0]]])
    of_first = is_first[detector[firsts]]
    is_herald = (np.bincount(basis)[basis] == 1) & ~is_main
    unseen = np.where(np.bincount(owner, is_herald[detector]), _UNHERALDED_SHARE, _UNSEEN_SHARE)
    usual = np.bincount(column, chance[owner] * np.where(is_alone, 1, unseen[owner]))
    offered = (diags(_OFFERED_SHARE / total[of_first]) @ joint[of_first]).tocsr()
    offered.data = _weights_db(offered.data + usual[of_main][offered.indices])

    def part(detectors: NDArray[np.bool_], chances: NDArray[Any]) -> Part:
        own = detectors[detector[firsts]]
        return Part(detectors, symptoms[firsts[own]], _weights_db(chances[own]), terms[firsts[own]])

    return Bases(part(is_main, usual), part(is_first, total), part(~is_main, total), offered)


def _weights_db(chances: NDArray[Any]) -> NDArray[np.float64]:
    return weights_db(chances.clip(1e-300, 0.5))

"""Splits a model into its bases, which are found from its errors alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.faults import Faults, fault_table
from gpudecode.model.graph.decoding_graph import components
from gpudecode.model.lists import Lists, first_of_equal_rows, grouped, odd_entries
from gpudecode.model.weights import chances_of, positive_weights_db, weights_in_steps

# The first pass can be wrong either way, so a column keeps this share of the errors that the pass
# should have seen, and an update has this share of what it does see.
_UNSEEN_SHARE, _UPDATED_SHARE = 0.6, 0.7
_UNHERALDED_SHARE = 0.01  # In place of the first, where one detector says for certain.
_MOST_SHARE_LEFT = 1 / 3  # Of the entries. A split that leaves more saves no time.


class Basis(NamedTuple):
    """What errors do to some of a model's detectors."""

    columns: Faults
    detectors: NDArray[np.bool_]
    members: Any  # Sparse: the columns of each of the model's faults.


@dataclass(frozen=True)
class Bases:
    main: Basis  # The bases that flip an observable.
    first: Basis  # Those that share errors with another which does.
    rest: Basis  # All but the main ones.
    updated_db: Any  # Sparse: for a column of `first`, new weights for columns of `main`.
    parts: Any  # Sparse: the columns of each fault. Those of `main` are numbered first.


def split_bases(faults: Faults) -> Bases | None:
    """A basis is a set of detectors that basic faults join. None if there is too little to gain."""
    from scipy.sparse import diags

    count, sizes = len(faults), faults.sizes
    is_basic, basic_terms = _as_basic_faults(faults)
    lowest = np.append(faults.detectors.indices, 0)[faults.detectors.indptr[:-1]]
    basic = faults.detectors[is_basic]
    basis = components(
        faults.num_detectors,
        np.repeat(lowest[is_basic], sizes[is_basic]),
        basic.indices,
    )
    has_flips = is_basic & (np.diff(faults.symptoms.indptr) > sizes) & (sizes > 0)
    # Detectors with no errors stay too, so that their events are refused.
    is_main = np.isin(basis, basis[lowest[has_flips]]) | (faults.detectors.getnnz(axis=0) == 0)

    # A share is what one fault does in one basis.
    fault, term = basic_terms.nonzero()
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
    updated = (diags(_UPDATED_SHARE / total[of_first]) @ joint[of_first]).tocsr()
    updated.data = positive_weights_db(updated.data + usual[of_main][updated.indices])

    def part(detectors: NDArray[np.bool_], chances: NDArray[Any]) -> Basis:
        own = detectors[detector[firsts]]
        columns = symptoms[firsts[own]], positive_weights_db(chances[own])
        errors, none = terms[firsts[own]] @ faults.stands_for, faults.of_error[:0]
        found = Faults(faults.num_detectors, *columns, errors, faults.flipped, none)
        return Basis(found, detectors, has[:, own])

    parts = has[:, np.argsort(~of_main, kind="stable")].astype(np.uint8)
    return Bases(part(is_main, usual), part(is_first, total), part(~is_main, total), updated, parts)


def _as_basic_faults(faults: Faults) -> tuple[NDArray[np.bool_], Any]:
    """A basic fault is no sum of two with no detector in common. Also gives each one's parts."""
    table = fault_table(faults.detectors, faults.flips, weights_in_steps(faults.weight_db, 0.01))
    summands = table.summands(Lists.of_rows(faults.detectors.T)).reshape(-1, 2)
    is_basic, count = summands[:, 0] < 0, len(faults)
    own, sums = np.flatnonzero(is_basic), np.repeat(np.flatnonzero(~is_basic), 2)
    terms = grouped(np.append(own, sums), count, np.append(own, summands[~is_basic])).matrix(count)
    while not is_basic[terms.indices].all():
        terms = odd_entries(terms @ terms)
    return is_basic, terms

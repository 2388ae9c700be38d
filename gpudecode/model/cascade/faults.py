"""A graph's faults: the errors that flip one edge or two, with equal symptoms taken as one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.model.decoding_graph import BOUNDARY, DecodingGraph, WeightedEdges
from gpudecode.model.lists import Lists, grouped
from gpudecode.model.stim_model import weights_db

# An edge that no error flips alone keeps this share of its chance, so that any pass can be lifted.
_LEAST_SHARE_ALONE = 0.01


@dataclass(frozen=True)
class Faults:
    symptoms: Any  # Sparse: a row for each, over the detectors and then the observables.
    weights: NDArray[np.int32]
    of_edge: NDArray[np.int32]
    pairs: Lists  # By edge: rows of a later edge, and the fault that flips both.
    edges: Lists  # By fault: the first way of flipping edges that has its symptoms.


def chances_of(weight_db: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(1 / (1 + 10 ** np.minimum(weight_db / 10, 300)))


def weights_in_steps(weight_db: NDArray[np.float64], step_db: float) -> NDArray[np.int32]:
    return np.clip(np.floor(weight_db / step_db + 0.5), 1, _native.FAR // 4).astype(np.int32)


def mixed(values: NDArray[Any]) -> NDArray[np.uint64]:
    """As in mixing.cuh."""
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


def fault_table(symptoms: Any, num_detectors: int, weights: NDArray[Any]) -> _native.FaultTable:
    """`symptoms` has a row for each fault, over the detectors and then the observables."""
    parts = symptoms[:, :num_detectors], symptoms[:, num_detectors:]
    detectors, observables = map(Lists.of_rows, parts)
    return _native.FaultTable(detectors, observables, weights.astype(np.int32))


def classes_of(flips: Any) -> NDArray[np.uint64]:
    """As a FaultTable has them, from a sparse row of observables for each fault."""
    row, flipped = flips.nonzero()
    bits = np.uint64(1) << (flipped % 64).astype(np.uint64)
    classes = np.zeros(flips.shape[0], np.uint64)
    np.bitwise_xor.at(classes, row, np.where(flipped < 64, bits, mixed(flipped)))
    return classes


def find_faults(weighted: WeightedEdges, graph: DecodingGraph) -> Faults:
    count = len(graph.edges)
    first, second, together = _pairs(weighted, graph)
    weight_db = np.abs(weighted.weight_db[graph.model_edge])
    shared = np.bincount(np.append(first, second), np.tile(together, 2), count)
    chance = chances_of(weight_db)
    alone = np.maximum(chance - shared, _LEAST_SHARE_ALONE * chance)

    ways = np.arange(count + len(first))
    flipped = grouped(
        np.append(ways, ways[count:]), len(ways), np.concatenate([ways[:count], first, second])
    )
    symptoms = odd_entries(flipped.matrix(count) @ symptoms_of_edges(graph))
    firsts, fault = first_of_equal_rows(symptoms)
    total = np.bincount(fault, np.append(alone, together))
    is_unchanged = np.append(shared == 0, np.zeros(len(first), bool))[firsts] & (
        np.bincount(fault) == 1
    )
    own_db = np.append(weight_db, np.zeros(len(first)))[firsts]
    fault_db = np.where(is_unchanged, own_db, weights_db(total.clip(1e-300, 0.5)))
    weights = weights_in_steps(fault_db, graph.step_db)
    return Faults(
        symptoms[firsts],
        weights,
        fault[:count].astype(np.int32),
        grouped(first, count, second, fault[count:]),
        Lists.of_rows(flipped.matrix(count)[firsts]),
    )


def _pairs(weighted: WeightedEdges, graph: DecodingGraph) -> tuple[NDArray[Any], ...]:
    """The graph's pairs of edges that one error flips, in order, and the chance of each."""
    if weighted.joint is None:
        return np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
    edge = np.where(weighted.weight_db >= 0, graph.edge_at(len(weighted.low)), -1)
    first, second = np.sort([edge[weighted.joint.first], edge[weighted.joint.second]], axis=0)
    order = np.lexsort((second, first))
    order = order[first[order] >= 0]
    return first[order], second[order], weighted.joint.chance[order]


def symptoms_of_edges(graph: DecodingGraph) -> Any:
    from scipy.sparse import hstack

    edge, side = np.nonzero(graph.edges[:, :2] != BOUNDARY)
    ends = grouped(edge, len(graph.edges), graph.edges[edge, side])
    owners = np.repeat(np.arange(len(graph.labels)), [len(label) for label in graph.labels])
    flipped = np.array([k for label in graph.labels for k in label], np.int32)
    labels = grouped(owners, len(graph.labels), flipped).matrix(graph.num_observables)
    return hstack([ends.matrix(graph.num_detectors), labels[graph.edges[:, 3]]], format="csr")

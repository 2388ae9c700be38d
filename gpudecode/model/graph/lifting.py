"""Lifts a graph's edges to faults: the errors that flip one edge, or two."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.faults import Faults
from gpudecode.model.graph.decoding_graph import DecodingGraph, WeightedEdges
from gpudecode.model.lists import Lists, grouped, odd_entries
from gpudecode.model.weights import chances_of, positive_weights_db

# An edge that no error flips alone keeps this share of its chance, so that any pass can be lifted.
_LEAST_SHARE_ALONE = 0.01


def lift_edges(weighted: WeightedEdges, graph: DecodingGraph) -> tuple[Faults, Lists]:
    """Faults that stand for edges. Also, by edge, rows of a later edge and the fault with both."""
    count = len(graph.edges)
    first, second, together = _pairs(weighted, graph)
    weight_db = np.abs(weighted.weight_db[graph.model_edge])
    shared = np.bincount(np.append(first, second), np.tile(together, 2), count)
    chance = chances_of(weight_db)
    alone = np.maximum(chance - shared, _LEAST_SHARE_ALONE * chance)
    alone_db = np.where(shared == 0, weight_db, positive_weights_db(alone))

    ways = np.arange(count + len(first))
    owners, edges = np.append(ways, ways[count:]), np.concatenate([ways[:count], first, second])
    flipped = grouped(owners, len(ways), edges).matrix(count)
    symptoms = odd_entries(flipped @ graph.symptoms())
    ways_db = np.append(alone_db, positive_weights_db(together))
    faults = Faults.merging(graph.num_detectors, symptoms, ways_db, are_disjoint=True)
    first_ways = np.unique(faults.of_error, return_index=True)[1]
    pairs = grouped(first, count, second, faults.of_error[count:])
    return replace(faults, stands_for=flipped[first_ways], of_error=faults.of_error[:count]), pairs


def _pairs(weighted: WeightedEdges, graph: DecodingGraph) -> tuple[NDArray[Any], ...]:
    """The graph's pairs of edges that one error flips, in order, and the chance of each."""
    if weighted.joint is None:
        return np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
    takes_part = (weighted.weight_db >= 0) | weighted.pairs_any_edge
    edge = np.where(takes_part, graph.edge_at(len(weighted.low)), -1)
    first, second = np.sort([edge[weighted.joint.first], edge[weighted.joint.second]], axis=0)
    order = np.lexsort((second, first))
    order = order[first[order] >= 0]
    return first[order], second[order], weighted.joint.chance[order]

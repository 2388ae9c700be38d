"""The lengths that a first pass's correction, and a shot's heralds, give to edges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.model.graph.decoding_graph import (
    BOUNDARY,
    DecodingGraph,
    WeightedEdges,
    observed_detectors,
    restricted_graph,
)
from gpudecode.model.lists import Lists, grouped
from gpudecode.model.weights import lengths_in_steps, weights_db

# How much of a partner's conditional chance is believed: the first pass is sometimes wrong.
_TRUST = 0.5


@dataclass(frozen=True)
class Reweighting:
    """An update is a row of (edge, length in steps). See reweighting/tables.h."""

    first: DecodingGraph
    partners: Lists
    heralds: NDArray[np.int32]
    herald_updates: Lists
    herald_first_updates: Lists
    herald_flips: Lists
    flipped_edges: Lists  # By herald: the model's edges behind `herald_flips`.

    def native(self) -> _native.Reweighting:
        by_herald = self.herald_updates, self.herald_first_updates, self.herald_flips
        return _native.Reweighting(self.first.native(), self.partners, self.heralds, *by_herald)


def build_reweighting(
    weighted: WeightedEdges,
    graph: DecodingGraph,
    needed: NDArray[np.bool_] | None = None,
    flip_labels: NDArray[np.int32] | None = None,
) -> Reweighting | None:
    """None if no shot can change a length.

    A window gives the first pass's detectors, and the labels that count for a herald's flips.
    """
    joint, heralded, p = weighted.joint, weighted.heralded, weighted.probability
    if joint is None or heralded is None or p is None:
        return None
    a, b = np.concatenate([joint.first, joint.second]), np.concatenate([joint.second, joint.first])
    rare = np.minimum(p, 1 - p) if weighted.pairs_any_edge else p
    takes_part = (rare > 0) & (rare <= 0.5) & (weighted.high != BOUNDARY)
    kept = takes_part[a] & takes_part[b]
    a, b, together = a[kept], b[kept], np.tile(joint.chance, 2)[kept]

    # The first pass needs only the components that have something to tell an observed one.
    if needed is None:
        tells = observed_detectors(weighted, graph.component)[weighted.high[b]]
        needed = np.isin(graph.component, graph.component[weighted.high[a[tells]]])
    if not needed.any() and not len(heralded.first):
        return None
    first = restricted_graph(weighted, graph.step_db, graph.component, needed, keeps_loops=False)
    chance = np.minimum(0.5, rare[b] + _TRUST * together / rare[a])
    updated = lengths_in_steps(weights_db(chance), graph.step_db)
    partners = _updates(first.edge_at(len(p))[a], len(first.edges), b, updated, graph, len(p))

    heralds, herald = np.unique(weighted.high[heralded.first], return_inverse=True)
    edge, given = heralded.second, heralded.chance
    weight_db = weights_db(p[edge] + given - 2 * p[edge] * given)
    updated = lengths_in_steps(np.abs(weight_db), graph.step_db)
    flips = ((weight_db < 0) != (weighted.weight_db[edge] < 0)) & (updated > 2)
    flip_labels = weighted.label if flip_labels is None else flip_labels
    targets = [
        (at, target)
        for at, one in zip(herald[flips].tolist(), edge[flips].tolist(), strict=True)
        for target in (
            *(end for end in (weighted.low[one], weighted.high[one]) if end != BOUNDARY),
            *(graph.num_detectors + k for k in weighted.labels[flip_labels[one]]),
        )
    ]
    owner, target = np.array(targets, dtype=np.int32).reshape(-1, 2).T
    return Reweighting(
        first,
        partners,
        heralds.astype(np.int32),
        _updates(herald, len(heralds), edge, updated, graph, len(p)),
        _updates(herald, len(heralds), edge, updated, first, len(p)),
        grouped(owner, len(heralds), target),
        grouped(herald[flips], len(heralds), edge[flips]),
    )


def _updates(
    owner: NDArray[np.integer],
    num_owners: int,
    model_edge: NDArray[np.int32],
    length: NDArray[np.int32],
    graph: DecodingGraph,
    num_model_edges: int,
) -> Lists:
    """Keeps the updates to edges of the graph that would shorten them."""
    edge = graph.edge_at(num_model_edges)[model_edge]
    kept = (owner >= 0) & (length < np.append(graph.edges[:, 2], 0)[edge])
    return grouped(owner[kept], num_owners, edge[kept], length[kept])

"""Each shot's own weights, as the lists that the kernels read."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cuda.tables import update_rows
from gpudecode.model.graph.decoding_graph import BOUNDARY, DecodingGraph
from gpudecode.model.graph.edge_columns import NEEDS_REBUILDING
from gpudecode.model.graph.plan import GraphPlan
from gpudecode.model.hypergraph.plan import HypergraphPlan
from gpudecode.model.layout import Plan
from gpudecode.model.weights import DB_PER_NAT
from gpudecode.shots.priors import ShotPriors
from gpudecode.shots.weights import ShotWeights


def override_tables(
    graph: DecodingGraph, weights: ShotWeights, rows: slice
) -> dict[str, NDArray[Any]]:
    """For sparse `edge_weights`, rounded as edge_weights.h rounds them.

    Marks the shots that need a graph of their own. Whatever is found for those is replaced.
    """
    values, starts, columns = weights.overrides(rows)
    count = len(starts) - 1
    shots, edges = np.arange(count).repeat(np.diff(starts)), weights.graph_edges[columns]
    weights.needs_rebuilding[rows][shots[edges == NEEDS_REBUILDING]] = 1
    shots, values, edges = (array[edges >= 0] for array in (shots, values, edges))
    with np.errstate(over="ignore"):
        lengths = 2 * np.maximum(1, np.floor(DB_PER_NAT * values / (2 * graph.step_db) + 0.5))
    longest = max(graph.edges[:, 2].max(initial=0), _native.FAR // 4 // (graph.decoded.sum() + 2))
    # The searches have no place for an edge without a detector.
    is_left = ((lengths > longest) & (values < np.inf)) | (graph.edges[edges, 1] == BOUNDARY)
    weights.needs_rebuilding[rows][shots[is_left]] = 1
    shots, edges = shots[~is_left], edges[~is_left]
    lengths = np.minimum(lengths[~is_left], _native.FAR).astype(np.int32)
    return _edge_lists(graph, count, shots, edges, lengths)


def prior_tables(plan: Plan, priors: ShotPriors) -> dict[str, dict[str, Any]]:
    """For a cascade: by the name that a step gives as "priors_for", and "" for every step."""
    count = len(priors.starts) - 1
    shots = np.arange(count).repeat(np.diff(priors.starts))
    places, weights = priors.items[priors.starts[0] : priors.starts[-1]].T
    found: dict[str, dict[str, Any]] = {"": {}}
    if isinstance(plan, HypergraphPlan):
        first = 0
        for name in filter(plan.parts.__contains__, ("main", "first pass", "whole")):
            end = first + len(plan.parts[name].tables.weights)
            own = (first <= places) & (places < end)
            found[name] = _lists(count, shots[own], np.c_[places[own] - first, weights[own]])
            first = end
        found["main"]["barred"] = priors.barred
        return found
    assert isinstance(plan, GraphPlan) and plan.cascade is not None
    cascade, edges = plan.cascade, plan.cascade.places[places]
    # The searches have no place for an edge without a detector.
    is_loop = np.append(plan.graph.edges[:, 1], 0)[edges[:, 0]] == BOUNDARY
    found[""] = {
        "needs_host": np.bincount(shots[is_loop], minlength=count).astype(np.uint32),
        "has_priors": np.isin(np.arange(count), shots[edges[:, :2].max(axis=1) >= 0]).view(
            np.uint8
        ),
    }
    edges[is_loop] = -1
    graphs = plan.graph, plan.reweighting.first if plan.reweighting else plan.graph, cascade.graph
    for name, graph, own_edges in zip(("decoded", "first", "own"), graphs, edges.T, strict=True):
        own = own_edges >= 0
        found[name] = _edge_lists(graph, count, shots[own], own_edges[own], weights[own])
        found[name]["barred"] = priors.barred * (name != "first")
    alone = cascade.weights_alone(own_edges[own], weights[own])
    found["own"]["weights_alone"] = np.append(alone, 0).astype(np.int32)
    return found


def _edge_lists(
    graph: DecodingGraph,
    count: int,
    shots: NDArray[Any],
    edges: NDArray[Any],
    lengths: NDArray[Any],
) -> dict[str, Any]:
    lengthens = np.zeros(count, np.int32)
    lengthens[shots[lengths > graph.edges[edges, 2]]] = 1
    rows = update_rows(graph, np.column_stack([edges, lengths]))
    return _lists(count, shots, rows) | {"lengthens": lengthens}


def _lists(count: int, shots: NDArray[Any], rows: NDArray[Any]) -> dict[str, Any]:
    return {
        "override_starts": np.searchsorted(shots, np.arange(count + 1)).astype(np.int32),
        # With a spare row, since an empty array has no address.
        "overrides": np.pad(rows, ((0, 1), (0, 0))).astype(np.int32, order="C"),
    }

"""The cascade for a graph-like model."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.common.options import bound_steps
from gpudecode.model.cascade.faults import chances_of, fault_table, find_faults, symptoms_of_edges
from gpudecode.model.cascade.trial import least_gaps, trial_shots
from gpudecode.model.decoding_graph import (
    DecodingGraph,
    WeightedEdges,
    components,
    restricted_graph,
)
from gpudecode.model.engine import graphlike_distance, make_engine, native_graph
from gpudecode.model.lists import Lists, grouped
from gpudecode.model.reweighting import Reweighting, build_reweighting

NO_STAGE = -1


class Schedule(NamedTuple):
    """Lengths are in steps."""

    plain_bound: int  # A shot with a gap within this goes to the second stage. Or NO_STAGE.
    correlated_bound: int  # And within this, to the third.
    margin_bound: int  # The most that the extra weight of another class counts for.
    most_passes: int
    noise: int  # Its deviation.
    sure_gap: int  # A shot stops once it is this settled, times the share of its passes left.
    margin_per_pass: int  # A class that no pass has found weighs the second gap more, and this.
    doubtful_gap: int  # The most that the passes can make of a second gap of 0.


class _Effort(NamedTuple):
    more_plain_db: float
    correlated_db: float
    most_passes: int
    sure_db: float


_EFFORTS = [_Effort(0, 20, 0, 0), _Effort(0, 22, 64, 18), _Effort(12, 32, 192, 24)]
_MOST_DOUBTFUL = 0.3  # The first stage is skipped if it would pass on a larger share of the shots.


def choose_schedule(
    weighted: WeightedEdges,
    graph: DecodingGraph,
    tables: Reweighting | None,
    effort: int,
    *,
    has_first_stage: bool = True,
) -> Schedule:
    chosen, step_db = _EFFORTS[effort], graph.step_db
    is_correlated = tables is not None and len(tables.first.edges) > 0
    # The later stages mend more of plain decoding's errors as the distance grows, so ever fewer of
    # those may slip past the first bound.
    plain_db = 38 + 1.5 * max(0, (graphlike_distance(weighted) or 0) - 11) + chosen.more_plain_db

    def steps(length_db: float) -> int:
        return min(bound_steps(length_db, step_db), _native.FAR // 8)

    plain = steps(plain_db if is_correlated else chosen.correlated_db)
    if is_correlated and not (has_first_stage and _share_doubtful(graph, plain) <= _MOST_DOUBTFUL):
        plain = NO_STAGE
    return Schedule(
        plain,
        steps(chosen.correlated_db),
        steps(30),
        chosen.most_passes,
        steps(3),
        steps(chosen.sure_db),
        steps(0.3),
        steps(8),
    )


class GraphCascade:
    """The schedule, and the ensemble's graph with its faults."""

    def __init__(
        self,
        weighted: WeightedEdges,
        graph: DecodingGraph,
        tables: Reweighting | None,
        schedule: Schedule,
    ) -> None:
        covered = graph.decoded if tables is None else graph.decoded | tables.first.decoded
        covered = covered & (schedule.most_passes > 0)
        own = restricted_graph(weighted, graph.step_db, graph.component, covered, keeps_loops=False)
        own_tables = tables and build_reweighting(weighted, own, covered)
        no_offers = grouped(np.zeros(0, np.intp), len(own.edges), *np.zeros((2, 0), np.int32))
        self.schedule, self.graph, self.faults = schedule, own, find_faults(weighted, own)
        self.decoded_edge = graph.edge_at(len(weighted.low))[own.model_edge]
        self.sides = _sides(own, self.faults.pairs, graph.decoded)
        self.partners = own_tables.partners if own_tables else no_offers
        self.herald_offers = own_tables.herald_offers if own_tables else no_offers

    def native(self) -> _native.Cascade:
        faults = self.faults
        return _native.graph_cascade(
            np.array(self.schedule, np.int32),
            native_graph(self.graph),
            self.decoded_edge,
            self.sides,
            self.partners,
            self.herald_offers,
            fault_table(faults.symptoms, self.graph.num_detectors, faults.weights),
            faults.of_edge,
            faults.pairs,
            faults.edges,
        )


def _sides(graph: DecodingGraph, pairs: Lists, is_observed: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """By detector. Each component, the observed first, goes opposite most of its partners."""
    component = components(graph.num_detectors, graph.edges[:, 0], graph.edges[:, 1])
    of_edge, count = component[graph.edges[:, 1]], int(component.max(initial=-1)) + 1
    first, second = np.repeat(of_edge, np.diff(pairs.starts)), of_edge[pairs.items[:, 0]]
    partners = grouped(np.append(first, second), count, np.append(second, first))
    side = np.zeros(count, np.int64)  # 1 or -1, once it is chosen.
    order = component[np.argsort(~is_observed, kind="stable")]
    for own in dict.fromkeys(order[np.diff(partners.starts)[order] > 0].tolist()):
        side[own] = (
            -1 if side[partners.items[slice(*partners.starts[own : own + 2])]].sum() > 0 else 1
        )
    return ((side[component] >= 0) & graph.decoded & (side < 0).any()).astype(np.uint8)


def _share_doubtful(graph: DecodingGraph, bound: int) -> float:
    ends = symptoms_of_edges(graph)[:, : graph.num_detectors]
    shots = trial_shots(ends, chances_of(graph.edges[:, 2] * graph.step_db), most=512)
    engine = make_engine(replace(graph, flipped_detectors=0 * graph.flipped_detectors), None)
    return float(np.isfinite(least_gaps(engine, shots, graph.num_observables, bound)).mean())

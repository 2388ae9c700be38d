"""The tables of the cascade's third stage on a graph."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.model.faults import fault_table
from gpudecode.model.graph.decoding_graph import (
    BOUNDARY,
    DecodingGraph,
    WeightedEdges,
    components,
    restricted_graph,
)
from gpudecode.model.graph.lifting import lift_edges
from gpudecode.model.graph.reweighting import Reweighting, build_reweighting
from gpudecode.model.graph.tiles import Tiling
from gpudecode.model.lists import Lists, grouped
from gpudecode.model.weights import weights_in_steps

NO_STAGE = -1


class Schedule(NamedTuple):
    """Lengths are in steps."""

    plain_bound: int  # A case with a gap within this goes to the second stage. Or NO_STAGE.
    sifts_whole_shots: int  # Whether the first stage takes whole shots, before any tiles.
    skips_second_stage: int  # Where it would pass on too many, and beliefs take every case.
    correlated_bound: int  # How far later stages look for a gap.
    doubt_bound: int  # A case with a gap within this goes to the third stage.
    margin_bound: int  # The most that the extra weight of another class counts for.
    belief_turns: int  # Each is of one side. With none, the ensemble is all of the third stage.
    units_per_step: int  # Of a belief, as in rules.cuh.
    steps_per_unit: int
    belief_bound: int  # A case whose gap is still within this goes to the ensemble.
    most_passes: int
    passes_per_event: int
    searches_exactly: int  # For an explanation by a few faults.
    noise: int  # Its deviation.
    sure_gap: int  # A shot stops once it is this settled, times the share of its passes left.
    margin_per_pass: int  # A class that no pass has found weighs the second gap more, and this.
    doubtful_gap: int  # The most that the passes can make of a second gap of 0.


class GraphCascade:
    """The third stage's graph with its faults. Trial shots then choose the schedule and tiles."""

    schedule: Schedule

    def __init__(
        self,
        weighted: WeightedEdges,
        graph: DecodingGraph,
        tables: Reweighting | None,
        has_third_stage: bool,
    ) -> None:
        covered = graph.decoded if tables is None else graph.decoded | tables.first.decoded
        covered = covered & has_third_stage
        own = restricted_graph(weighted, graph.step_db, graph.component, covered, keeps_loops=False)
        own_tables = tables and build_reweighting(weighted, own, covered)
        no_updates = grouped(np.zeros(0, np.intp), len(own.edges), *np.zeros((2, 0), np.int32))
        self.graph = own
        self.faults, self.pairs = lift_edges(weighted, own)
        self.weights = weights_in_steps(self.faults.weight_db, graph.step_db)
        self.decoded_edge = graph.edge_at(len(weighted.low))[own.model_edge]
        count = len(weighted.low)
        in_first = tables.first.edge_at(count) if tables else np.full(count, -1, np.int32)
        self.places = np.stack([graph.edge_at(count), in_first, own.edge_at(count)], axis=1)
        self.sides = _sides(own, self.pairs, graph.decoded)
        self.tiling = Tiling.whole(own.num_detectors)
        self.partners = own_tables.partners if own_tables else no_updates
        self.herald_updates = own_tables.herald_updates if own_tables else no_updates

    @property
    def explains_every_shot(self) -> bool:
        """Whether each component reaches the boundary."""
        graph = self.graph
        exits = graph.edges[graph.edges[:, 0] == BOUNDARY, 1]
        return bool(np.isin(graph.component[graph.decoded], graph.component[exits]).all())

    def weights_alone(self, edges: NDArray[Any], lengths: NDArray[Any]) -> NDArray[np.int32]:
        """As GraphCascade::weight_alone."""
        usual = self.graph.edges[edges, 2]
        moved = np.maximum(1, self.weights[self.faults.of_error[edges]] + lengths - usual)
        return np.where(lengths < usual - usual // 4, lengths, moved)

    def native(self) -> _native.Cascade:
        faults = self.faults
        return _native.graph_cascade(
            self.schedule._asdict(),
            self.graph.native(),
            self.decoded_edge,
            self.sides,
            self.partners,
            self.herald_updates,
            fault_table(faults.detectors, faults.flips, self.weights),
            faults.of_error.astype(np.int32),
            self.pairs,
            Lists.of_rows(faults.stands_for),
            self.places,
            *self.tiling,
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
        others = partners.items[slice(*partners.starts[own : own + 2])]
        side[own] = -1 if side[others].sum() > 0 else 1
    return ((side[component] >= 0) & graph.decoded & (side < 0).any()).astype(np.uint8)

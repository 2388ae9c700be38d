"""The plan for Union-Find on a graph, alone or as the first stages of a cascade."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpudecode import _native
from gpudecode.model.graph.cascade import GraphCascade
from gpudecode.model.graph.decoding_graph import DecodingGraph, WeightedEdges, build_graph
from gpudecode.model.graph.reweighting import Reweighting


@dataclass(frozen=True, eq=False)
class GraphPlan:
    graph: DecodingGraph
    reweighting: Reweighting | None = None
    cascade: GraphCascade | None = None
    open_label: int = -1  # Of the edges to a window's open face.

    @property
    def layout(self) -> DecodingGraph:
        return self.graph

    @property
    def has_stages(self) -> bool:
        return self.cascade is not None

    def native(self) -> _native.GraphEngine:
        return _native.GraphEngine(
            self.graph.native(self.open_label),
            self.reweighting.native() if self.reweighting else None,
            self.cascade.native() if self.cascade else None,
        )

    def syndromes(self) -> Any:
        return self.graph.symptoms()[:, : self.graph.num_detectors]


def graphlike_distance(weighted: WeightedEdges) -> int | None:
    """The fewest edges that make a logical error."""
    unit = replace(weighted, weight_db=np.where(np.isfinite(weighted.weight_db), 2.0, np.inf))
    engine = GraphPlan(build_graph(unit, step_db=1, skip_unobserved=True)).native()
    shortest = int(engine.survey_observables().bare().min(initial=_native.FAR))
    return None if shortest == _native.FAR else shortest // 2

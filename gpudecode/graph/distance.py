"""The fewest edges that make a logical error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpudecode import _native
from gpudecode.backends.cpu import make_engine
from gpudecode.graph.decoding_graph import WeightedEdges, build_graph


def graphlike_distance(weighted: WeightedEdges) -> int | None:
    unit = replace(weighted, weight_db=np.where(np.isfinite(weighted.weight_db), 2.0, np.inf))
    graph = build_graph(unit, step_db=1, skip_unobserved=True)
    shortest = int(make_engine(graph, None).plan_observable_gaps().bare().min(initial=_native.FAR))
    return None if shortest == _native.FAR else shortest // 2

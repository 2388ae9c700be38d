"""Which plan a decoder takes, and what no plan can take."""

from __future__ import annotations

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cuda.plans.graph_cascade import plan_graph_cascade
from gpudecode.backends.cuda.plans.hypergraph import plan_hypergraph
from gpudecode.backends.cuda.plans.union_find import plan_union_find
from gpudecode.backends.cuda.steps import Step
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Request
from gpudecode.model.cascade.graphlike import GraphCascade
from gpudecode.model.hypergraph.cascade import HypergraphCascade

MAX_SPAN_STEPS = 1 << 25  # kLastRound in workspace.cuh.
# With hyperedges, a rank holds a column, and a price fits an int.
_MAX_COLUMNS, _MAX_WEIGHT_STEPS = (1 << 23) - 1, 1 << 19


def plan_steps(tables: DeviceTables, request: Request, pressure: float = 1) -> list[Step]:
    cascade = tables.cpu.cascade
    steps = [Step("flip_events", tables.flip_arguments, lanes=32)] if tables.flips_events else []
    if isinstance(cascade, HypergraphCascade):
        return steps + plan_hypergraph(tables, cascade, request)
    if isinstance(cascade, GraphCascade):
        return steps + plan_graph_cascade(tables, cascade, request, pressure)
    return steps + plan_union_find(tables, request, pressure)


def exceeded_limit(cpu: CpuBackend) -> str | None:
    """Why the GPU cannot take this model, if it cannot."""
    shortens = " (a larger step_db shortens it)"
    limits = [("it spans {} steps", cpu.engine.span, MAX_SPAN_STEPS - 1, shortens)]
    if isinstance(cpu.cascade, HypergraphCascade):
        parts = [part for part in (cpu.cascade.main, cpu.cascade.first, cpu.cascade.whole) if part]
        heaviest = max(int(part.weights.max(initial=0)) for part in parts)
        limits += [
            ("it has {} errors", max(len(part.weights) for part in parts), _MAX_COLUMNS, ""),
            ("an error weighs {} steps", heaviest, _MAX_WEIGHT_STEPS, shortens),
        ]
    for text, value, most, hint in limits:
        if value > most:
            return f"{text.format(value)}, and the limit is {most}{hint}"
    return None

"""Which plan a decoder takes, and what no plan can take."""

from __future__ import annotations

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cuda.plans.graph_cascade import plan_graph_cascade
from gpudecode.backends.cuda.plans.hypergraph import plan_hypergraph
from gpudecode.backends.cuda.plans.union_find import plan_union_find, step_to_host
from gpudecode.backends.cuda.steps import Step
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Request
from gpudecode.model.hypergraph.plan import HypergraphPlan

MAX_SPAN_STEPS = 1 << 25  # kLastRound in workspace.cuh.
MOST_TILES = 512  # Each has launches and tables of its own.
# With hyperedges, a rank holds a column, and a cycle's cost fits an int.
_MAX_COLUMNS, _MAX_WEIGHT_STEPS = (1 << 23) - 1, 1 << 19


def plan_steps(tables: DeviceTables, request: Request, pressure: float = 1) -> list[Step]:
    plan = tables.cpu.plan
    steps = [Step("flip_events", tables.flip_arguments, lanes=32)] if tables.flips_events else []
    if count_tiles(tables.cpu) > MOST_TILES:
        return [step_to_host(request)]
    if isinstance(plan, HypergraphPlan):
        return steps + plan_hypergraph(tables, plan, request)
    if cascade := tables.cpu.graph_plan.cascade:
        return steps + plan_graph_cascade(tables, cascade, request, pressure)
    return steps + plan_union_find(tables, request, pressure)


def count_tiles(cpu: CpuBackend) -> int:
    if isinstance(cpu.plan, HypergraphPlan):
        return max(len(part.tables.tiles) for part in cpu.plan.parts.values())
    return len(cascade.tiling.tiles) if (cascade := cpu.graph_plan.cascade) else 0


def exceeded_limit(cpu: CpuBackend) -> str | None:
    """Why the GPU cannot take this model, if it cannot."""
    shortens = " (a larger step_db shortens it)"
    if not isinstance(cpu.plan, HypergraphPlan):
        limits = [("it spans {} steps", cpu.graph_engine.span, MAX_SPAN_STEPS - 1, shortens)]
    else:
        parts = [part.tables for part in cpu.plan.parts.values()]
        heaviest = max(int(part.weights.max(initial=0)) for part in parts)
        limits = [
            ("it has {} errors", max(len(part.weights) for part in parts), _MAX_COLUMNS, ""),
            ("an error weighs {} steps", heaviest, _MAX_WEIGHT_STEPS, shortens),
        ]
    for text, value, most, hint in limits:
        if value > most:
            return f"{text.format(value)}, and the limit is {most}{hint}"
    return None

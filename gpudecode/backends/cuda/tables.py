"""The graph and the gap plan, laid out as the kernels read them."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cuda.runtime import Runtime
from gpudecode.backends.protocol import Request
from gpudecode.graph.decoding_graph import BOUNDARY

# A lane holds observables, and terminals, as the bits of one word.
MAX_OBSERVABLES = 32
MAX_TERMINALS = 32
# A doubled radius shares a word with four flags.
MAX_SPAN_STEPS = 1 << 25

_PLAN_TABLES = ("potentials", "sorted_potentials", "answer_of", "bare", "boundary_distance")


def exceeded_limit(cpu: CpuBackend) -> str | None:
    """Why the GPU cannot take this model, if it cannot."""
    if cpu.reweighting is not None:
        return "correlations and heralds are decoded on the CPU only"
    if cpu.graph.num_observables > MAX_OBSERVABLES:
        return f"it has {cpu.graph.num_observables} observables, and the limit is {MAX_OBSERVABLES}"
    if cpu.engine.span >= MAX_SPAN_STEPS:
        return (
            f"it spans {cpu.engine.span} steps, and the limit is {MAX_SPAN_STEPS} "
            "(a larger step_db shortens it)"
        )
    return None


def gaps_need_host(plan: _native.GapPlan | None) -> bool:
    """The kernels search between boundaries only, and between a limited number of them."""
    questions = [] if plan is None else _questions(plan)
    return sum(question.num_boundaries for question in questions) > MAX_TERMINALS or any(
        question.asks_loop for question in questions
    )


def to_words(bits: NDArray[Any]) -> NDArray[np.uint32]:
    packed = np.packbits(bits, bitorder="little")
    return np.pad(packed, (0, -len(packed) % 4)).view(np.uint32)


def _questions(plan: _native.GapPlan) -> list[_native.Question]:
    return [plan.question(at) for at in range(plan.num_questions)]


class DeviceTables:
    """Uploads each table once, and gives the kernel arguments that do not depend on the shots."""

    def __init__(self, cpu: CpuBackend, runtime: Runtime) -> None:
        self.cpu = cpu
        self.runtime = runtime
        self.words_per_shot = (cpu.graph.num_detectors + 31) // 32
        self.num_nodes = int(cpu.graph.decoded.sum()) + 1
        self._graph = self._uploaded(_graph_tables(cpu))
        self._plans: dict[_native.GapPlan, dict[str, Any]] = {}
        self._samplers: dict[_native.Sampler, dict[str, Any]] = {}

    def arguments(self, request: Request) -> dict[str, Any]:
        graph, plan = self.cpu.graph, self.cpu.plan_for(request)
        on_host = gaps_need_host(plan)
        bound = min(request.bound_steps, _native.FAR - 1)
        arguments = {
            **self._graph,
            **dict.fromkeys(_PLAN_TABLES),
            "num_detectors": graph.num_detectors,
            "num_observables": graph.num_observables,
            "flipped_observables": sum(
                int(bit) << k for k, bit in enumerate(graph.flipped_observables)
            ),
            "words_per_shot": self.words_per_shot,
            # With the shortest edge as the width, only edges that growth has shortened are light.
            "bucket_width": int(graph.edges[:, 2].min(initial=_native.FAR)),
            "num_terminals": 0,
            "num_answers": 0 if plan is None else plan.num_answers,
            "gap": 0 if on_host else request.gap_code,
            "all_gaps_on_host": int(on_host),
            "limit": _native.FAR if request.gap == "cluster" else bound + 1,
            "bound_steps": request.bound_steps,
            "extra_bound": bound
            if request.stats or request.gap in ("extra", "extra_graph")
            else -1,
            "nodes_near_boundary": 0,
            "step_db": graph.step_db,
            "packs_predictions": int(request.packed_predictions),
        }
        if plan is not None and not on_host:
            if plan not in self._plans:
                self._plans[plan] = self._uploaded(_plan_tables(plan, graph.num_detectors))
            arguments |= self._plans[plan]
            arguments["num_terminals"] = len(arguments["answer_of"])
            if request.stats:
                arguments["nodes_near_boundary"] = int(
                    (plan.boundary_distance() <= bound // 2).sum()
                )
        return arguments

    def sampler_arguments(self, sampler: _native.Sampler) -> dict[str, Any]:
        if sampler not in self._samplers:
            names = "total_limits", "aliases", "coin_limits", "targets"
            self._samplers[sampler] = self._uploaded(
                {name: getattr(sampler, name)() for name in names}
            )
        tables = self._samplers[sampler]
        return tables | {
            "least_total": sampler.least_total,
            "num_totals": len(tables["total_limits"]),
            "num_rare": len(tables["aliases"]) // 2,
            "num_coins": len(tables["coin_limits"]),
        }

    def _uploaded(self, tables: dict[str, NDArray[Any]]) -> dict[str, Any]:
        return {name: self.runtime.upload(table) for name, table in tables.items()}


def _graph_tables(cpu: CpuBackend) -> dict[str, NDArray[Any]]:
    graph = cpu.graph
    arcs = cpu.engine.arcs().reshape(-1, 3)
    ends = np.where(graph.edges[:, :2] == BOUNDARY, graph.num_detectors, graph.edges[:, :2])
    label_masks = np.array([sum(1 << k for k in label) for label in graph.labels], dtype=np.uint32)
    return {
        "first_arc": cpu.engine.first_arc(),
        "arc_to": arcs[:, 0],
        "arc_length": arcs[:, 1],
        "arc_edge": arcs[:, 2],
        "edge_low": ends[:, 0].astype(np.int32),
        "edge_high": ends[:, 1].astype(np.int32),
        "edge_flips": label_masks[graph.edges[:, 3]],
        "decoded_mask": to_words(graph.decoded),
        "flipped_detectors": to_words(graph.flipped_detectors),
    }


def _plan_tables(plan: _native.GapPlan, num_detectors: int) -> dict[str, NDArray[Any]]:
    questions = _questions(plan)
    starts = [0, *itertools.accumulate(question.num_boundaries for question in questions)]
    potentials = np.empty((num_detectors, starts[-1]), dtype=np.int32)
    answer_of = np.full((starts[-1], starts[-1]), -1, dtype=np.int32)
    answers = itertools.count()
    for question, (first, end) in zip(questions, itertools.pairwise(starts), strict=True):
        potentials[:, first:end] = question.potentials().reshape(num_detectors, end - first)
        for a, b in itertools.combinations(range(first, end), 2):
            answer_of[a, b] = answer_of[b, a] = next(answers)
    return {
        "potentials": potentials,
        "sorted_potentials": np.sort(potentials[:, starts[:-1]].T, axis=1),
        "answer_of": answer_of,
        "bare": np.array([gap for q in questions for gap in q.bare()], dtype=np.int32),
        "boundary_distance": plan.boundary_distance(),
    }

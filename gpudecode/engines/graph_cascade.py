"""The cascade on a graph: plain Union-Find, then correlated, then an ensemble."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Decoded, Request
from gpudecode.common.options import DecoderOptions, bound_steps
from gpudecode.engines.calibration import MOST_GAP_DB
from gpudecode.engines.calibration_shots import Costs
from gpudecode.engines.cascade import CascadeEngine
from gpudecode.engines.trial_shots import least_gaps_db
from gpudecode.engines.union_find import GraphEngine, UnionFindEngine
from gpudecode.model.faults import Faults
from gpudecode.model.graph.cascade import NO_STAGE, GraphCascade, Schedule
from gpudecode.model.graph.decoding_graph import BOUNDARY, DecodingGraph, WeightedEdges, build_graph
from gpudecode.model.graph.plan import GraphPlan, graphlike_distance
from gpudecode.model.graph.reweighting import Reweighting, build_reweighting
from gpudecode.model.weights import chances_of


class _Effort(NamedTuple):
    more_plain_db: float
    correlated_db: float
    most_passes: int
    sure_db: float


_EFFORTS = [_Effort(0, 20, 0, 0), _Effort(0, 22, 64, 18), _Effort(12, 32, 192, 24)]
_MOST_DOUBTFUL = 0.3  # The first stage is skipped if it would pass on a larger share of the shots.
_MOST_SAMPLED_EDGES = 1 << 19  # The errors of a larger model would fill gigabytes.


def plan_cascade(
    edges: WeightedEdges,
    graph: DecodingGraph,
    tables: Reweighting | None,
    effort: int,
    plain: CpuBackend | None = None,
    depth_db: float = 0,
) -> GraphPlan:
    """`plain` decodes the trial shots. Without it, a correlated cascade has no first stage.

    `depth_db` widens the effort's bounds, so that gaps are found that far.
    """
    chosen = _EFFORTS[effort]
    if (more_db := depth_db - chosen.correlated_db) > 0:
        chosen = chosen._replace(
            more_plain_db=chosen.more_plain_db + more_db, correlated_db=depth_db
        )
    is_correlated = tables is not None and len(tables.first.edges) > 0
    # The later stages mend more of plain decoding's errors as the distance grows, so ever fewer of
    # those may slip past the first bound.
    plain_db = 38 + 1.5 * max(0, (graphlike_distance(edges) or 0) - 11) + chosen.more_plain_db

    def steps(length_db: float) -> int:
        return min(bound_steps(length_db, graph.step_db), _native.FAR // 8)

    plain_bound = steps(plain_db if is_correlated else chosen.correlated_db)
    if is_correlated and not (plain and _share_doubtful(plain, plain_bound) <= _MOST_DOUBTFUL):
        plain_bound = NO_STAGE
    schedule = Schedule(
        plain_bound=plain_bound,
        correlated_bound=steps(chosen.correlated_db),
        margin_bound=steps(max(30, depth_db)),
        most_passes=chosen.most_passes,
        noise=steps(3),
        sure_gap=steps(chosen.sure_db),
        margin_per_pass=steps(0.3),
        doubtful_gap=steps(8),
    )
    return GraphPlan(graph, tables, GraphCascade(edges, graph, tables, schedule))


def cascade_on_cpu(
    edges: WeightedEdges, options: DecoderOptions, effort: int, depth_db: float = 0
) -> CpuBackend:
    graph = build_graph(edges, step_db=float(options.step_db), skip_unobserved=True)
    plain = CpuBackend(GraphPlan(graph), threads=options.threads)
    plan = plan_cascade(edges, graph, build_reweighting(edges, graph), effort, plain, depth_db)
    cpu = CpuBackend(plan, threads=options.threads)
    cpu.observable_survey = plain.observable_survey
    return cpu


def _share_doubtful(plain: CpuBackend, bound: int) -> float:
    graph = plain.graph_plan.graph
    chances = chances_of(graph.edges[:, 2] * graph.step_db)
    return float(
        np.isfinite(least_gaps_db(plain, plain.plan.syndromes(), chances, 512, bound)).mean()
    )


class GraphCascadeEngine(CascadeEngine, GraphEngine):
    def decode(self, shots: Any, request: Request, priors: Any = None) -> Decoded:
        if not self.options.skip_unobserved:
            # The other components change nothing but which shots are refused.
            self.union_find().decode(shots, Request(packed_shots=request.packed_shots))
        return super().decode(shots, request, priors)

    def correct(self, shots: Any, packed: bool, priors: Any = None) -> Any:
        self.refuse_priors(priors)
        return super().correct(shots, packed)

    def describe(self, plain: DecoderOptions) -> Iterator[str]:
        cpu = UnionFindEngine.build(self.model, replace(plain, backend="cpu")).cpu
        graph, survey = cpu.graph_plan.graph, cpu.observable_survey
        lengths = graph.edges[:, 2] * graph.step_db
        yield f"detectors: {graph.num_detectors} ({graph.decoded.sum()} decoded)"
        yield f"observables: {graph.num_observables}"
        yield "\n  ".join(["cascade: Union-Find on a graph", *self.reasons])
        if heralds := self.model.heralds(plain):
            use = "used" if plain.reads_heralds else "ignored without --use_heralds"
            yield f"heralds: {heralds.mask.sum()} ({use})"
            if heralds.are_conditional:
                yield "herald chances: conditional on the herald"
        decoded = np.count_nonzero(np.bincount(graph.component[graph.decoded]))
        yield f"components: {graph.component.max(initial=-1) + 1} ({decoded} decoded)"
        at_boundary = (graph.edges[:, 0] == BOUNDARY).sum()
        yield f"edges: {len(lengths)} decoded ({at_boundary} at the boundary)"
        if len(lengths):
            least, median, most = np.percentile(lengths, [0, 50, 100])
            yield f"weights: {least:g} to {most:g} dB, median {median:g}"
        if survey.has_bulk_loops:
            yield "boundaries: not distinct, because logical loops exist in the bulk"
        else:
            yield f"boundaries: {len(cpu.boundaries[0])}"
            for at, boundary in enumerate(cpu.boundaries[0]):
                flips = " ".join(f"L{k}" for k in boundary.observables) or "nothing"
                touches = f"touches {len(boundary.detectors)} detectors"
                yield f"  {at}: flips {flips}, {touches} of component {boundary.component}"
        for k, steps in enumerate(survey.bare().tolist()):
            length = f"{steps * graph.step_db:g} dB" if steps < _native.FAR else "none"
            yield f"shortest logical loop for L{k}: {length}"

    def _deeper(self, depth_db: int) -> CascadeEngine:
        model, options = self.model, self.options
        edges = model.edges(options, for_cascade=True)
        cpu = cascade_on_cpu(edges, options, options.effort or 0, depth_db)
        return GraphCascadeEngine(model, options, cpu)

    def _most_gaps_db(self) -> NDArray[np.float64]:
        return np.where(self.cpu.observable_survey.bare() < _native.FAR, MOST_GAP_DB, np.inf)

    def _sampled_faults(self) -> Faults | None:
        is_too_large = len(self.graph.edges) > _MOST_SAMPLED_EDGES
        if is_too_large or self.model.has_conditional_chances(self.options):
            return None
        return self.model.faults()

    def _costs(self) -> Costs:
        scan = self.graph.num_detectors / 8
        return Costs((scan, scan, 2000 * self.num_observables + scan), (20, 200, 5000))

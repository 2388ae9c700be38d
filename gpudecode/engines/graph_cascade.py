"""The cascade on a graph: plain Union-Find, then correlated, then an ensemble."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Decoded, Request
from gpudecode.common.options import DecoderOptions
from gpudecode.engines.calibration import MOST_GAP_DB
from gpudecode.engines.calibration_shots import Costs
from gpudecode.engines.cascade import CascadeEngine
from gpudecode.engines.corrections import find_corrections
from gpudecode.engines.graph_schedules import plan_cascade
from gpudecode.engines.union_find import GraphEngine, UnionFindEngine
from gpudecode.model.faults import Faults
from gpudecode.model.graph.decoding_graph import BOUNDARY, WeightedEdges, build_graph
from gpudecode.model.graph.plan import GraphPlan
from gpudecode.model.graph.reweighting import build_reweighting
from gpudecode.model.lists import odd_entries, one_in_each_row
from gpudecode.model.rates import changed, rates_of, sizes_db_of
from gpudecode.model.weights import rounded
from gpudecode.shots.priors import Changes, ShotPriors

_MOST_SAMPLED_EDGES = 1 << 19  # The errors of a larger model would fill gigabytes.


def cascade_on_cpu(
    edges: WeightedEdges, options: DecoderOptions, effort: int, depth_db: float = 0
) -> CpuBackend:
    graph = build_graph(edges, step_db=float(options.step_db), skip_unobserved=True)
    plain = CpuBackend(GraphPlan(graph), threads=options.threads)
    plan = plan_cascade(edges, graph, build_reweighting(edges, graph), effort, plain, depth_db)
    cpu = CpuBackend(plan, threads=options.threads)
    cpu.observable_survey = plain.observable_survey
    return cpu


def may_waste_passes(plan: GraphPlan) -> bool:
    """Few events and many close calls are the mark of ties, which no pass can break."""
    assert plan.cascade is not None
    schedule = plan.cascade.schedule
    return not schedule.belief_turns and schedule.passes_per_event < schedule.most_passes


class GraphCascadeEngine(CascadeEngine, GraphEngine):
    @property
    def depth_db(self) -> float:  # type: ignore[override]
        assert self.cpu.graph_plan.cascade is not None
        return (self.cpu.graph_plan.cascade.schedule.correlated_bound + 1) * self.graph.step_db

    def decode(self, shots: Any, request: Request, priors: Any = None) -> Decoded:
        if not self.options.skip_unobserved:
            # The other components change nothing but which shots are refused.
            self.union_find().decode(shots, Request(packed_shots=request.packed_shots))
        return super().decode(shots, request, priors)

    def predict_one(self, shot: Any) -> Any:
        return super().predict_one(shot) if self.options.skip_unobserved else None

    def correct(self, shots: Any, packed: bool, priors: Any = None) -> Any:
        engine, changes = self.taking(priors, len(shots))
        if changes is None:
            return super().correct(shots, packed)
        if engine is not self:
            return engine.correct(shots, packed, priors)
        events = self.events_under(changes, shots, packed)
        found = find_corrections(self, events, packed, own_priors=self.priors_of(changes))
        return found if changes.inverted is None else odd_entries(found + changes.inverted)

    def priors_of(self, changes: Changes) -> ShotPriors:
        """By edge of the model."""
        from scipy.sparse import csr_matrix

        assert self.cpu.graph_plan.cascade is not None
        edge, count = self.edge_columns.model_edge, len(self.cpu.graph_plan.cascade.places)
        sizes, usual_db = changes.sizes_db, self.columns.weight_db
        if self.edge_columns.twins is None and edge.min(initial=0) >= 0:
            sizes = csr_matrix(
                (sizes.data, edge.take(sizes.indices), sizes.indptr), (sizes.shape[0], count)
            )
        else:
            sums = one_in_each_row(edge + 1, count + 1)[:, 1:].astype(np.float64)
            sizes, usual = changes.in_rates(usual_db) @ sums, rates_of(np.abs(usual_db)) @ sums
            sizes.data = sizes_db_of(changed(usual[sizes.indices], sizes.data))
        barred = self.barred_steps(self.graph.num_detectors)
        sizes.data = np.minimum(rounded(sizes.data, self.graph.step_db), barred)
        return ShotPriors.of(sizes, barred)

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

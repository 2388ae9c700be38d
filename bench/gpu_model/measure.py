"""Runs one multiprocessor's share of a full chunk, launched by the product's own host code."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench import workloads
from bench.codes.circuits import bicycle_circuit
from bench.gpu_model.devices import Device
from bench.gpu_model.runtime import ModelledLaunch, ModelledRuntime
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cuda import pipeline
from gpudecode.backends.cuda.chunk import Chunk, Status, row_bytes
from gpudecode.backends.cuda.jobs import stage
from gpudecode.backends.cuda.plans.choice import plan_steps
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Request
from gpudecode.common.options import DecoderOptions, with_cascade
from gpudecode.engines.building import build_engine
from gpudecode.model.hypergraph.plan import HypergraphPlan
from gpudecode.model.stim_model import StimModel


@dataclass(frozen=True)
class Case:
    """Stim's rotated memory of this distance, "bicycle", or a case of the corpus."""

    d: int | str
    p: float = 0.001
    gap: str = "bounded"
    correlated: bool = False
    effort: int | None = None  # Of the cascade.
    rounds: int | None = None

    @property
    def request(self) -> Request:
        return Request(gap=self.gap, bound_steps=200, packed_shots=True)

    def __str__(self) -> str:
        parts = [self.d if isinstance(self.d, str) else f"d = {self.d}"]
        parts += [f"p = {100 * self.p:g}%"] * (self.p != 0.001)
        parts += [f"{self.rounds or 0:,} rounds"] * (self.rounds is not None)
        parts += [f"{self.gap} gap"] * (self.gap != "bounded") + ["correlated"] * self.correlated
        return ", ".join(parts + [f"effort={self.effort}"] * (self.effort is not None))


CASES = (
    *(Case(d) for d in (5, 11, 25)),
    Case(11, gap="extra"),
    Case(11, p=0.004),
    *(Case(d, correlated=True) for d in (5, 11, 25)),
    *(Case(d, effort=1) for d in (5, 11)),
    Case(7, p=0.003, effort=1),
)
if workloads.CORPUS.exists():
    CASES += Case("pm_toric_d5"), Case("tess_colour_d5", effort=1)
    CASES += Case("tess_bb_72", effort=0), Case("tess_bb_72", effort=1)


def workload_of(case: Case) -> workloads.Workload:
    if case.d == "bicycle":
        return workloads.from_circuit("", bicycle_circuit(72, case.rounds or 6, case.p))
    if isinstance(case.d, str):
        return workloads.corpus(case.d)
    return workloads.long_memory(case.d, case.p, case.rounds or case.d)


def engine_of(workload: workloads.Workload, case: Case) -> CpuBackend:
    options = DecoderOptions(backend="cpu", correlated=case.correlated, threads=1)
    options = with_cascade(options, case.effort is not None, case.effort)
    return build_engine(StimModel.of(workload.dem), options, warns=False).cpu


class ModelledChunk:
    """`rows` is the size of a chunk on the whole device."""

    def __init__(
        self, device: Device, cpu: CpuBackend, request: Request, *, ideal_caches: bool = False
    ) -> None:
        self.device, self.cpu, self.request = device, cpu, request
        self.runtime = ModelledRuntime(device, ideal_caches=ideal_caches)
        self.tables = DeviceTables(cpu, self.runtime)
        self.steps = plan_steps(self.tables, request)
        self.whole = device.info(device.multiprocessors)
        each = row_bytes(self.tables, request, self.steps)
        self.rows, self.room = pipeline.rows_and_room(
            self.steps, self.whole, device.memory_gb << 30, each
        )

    def share_to_run(self, most_shots: int) -> int:
        """One multiprocessor's, but fewer where shots are slow to model."""
        slow = 8 if isinstance(self.cpu.plan, HypergraphPlan) else 1
        return max(1, min(most_shots // slow, self.rows // self.device.multiprocessors))

    def make(self, count: int) -> Chunk:
        room = self.room // self.device.multiprocessors
        chunk = Chunk(self.tables, self.request, self.steps, rows=count, room=room)
        chunk.reset(count)
        return chunk

    def decode(self, shots: workloads.Packed) -> dict[str, int]:
        """Raises unless the machine code gives the CPU's results."""
        chunk = self.make(len(shots))
        stage(shots, chunk.shots, packed=True, threads=1)
        if self.request.has_own_weights:
            chunk.set_weights(self.request)
        chunk.start()
        status = chunk.status.tolist()
        chunk.finish(status)
        for name, expected in vars(self.cpu.decode(shots, self.request)).items():
            if not np.array_equal(getattr(chunk.results, name), expected):
                raise AssertionError(f"The {self.device.name}'s machine code gives wrong {name}.")
        return {
            "spilled_shots": chunk.longest_list(status, "spilled"),
            "shots_left_to_the_cpu": status[Status.NUM_FOR_HOST],
        }


def model_case(
    device: Device, case: Case, most_shots: int, *, ideal_caches: bool = False
) -> tuple[dict[str, Any], list[ModelledLaunch]]:
    workload = workload_of(case)
    own = ModelledChunk(device, engine_of(workload, case), case.request, ideal_caches=ideal_caches)
    count = own.share_to_run(most_shots)
    counts = own.decode(workload.dem.compile_sampler(seed=1).sample(count, bit_packed=True)[0])
    launches = own.runtime.launches
    busiest = max(launches, key=lambda launch: launch.cycles)
    return {
        "device": device.name,
        "case": str(case),
        "cycles_per_shot": round(sum(launch.cycles for launch in launches) / count, 1),
        "shots": count,
        "resident_warps": busiest.resident_warps,
        "l1_kb": busiest.l1_kb,
        **counts,
    }, launches


def profile(launch: ModelledLaunch, shots: int) -> str:
    total = launch.warp_cycles.total()
    shares = Counter.most_common(launch.warp_cycles, 12)
    listed = ", ".join(
        f"{name} {cycles / total:.0%}" for name, cycles in shares if cycles > total / 50
    )
    return (
        f"  {launch.kernel}: {launch.cycles / shots:,.0f} cycles and "
        f"{launch.instructions / shots:,.0f} instructions a shot, {launch.resident_warps} warps, "
        f"{launch.missed_share:.0%} of loads miss "
        f"{launch.l1_kb} KB. {listed}"
    )

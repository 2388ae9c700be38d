"""Runs one multiprocessor's share of a full chunk, launched by the product's own host code."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench import workloads
from bench.gpu_model.devices import Device
from bench.gpu_model.runtime import ModelledLaunch, ModelledRuntime
from gpudecode.backends.cuda import pipeline
from gpudecode.backends.cuda.chunk import Chunk, Status
from gpudecode.backends.cuda.jobs import stage
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Request
from gpudecode.decoders.core import DecoderCore


@dataclass(frozen=True)
class Case:
    d: int
    p: float = 0.001
    gap: str = "bounded"
    correlated: bool = False


def model_case(
    device: Device, case: Case, most_shots: int
) -> tuple[dict[str, Any], list[ModelledLaunch]]:
    """Raises unless the machine code gives the CPU's results."""
    workload = workloads.surface(case.d, case.p)
    cpu = DecoderCore.of_model(workload.dem, backend="cpu", correlated=case.correlated).cpu
    request = Request(gap=case.gap, bound_steps=200, packed_shots=True)
    runtime = ModelledRuntime(device)
    tables = DeviceTables(cpu, runtime)
    passes = pipeline.sized_passes(tables, request)
    whole = device.info(device.multiprocessors)
    rows = pipeline.most_rows(tables, whole, passes, pipeline.MOST_CHUNK_BYTES, 0)
    count = max(1, min(most_shots, rows // device.multiprocessors))
    shots = workload.dem.compile_sampler(seed=1).sample(count, bit_packed=True)[0]

    spill_bytes = pipeline.MOST_SPILL_BYTES // device.multiprocessors
    chunk = Chunk(tables, request, passes, rows=count, spill_bytes=spill_bytes)
    chunk.reset(count)
    stage(shots, chunk.shots, packed=True, threads=1)
    chunk.start()
    status = chunk.status.tolist()
    chunk.finish(status)
    for name, expected in vars(cpu.decode(shots, request)).items():
        if not np.array_equal(getattr(chunk.results, name), expected):
            raise AssertionError(f"The {device.name}'s machine code gives wrong {name} for {case}.")
    launches = runtime.launches
    busiest = max(launches, key=lambda launch: launch.cycles)
    return {
        "device": device.name,
        **vars(case),
        "cycles_per_shot": round(sum(launch.cycles for launch in launches) / count, 1),
        "shots": count,
        "resident_warps": busiest.resident_warps,
        "l1_kb": busiest.l1_kb,
        "spilled_shots": sum(status[Status.NUM_SPILLED :: 4]),
        "shots_left_to_the_cpu": status[Status.NUM_FOR_HOST],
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

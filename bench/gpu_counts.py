"""What the CUDA kernels use, from the compiler, and what they do, from the emulator.

These are counts, not times. Nothing here measures a GPU.
"""

from __future__ import annotations

import numpy as np

from bench import workloads
from gpudecode.backends.cuda.chunk import SHARED_CAPACITY, Status, workspace_bytes
from gpudecode.backends.cuda.offline import compile_offline
from gpudecode.backends.cuda.source import BLOCK_WARPS
from gpudecode.backends.protocol import Request
from gpudecode.core import DecoderCore
from tests.cuda.emulator.program import COUNT_NAMES
from tests.cuda.emulator.runtime import EmulatedRuntime
from tests.cuda.kernel_runs import decode_on

# For each multiprocessor: KB of shared memory, KB that each block reserves, and resident warps.
LIMITS = {
    75: (64, 0, 32),
    80: (164, 1, 64),
    86: (100, 1, 48),
    89: (100, 1, 48),
    90: (228, 1, 64),
    100: (228, 1, 64),
    120: (100, 1, 48),
}
REGISTER_FILE = 65536


def round_up(value: int, unit: int) -> int:
    return -(-value // unit) * unit


def print_occupancy() -> None:
    # Both distances have more nodes than the capacity, so they use the same shared memory.
    shared = BLOCK_WARPS * workspace_bytes(SHARED_CAPACITY, 2)
    print("| Architecture | Registers | Spills | Shared bytes a block | Resident warps |")
    print("|---|---|---|---|---|")
    for architecture, (shared_kb, reserved_kb, most_warps) in LIMITS.items():
        used = compile_offline(architecture)["decode_in_shared_memory"]
        blocks = min(
            shared_kb * 1024 // round_up(shared + 1024 * reserved_kb, 256),
            REGISTER_FILE // round_up(32 * used.registers, 256) // BLOCK_WARPS,
            most_warps // BLOCK_WARPS,
        )
        cells = [used.registers, used.spilled_bytes, shared, blocks * BLOCK_WARPS]
        print(f"| sm_{architecture} | {' | '.join(map(str, cells))} |", flush=True)


def print_counts(gap: str) -> None:
    print(f"\nGap {gap!r}, p = 0.1%: per shot (per event).\n")
    print(f"| d | Events | Spilled | {' | '.join(COUNT_NAMES)} |\n|{'---|' * 8}")
    for distance in 5, 7, 11, 17, 25:
        workload = workloads.surface(distance, 0.001)
        cpu = DecoderCore.of_model(workload.dem, backend="cpu").cpu
        count = 1_500_000 // distance**3 + 100
        shots = np.unpackbits(
            workload.draw(count)[0], axis=1, count=cpu.graph.num_detectors, bitorder="little"
        )
        runtime = EmulatedRuntime("counting")
        _, status = decode_on(runtime, cpu, shots, Request(gap=gap, bound_steps=200))
        events = int(shots[:, cpu.graph.decoded].sum())
        cells = [f"{events / count:.1f}", f"{status[Status.NUM_SPILLED] / count:.0%}"] + [
            f"{runtime.counts[name] / count:.0f} ({runtime.counts[name] / events:.0f})"
            for name in COUNT_NAMES
        ]
        print(f"| {distance} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    print_counts("bounded")
    print_counts("extra")
    print()
    print_occupancy()

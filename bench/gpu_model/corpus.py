"""The shots that the cascade's kernels leave to the CPU, by emulation. Targets in brackets."""

from __future__ import annotations

import argparse

import numpy as np

from bench import workloads
from bench.size import sized
from bench.timing import against
from gpudecode import CascadeDecoder
from gpudecode.backends.protocol import Request
from tests.cuda.emulator.runtime import EmulatedRuntime
from tests.cuda.kernel_runs import decode_on


def report(workload: workloads.Workload, drawn: int, hardest: int) -> None:
    """The emulator is slow, so it gets the busiest shots of each stage: those would outgrow it."""
    cpu, request = CascadeDecoder(workload.dem, backend="cpu")._engine.cpu, Request(gap="bounded")
    shots = workloads.unpacked(workload.draw(drawn)[0], workload.dem.num_detectors)
    expected = cpu.decode(shots, request)
    order = np.argsort(-shots.sum(axis=1, dtype=int), kind="stable")
    rows = np.concatenate([order[expected.stages[order] == k][:hardest] for k in (1, 2, 3)])
    found, status = decode_on(EmulatedRuntime(), cpu, shots[rows], request)
    if not all(
        np.array_equal(vars(found)[k], array[rows])
        for k, array in vars(expected).items()
        if array is not None
    ):
        raise AssertionError(f"The kernels differ from the CPU on {workload.name}.")
    share = against(100 * status["for_host"] / len(shots), 0.1, at_most=True)
    print(f"| {workload.name} | {len(rows)} of {len(shots):,} | {share} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=sized(2000, 20), help="to draw")
    parser.add_argument("--hardest", type=int, default=sized(10, 1), help="to run, of each stage")
    args = parser.parse_args()
    print("| Workload | Shots run | Left to the CPU, % of those drawn |")
    for one in sized(workloads.whole_corpus(), [workloads.surface(3, 0.01)]):
        report(one, args.shots, args.hardest)

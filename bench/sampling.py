"""Sampling plus decoding: `collect`'s loop against Stim plus PyMatching, one thread each."""

from __future__ import annotations

import statistics

from bench import contenders, workloads
from bench.timing import timed
from bench.workloads import union_find_engine
from gpudecode.collecting.shot_counter import ShotCounter
from gpudecode.common.gap_bins import GapSettings
from gpudecode.model.sampler import make_sampler
from gpudecode.model.stim_model import StimModel

TARGET = 8


def report(distance: int, shots: int) -> None:
    workload = workloads.surface(distance, 0.001)
    gaps = GapSettings("bounded", 20, 0.1)
    core = union_find_engine(workload.dem, backend="cpu", threads=1)
    counter = ShotCounter(core, make_sampler(StimModel.of(workload.dem)), gaps, seed=0)
    matcher = contenders.matching(workload.dem)
    # Stim has two samplers, and the peer gets the faster in each run.
    samplers = workload.draw, workloads.from_model("", workload.dem).draw
    runs = []
    for run in range(8):
        ours = timed(counter.count, range(run * shots, (run + 1) * shots))[0]
        sampling, (batch, _) = min((timed(draw, shots) for draw in samplers), key=lambda t: t[0])
        runs.append((sampling, timed(matcher.run, batch)[0], ours))
    runs.pop(0)  # It included set-up.
    cells = [f"{1e6 * statistics.median(column) / shots:.3g}" for column in zip(*runs, strict=True)]
    ratio = statistics.median((sampling + matching) / ours for sampling, matching, ours in runs)
    print(f"| {distance} | {' | '.join(cells)} | {ratio:.1f} | {TARGET} |", flush=True)


if __name__ == "__main__":
    print("| d | Stim, µs | PyMatching, µs | gpudecode, µs | Ratio | Target |\n|" + "---|" * 6)
    report(11, 20_480)
    report(25, 2048)

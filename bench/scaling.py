"""Build time, memory, threads, unpacked input, single shots and large graphs."""

from __future__ import annotations

import statistics
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pymatching

from bench import contenders, workloads
from bench.size import sized
from bench.timing import Contender, race, timed
from gpudecode import Decoder
from gpudecode.common.options import GAPS

P = 0.001


def build_time() -> None:
    """Each includes the first decode, because both put some set-up off until then."""
    workload = workloads.surface(25, P)
    shot = workload.draw(1)[0]

    def ours() -> None:
        contenders.one_thread(workload.dem).decode_soft(shot, bit_packed_shots=True)

    def theirs() -> None:
        matcher = pymatching.Matching.from_detector_error_model(workload.dem)
        matcher.decode_batch(shot, bit_packed_shots=True)

    pairs = [(timed(ours)[0], timed(theirs)[0]) for _ in range(5)]
    mine, peer = (statistics.median(side) for side in zip(*pairs, strict=True))
    print(f"Build at d=25: {mine:.2f} s, {mine / peer:.2f} times PyMatching's")


def resident_mb(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def peak_growth_mb(action: Callable[[], object]) -> float:
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak. Linux only.
    before = resident_mb("VmRSS")
    action()
    return resident_mb("VmHWM") - before


def decoding_memory(count: int) -> str:
    workload = workloads.surface(25, P)
    decoder = Decoder.from_detector_error_model(workload.dem, backend="cpu")
    # Fortran order makes the decoder copy what it reads, which is the costly case.
    shots = np.asfortranarray(np.tile(workload.draw(1000)[0], (count // 1000, 1)))

    def decode() -> None:
        for gap in GAPS:
            decoder.decode_soft(shots, gap=gap, stats=True, bit_packed_shots=True)

    return f"Decoding {count:,} shots at d=25: {peak_growth_mb(decode):.0f} MB with the output"


def graph_memory(distance: int, rounds: int) -> str:
    workload = workloads.from_circuit("", workloads.surface_circuit(distance, P, rounds))
    shots = workload.draw(32)[0]
    peak = peak_growth_mb(
        lambda: contenders.one_thread(workload.dem).decode_soft(shots, bit_packed_shots=True)
    )
    return (
        f"Building and decoding d={distance}, {rounds} rounds: {peak:.0f} MB at the peak, "
        f"{peak * 1e6 / workload.dem.num_detectors:.0f} bytes a detector"
    )


def memory() -> None:
    jobs = [(decoding_memory, count) for count in sized((20_000, 200_000), (1000,))]
    sizes = [(graph_memory, 51, 51), (graph_memory, 11, 1000), (graph_memory, 11, 10_000)]
    for measure, *arguments in sized([*jobs, *sizes], [jobs[0], sizes[0]]):
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh_process:
            print(fresh_process.submit(measure, *arguments).result(), flush=True)


def threads_and_input(distance: int, shots: int) -> None:
    workload = workloads.surface(distance, P)
    one = contenders.one_thread(workload.dem)
    two = Decoder.from_detector_error_model(workload.dem, backend="cpu", threads=2)

    def unpack(packed: workloads.Packed) -> np.ndarray:
        return np.unpackbits(packed, axis=1, count=one.num_detectors, bitorder="little").view(bool)

    def in_halves(packed: workloads.Packed) -> np.ndarray:
        """Two calls that share no work, which shows what the machine allows at the time."""
        with ThreadPoolExecutor(2) as pool:
            halves = pool.map(contenders.soft_decoding(one).run, np.array_split(packed, 2))
            return np.vstack([half.predictions for half in halves])

    timings = race(
        workload,
        {
            "one": contenders.soft_decoding(one),
            "two": contenders.soft_decoding(two),
            "halves": Contender(in_halves),
            "bools": Contender(lambda bools: one.decode_soft(bools).predictions, unpack),
            "pass": Contender(lambda bools: bools.view(np.uint8).max(), unpack),
        },
        runs=21,
        shots=shots,
    )
    added = 1e6 * np.median(np.subtract(timings["bools"].runs, timings["one"].runs))
    one_pass = 1e6 * timings["pass"].seconds_per_shot
    singles = unpack(workload.draw(2000)[0])
    matcher = pymatching.Matching.from_detector_error_model(workload.dem)
    ours, theirs = (
        1e6 * statistics.median(timed(decode, shot)[0] for shot in singles)
        for decode in (one.decode, matcher.decode)
    )
    print(
        f"d={distance}: two threads {timings['two'].speedup_over(timings['one']):.2f} times one "
        f"(two separate calls {timings['halves'].speedup_over(timings['one']):.2f}); "
        f"bools add {added:.2f} µs a shot, and NumPy's max over them takes "
        f"{one_pass:.2f}; one decode call {ours:.1f} µs, PyMatching's {theirs:.1f}"
    )


def time_per_event() -> None:
    sizes = {(11, 11): 50_000, (51, 51): 500, (11, 10_000): 64}
    cases = {}
    for size, count in sizes.items():
        workload = workloads.from_circuit("", workloads.surface_circuit(size[0], P, size[1]))
        decoder, shots = contenders.one_thread(workload.dem), workload.draw(count)[0]
        decoded = np.packbits(contenders.graph_of(workload.dem).decoded, bitorder="little")
        cases[size] = contenders.soft_decoding(decoder), shots, np.unpackbits(shots & decoded).sum()
    runs = [
        {size: timed(case.run, shots)[0] / events for size, (case, shots, events) in cases.items()}
        for _ in range(9)
    ]
    for size in sizes:
        cost = statistics.median(run[size] for run in runs)
        ratio = statistics.median(run[size] / run[11, 11] for run in runs)
        print(f"d={size[0]}, {size[1]} rounds: {1e9 * cost:.0f} ns an event, {ratio:.2f} of d=11")


if __name__ == "__main__":
    build_time()
    threads_and_input(11, 100_000)
    threads_and_input(25, 8000)
    time_per_event()
    memory()

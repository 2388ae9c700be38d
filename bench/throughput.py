"""The measurement behind scripts/throughput.py."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from bench import contenders
from bench.timing import race
from bench.workloads import Workload
from gpudecode import Decoder
from gpudecode.backends.cuda.devices import CudaUnavailable, find_device

PEER = "pymatching"
PEER_ON_OBSERVED_BASIS = "pymatching_observed_basis"
CORRELATED_PEER = "pymatching_correlated"
CASCADE = "cascade"

_SHOTS_TO_FILL_A_GPU = 20_000


def backends_present() -> list[str]:
    try:
        find_device(0)
    except CudaUnavailable:
        return ["cpu"]
    return ["cpu", "cuda"]


def measure(
    workload: Workload,
    *,
    backends: list[str],
    gap: str,
    max_gap_db: float,
    threads: int,
    shots: int | None,
) -> dict[str, Any]:
    if workload.has_hyperedges:
        return _measure_efforts(workload, threads, shots)
    entrants = {
        PEER: contenders.matching(workload.dem),
        PEER_ON_OBSERVED_BASIS: contenders.matching_on_observed_basis(workload.dem),
    }
    for backend in backends:
        decoder = Decoder.from_detector_error_model(workload.dem, backend=backend, threads=threads)
        entrants[backend] = contenders.soft_decoding(decoder, gap, max_gap_db)
        if backend == "cuda":
            entrants["cuda_no_copies"] = contenders.soft_decoding_on_device(
                decoder, gap, max_gap_db
            )
    # Correlated PyMatching refuses some models, such as those with a chance above 1/2.
    with suppress(ValueError):
        entrants[CORRELATED_PEER] = contenders.matching(workload.dem, correlated=True)
    for backend in backends:
        correlated = Decoder(workload.dem, backend=backend, threads=threads, correlated=True)
        entrants[f"{backend}_correlated"] = contenders.soft_decoding(correlated, gap, max_gap_db)
    entrants[CASCADE] = contenders.cascade(workload.dem, threads=threads)
    if shots is None and "cuda" in backends:
        shots = _SHOTS_TO_FILL_A_GPU
    timings = race(workload, entrants, runs=3, seconds=0.08, shots=shots)
    sample = workload.draw(min(timings[PEER].shots, 1000))[0]
    stats = decoder.decode_soft(sample, stats=True, bit_packed_shots=True).stats
    assert stats is not None
    return {
        "workload": workload.name,
        "shots": timings[PEER].shots,
        "mean_growth_rounds": float(stats.growth_rounds.mean()),
        "decoders": {
            name: {
                "shots_per_second": 1 / timing.seconds_per_shot,
                "ratio_to_pymatching": timing.speedup_over(timings[PEER]),
                "logical_errors": timing.errors,
            }
            for name, timing in timings.items()
        },
    }


def _measure_efforts(workload: Workload, threads: int, shots: int | None) -> dict[str, Any]:
    """Only the cascade takes a model with hyperedges."""
    entrants = {
        f"{CASCADE} effort={k}": contenders.cascade(workload.dem, k, threads) for k in range(3)
    }
    timings = race(workload, entrants, runs=3, seconds=1, shots=shots)
    return {
        "workload": workload.name,
        "shots": next(iter(timings.values())).shots,
        "decoders": {
            name: {"shots_per_second": 1 / timing.seconds_per_shot, "logical_errors": timing.errors}
            for name, timing in timings.items()
        },
    }

"""The GPU samples the CPU's shots, and counts as it does."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpudecode
from bench.workloads import union_find_engine
from gpudecode.backends.cuda import pipeline
from gpudecode.backends.cuda.counting import ChunkCounter
from gpudecode.backends.protocol import CountRequest
from gpudecode.common.gap_bins import GapSettings
from gpudecode.model.sampler import make_sampler
from gpudecode.model.stim_model import StimModel
from tests import cases
from tests.cuda.emulator.runtime import EmulatedRuntime
from tests.cuda.kernel_runs import make_chunk, run_chunk

SEED, FIRST = 2**63 + 5, 2**32 - 7


def assert_samples_and_counts_match(runtime, dem, count, **options):
    cpu = union_find_engine(dem, backend="cpu", **options).cpu
    request = CountRequest(
        sampler=make_sampler(StimModel.of(dem)),
        seed=SEED,
        shots=range(FIRST, FIRST + count),
        settings=GapSettings("bounded", 20, 0.1),
        details=True,
        stats=True,
    )
    chunk = make_chunk(runtime, cpu, replace(request.decoding, packed_predictions=True), count)
    counter = ChunkCounter(chunk, request)
    counter.sample(SEED, FIRST)
    expected = cases.engine_shots(dem, count, SEED, FIRST)
    for found, bits in zip([chunk.shots, counter.true_flips], expected, strict=True):
        rows = runtime.download(found).view(np.uint8).reshape(count, -1)
        assert_array_equal(np.unpackbits(rows, 1, bits.shape[1], "little"), bits)
    run_chunk(runtime, chunk)
    assert counter.count() == cpu.count(request)


def test_same_shots_and_counts(runtime):
    assert_samples_and_counts_match(runtime, cases.surface_model(7, 0.008), 40)
    assert_samples_and_counts_match(runtime, cases.surface_model(3, 0.02), 40, correlated=True)
    wide = cases.model_in_db(
        *[
            (f"D{k} {'L' + str(k) if one else ''}", 17 + 2 * one)
            for k in range(40)
            for one in (0, 1)
        ]
    )
    assert_samples_and_counts_match(runtime, wide, 20)
    for seed in range(12):
        assert_samples_and_counts_match(runtime, cases.random_model(seed), 20)


@pytest.mark.slow
@pytest.mark.parametrize("build", ["address", "thread"])
def test_sanitizers_find_nothing(emulator, build):
    dem = cases.surface_model(3, 0.03) + cases.model_in_db(("D0 D1 ^ D2 D3 ^ D4", 1))
    assert_samples_and_counts_match(EmulatedRuntime(build), dem, 12)


@pytest.mark.parametrize("gap", cases.GAPS)
def test_collect(cupy, gap, monkeypatch):
    monkeypatch.setattr(pipeline, "MOST_CHUNK_ROWS", 70)
    on_cpu, on_gpu = (
        gpudecode.collect(cases.surface_circuit(3, 0.01), max_shots=200, gap=gap, backend=backend)[
            0
        ]
        for backend in ("cpu", "cuda")
    )
    assert on_gpu.task_stats.custom_counts == on_cpu.task_stats.custom_counts
    assert on_gpu.errors == on_cpu.errors > 0


@pytest.mark.parametrize(
    "options",
    [
        {"stats": False},
        {"postselected_detectors": [0, 9]},
        {"cascade": True, "postselected_detectors": [3]},
    ],
    ids=str,
)
def test_collect_with_less(simulated, options):
    on_cpu, on_gpu = (
        gpudecode.collect(cases.surface_circuit(3, 0.01), max_shots=60, backend=backend, **options)[
            0
        ]
        for backend in ("cpu", "cuda")
    )
    assert on_gpu.task_stats.custom_counts == on_cpu.task_stats.custom_counts
    assert on_gpu.discards == on_cpu.discards
    assert (on_gpu.discards > 0) == ("postselected_detectors" in options)
    assert {"sample_shots", "count_shots"} <= {what for what, _ in simulated.log}

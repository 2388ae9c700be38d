"""The GPU samples the CPU's shots, and counts as it does."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpudecode
from gpudecode.backends.cuda import pipeline
from gpudecode.backends.cuda.chunk import Chunk
from gpudecode.backends.cuda.counting import count_results, sample_into
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import CountRequest
from gpudecode.collecting.versions import make_sampler
from gpudecode.core import DecoderCore
from gpudecode.gap_bins import GapSettings
from tests import cases
from tests.cuda.emulator.runtime import EmulatedRuntime

SEED, FIRST = 2**63 + 5, 2**32 - 7


def assert_samples_and_counts_match(runtime, dem, count):
    cpu = DecoderCore.of_model(dem, backend="cpu").cpu
    request = CountRequest(
        sampler=make_sampler(str(dem)),
        seed=SEED,
        shots=range(FIRST, FIRST + count),
        settings=GapSettings("bounded", 20, 0.1),
        stats=True,
    )
    chunk = Chunk(DeviceTables(cpu, runtime), request.decoding, rows=count, spill_bytes=0)
    chunk.reset(count)
    sample_into(chunk, request, FIRST)
    expected = cases.engine_shots(dem, count, SEED, FIRST)
    for found, bits in zip([chunk.shots, chunk.arguments["true_flips"]], expected, strict=True):
        rows = runtime.download(found).view(np.uint8).reshape(count, -1)
        assert_array_equal(np.unpackbits(rows, 1, bits.shape[1], "little"), bits)
    chunk.start(cpu.allocate(count, request.decoding, runtime))
    chunk.finish()
    assert count_results(chunk, request) == cpu.count(request)


def test_same_shots_and_counts(runtime):
    assert_samples_and_counts_match(runtime, cases.surface_model(7, 0.008), 40)
    for seed in range(12):
        assert_samples_and_counts_match(runtime, cases.random_model(seed), 20)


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

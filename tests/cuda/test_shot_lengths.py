"""Correlations, heralds and sparse weights give the CPU's bits."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_array_equal
from scipy import sparse

from bench.workloads import model_of_circuit, union_find_engine, with_erasure
from gpudecode import Decoder
from gpudecode.backends.cuda import pipeline
from gpudecode.backends.protocol import Request
from tests import cases
from tests.checks import assert_same_decoding
from tests.cuda.emulator.runtime import EmulatedRuntime
from tests.cuda.kernel_runs import decode_on
from tests.cuda.test_kernels import assert_kernels_match

ERASED = with_erasure(cases.surface_circuit(3, 0.01), 0.03)


def random_overrides(shots, edges, seed, choices=(0, 0.3, 2, 9, np.inf)):
    rng = np.random.default_rng(seed)
    stored = rng.random((shots, edges)) < min(0.5, rng.choice([2, 20]) / (1 + edges))
    values = rng.choice(choices[: 2 + seed % 4], stored.sum())
    return sparse.coo_matrix((values, np.nonzero(stored)), stored.shape)


def assert_weights_match(runtime, dem, shots, seed, max_gap_db=20, **options):
    engine = union_find_engine(dem, backend="cpu", **options)
    matrix = random_overrides(len(shots), len(engine.columns.weights), seed)
    for gap, stats in (None, False), ("bounded", True), ("cluster", False), ("extra", False):
        asked = Request(gap=gap, bound_steps=int(max_gap_db / engine.graph.step_db), stats=stats)
        ours, theirs = (
            replace(asked, weights=engine.with_priors(matrix, len(shots))[1]) for _ in "ab"
        )
        found, expected = (
            decode_on(runtime, engine.cpu, shots, ours)[0],
            engine.cpu.decode(shots, theirs),
        )
        served = ours.weights.needs_rebuilding == 0
        assert not theirs.weights.needs_rebuilding[served].any()
        assert_same_decoding(found.rows(served), expected.rows(served))
    return served


@pytest.mark.parametrize(
    ("distance", "p", "count"), [(3, 0.002, 100), (5, 0.006, 60), (11, 0.002, 6)]
)
def test_correlated_memories(runtime, distance, p, count):
    dem = cases.surface_model(distance, p)
    assert_kernels_match(
        runtime, dem, cases.sample(dem, count), [None, *cases.GAPS], 30, correlated=True
    )


@pytest.mark.parametrize("option", ["use_heralds", "correlated"])
def test_heralds(runtime, option):
    shots = ERASED.compile_detector_sampler(seed=1).sample(60)
    assert_kernels_match(runtime, model_of_circuit(ERASED), shots, **{option: True})


@settings(max_examples=25)
@given(case=cases.random_cases)
def test_random_models(runtime, case):
    options = dict(case)
    seed = options.pop("seed")
    dem = cases.reweighting_model(seed)
    shots = cases.sample(dem, 12)
    assert_kernels_match(runtime, dem, shots, ["bounded", "extra"], correlated=True, **options)
    assert_weights_match(runtime, dem, shots, seed, **options)


@pytest.mark.parametrize("seed", range(4))
def test_weights_on_a_memory(runtime, seed):
    dem = cases.surface_model(5, 0.004)
    assert assert_weights_match(runtime, dem, cases.sample(dem, 40), seed, 35).all()


def test_too_many_changes_spill(runtime):
    dem = cases.surface_model(5, 0.006)
    sizes = {"change_capacity": 12}
    statuses = assert_kernels_match(
        runtime, dem, cases.sample(dem, 20), ["bounded"], sizes=sizes, correlated=True
    )
    assert 0 < statuses["bounded"]["spilled"] < 20


@pytest.mark.slow
@pytest.mark.parametrize("build", ["address", "thread"])
def test_sanitizers_find_nothing(emulator, build):
    runtime, dem = EmulatedRuntime(build), model_of_circuit(ERASED)
    shots = ERASED.compile_detector_sampler(seed=1).sample(10)
    assert_kernels_match(runtime, dem, shots, ["bounded", "extra"], correlated=True)
    dem = cases.surface_model(3, 0.01)
    assert_weights_match(runtime, dem, cases.sample(dem, 10), 3)


def test_through_cupy(cupy, monkeypatch):
    monkeypatch.setattr(pipeline, "MOST_CHUNK_ROWS", 16)
    shots = ERASED.compile_detector_sampler(seed=2).sample(40)
    weights = random_overrides(40, len(Decoder(ERASED).weights), 3)
    for options, asked in ({"correlated": True}, {}), ({}, {"edge_weights": weights}):
        on_gpu, on_cpu = (
            Decoder(ERASED, backend=backend, **options).decode_soft(shots, gap="extra", **asked)
            for backend in ("cuda", "cpu")
        )
        assert_array_equal(on_gpu.predictions, on_cpu.predictions)
        assert_array_equal(on_gpu.gaps_db, on_cpu.gaps_db)
    with pytest.raises(ValueError, match="Dense edge_weights are for the CPU only"):
        Decoder(ERASED, backend="cuda").decode_batch(shots, edge_weights=weights.toarray())

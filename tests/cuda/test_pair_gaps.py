"""Gaps between pairs of boundaries equal the reference's, on the CPU and on the GPU."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from numpy.testing import assert_array_equal

from bench.workloads import many_boundaries
from gpudecode import Decoder, _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from tests import cases
from tests.cuda.emulator.runtime import EmulatedRuntime
from tests.cuda.kernel_runs import decode_on
from tests.reference import union_find as reference

EIGHT = many_boundaries(8, 9, 0.06)


def assert_pair_gaps_match(runtime, dem, shots, max_gap_db=20, step_db=0.1, skip_unobserved=True):
    options = {"step_db": step_db, "skip_unobserved": skip_unobserved}
    decoder = Decoder.from_detector_error_model(dem, backend="cpu", **options)
    graph, bound = reference.Graph(dem, **options), int(max_gap_db / step_db + 1e-9)
    grown = [reference.Shot(graph, np.flatnonzero(shot).tolist()) for shot in shots]
    plain = CpuBackend(decoder._engine.cpu.plan, without=_native.SHORTCUTS)
    for gap in cases.GAPS:
        expected = np.array([shot.pair_gaps(gap, bound) for shot in grown]) * step_db
        request = Request(gap=gap, bound_steps=bound, pairs=True)
        on_gpu, status = decode_on(runtime, decoder._engine.cpu, shots, request)
        assert gap == "extra_graph" or status["for_host"] == 0
        on_cpu = decoder.decode_pair_gaps(shots, gap=gap, max_gap_db=max_gap_db)
        for found in on_cpu, plain.decode(shots, request), on_gpu:
            assert_array_equal(found.gaps_db, expected, err_msg=gap)
    return on_cpu


@pytest.mark.parametrize("name", ["tqec_cnot", "deltakit_surgery_5x5"])
def test_lattice_surgery(runtime, name):
    dem, shots = cases.corpus_case(name, 200)
    busiest = shots[np.argsort(shots.sum(axis=1))[-6:]]
    found = assert_pair_gaps_match(runtime, dem, busiest, max_gap_db=45)
    assert found.pairs == ((0, 1), (0, 2), (1, 2))
    assert np.isfinite(found.gaps_db).any()


def test_eight_boundaries(runtime):
    found = assert_pair_gaps_match(runtime, EIGHT, cases.sample(EIGHT, 12))
    assert len(found.pairs) == 28
    assert 0 < np.isfinite(found.gaps_db).mean() < 1


@pytest.mark.slow
@pytest.mark.parametrize("build", ["address", "thread"])
def test_eight_boundaries_under_sanitizers(emulator, build):
    assert_pair_gaps_match(EmulatedRuntime(build), EIGHT, cases.sample(EIGHT, 2))


@pytest.mark.slow
@settings(max_examples=30)
@given(case=cases.random_cases)
def test_random_graphs(runtime, case):
    options = dict(case)
    seed = options.pop("seed")
    dem = cases.random_model(seed)
    assume(None not in reference.Graph(dem).sides)
    assert_pair_gaps_match(runtime, dem, cases.random_shots(dem, 6, seed), **options)


def test_public_interface_on_the_device(cupy):
    shots = cases.sample(EIGHT, 10)
    on_cpu, on_gpu = (
        Decoder.from_detector_error_model(EIGHT, backend=backend).decode_pair_gaps(shots)
        for backend in ("cpu", "cuda")
    )
    assert_array_equal(on_gpu.gaps_db, on_cpu.gaps_db)


def test_boundaries_are_listed():
    dem = cases.model_in_db(
        ("D0 L0", 9), ("D0 D1", 9), ("D1 D2", 9), ("D1", 9), ("D2", 9), ("D3 L0", 9)
    )
    found = Decoder.from_detector_error_model(dem).boundaries
    assert [(b.observables, b.detectors) for b in found] == [((), (1, 2)), ((0,), (0,))]


@pytest.mark.parametrize("name", ["pm_toric_d5", "tqec_steane_encoding"])
def test_loops_in_the_bulk_point_to_the_gaps_for_each_observable(name):
    dem, shots = cases.corpus_case(name, 1)
    with pytest.raises(ValueError, match=r"loops in the bulk.*decode_soft"):
        Decoder.from_detector_error_model(dem).decode_pair_gaps(shots)

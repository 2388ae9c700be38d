"""The shipped kernels give the CPU's bits: on the emulator, and on a GPU where there is one."""

import numpy as np
import pytest
import stim
from hypothesis import given, settings

from bench import workloads
from bench.workloads import union_find_engine
from gpudecode import Decoder
from gpudecode.backends.cuda import steps
from gpudecode.backends.cuda.gap_tables import gaps_need_host
from gpudecode.backends.protocol import Request
from tests import cases
from tests.checks import assert_same_decoding
from tests.cuda.emulator.runtime import EmulatedRuntime
from tests.cuda.kernel_runs import decode_on


def assert_kernels_match(runtime, dem, shots, gaps=cases.GAPS, max_gap_db=20, sizes=(), **options):
    """Returns the status for each gap. Statistics rule out some paths, so both ways are run."""
    cpu = union_find_engine(dem, backend="cpu", **options).cpu
    bound = int(max_gap_db / cpu.layout.step_db + 1e-9)
    statuses = {}
    for gap in gaps:
        for stats in [False] if gap is None else [True, False]:
            request = Request(gap=gap, bound_steps=bound, stats=stats)
            found, statuses[gap] = decode_on(runtime, cpu, shots, request, **dict(sizes))
            expected = cpu.decode(shots, request)
            assert_same_decoding(found, expected)
            # Or the CPU would be compared with itself.
            if not gaps_need_host(cpu.survey_for(request), request):
                is_shared = gap == "extra_graph" or (gap == "extra" and cpu.plan.reweighting)
                flagged = np.isfinite(expected.gaps_db).any(axis=1).sum() if is_shared else 0
                assert statuses[gap]["for_host"] <= flagged
            if isinstance(runtime, EmulatedRuntime):
                runtime.lane_order = (runtime.lane_order + 1) % 7
    return statuses


@pytest.mark.slow
@pytest.mark.parametrize("name", cases.MATCHABLE)
def test_corpus(runtime, name):
    dem, shots = cases.corpus_case(name, 24)
    assert_kernels_match(runtime, dem, shots[: 6 if dem.num_detectors > 1000 else None])


@pytest.mark.slow
@pytest.mark.parametrize("name", cases.PAPER_CASES)
def test_authors_shots(runtime, name):
    dem, shots, _ = cases.paper_case(name)
    assert_kernels_match(runtime, dem, shots, ["cluster"], **cases.PAPER_OPTIONS)
    assert_kernels_match(runtime, dem, shots[:100], cases.GAPS[1:], **cases.PAPER_OPTIONS)


@settings(max_examples=60)
@given(case=cases.random_cases)
def test_random_graphs(runtime, case):
    options = dict(case)
    seed = options.pop("seed")
    dem = cases.random_model(seed)
    assert_kernels_match(runtime, dem, cases.random_shots(dem, 16, seed), **options)


def test_ties_break_as_on_the_cpu(runtime):
    dem = cases.surface_model(5, 0.01)
    shots = cases.sample(dem, 300)
    gaps = Decoder.from_detector_error_model(dem, step_db=50).decode_soft(shots).gaps_db
    assert (gaps == 0).sum() > 30
    assert_kernels_match(runtime, dem, shots, [None, "bounded"], step_db=50)


def test_distance_25_fits_shared_memory(runtime):
    dem = cases.surface_model(25, 0.001)
    statuses = assert_kernels_match(runtime, dem, cases.sample(dem, 4))
    assert statuses["bounded"]["spilled"] == 0


def test_shots_that_outgrow_shared_memory_are_redone(runtime):
    dem = cases.surface_model(11, 0.01)
    statuses = assert_kernels_match(runtime, dem, cases.sample(dem, 4), sizes={"capacity": 150})
    assert statuses["bounded"]["spilled"] > 0


def test_only_flagged_shots_go_to_the_cluster_graph(runtime):
    dem = cases.surface_model(5, 0.003)
    shots = cases.sample(dem, 200)
    flagged = np.isfinite(
        Decoder.from_detector_error_model(dem).decode_soft(shots, gap="extra").gaps_db
    )
    statuses = assert_kernels_match(runtime, dem, shots, ["extra_graph"])
    assert 0 < statuses["extra_graph"]["for_host"] == flagged.sum() < 100


@pytest.mark.parametrize("count", [16, 17, 32, 33, 70])
def test_many_observables(runtime, count):
    dem = cases.model_in_db(
        *[(f"D{k} L{k}", 3 + k % 5) for k in range(count)],
        *[(f"D{k} D{(k + 1) % count}", 6) for k in range(count)],
    )
    assert_kernels_match(runtime, dem, cases.sample(dem, 8))
    # Chains, with isolated pairs that flip their observables, and gaps that the GPU finds.
    chain = "D{0}0 L{0}", "D{0}0 D{0}1", "D{0}1 D{0}2 L{0}", "D{0}2 D{0}3", "D{0}3 L{0}"
    dem = cases.model_in_db(*[(e.format(k), 14 + k % 3) for k in range(1, count) for e in chain])
    shots = cases.sample(dem, 8)
    shots[0, 10:] = np.isin(np.arange(10, dem.num_detectors) % 10, [1, 2])
    assert_kernels_match(runtime, dem, shots, [None, "bounded", "extra"], 50)


@pytest.mark.parametrize("text", ["", "error(0.1) L0", "detector D40", "error(0.1) D0 L0"])
def test_empty_models(runtime, text):
    dem = stim.DetectorErrorModel(text)
    assert_kernels_match(runtime, dem, np.zeros((3, dem.num_detectors), bool), [None, *cases.GAPS])


@pytest.mark.slow
@pytest.mark.parametrize("build", ["address", "thread"])
def test_sanitizers_find_nothing(emulator, build):
    runtime = EmulatedRuntime(build)
    surface = cases.surface_model(5, 0.008)
    shots = cases.sample(surface, 10)
    # So small that shots spill at every stage.
    small = {"capacity": 16, "change_capacity": 40, "settles_first": True}
    for correlated in False, True:
        statuses = assert_kernels_match(
            runtime, surface, shots, sizes={**small, "settles_first": False}, correlated=correlated
        )
        assert 0 < statuses["bounded"]["spilled"] < len(shots)
    assert_kernels_match(runtime, surface, shots, [None], sizes=small)
    assert_kernels_match(runtime, surface, shots, ["extra"], max_gap_db=200, step_db=50)
    for seed in range(3):
        dem = cases.random_model(seed)
        assert_kernels_match(runtime, dem, cases.random_shots(dem, 8, seed), ["bounded", "extra"])


def test_a_full_workspace_takes_no_more_keys(runtime):
    dem = cases.surface_model(7, 0.002)
    statuses = assert_kernels_match(runtime, dem, cases.sample(dem, 40), sizes={"capacity": 8})
    assert statuses["bounded"]["spilled"] > 0
    # With no shortcut to hide them, these are more events than the table has places.
    busy = np.ones((2, dem.num_detectors), bool)
    assert_kernels_match(runtime, dem, busy, [None], sizes={"capacity": 8})


@pytest.mark.parametrize(("distance", "p", "count"), [(5, 0.002, 300), (9, 0.002, 60)])
def test_shortcuts_answer_quiet_shots(runtime, distance, p, count):
    dem = cases.surface_model(distance, p)
    statuses = assert_kernels_match(
        runtime, dem, cases.sample(dem, count), [None, *cases.GAPS[1:]], 40
    )
    assert (0 < statuses["bounded"]["pending"] < count / 2) == (distance == 5)


def test_a_long_list_takes_several_launches(emulator, monkeypatch):
    monkeypatch.setattr(steps, "LAUNCH_CYCLES", 1)
    dem, runtime = cases.surface_model(5, 0.02), EmulatedRuntime()
    cpu, shots = union_find_engine(dem, backend="cpu").cpu, cases.sample(dem, 40)
    request = Request(gap="bounded", bound_steps=200, stats=True)
    found, status = decode_on(runtime, cpu, shots, request, capacity=2)
    assert (status["spilled"], status["for_host"]) == (40, 0)
    assert runtime.launched.count("decode_in_global_memory") == 3  # A wave has 16 shots.
    assert_same_decoding(found, cpu.decode(shots, request))


@pytest.mark.parametrize("options", [{}, {"step_db": 5}, {"correlated": True}])
def test_loops_in_the_bulk(runtime, options):
    # The boundary, two more observables, and errors that correlate edges.
    more = "D0 L1", "D12", "D7 L2", "D3 D4 ^ D10 D11", "D1 D2 ^ D15 D16", "L3"
    dem = workloads.torus(5, 0.04).dem + cases.model_in_db(*((targets, 15) for targets in more))
    for sizes in {}, {"capacity": 12}:
        statuses = assert_kernels_match(
            runtime, dem, cases.sample(dem, 12), ["cluster", "bounded"], 30, sizes, **options
        )
        assert statuses["cluster"]["for_host"] == statuses["bounded"]["for_host"] == 0

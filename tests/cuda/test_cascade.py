"""The cascade's kernels give the CPU's bits, and leave it next to nothing."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import stim
from numpy.testing import assert_array_equal

import gpudecode
from bench import workloads
from bench.codes.circuits import bicycle_circuit, colour_circuit
from gpudecode import CascadeDecoder
from gpudecode.backends.cuda import jobs, pipeline
from gpudecode.backends.cuda.plans import choice, edge_beliefs, ensemble, hypergraph
from gpudecode.backends.protocol import Request
from gpudecode.cli.hard_cases import varied
from gpudecode.engines import graph_schedules
from gpudecode.shots.priors import changes_of
from tests import cases
from tests.cuda.emulator.runtime import EmulatedRuntime
from tests.cuda.kernel_runs import decode_on


@cases.taking_shortcuts()
def assert_cascade_matches(
    runtime, model, shots, *, for_host=(0,), gap="bounded", edge_weights=None, **options
):
    """Returns the stages. `for_host` has the numbers of shots that the CPU may take.

    `edge_weights` makes them from the decoder's own.
    """
    decoder = CascadeDecoder(model, backend="cpu", **options)
    engine = cases.with_made_up_calibration(decoder)._engine
    cpu, request = engine.cpu, Request(gap=gap, calibration=engine.calibration if gap else None)
    if edge_weights:
        changes = changes_of(edge_weights(decoder.weights, len(shots)), len(shots), engine.columns)
        request = replace(request, priors=engine.priors_of(changes))
    found, status = decode_on(runtime, cpu, shots, request)
    for name, expected in vars(cpu.decode(shots, request)).items():
        assert_array_equal(getattr(found, name), expected, name)
    assert status["for_host"] in for_host
    if isinstance(runtime, EmulatedRuntime):
        runtime.lane_order = (runtime.lane_order + 1) % 7
    return found.stages if gap else None


def shots_of(circuit, count):
    return circuit.compile_detector_sampler(seed=1).sample(count)


MEMORY = cases.surface_circuit(3, 0.004)
NOISY_MEMORY = cases.surface_circuit(5, 0.01)
ERASURES = workloads.with_erasure(cases.surface_circuit(3, 0.01), 0.03)
TORUS = workloads.torus(5, 0.05).dem
BICYCLE = bicycle_circuit(18, 3, 0.003)
COLOUR = colour_circuit(3, 30, 0.004)  # Long, so it has several regions.


@pytest.mark.parametrize("effort", range(3))
@pytest.mark.parametrize(
    ("circuit", "count"),
    [(MEMORY, 40), (NOISY_MEMORY, 6), (ERASURES, 8), (BICYCLE, 8), (COLOUR, 4)],
    ids=["memory", "noisy memory", "erasures", "bicycle", "colour"],
)
def test_circuits(runtime, circuit, count, effort):
    stages = assert_cascade_matches(runtime, circuit, shots_of(circuit, count), effort=effort)
    assert stages.max() == (3 if effort else 2)


@pytest.mark.parametrize("effort", [0, 1])
def test_predictions_alone(runtime, effort):
    assert_cascade_matches(runtime, MEMORY, shots_of(MEMORY, 40), gap=None, effort=effort)


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k > 5)) for k in range(60)]
)
def test_random_models(runtime, seed):
    checks, options, shots = cases.random_hypergraph(seed)
    assert_cascade_matches(runtime, checks, shots[:8], effort=seed % 3, **options)
    options |= {"edge_weights": varied, "for_host": range(5)}
    assert_cascade_matches(runtime, checks, shots[:6], effort=seed % 3, **options)
    dem = cases.reweighting_model(seed)
    options = {"effort": int(seed % 4 > 0), "step_db": 0.5, "ignore_hyperedges": True}
    assert_cascade_matches(runtime, dem, cases.sample(dem, 6), **options)
    # The CPU takes a shot that weighs an error with no detector.
    options |= {"edge_weights": varied, "for_host": range(5)}
    assert_cascade_matches(runtime, dem, cases.sample(dem, 6), **options)


BUSY_MEMORY = cases.surface_circuit(5, 0.015)  # It has no second stage.
LONG_MEMORY, LONG_COLOUR = cases.surface_circuit(3, 0.006, 60), colour_circuit(3, 200, 0.002)
LONG_QUIET_MEMORY = cases.surface_circuit(7, 0.0015, 80)
LONG_CHAIN = stim.Circuit.generated(  # With no correlations.
    "repetition_code:memory",
    distance=3,
    rounds=200,
    before_measure_flip_probability=0.05,
    before_round_data_depolarization=0.05,
)
ERASED_BICYCLE = workloads.with_erasure(BICYCLE, 0.02)


@pytest.mark.parametrize("edge_weights", [None, varied])
@pytest.mark.parametrize(
    ("circuit", "count", "options"),
    [
        (BUSY_MEMORY, 9, {}),
        (LONG_MEMORY, 6, {}),
        (LONG_COLOUR, 3, {}),
        (ERASED_BICYCLE, 6, {}),
        (ERASURES, 12, {}),
        (TORUS, 12, {}),
        pytest.param(LONG_QUIET_MEMORY, 12, {}, marks=pytest.mark.slow),
        pytest.param(LONG_CHAIN, 6, {}, marks=pytest.mark.slow),
        pytest.param(LONG_MEMORY, 6, {"gap": None}, marks=pytest.mark.slow),
        pytest.param(LONG_COLOUR, 3, {"effort": 2}, marks=pytest.mark.slow),
        pytest.param(MEMORY, 40, {"effort": 0}, marks=pytest.mark.slow),
        pytest.param(BICYCLE, 8, {"effort": 2}, marks=pytest.mark.slow),
    ],
    ids=lambda value: str(value) if isinstance(value, dict | int) else "",
)
def test_tiles_heralds_and_weights(runtime, circuit, count, options, edge_weights):
    shots = cases.sample(TORUS, count) if circuit is TORUS else shots_of(circuit, count)
    assert_cascade_matches(runtime, circuit, shots, edge_weights=edge_weights, **options)


def test_the_cpu_takes_a_model_with_too_many_tiles(runtime, monkeypatch):
    monkeypatch.setattr(choice, "MOST_TILES", 2)
    for circuit in LONG_MEMORY, LONG_COLOUR:
        assert_cascade_matches(runtime, circuit, shots_of(circuit, 3), for_host=[3])


def test_the_cpu_takes_the_shots_whose_beliefs_find_no_room(runtime, monkeypatch):
    monkeypatch.setattr(edge_beliefs, "_SPARE_SHOTS", 0)
    monkeypatch.setattr(edge_beliefs, "_ROOM_FOR_EXPECTED", 0.2)
    assert_cascade_matches(runtime, BUSY_MEMORY, shots_of(BUSY_MEMORY, 9), for_host=range(1, 9))


def test_the_exact_search(runtime, monkeypatch):
    """On pairs of faults that the ensemble alone gets wrong."""
    dem = cases.surface_model(5, 0.001)
    monkeypatch.setattr(graph_schedules, "_MOST_FAULTS_OF_DETECTOR", 0)
    without = CascadeDecoder(dem)
    monkeypatch.undo()
    faults = without._engine.model.faults()
    events, flips = np.packbits(faults.detectors.toarray(), 1, "little"), faults.flips.toarray()
    a, b = np.triu_indices(len(faults), 1)
    pairs = events[a] ^ events[b]
    wrong = (without.decode_batch(pairs, bit_packed_shots=True) != flips[a] ^ flips[b]).ravel()
    assert wrong.sum() > 4
    assert_cascade_matches(runtime, dem, workloads.unpacked(pairs[wrong][:4], dem.num_detectors))


def test_loops_in_the_bulk(runtime):
    assert assert_cascade_matches(runtime, TORUS, cases.sample(TORUS, 20)).max() == 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["floquet_bolza_em3", "pm_toric_d5", "tqec_cnot", "tess_bb_72"])
def test_corpus(runtime, name):
    assert_cascade_matches(runtime, *cases.corpus_case(name, 12))


def test_beliefs_in_global_memory(runtime, monkeypatch):
    monkeypatch.setattr(hypergraph, "MOST_SHARED_POSTERIORS", 0)
    assert_cascade_matches(runtime, BICYCLE, shots_of(BICYCLE, 8))


@pytest.mark.parametrize("circuit", [NOISY_MEMORY, COLOUR], ids=["memory", "colour"])
def test_the_cpu_takes_the_shots_that_outgrow_the_device(runtime, monkeypatch, circuit):
    monkeypatch.setattr(hypergraph, "MOST_SLOTS", 64)
    monkeypatch.setattr(ensemble, "most_faults", lambda *_: 6)
    assert_cascade_matches(runtime, circuit, shots_of(circuit, 12), for_host=range(1, 12))


@pytest.mark.slow
@pytest.mark.parametrize("build", ["address", "thread"])
def test_sanitizers_find_nothing(emulator, build):
    runtime = EmulatedRuntime(build)
    for circuit in NOISY_MEMORY, ERASURES, BICYCLE, COLOUR:
        assert_cascade_matches(
            runtime, circuit, shots_of(circuit, 4), effort=1 + (circuit is BICYCLE)
        )
    for seed in range(6):
        checks, options, shots = cases.random_hypergraph(seed)
        assert_cascade_matches(runtime, checks, shots[:4], effort=seed % 3, **options)
    assert_cascade_matches(runtime, TORUS, cases.sample(TORUS, 4))


@pytest.mark.parametrize("circuit", [MEMORY, BICYCLE], ids=["memory", "bicycle"])
def test_through_cupy_on_two_devices(simulated, cupy, monkeypatch, circuit):
    monkeypatch.setattr(pipeline, "MOST_CHUNK_ROWS", 4)
    shots, decoder = shots_of(circuit, 30), CascadeDecoder(circuit, backend="cuda", device="all")
    expected = vars(CascadeDecoder(circuit, backend="cpu").decode_soft(shots))
    for given in shots, cupy.asarray(shots):
        for name, found in vars(decoder.decode_soft(given)).items():
            assert isinstance(found, type(given))
            assert_array_equal(cupy.asnumpy(found), expected[name], name)
    weights, on_cpu = varied(decoder.weights, 30), CascadeDecoder(circuit, backend="cpu")
    simulated.log.clear()
    found, wanted = (one.decode_soft(shots, edge_weights=weights) for one in (decoder, on_cpu))
    assert_array_equal(found.gaps_db, wanted.gaps_db)
    assert "finish_shots" in {what for what, _ in simulated.log}
    copy = pickle.loads(pickle.dumps(decoder))
    assert_array_equal(copy.decode_batch(shots[:3]), expected["predictions"][:3])
    assert copy.backend == "cuda"
    on_cpu, on_gpu = (
        gpudecode.collect(circuit, cascade=True, max_shots=30, backend=backend, device="all")[0]
        for backend in ("cpu", "cuda")
    )
    assert on_gpu.task_stats.custom_counts == on_cpu.task_stats.custom_counts
    assert {"sample_shots", "count_shots"} <= {what for what, _ in simulated.log}
    assert "gather_host_shots" not in {what for what, _ in simulated.log}


@pytest.mark.parametrize("kind", [RuntimeError, MemoryError])
def test_a_device_that_fails_in_mid_batch_loses_no_shot(simulated, monkeypatch, kind):
    monkeypatch.setattr(pipeline, "MOST_CHUNK_ROWS", 2)
    collect, shots = jobs.Decoding.collect, shots_of(BICYCLE, 24)

    def failing(job, lane, first, count):
        if simulated.current == 1 and first > 0:
            raise kind("It has gone.")
        collect(job, lane, first, count)

    monkeypatch.setattr(jobs.Decoding, "collect", failing)
    with pytest.warns(RuntimeWarning, match="GPU 1 failed"):
        found = CascadeDecoder(BICYCLE, backend="cuda", device="all").decode_soft(shots)
    for name, expected in vars(CascadeDecoder(BICYCLE, backend="cpu").decode_soft(shots)).items():
        assert_array_equal(getattr(found, name), expected, name)


@pytest.mark.parametrize("model", ["error(.1) D0 D1 D2 L0\nerror(.1) D0 D3", "error(.1) D0 D3 L0"])
def test_a_shot_that_nothing_explains_is_named(cupy, model):
    decoder = CascadeDecoder(stim.DetectorErrorModel(model), backend="cuda")
    with pytest.raises(ValueError, match="Shot 1 has no correction"):
        decoder.decode_soft(np.uint8([[1, 0, 0, 1], [1, 0, 0, 0], [0, 0, 0, 1]]))

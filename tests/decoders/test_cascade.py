"""The cascade on graph-like models."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
import pytest
import sinter
import stim
from hypothesis import example, given, settings
from numpy.testing import assert_array_equal

import gpudecode
from bench.checks.thresholds import rotated_code
from bench.workloads import model_of_circuit, side_by_side, with_erasure
from gpudecode import CascadeDecoder, Decoder, SwitchingDecoder, WindowedDecoder, _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from gpudecode.cli.main import main
from gpudecode.engines import graph_schedules
from gpudecode.model.graph import tiles
from tests import cases
from tests.checks import assert_corrections_explain, assert_same_results
from tests.reference import union_find
from tests.reference.calibration import calibrated
from tests.reference.cascade import Cascade
from tests.reference.heralds import find_heralds, standing_apart
from tests.reference.reweighting import Model

pytestmark = pytest.mark.filterwarnings("ignore:.*(step_db|may be conditional)")

DEM = cases.surface_model(5, 0.005)
SHOTS, FLIPS, _ = DEM.compile_sampler(seed=1).sample(20_000)
DECODER = CascadeDecoder(DEM)
RESULT = DECODER.decode_soft(SHOTS)


def reference_for(dem, effort=1, step_db=0.1):
    errors = [error for error in union_find.errors_of(dem) if error[0]]
    heralds = find_heralds(errors, dem.num_detectors) & standing_apart(errors)
    decoder = CascadeDecoder(
        dem, effort=effort, step_db=step_db, use_heralds=heralds, ignore_hyperedges=True
    )
    plan, model = decoder._engine.cpu.plan, Model(dem, step_db, heralds=heralds, for_cascade=True)
    return decoder, Cascade(dem, model, plan.cascade.schedule, plan.cascade.tiling)


def assert_matches_reference(dem, shots, effort=1, step_db=0.1):
    decoder, plain = reference_for(dem, effort, step_db)
    found = cases.with_made_up_calibration(decoder).decode_soft(shots)
    predictions, gaps, stages, evidence = zip(
        *(plain.decode(np.flatnonzero(s).tolist()) for s in shots), strict=True
    )
    gaps = list(map(partial(calibrated, decoder._engine.calibration), gaps, evidence))
    assert_array_equal(found.stages, stages)
    assert_array_equal(found.predictions, predictions)
    assert_array_equal(found.gaps_db, np.array(gaps) * step_db)
    assert_array_equal(decoder.decode_batch(shots), predictions)
    plain_code = CpuBackend(decoder._engine.cpu.plan, without=_native.SHORTCUTS)
    assert_array_equal(plain_code.decode(np.uint8(shots), Request()).predictions, predictions)
    assert_corrections_explain(decoder, shots)
    return plain


@settings(max_examples=50)
@given(case=cases.random_cases)
@example(case={"seed": 558, "step_db": 0.5})  # It has certain errors with two edges.
def test_random_models_match_the_reference(case):
    seed, step_db = case["seed"], max(0.5, case["step_db"])
    dem = cases.reweighting_model(seed)
    with mock.patch.object(graph_schedules, "_MOST_TINY", 0):  # So that they get beliefs too.
        assert_matches_reference(dem, cases.random_shots(dem, 2, seed), int(seed % 5 > 0), step_db)


@pytest.mark.parametrize("erasure", [0, 0.02])
def test_a_memory_matches_the_reference(erasure):
    circuit = cases.surface_circuit(3, 0.001 if erasure else 0.003, 2)
    dem = model_of_circuit(
        with_erasure(circuit, erasure, "HERALDED_PAULI_CHANNEL_1") if erasure else circuit
    )
    shots = cases.sample(dem, 400)
    stages = CascadeDecoder(dem).decode_soft(shots).stages
    chosen = np.concatenate([np.flatnonzero(stages == stage)[:6] for stage in (1, 2, 3)])
    assert_matches_reference(dem, shots[chosen])
    assert_matches_reference(dem, shots[chosen[-2:]], effort=2)


@pytest.mark.parametrize(("p", "skips"), [(0.006, 0), (0.012, 0), (0.03, 1)])
def test_beliefs_match_the_reference(p, skips):
    dem = cases.surface_model(3, p, 3)
    shots = cases.sample(dem, 300)
    shots = shots[cases.uncalibrated(CascadeDecoder(dem), shots).stages == 3][:18]
    schedule = assert_matches_reference(dem, shots).schedule
    assert (schedule.belief_turns > 0, schedule.skips_second_stage) == (True, skips)


@pytest.mark.parametrize("p", [0.0005, 0.002, 0.008])
def test_tiles_match_the_reference(p, monkeypatch):
    monkeypatch.setattr(tiles, "_LEAST_ERRORS", 0.1)
    dem = cases.surface_model(3, p, 30)
    shots = cases.sample(dem, 200)
    stages = cases.uncalibrated(CascadeDecoder(dem), shots).stages
    chosen = np.concatenate([np.flatnonzero(stages == stage)[:2] for stage in (1, 2, 3)])
    assert len(assert_matches_reference(dem, shots[chosen]).tiles) >= 4


def test_patches_are_decoded_apart():
    patch = cases.surface_model(3, 0.03, 3)
    dem = side_by_side(patch, 5)
    shots = cases.sample(dem, 50)
    assert len(assert_matches_reference(dem, shots[:1]).tiles) == 5
    apart = CascadeDecoder(patch).decode_batch(shots.reshape(250, -1))
    assert (CascadeDecoder(dem).decode_batch(shots).ravel() == apart.ravel()).mean() > 0.95


def test_tiles_lose_no_accuracy(monkeypatch):
    dem = cases.surface_model(5, 0.005, 60)
    shots, flips, _ = dem.compile_sampler(seed=1).sample(2500)
    tiled = CascadeDecoder(dem)
    monkeypatch.setattr(tiles, "_LEAST_TILES", 1000)
    own, whole = ((one.decode_batch(shots) != flips).sum() for one in (tiled, CascadeDecoder(dem)))
    assert len(tiled._engine.cpu.plan.cascade.tiling.tiles) > 4
    assert own < 1.08 * whole


def test_no_pair_of_faults_fails_at_distance_5():
    decoder = CascadeDecoder(cases.surface_model(5, 0.001))
    faults = decoder._engine.model.faults()
    events, flips = np.packbits(faults.detectors.toarray(), 1, "little"), faults.flips.toarray()
    a, b = np.triu_indices(len(faults), 1)
    found = decoder.decode_batch(events[a] ^ events[b], bit_packed_shots=True)
    assert_array_equal(found, flips[a] ^ flips[b])


def test_remembered_answers_change_nothing():
    decoder = CascadeDecoder(cases.surface_model(3, 0.005), threads=1)
    shots = np.uint8(cases.sample(cases.surface_model(3, 0.005), 5000))
    decoder.decode_batch(shots)  # These are remembered without their gaps.
    forgetful = CpuBackend(decoder._engine.cpu.plan, without=["remembered_cases"])
    expected = forgetful.decode(shots, Request(gap="bounded"))
    for name, found in vars(cases.uncalibrated(decoder, shots)).items():
        assert_array_equal(found, getattr(expected, name), name)


def test_an_error_that_is_likelier_than_not_keeps_its_correlations():
    likely = stim.DetectorErrorModel()
    for at, error in enumerate(DEM.flattened()):
        if error.type == "error":
            chance = error.args_copy()[0]
            likely.append("error", 1 - chance if at % 2 else chance, error.targets_copy())
    shots, flips, _ = likely.compile_sampler(seed=1).sample(20_000)
    wrong = (CascadeDecoder(likely).decode_batch(shots) != flips).sum()
    assert wrong < 1.2 * (RESULT.predictions != FLIPS).sum()


@settings(max_examples=30)
@given(case=cases.random_cases)
def test_more_passes_never_give_a_heavier_explanation(case):
    dem = cases.reweighting_model(case["seed"])
    plain = reference_for(dem, step_db=1)[1]
    fired = np.flatnonzero(cases.random_shots(dem, 2, case["seed"])[-1]).tolist()
    passes = itertools.islice(plain.passes(fired), 1, 12)
    weights = [found.weight(found.best) for found, _ in passes]
    assert weights == sorted(weights, reverse=True)


def test_a_check_matrix_gains_from_the_ensemble_and_from_effort():
    checks, logical = rotated_code(9)
    rng = np.random.default_rng(1)
    chances = rng.uniform(0.03, 0.13, 81)
    errors = rng.random((4000, 81)) < chances
    shots, options = (
        errors @ checks.T.toarray() % 2,
        {"error_probabilities": chances, "faults_matrix": [logical]},
    )
    decoders = [CascadeDecoder(checks, effort=effort, **options) for effort in range(3)]
    wrong = [(one.decode_batch(shots)[:, 0] != errors @ logical % 2).sum() for one in decoders]
    assert_array_equal(
        decoders[0].decode_batch(shots), Decoder(checks, **options).decode_batch(shots)
    )
    assert wrong[1] < 0.95 * wrong[0]
    steps = np.floor(10 * np.log10(1 / chances - 1) / 0.1 + 0.5)
    weights = [one.decode_to_correction(shots) @ steps for one in decoders]
    # Twins weigh less together than either does, so only the totals are compared.
    assert weights[2].sum() <= weights[1].sum() < weights[0].sum()
    assert_corrections_explain(decoders[1], shots)


def test_it_makes_fewer_errors_and_knows_their_chances():
    wrong = RESULT.predictions != FLIPS
    assert wrong.sum() < 0.88 * (Decoder(DEM, correlated=True).decode_batch(SHOTS) != FLIPS).sum()
    for low, high in (0, 6), (6, 20):
        band = (low <= RESULT.gaps_db) & (RESULT.gaps_db < high)
        assert 0.5 < wrong[band].sum() / RESULT.error_probabilities[band].sum() < 2
    assert (RESULT.error_probabilities[np.isinf(RESULT.gaps_db)] == 0).all()
    assert set(RESULT.stages) >= {2, 3}


@pytest.mark.parametrize("p", [0.002, 0.01])
def test_a_shots_result_depends_on_nothing_else(p):
    dem = cases.surface_model(5, p)
    shots, decoder = cases.sample(dem, 3000), CascadeDecoder(dem, threads=2)
    expected, order = decoder.decode_soft(shots), np.random.default_rng(0).permutation(3000)
    assert (expected.stages.min() == 1) == (p < 0.005)
    packed = np.packbits(shots[order], 1, "little")
    alone = pickle.loads(pickle.dumps(CascadeDecoder(dem, threads=1, skip_unobserved=False)))
    assert_same_results(alone.decode_soft(packed, bit_packed_shots=True), expected, order)
    doubtful = np.flatnonzero(expected.stages == 3)[:20]
    with ThreadPoolExecutor(3) as pool:
        for row, found in zip(
            doubtful, pool.map(decoder.decode_soft, shots[doubtful, None]), strict=True
        ):
            assert_same_results(found, expected, [row])
    assert_array_equal(decoder.decode(shots[doubtful[0]]), expected.predictions[doubtful[0]])


def test_any_number_of_observables():
    ring = cases.model_in_db(*[(f"D{k} D{(k + 1) % 70} L{k}", 1 + k % 3) for k in range(70)])
    shots = cases.sample(ring, 40)
    assert CascadeDecoder(ring).decode_soft(shots).stages.max() == 3
    assert_matches_reference(
        ring, shots[CascadeDecoder(ring).decode_soft(shots).stages == 3][:1], step_db=0.5
    )
    assert CascadeDecoder(cases.model_in_db(("D0", 3))).decode_soft([[1]]).gaps_db.shape == (1, 0)
    assert DECODER.decode_soft(SHOTS[:0]).stages.shape == (0,)


@pytest.mark.parametrize("p", [0.001, 0.02])
def test_bad_input_gets_decoders_errors(p):
    dem = cases.surface_model(3, p)
    bad = np.zeros((700, 24), np.uint8)
    bad[600, 3] = 2
    closed = cases.model_in_db(("D0 D1 L0", 5), ("D0 D1", 5))
    for model, shots in (
        (dem, bad),
        (dem, bad[:, :5]),
        (closed, [[1, 1], [1, 0]]),
        (cases.surface_model(3, 0), bad // 2),
    ):
        with pytest.raises(ValueError) as expected:
            Decoder(model).decode_batch(shots)
        with pytest.raises(ValueError) as found:
            CascadeDecoder(model).decode_soft(shots)
        assert str(found.value) == str(expected.value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CascadeDecoder(DEM, effort=3), "0, 1 or 2"),
        (lambda: CascadeDecoder(DEM, effort=True), "0, 1 or 2"),
        (lambda: Decoder(DEM, effort=1), "CascadeDecoder"),
        (lambda: gpudecode.collect(DEM, max_shots=1, effort=1), "cascade=True"),
        (lambda: gpudecode.collect(DEM, max_shots=1, cascade=True, gap="extra"), "gap of its own"),
        (lambda: DECODER.decode_batch(SHOTS, return_weights=True), "no argument 'return_weights'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_as_a_strong_decoder():
    found = SwitchingDecoder(DEM, strong_decoder="gpudecode-cascade").decode_soft(SHOTS)
    assert_array_equal(found.predictions[found.switched], RESULT.predictions[found.switched])
    dem = cases.surface_model(5, 0.005, 30)
    shots, flips, _ = dem.compile_sampler(seed=1).sample(3000)
    ours, correlated = (
        (WindowedDecoder(dem, strong_decoder=name).decode_batch(shots) != flips).sum()
        for name in ("gpudecode-cascade", "gpudecode-correlated")
    )
    assert ours < 0.92 * correlated


@pytest.mark.slow
@pytest.mark.calibrates
def test_collect_and_estimate(tmp_path):
    shots, flips = cases.engine_shots(DEM, 3000)
    expected = DECODER.decode_soft(shots)
    for count in 1000, 3000:
        (counts,) = gpudecode.collect(
            DEM, max_shots=count, cascade=True, save_resume_filepath=tmp_path / "c.csv"
        )
    assert counts.errors == (expected.predictions != flips).sum()
    assert counts.flagged == (expected.gaps_db <= 20).sum()
    assert counts.shots_by_stage == dict(
        zip(*np.unique(expected.stages, return_counts=True), strict=True)
    )
    assert counts.task_stats.decoder.endswith("cascade_effort=1")
    with pytest.raises(ValueError, match="no statistics"):
        counts.mean("growth_rounds")
    assert main(["plot", "--in", str(tmp_path / "c.csv"), "--out", str(tmp_path / "c.png")]) == 0
    rare = gpudecode.estimate_rates(
        cases.chain(4, 1e-4), cascade=True, max_gap_db=45, relative_error=0.3
    )
    assert rare.errors.low < 1e-11 < rare.errors.high


@pytest.mark.calibrates
def test_sinter_and_the_command_line(tmp_path):
    decoders = pickle.loads(pickle.dumps(gpudecode.sinter_decoders()))
    found = sinter.predict_observables(
        dem=DEM, dets=SHOTS[:999], decoder="gpudecode-cascade", custom_decoders=decoders
    )
    assert_array_equal(found, RESULT.predictions[:999])
    task = sinter.Task(circuit=cases.surface_circuit(3, 0.01))
    stats = (
        gpudecode.SinterGapSampler(cascade=True, effort=0)
        .compiled_sampler_for_task(task)
        .sample(200)
    )
    assert sum(stats.custom_counts.values()) == stats.shots == 200
    files = {name: tmp_path / name for name in ("dem", "in", "out", "gaps_out")}
    DEM.to_file(files["dem"])
    np.packbits(SHOTS[:999], 1, "little").tofile(files["in"])
    assert not main(["predict", "--cascade", *(f"--{k}={v}" for k, v in files.items())])
    assert_array_equal(np.loadtxt(files["out"]), RESULT.predictions[:999, 0])
    np.testing.assert_allclose(
        np.genfromtxt(files["gaps_out"], skip_header=1), RESULT.gaps_db[:999, 0]
    )

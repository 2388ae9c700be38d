"""The cascade on models with hyperedges."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
import sinter
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpudecode
from bench import workloads
from bench.codes import checks as codes
from bench.codes.circuits import bicycle_circuit, colour_circuit
from bench.fitting import scattered
from gpudecode import CascadeDecoder, Decoder
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Decoded, Request
from gpudecode.cli.main import main
from gpudecode.model.hypergraph import part_tables
from tests import cases
from tests.checks import assert_corrections_explain, assert_same_results
from tests.reference.calibration import calibrated
from tests.reference.hypergraph import Cascade

pytestmark = pytest.mark.filterwarnings("ignore:.*step_db")

CIRCUIT = bicycle_circuit(18, 3, 0.003)
DEM = CIRCUIT.detector_error_model()
SHOTS, FLIPS, _ = DEM.compile_sampler(seed=1).sample(10_000)
DECODER = CascadeDecoder(DEM)
RESULT = DECODER.decode_soft(SHOTS)
seeds = st.integers(0, 2**31)


def assert_matches_reference(decoder, shots):
    engine = cases.with_made_up_calibration(decoder)._engine
    plan, rule = engine.plan, engine.calibration
    predictions, gaps, stages, evidence = zip(*map(Cascade(plan).decode, shots), strict=True)
    gaps, request = (
        list(map(partial(calibrated, rule), gaps, evidence)),
        Request(gap="bounded", calibration=rule),
    )
    without_avx2 = CpuBackend(plan, without=["vectors"])
    # A few shots take vector lanes in another way than many do, and predictions skip some searches.
    many = engine.cpu.decode(np.tile(shots, (5, 1)), request).rows(slice(len(shots)))
    alone = [vars(engine.cpu.decode(shot[None], request)).values() for shot in shots]
    alone = Decoded(
        *(None if one[0] is None else np.concatenate(one) for one in zip(*alone, strict=True))
    )
    assert_array_equal(list(map(decoder.decode, shots)), predictions)
    for found in decoder.decode_soft(shots), without_avx2.decode(shots, request), many, alone:
        assert_array_equal(found.stages, stages)
        assert_array_equal(found.predictions, predictions)
        assert_array_equal(found.gaps_db, np.array(gaps) * plan.layout.step_db)
    assert_corrections_explain(decoder, shots)


def some_of_each_stage(decoder, shots, count):
    stages = cases.uncalibrated(decoder, shots).stages
    return np.vstack([shots[stages == stage][:count] for stage in (1, 2, 3)])


@settings(max_examples=40)
@given(seed=seeds)
def test_random_hypergraphs_match_the_reference(seed):
    checks, options, shots = cases.random_hypergraph(seed)
    with cases.taking_shortcuts() if seed % 8 else nullcontext():
        decoder = CascadeDecoder(checks, effort=seed % 3, **options)
    assert_matches_reference(decoder, shots[:3])


@pytest.mark.parametrize("effort", range(3))
@pytest.mark.parametrize("circuit", [CIRCUIT, colour_circuit(5, 25, 0.002)], ids=["split", "long"])
@cases.taking_shortcuts()
def test_circuits_match_the_reference(circuit, effort):
    decoder = CascadeDecoder(circuit, effort=effort)
    shots = circuit.compile_detector_sampler(seed=2).sample(500)
    assert_matches_reference(decoder, some_of_each_stage(decoder, shots, 2))


@pytest.mark.parametrize("effort", [0, 1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "circuit",
    [bicycle_circuit(18, 14, 0.003), colour_circuit(3, 45, 0.004)],
    ids=["split", "whole"],
)
@cases.taking_shortcuts()
def test_tiles_match_the_reference(circuit, effort, monkeypatch):
    monkeypatch.setattr(part_tables, "_TILE_REACHES", 1)
    decoder = CascadeDecoder(circuit, effort=effort, method="hypergraph")
    assert len(decoder._engine.plan.main.tables.tiles) > 1
    assert_matches_reference(decoder, circuit.compile_detector_sampler(seed=2).sample(2))


def code_capacity(code, p, count):
    """A decoder, its shots and their true flips."""
    matrix, logicals = code[0], codes.z_logicals(code[1], code[0])
    errors = np.random.default_rng(1).random((count, matrix.shape[1])) < p
    decoder = CascadeDecoder(matrix, error_probabilities=p, faults_matrix=logicals)
    return decoder, errors @ matrix.T.astype(int) % 2, errors @ logicals.T.astype(int) % 2


def test_a_small_sparse_matrix_is_built_without_trial_shots(monkeypatch):
    monkeypatch.setattr(CpuBackend, "_decode_on_host", None)
    decoder, shots, flips = code_capacity(codes.gross(), 0.04, 2000)
    monkeypatch.undo()
    found = decoder.decode_batch(shots)
    assert_array_equal(found, cases.uncalibrated(decoder, shots).predictions)
    assert (found != flips).any(axis=1).sum() < 25
    assert_matches_reference(decoder, shots[:3])


@pytest.mark.slow
def test_beliefs_are_damped_where_checks_are_redundant(monkeypatch):
    decoder, shots, flips = code_capacity(codes.toric_3d(8), 0.19, 500)
    monkeypatch.setattr(part_tables, "_has_redundant_checks", lambda _: False)
    undamped = code_capacity(codes.toric_3d(8), 0.19, 1)[0]
    own, other = ((one.decode_batch(shots) != flips).any(1).sum() for one in (decoder, undamped))
    assert own < 0.9 * other


def test_uneven_chances_have_doubtful_shots_decoded_again_whole():
    with cases.taking_shortcuts():
        assert CascadeDecoder(DEM)._engine.plan.whole is None
        decoder = CascadeDecoder(uneven := scattered(DEM, 0.3))
    assert decoder._engine.plan.whole
    assert_matches_reference(decoder, some_of_each_stage(decoder, cases.sample(uneven, 500), 2))


@pytest.mark.parametrize("kind", [bool, np.uint8, np.int64, ">i2", float])
def test_one_shot_of_any_type_and_stride(kind):
    shots = np.asfortranarray(SHOTS[:20].astype(kind))
    assert_array_equal(list(map(DECODER.decode, shots)), RESULT.predictions[:20])
    with pytest.raises(ValueError, match="other than 0 and 1"):
        DECODER.decode(np.full(DECODER.num_detectors, 256))


def test_tiles_lose_no_accuracy(monkeypatch):
    circuit = colour_circuit(5, 120, 0.003)
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(1500, separate_observables=True)
    tiled = CascadeDecoder(circuit)
    monkeypatch.setattr(part_tables, "_TILE_REACHES", 1000)
    whole = CascadeDecoder(circuit)
    assert (
        len(tiled._engine.plan.main.tables.tiles) > len(whole._engine.plan.main.tables.tiles) == 0
    )
    own, other = ((one.decode_batch(shots) != flips).sum() for one in (tiled, whole))
    assert 50 < own < 1.15 * other


@pytest.mark.slow
def test_the_corpus_matches_the_reference_and_only_its_hyperedges_come_here():
    if not workloads.CORPUS.exists():
        pytest.skip("the corpus is absent")
    for workload in workloads.whole_corpus():
        decoder = CascadeDecoder(workload.dem)
        # That case can be split into edges, but its trial shots then fail more often.
        expected = workload.has_hyperedges or workload.name == "deltakit_equiv_logicals"
        assert cases.keeps_hyperedges(decoder) == expected, workload.name
        if workload.has_hyperedges:
            shots = workloads.unpacked(workload.draw(1000)[0], decoder.num_detectors)
            assert_matches_reference(decoder, some_of_each_stage(decoder, shots, 3))


def test_small_models_against_exhaustive_search():
    is_lightest, is_exact = [], []
    every = np.array(list(itertools.product((0, 1), repeat=12)))
    for seed in range(40):
        rng = np.random.default_rng(seed)
        checks, faults = rng.random((7, 12)) < 0.4, rng.random((2, 12)) < 0.3
        checks[:3, 0] = True
        steps = rng.integers(60, 200, 12)
        decoder = CascadeDecoder(checks, steps * np.log(10) / 100, faults_matrix=faults, effort=2)
        if len(decoder._engine.plan.faults.weight_db) < 12:
            continue  # Twins weigh less together than either does.
        shots = (rng.random((30, 12)) < 0.15).astype(int) @ checks.T % 2
        result, found = (
            cases.uncalibrated(decoder, shots),
            decoder.decode_to_correction(shots) @ steps,
        )
        for shot, weight, own, gaps in zip(
            shots, found, result.predictions, result.gaps_db, strict=True
        ):
            explaining = every[(every @ checks.T % 2 == shot).all(axis=1)]
            weights, differs = explaining @ steps, explaining @ faults.T % 2 != own
            margins = np.where(differs, weights[:, None], np.inf).min(axis=0) / 10 - weight / 10
            # A gap is 30/32 to 30/39 of a margin that was found, so the true one is no larger.
            assert (gaps >= margins * 30 / 39 - 0.1).all()
            is_lightest.append(weight == weights.min())
            if margins.min() <= 20:
                is_exact.append(gaps.min() <= max(0, margins.min()) + 1e-9)
    assert len(is_exact) > 100
    assert np.mean(is_lightest) > 0.99
    assert np.mean(is_exact) > 0.97


def test_it_knows_its_chances_and_effort_helps():
    wrong = RESULT.predictions != FLIPS
    for low, high in (0, 6), (6, 20):
        band = (low <= RESULT.gaps_db) & (RESULT.gaps_db < high)
        assert 0.5 < wrong[band].sum() / RESULT.error_probabilities[band].sum() < 2
    kept = np.argsort(RESULT.gaps_db.min(axis=1))[len(SHOTS) // 4 :]
    assert wrong[kept].any(axis=1).sum() < 0.1 * wrong.any(axis=1).sum()
    thorough = CascadeDecoder(DEM, effort=2).decode_batch(SHOTS) != FLIPS
    assert thorough.any(axis=1).sum() < wrong.any(axis=1).sum()


@pytest.mark.slow
@pytest.mark.calibrates
def test_a_shots_result_depends_on_nothing_else():
    order = np.random.default_rng(0).permutation(len(SHOTS))
    alone = pickle.loads(pickle.dumps(CascadeDecoder(DEM, threads=1)))
    packed = np.packbits(SHOTS[order], 1, "little")
    assert_same_results(alone.decode_soft(packed, bit_packed_shots=True), RESULT, order)
    doubtful = np.flatnonzero(RESULT.stages == 3)[:20]
    with ThreadPoolExecutor(3) as pool:
        found = pool.map(DECODER.decode_soft, SHOTS[doubtful, None])
        for row, one in zip(doubtful, found, strict=True):
            assert_same_results(one, RESULT, [row])
    assert DECODER.decode_soft(SHOTS[:0]).gaps_db.shape == (0, 4)


@cases.taking_shortcuts()
def test_bases_are_found_without_coordinates_in_any_order():
    assert not DEM.get_detector_coordinates()[0]
    plan = CascadeDecoder(DEM)._engine.plan
    assert (plan.main.tables.checks.shape[1], plan.first.tables.checks.shape[1]) == (4 * 9, 2 * 9)
    assert CascadeDecoder(DEM, skip_unobserved=False)._engine.bases is None
    long = CascadeDecoder(bicycle_circuit(18, 40, 0.001))
    order = np.random.default_rng(0).permutation(long.num_detectors)
    mixed = CascadeDecoder(long.check_matrix[order], long.weights, faults_matrix=long.faults_matrix)
    assert mixed._engine.plan.main.tables.reach < 2 * long._engine.plan.main.tables.reach
    shots = cases.sample(bicycle_circuit(18, 40, 0.001).detector_error_model(), 200)
    assert (mixed.decode_batch(shots[:, order]) == long.decode_batch(shots)).mean() > 0.95
    assert_corrections_explain(mixed, shots[:, order])


def test_the_way_follows_the_errors_and_not_their_parts():
    surface = cases.surface_circuit(5, 0.005)
    whole, split = (surface.detector_error_model(decompose_errors=flag) for flag in (False, True))
    shots, flips, _ = split.compile_sampler(seed=1).sample(10_000)
    errors = [(CascadeDecoder(dem).decode_batch(shots) != flips).sum() for dem in (whole, split)]
    assert not cases.keeps_hyperedges(CascadeDecoder(whole))
    assert errors[0] < 1.15 * errors[1]
    assert_corrections_explain(CascadeDecoder(whole), shots[:200])
    colour = colour_circuit(3, 3, 0.002)
    whole, split = (colour.detector_error_model(decompose_errors=flag) for flag in (False, True))
    shots = cases.sample(whole, 2000)
    assert cases.keeps_hyperedges(CascadeDecoder(split))
    assert_allclose(*(np.sort(CascadeDecoder(dem).weights) for dem in (whole, split)))
    assert not cases.keeps_hyperedges(CascadeDecoder(split, ignore_hyperedges=True))


def test_a_circuit_that_stim_cannot_decompose():
    qubits = " ".join(map(str, range(20)))
    detectors = "".join(f"DETECTOR rec[-{k}]\n" for k in range(1, 21))
    fanned = " ".join(f"0 {k}" for k in range(1, 20))
    circuit = stim.Circuit(
        f"DEPOLARIZE2(0.1) 0 1\nCX {fanned}\nM(0.01) {qubits}\n{detectors}"
        "OBSERVABLE_INCLUDE(0) rec[-1]"
    )
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(100, separate_observables=True)
    assert_array_equal(CascadeDecoder(circuit).decode_batch(shots), flips)


def test_heralds_help():
    circuit = workloads.with_erasure(bicycle_circuit(18, 2, 0.0005), 0.003)
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(2000, separate_observables=True)
    decoder = CascadeDecoder(circuit)
    is_herald = np.array([bool(own) for own in circuit.get_detector_coordinates().values()])
    heard, blind = ((decoder.decode_batch(s) != flips).sum() for s in (shots, shots & ~is_herald))
    assert heard < 0.3 * blind
    assert_corrections_explain(decoder, shots[:100])


def test_odd_chances_rows_and_columns():
    decoder = CascadeDecoder(
        stim.DetectorErrorModel(
            """
            error(0.9) D0 D1 D2 L0
            error(0) D3 D4 D5
            error(1) D6 L1
            error(0.5) D0 D1 D7
            error(0.1) L2
            error(0.1) L2
            """
        )
    )
    result = decoder.decode_soft([[1, 1, 1, 0, 0, 0, 1, 0], [1, 1, 0, 0, 0, 0, 1, 1]])
    assert result.predictions.tolist() == [[1, 1, 0], [0, 1, 0]]
    assert_allclose(result.error_probabilities, [[0, 0, 0.18]] * 2, atol=0.002)
    for unexplained in [0, 0, 0, 1, 1, 1, 1, 0], [1, 0, 0, 0, 0, 0, 1, 0], [0] * 8:
        with pytest.raises(ValueError, match=r"[Ss]hot 70 .*no correction"):
            decoder.decode_batch([[0] * 6 + [1, 0]] * 70 + [unexplained] * 9000)
    bad = SHOTS.astype(np.uint8)
    bad[9000, 3] = 2
    with pytest.raises(ValueError, match=r"[Ss]hot 9000"):
        DECODER.decode_batch(bad)


def test_wide_columns_and_large_clusters():
    rng = np.random.default_rng(1)
    checks = rng.random((700, 900)) < 0.004
    checks[:, 0], checks[0] = True, True
    shots = (rng.random((4, 900)) < 0.2).astype(int) @ checks.T % 2
    assert_corrections_explain(CascadeDecoder(checks, error_probabilities=0.2, effort=0), shots)


def test_what_needs_a_graph_refuses_and_names_the_cascade():
    for make in Decoder, gpudecode.SwitchingDecoder, gpudecode.WindowedDecoder:
        with pytest.raises(ValueError, match="CascadeDecoder"):
            make(CIRCUIT)
    with pytest.raises(ValueError, match="CascadeDecoder"):
        Decoder(np.ones((3, 1)))
    with pytest.raises(ValueError, match="CascadeDecoder"):
        gpudecode.estimate_rates(CIRCUIT)


@pytest.mark.slow
@pytest.mark.calibrates
def test_collect_sinter_and_the_command_line(tmp_path, capsys):
    shots, flips = cases.engine_shots(DEM, 3000)
    expected = DECODER.decode_soft(shots)
    (counts,) = gpudecode.collect(DEM, max_shots=3000, cascade=True)
    assert counts.errors == (expected.predictions != flips).any(axis=1).sum()
    least = expected.gaps_db.min(axis=1)
    assert counts.flagged == (least <= 20).sum()
    assert counts.correct_by_gap_db[21] + counts.errors_by_gap_db.get(21, 0) == (least > 20).sum()
    decoders = gpudecode.sinter_decoders() | {
        "sure": gpudecode.SinterPostselectingDecoder(cascade=True)
    }
    plain, sure = (
        sinter.collect(
            num_workers=1,
            tasks=[sinter.Task(circuit=CIRCUIT)],
            decoders=[name],
            custom_decoders=decoders,
            max_shots=2000,
        )[0]
        for name in ("gpudecode-cascade", "sure")
    )
    assert 2 * sure.errors < plain.errors < 0.06 * plain.shots
    assert sure.discards > 0
    files = {name: tmp_path / name for name in ("dem", "in", "out")}
    DEM.to_file(files["dem"])
    np.packbits(SHOTS, 1, "little").tofile(files["in"])
    flags = [f"--{name}={path}" for name, path in files.items()]
    assert not main(["predict", "--cascade", *flags])
    assert_array_equal(np.genfromtxt(files["out"], delimiter=1), RESULT.predictions)
    assert main(["predict", *flags])
    assert "--cascade" in capsys.readouterr().err
    assert not main(["inspect", flags[0]])
    assert "cascade: belief propagation" in capsys.readouterr().out

"""Correlated Union-Find, and the corrections that it is built on."""

import pickle

import numpy as np
import pymatching
import pytest
import stim
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

import gpudecode
from bench.accuracy import failing_pairs
from gpudecode import Decoder, SwitchingDecoder
from tests import cases
from tests.checks import assert_corrections_explain, assert_matches_reference, assert_theorems_hold

DEM = cases.surface_model(5, 0.005)
SHOTS = cases.sample(DEM, 2000)


@settings(max_examples=100)
@given(case=cases.random_cases)
@pytest.mark.parametrize(
    "method", ["correlated", pytest.param("use_heralds", marks=pytest.mark.slow)]
)
def test_random_models_match_the_reference(case, method):
    options = dict(case) | {method: True}
    seed = options.pop("seed")
    dem = cases.reweighting_model(seed)
    assert_matches_reference(dem, cases.random_shots(dem, 6, seed), **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", cases.MATCHABLE)
def test_corpus(name):
    dem, shots = cases.corpus_case(name, 40 if name == "floquet_k66" else 500)
    if name != "floquet_k66":
        assert_matches_reference(dem, shots[: 1 if dem.num_detectors > 500 else 4], correlated=True)
    for decoder in Decoder(dem), Decoder(dem, correlated=True):
        assert_theorems_hold(decoder, shots, 20, 200 * 0.1)
        assert_corrections_explain(decoder, shots)


def test_a_memory_matches_the_reference():
    assert_matches_reference(DEM, SHOTS[:6], correlated=True)


def test_as_accurate_as_correlated_matching():
    shots, flips, _ = DEM.compile_sampler(seed=2).sample(50_000)
    matcher = pymatching.Matching.from_detector_error_model(DEM, enable_correlations=True)
    theirs = (matcher.decode_batch(shots, enable_correlations=True) != flips).sum()
    assert (Decoder(DEM, correlated=True).decode_batch(shots) != flips).sum() <= theirs


def test_pymatchings_spelling_and_pickling():
    plain, correlated = Decoder(DEM), Decoder(DEM, enable_correlations=True)
    expected = pickle.loads(pickle.dumps(correlated)).decode_batch(SHOTS)
    differing = np.flatnonzero(expected != plain.decode_batch(SHOTS))
    assert len(differing) > 5
    assert_array_equal(Decoder(DEM, correlated=True).decode_batch(SHOTS), expected)
    assert_array_equal(plain.decode_batch(SHOTS, enable_correlations=True), expected)
    shot = SHOTS[differing[0]]
    assert correlated.decode(shot, enable_correlations=False) == plain.decode(shot)


def test_both_roles_in_switching():
    expected = Decoder(DEM, correlated=True).decode_soft(SHOTS)
    weak = SwitchingDecoder(DEM, correlated=True).decode_soft(SHOTS)
    assert_array_equal(weak.gaps_db, expected.gaps_db)
    strong = SwitchingDecoder(DEM, strong_decoder="gpudecode-correlated", max_gap_db=300)
    assert_array_equal(pickle.loads(pickle.dumps(strong)).decode_batch(SHOTS), expected.predictions)


def test_sinter_name():
    compiled = gpudecode.sinter_decoders()["gpudecode-correlated"].compile_decoder_for_dem(dem=DEM)
    packed = np.packbits(SHOTS, axis=1, bitorder="little")
    found = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
    assert_array_equal(found, Decoder(DEM, correlated=True).decode_batch(SHOTS))


def test_counts_are_stored_apart(tmp_path):
    for correlated in False, True, False:
        gpudecode.collect(
            DEM, max_shots=3000, correlated=correlated, save_resume_filepath=tmp_path / "a"
        )
    plain, correlated = gpudecode.read_counts(tmp_path / "a")
    assert correlated.task_stats.decoder == plain.task_stats.decoder + " correlated=1"
    shots, flips = cases.engine_shots(DEM, 3000)
    result = Decoder(DEM, correlated=True).decode_soft(shots, stats=True)
    assert correlated.errors == (result.predictions != flips).sum() < plain.errors
    assert correlated.mean("growth_rounds") == result.stats.growth_rounds.mean()


def test_pymatchings_readme():
    checks = np.eye(4, 5, dtype=int) + np.eye(4, 5, 1, dtype=int)
    decoder = Decoder(checks, weights=[4, 3, 2, 3, 4])
    prediction, weight = decoder.decode([0, 1, 0, 1], return_weight=True)
    assert (prediction.tolist(), weight) == ([0, 0, 1, 1, 0], 5)
    assert decoder.decode_batch([[0, 1, 0, 1], [0] * 4], return_weights=True)[1].tolist() == [5, 0]
    assert decoder.decode_to_edges_array([1, 0, 0, 0]).tolist() == [[0, -1]]
    assert decoder.decode_to_edges_array([0, 1, 0, 1]).tolist() == [[1, 2], [2, 3]]
    assert decoder.decode_to_edges_array([0] * 4).shape == (0, 2)


def test_a_users_columns_are_kept_as_they_are():
    checks, weights = [[1, 1, 1, 0, 1], [0, 0, 1, 1, 0]], [3, 0.7, -1, np.inf, 2]
    decoder = Decoder(checks, weights, faults_matrix=[[1, 1, 0, 0, 0]])
    assert decoder.check_matrix.toarray().tolist() == checks
    assert decoder.weights.tolist() == weights
    assert decoder.decode_to_correction([[0, 1]]).toarray().tolist() == [[0, 1, 1, 0, 0]]
    assert_corrections_explain(decoder, np.array([[0, 0], [0, 1], [1, 0], [1, 1]]))


def test_a_models_matrices_give_the_same_decoder():
    decoder = Decoder(DEM)
    same = Decoder(decoder.check_matrix, decoder.weights, faults_matrix=decoder.faults_matrix)
    assert_array_equal(*(one.decode_soft(SHOTS, gap="cluster").gaps_db for one in (decoder, same)))
    total = decoder.decode_batch(SHOTS, return_weights=True)[1]
    assert_allclose(total, decoder.decode_to_correction(SHOTS) @ decoder.weights)
    assert (
        total >= pymatching.Matching(DEM).decode_batch(SHOTS, return_weights=True)[1] - 1e-3
    ).all()


def test_an_edge_with_partners_of_both_kinds():
    dem = stim.DetectorErrorModel("error(0.01) D0 L0 ^ D1\nerror(0.02) D0\nerror(0.001) D1")
    assert Decoder(dem).decode_batch([[1, 0], [1, 1]]).tolist() == [[0], [0]]
    assert Decoder(dem, correlated=True).decode_batch([[1, 0], [1, 1]]).tolist() == [[0], [1]]


@pytest.mark.slow
def test_few_pairs_of_faults_fail():
    pairs, (plain, correlated) = failing_pairs(cases.surface_model(5, 0.001), with_matching=False)
    assert pairs > 1_400_000
    assert plain == 0
    assert correlated <= 100

"""Weights for each shot give what a decoder built from those weights gives."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse

from bench.checks.thresholds import rotated_code, under_erasure
from gpudecode import Decoder
from gpudecode.engines.union_find import UnionFindEngine
from tests import cases
from tests.checks import assert_corrections_explain

DEM = cases.surface_model(3, 0.02)
SHOTS = cases.sample(DEM, 40)
DECODER = Decoder(DEM)
EDGES = len(DECODER.weights)


def assert_equals_rebuilt(dem, seed, count, max_gap_db=20, faults_matrix=None, **options):
    decoder, rng = Decoder(dem, faults_matrix=faults_matrix, **options), np.random.default_rng(seed)
    checks, faults, usual = decoder.check_matrix, decoder.faults_matrix, decoder.weights
    shape = count, len(usual)
    choices = [0, 0.3, 2, 9, -1, *[np.inf] * (seed % 2)]
    values = np.where(rng.random(shape) < 0.5, rng.choice(choices, shape), rng.uniform(0, 8, shape))
    stored = rng.random(shape) < rng.choice([0.02, 0.3])
    overrides = sparse.coo_matrix((values[stored], np.nonzero(stored)), shape)
    for weights, rows in (values, values), (overrides, np.where(stored, values, usual)):
        errors = (rng.random(shape) < min(0.2, 15 / (1 + len(usual)))) & (rows < np.inf)
        shots = (checks @ np.uint8(errors | (rows == -np.inf)).T).T % 2
        rebuilt = [Decoder(checks, row, faults_matrix=faults, **options) for row in rows]
        assert_corrections_explain(decoder, shots, edge_weights=weights)
        for gap, stats in itertools.product(cases.GAPS, [False, True]):
            asked = {"gap": gap, "max_gap_db": max_gap_db, "stats": stats}
            found = decoder.decode_soft(shots, edge_weights=weights, **asked)
            for at, alone in enumerate(rebuilt):
                expected = alone.decode_soft(shots[at : at + 1], **asked)
                assert_array_equal(found.predictions[at], expected.predictions[0])
                assert_array_equal(found.gaps_db[at], expected.gaps_db[0], err_msg=gap)
                for name, column in vars(expected.stats).items() if stats else ():
                    assert getattr(found.stats, name)[at] == column[0], (gap, name)


@pytest.mark.filterwarnings("ignore:.*step_db")
@settings(max_examples=60)
@given(case=cases.random_cases)
def test_random_graphs(case):
    assert_equals_rebuilt(cases.random_model(case["seed"]), count=3, **case)


@pytest.mark.slow
@pytest.mark.parametrize("name", cases.MATCHABLE)
def test_corpus(name):
    assert_equals_rebuilt(cases.corpus_case(name, 1)[0], len(name), 2)


def test_any_layout_and_one_shot():
    weights = np.random.default_rng(0).integers(0, 9, (len(SHOTS), EDGES))
    expected = DECODER.decode_batch(SHOTS, edge_weights=weights.astype(float))
    assert (expected != DECODER.decode_batch(SHOTS)).any()
    for form in (
        weights.tolist(),
        np.asfortranarray(weights, np.float32),
        weights[::-1].copy()[::-1],
    ):
        assert_array_equal(DECODER.decode_batch(SHOTS, edge_weights=form), expected)
    alone = [DECODER.decode(s, edge_weights=row) for s, row in zip(SHOTS, weights, strict=True)]
    assert_array_equal(alone, expected)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_bad_weights_are_named(form):
    weights = np.ones((len(SHOTS), EDGES))
    with pytest.raises(ValueError, match=rf"must have shape \(39, {EDGES}\)"):
        DECODER.decode_batch(SHOTS[1:], edge_weights=form(weights))
    weights[7, 3] = np.nan
    with pytest.raises(ValueError, match="for shot 7, edge 3"):
        DECODER.decode_soft(SHOTS, edge_weights=form(weights))


def test_what_cannot_be_served_is_refused():
    weights = np.full((len(SHOTS), EDGES), np.inf)
    with pytest.raises(ValueError, match="has no correction"):
        DECODER.decode_batch(SHOTS, edge_weights=weights)
    with pytest.raises(ValueError, match="cannot be combined with correlated"):
        Decoder(DEM, correlated=True).decode_batch(SHOTS, edge_weights=weights)


@pytest.mark.parametrize("distance", [3, 5])
def test_any_erasure_below_the_distance_is_corrected(distance):
    checks, logical = rotated_code(distance)
    erased = np.array(list(itertools.combinations(range(distance**2), distance - 1)))
    patterns = np.array(list(itertools.product([0, 1], repeat=distance - 1)))
    erased, flips = np.repeat(erased, len(patterns), 0), np.tile(patterns, (len(erased), 1))
    place = erased.ravel(), (distance - 1) * np.arange(len(erased) + 1)
    errors, weights = (sparse.csr_matrix((v.ravel(), *place)) for v in (flips, 0.0 * flips))
    decoder = Decoder(checks, error_probabilities=0.001, faults_matrix=[logical])
    found = decoder.decode_batch((errors @ checks.T).toarray() % 2, edge_weights=weights)
    assert_array_equal(found[:, 0], errors @ logical % 2)


def test_the_erasure_threshold_is_a_half():
    below, above = ([under_erasure(d, p, 8000) for d in (5, 21)] for p in (0.47, 0.53))
    assert below[1] < below[0] < 0.25 < above[0] < above[1]


@pytest.mark.parametrize("seed", range(4))
def test_equal_columns_need_no_graph_of_their_own(seed, monkeypatch):
    checks, logical = rotated_code(5)
    tripled = sparse.hstack([checks, checks[:, :2]]), [[*logical, *logical[:2]]]
    assert_equals_rebuilt(tripled[0], seed, 10, faults_matrix=tripled[1])
    decoder, weights = Decoder(tripled[0], faults_matrix=tripled[1]), np.full((2, 27), 2.0)
    monkeypatch.setattr(UnionFindEngine, "_of_weights", None)
    for form in weights, sparse.csr_matrix(weights):
        assert not decoder.decode_batch(np.zeros((2, 12), bool), edge_weights=form).any()


@st.composite
def matrices_with_twins(draw):
    """Checks, faults, the decoder's own weights, rows of weights, and which of those are stored."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    distinct = np.zeros((6, 5), int)
    for column in distinct.T:
        column[rng.choice(4, rng.choice(3, p=[0.1, 0.3, 0.6]), replace=False)] = 1
        column[4:] = rng.random(2) < 0.4
    columns = distinct[:, rng.integers(5, size=rng.integers(2, 10))]
    special = draw(
        st.lists(st.sampled_from([0, -0.0, -1, -3, 1, 1e-20, np.inf, -np.inf]), min_size=1)
    )
    shape = 7, columns.shape[1]
    weights = np.where(
        rng.random(shape) < 0.5, rng.choice(special, shape), rng.uniform(-1, 5, shape)
    )
    usual = weights[0] if draw(st.booleans()) else rng.uniform(1, 5, shape[1])
    return columns[:4], columns[4:], usual, weights[1:], rng


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*step_db")
@settings(max_examples=250)
@given(case=matrices_with_twins(), is_packed=st.booleans())
def test_corrections_with_twins_and_any_weights_are_those_of_the_row(case, is_packed):
    checks, faults, usual, values, rng = case
    decoder, stored = Decoder(checks, usual, faults_matrix=faults), rng.random(values.shape) < 0.4
    overrides = sparse.coo_matrix((values[stored], np.nonzero(stored)), values.shape)
    for given_weights, rows in [
        (None, np.broadcast_to(usual, values.shape)),
        (values, values),
        (overrides, np.where(stored, values, usual)),
    ]:
        errors = ((rng.random(rows.shape) < 0.4) & (rows < np.inf)) | (rows == -np.inf)
        shots = errors @ checks.T % 2
        passed = np.packbits(shots, 1, "little") if is_packed else shots
        options = {"edge_weights": given_weights, "bit_packed_shots": is_packed}
        corrections = decoder.decode_to_correction(passed, **options).toarray()
        predictions, totals = decoder.decode_batch(passed, return_weights=True, **options)
        assert_array_equal(corrections @ checks.T % 2, shots)
        assert_array_equal(corrections @ faults.T % 2, predictions)
        for at, row in enumerate(rows):
            alone = Decoder(checks, row, faults_matrix=faults)
            assert_array_equal(
                alone.decode_to_correction(shots[[at]]).toarray()[0], corrections[at]
            )
            assert totals[at] == pytest.approx(alone.decode(shots[at], return_weight=True)[1])
            assert totals[at] == pytest.approx(row[corrections[at] == 1].sum())

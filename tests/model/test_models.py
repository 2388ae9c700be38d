"""From Stim's models and from check matrices to a graph."""

import numpy as np
import pymatching
import pytest
import stim
from numpy.testing import assert_array_equal
from scipy import sparse

from gpudecode import Decoder
from tests import cases
from tests.checks import assert_matches_reference


def decoder_of(text, **options):
    return Decoder.from_detector_error_model(stim.DetectorErrorModel(text), **options)


@pytest.mark.parametrize(
    "text",
    [
        "error(0.1) D0 D1 D1 L0 L1 L1\nerror(0.2) D0\nerror(0.1) D2 D2 D0 D1",
        "error(0.1) D0 ^ L0\nerror(0.1) D0 L0\nerror(0.3) L0 ^ L1",
        "error(0.4) D0 L0\nerror(0.9) D0 L0\nerror(0.1) D0\nerror(1) D0 L1\nerror(0) D0 L2",
        "error(0.5) D0 D1 L0\nerror(0.2) D0 D1\nerror(0.7) L0\nerror(0.1)",
        "error[a b^(\\C](0.1) D0 L0\nrepeat[x{] 2 {\nrepeat 2 {\nerror(0.1) D0 D1\n"
        "detector[é](1, 2) D0\nshift_detectors(1) 1\n}\n}\nerror(0.1) D0",
    ],
)
def test_unusual_models(text):
    dem = stim.DetectorErrorModel(text)
    assert_matches_reference(dem, cases.sample(dem, 12))


def test_smallest_probabilities_keep_their_edges():
    assert decoder_of("error(1e-310) D0 L0").decode([1]).tolist() == [1]


def test_hyperedge_is_quoted_or_left_out():
    text = "error(0.125) D0 D1 D2 ^ D0 L0\nerror(0.01) D0"
    quoted = r"error\(0.125\) D0 D1 D2 \^ D0 L0.*decompose_errors=True.*ignore_hyperedges=True"
    with pytest.raises(ValueError, match=quoted):
        decoder_of(text)
    assert decoder_of(text, ignore_hyperedges=True).decode([1, 0, 0]).tolist() == [1]


@pytest.mark.parametrize(
    "text",
    [
        "repeat 1000000000 {\nerror(0.1) D0 D1\nshift_detectors 1\n}",
        "repeat 1000000000 {\nerror(0.1) D0 L0\n}",
        "repeat 4294967296 {\nrepeat 4294967296 {\nerror(0.1) D0\nshift_detectors 1\n}\n}",
        "error(0.1) D99999999999",
        "error(0.1) D99999999999 D99999999999",
        "error(0.1) D0 L4000000000",
    ],
)
def test_huge_model_is_refused_before_it_is_unrolled(text):
    with pytest.raises(ValueError, match=r"too large.*the limit is"):
        decoder_of(text)


def test_huge_circuit_is_refused():
    with pytest.raises(ValueError, match="too large"):
        Decoder.from_stim_circuit(
            stim.Circuit("REPEAT 1000000000 {\nM(0.1) 0\nDETECTOR rec[-1]\n}")
        )


def test_circuit_and_model_are_not_confused():
    with pytest.raises(TypeError, match="from_stim_circuit"):
        Decoder.from_detector_error_model(stim.Circuit())
    with pytest.raises(TypeError, match="from_detector_error_model"):
        Decoder.from_stim_circuit(stim.DetectorErrorModel())


CHECKS = np.eye(6, 7, dtype=np.uint8) + np.eye(6, 7, 1, dtype=np.uint8)
SYNDROMES = (np.arange(64)[:, None] >> np.arange(6) & 1).astype(np.uint8)


@pytest.mark.parametrize(
    "form", [np.asarray, np.ndarray.tolist, sparse.csr_matrix, sparse.coo_array]
)
@pytest.mark.parametrize("faults", [None, np.eye(1, 7, dtype=np.uint8)])
def test_check_matrix_agrees_with_pymatching_on_a_chain(form, faults):
    weights = [1, 2.5, -0.7, 900, 1.3, 4.1, 2.9]
    ours = Decoder.from_check_matrix(form(CHECKS), weights=weights, faults_matrix=faults)
    theirs = pymatching.Matching.from_check_matrix(CHECKS, weights=weights, faults_matrix=faults)
    assert_array_equal(ours.decode_batch(SYNDROMES), theirs.decode_batch(SYNDROMES))


def test_check_matrix_probabilities_and_parallel_columns_are_as_in_a_model():
    p = [0.1, 0.2, 0.7, 0.05]
    ours = Decoder.from_check_matrix(
        [[1, 1, 1, 1]], error_probabilities=p, faults_matrix=[[1, 1, 0, 0]]
    ).decode_soft([[0], [1]], gap="cluster")
    model = decoder_of("error(0.1) D0 L0\nerror(0.2) D0 L0\nerror(0.7) D0\nerror(0.05) D0")
    expected = model.decode_soft([[0], [1]], gap="cluster")
    assert_array_equal(ours.gaps_db, expected.gaps_db)
    assert_array_equal(ours.predictions, expected.predictions)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.ones((3, 1)), {}, "Column 0 .* 3 detectors.*ignore_hyperedges=True"),
        (2 * CHECKS, {}, "must be 0 or 1"),
        (CHECKS[0], {}, "2D"),
        (CHECKS, {"weights": [1, 2]}, "each of the 7 columns"),
        (CHECKS, {"weights": np.nan}, "NaN"),
        (CHECKS, {"error_probabilities": 1.5}, "between 0 and 1"),
        (CHECKS, {"faults_matrix": np.eye(3)}, "3 columns"),
    ],
)
def test_bad_check_matrices(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        Decoder.from_check_matrix(matrix, **options)

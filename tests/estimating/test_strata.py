"""Rare rates by the number of faults."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpudecode
from bench.codes import checks
from gpudecode import CascadeDecoder


@pytest.mark.parametrize("p", [1e-7, 0.02])
def test_the_rare_rate_of_a_check_matrix_is_the_exact_one(p):
    matrix = np.array([[qubit >> k & 1 for qubit in range(1, 8)] for k in range(3)])
    given = {"error_probabilities": p, "faults_matrix": np.ones((1, 7))}
    every = np.array(list(np.ndindex((2,) * 7)))
    is_wrong = (
        CascadeDecoder(matrix, **given).decode_batch(every @ matrix.T % 2)[:, 0] != every.sum(1) % 2
    )
    chances, is_kept = p ** every.sum(1) * (1 - p) ** (7 - every.sum(1)), every @ matrix[0] % 2 == 0
    found = gpudecode.estimate_rates(matrix, cascade=True, relative_error=0.05, **given).errors
    assert found.low * 0.999 <= chances @ is_wrong <= found.high * 1.001
    found = gpudecode.estimate_rates(
        matrix, cascade=True, relative_error=0.05, postselected_detectors=[0], **given
    )
    assert_allclose(found.errors.value, chances @ (is_wrong & is_kept) / (chances @ is_kept), 0.06)


def test_a_rate_that_is_out_of_reach_says_why():
    decoder = CascadeDecoder(
        checks.gross()[0],
        error_probabilities=1e-4,
        faults_matrix=checks.z_logicals(*checks.gross()[::-1]),
    )
    with pytest.warns(RuntimeWarning, match="less precise than was asked"):
        found = gpudecode.estimate_rates(decoder, max_seconds=0.5)
    assert found.errors.high > 10 * found.errors.value

"""Post-selection curves and calibration, from arrays and from counts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest

import gpudecode
from tests import cases


def test_curve_uses_each_shots_smallest_gap():
    gaps = [[1, 9], [np.inf, 4], [4, 4], [np.inf, np.inf]]
    curve = gpudecode.postselection_curve(gaps, [[0, 1], [0, 0], [1, 1], [0, 0]])
    assert curve.threshold_db.tolist() == [-np.inf, 1, 4]
    assert curve.discard_rate.tolist() == [0, 0.25, 0.75]
    assert curve.error_rate.tolist() == [0.5, 1 / 3, 0]
    assert_allclose([curve.low[1], curve.high[1]], binomtest(1, 3).proportion_ci(), atol=1e-9)


def test_calibration_recovers_a_known_law():
    rng = np.random.default_rng(1)
    gaps = rng.choice([0, 4, 8, 12, np.inf], 200_000)

    def law(gaps):
        return 0.4 * 10 ** (-np.minimum(gaps, 16) / 10)

    calibration = gpudecode.calibrate_gaps(gaps, rng.random(len(gaps)) < law(gaps))
    asked = np.array([0, 2, 7, 12, np.inf])
    assert_allclose(calibration.error_probability(asked), law(asked), rtol=0.1)


def test_counts_and_arrays_agree():
    dem = cases.surface_model(3, 0.01)
    (counts,) = gpudecode.collect(dem, max_shots=5000, step_db=1)
    shots, flips = cases.engine_shots(dem, 5000)
    result = gpudecode.Decoder.from_detector_error_model(dem, step_db=1).decode_soft(shots)
    for function in gpudecode.postselection_curve, gpudecode.calibrate_gaps:
        expected = function(result.gaps_db, result.predictions != flips)
        for name, values in vars(function(counts)).items():
            assert_allclose(values, getattr(expected, name))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), "and `wrong`"),
        (([1, 2], [0]), "a row for every shot"),
        (([np.nan], [0]), "at least 0"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(ValueError, match=message):
        gpudecode.postselection_curve(*arguments)

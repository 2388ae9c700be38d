"""The engine's sampler draws from the same distribution as Stim's."""

import numpy as np
import pytest
import stim
from numpy.testing import assert_array_equal

from gpudecode import Decoder
from tests import cases

SHOTS = 400_000
CIRCUIT = cases.surface_circuit(3, 0.01)
DEM = cases.model_of(CIRCUIT)


def worst_sigmas(ours, theirs):
    """The largest difference between two arrays of counts, in standard deviations."""
    return np.max(np.abs(ours - theirs) / np.sqrt(ours + theirs + 1))


def counts(shots, flips):
    bits = np.hstack([shots, flips]).astype(np.float32)
    pairs = bits.T @ bits
    wrong = (Decoder.from_detector_error_model(DEM).decode_batch(shots) != flips).sum()
    return {"rates": np.diag(pairs), "pairs": np.triu(pairs, 1), "logical errors": float(wrong)}


@pytest.mark.parametrize("bias", [1, 1.05, 0.95])
def test_matches_stims_circuit_sampler_and_a_bias_would_show(bias):
    theirs = counts(
        *CIRCUIT.compile_detector_sampler(seed=1).sample(SHOTS, separate_observables=True)
    )
    ours = counts(*cases.engine_shots(cases.model_of(cases.surface_circuit(3, 0.01 * bias)), SHOTS))
    for name in ours:
        assert (worst_sigmas(ours[name], theirs[name]) < 4.5) == (bias == 1), name


@pytest.mark.parametrize("p", [0, 0.01, 0.199, 0.2, 0.5, 0.9, 1])
def test_parts_of_an_error_fire_as_one_at_any_probability(p):
    dem = stim.DetectorErrorModel(f"error({p}) D0 D1 ^ D1 D2 ^ D3 D4 L1 ^ D5 D6 ^ D40 D41 L0")
    bits = np.hstack(cases.engine_shots(dem, 100_000))
    targets = np.isin(np.arange(44), [0, 2, 3, 4, 5, 6, 40, 41, 42, 43])
    assert_array_equal(bits, np.outer(bits[:, 0], targets))
    assert bits[:, 0].mean() == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / 100_000))


def test_thousands_of_errors_a_shot_have_the_right_mean_and_spread():
    dem = stim.DetectorErrorModel("repeat 20000 {\nerror(0.1) D0\nshift_detectors 1\n}")
    fired = cases.engine_shots(dem, 2000)[0].sum(axis=1)
    assert fired.mean() == pytest.approx(2000, abs=4)
    assert fired.var() == pytest.approx(1800, rel=0.13)


def test_a_shot_depends_only_on_its_seed_and_number():
    first = 2**32 - 50
    shots = cases.engine_shots(DEM, 100, seed=5, first=first)[0]
    assert_array_equal(cases.engine_shots(DEM, 30, seed=5, first=first + 70)[0], shots[70:])
    assert (cases.engine_shots(DEM, 50, seed=5)[0] != shots[50:]).any()
    assert (cases.engine_shots(DEM, 100, seed=5 + 2**32, first=first)[0] != shots).any()

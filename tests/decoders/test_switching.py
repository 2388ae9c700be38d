"""Decoder switching, and the check that it keeps up."""

import pickle

import numpy as np
import pymatching
import pytest
import sinter
import stim
from numpy.testing import assert_array_equal

import gpudecode
from bench.workloads import model_of_circuit
from gpudecode import Decoder, SwitchingDecoder
from gpudecode.model.stim_model import StimModel
from tests import cases

DEM = cases.surface_model(4, 0.006)
SHOTS = cases.sample(DEM, 500)


def correlated(dem, shots, **options):
    matcher = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    return matcher.decode_batch(shots, enable_correlations=True, **options)


@pytest.mark.slow
def test_nearly_as_accurate_as_correlated_matching():
    dem = cases.surface_model(7, 0.003)
    shots, flips, _ = dem.compile_sampler(seed=1).sample(400_000, bit_packed=True)
    baseline = (correlated(dem, shots, bit_packed_shots=True) != flips).sum()
    result = SwitchingDecoder.from_detector_error_model(dem).decode_soft(
        shots, bit_packed_shots=True
    )
    assert baseline >= 200
    assert (result.predictions != flips).sum() <= 1.1 * baseline
    assert result.switched.mean() < 0.02


@pytest.mark.parametrize("gap", cases.GAPS)
def test_exactly_the_shots_within_the_bound_switch(gap):
    weak = Decoder.from_detector_error_model(DEM).decode_soft(SHOTS, gap=gap, max_gap_db=9)
    result = SwitchingDecoder.from_detector_error_model(DEM, gap=gap, max_gap_db=9).decode_soft(
        SHOTS
    )
    within = weak.gaps_db < 9.05
    assert_array_equal(result.switched, within[:, 0])
    strong = correlated(
        stim.DetectorErrorModel(StimModel.of(DEM).parsed.for_matching().text), SHOTS
    )
    assert_array_equal(result.predictions, np.where(within, strong, weak.predictions))


def test_matching_overrules_the_correlated_decoder_only_on_both_forms_of_the_model():
    shots = cases.sample(DEM, 5000)
    own = Decoder(DEM, correlated=True).decode_batch(shots)
    rejoined = correlated(
        stim.DetectorErrorModel(StimModel.of(DEM).parsed.for_matching().text), shots
    )
    as_given = correlated(DEM, shots)
    result = SwitchingDecoder(DEM, correlated=True).decode_soft(shots)
    disputed = result.switched[:, None] & (rejoined != own)
    assert set((as_given != own)[disputed]) == {False, True}
    assert_array_equal(result.predictions != own, disputed & (as_given != own))


def test_input_forms_and_pickling():
    decoder = pickle.loads(pickle.dumps(SwitchingDecoder.from_detector_error_model(DEM)))
    expected = decoder.decode_batch(SHOTS)
    dirty = np.packbits(SHOTS, axis=1, bitorder="little")
    dirty[:, -1] |= 0xF0
    assert_array_equal(
        decoder.decode_batch(dirty, bit_packed_shots=True, bit_packed_predictions=True), expected
    )
    assert_array_equal([decoder.decode(shot) for shot in SHOTS.astype(float).tolist()], expected)
    assert decoder.decode_batch([]).shape == (0, 1)
    with pytest.raises(ValueError, match="bit_packed_shots=True"):
        decoder.decode_batch(dirty)


class AlwaysFlips(sinter.Decoder):
    """Decodes through files only."""

    def decode_via_files(self, *, num_shots, obs_predictions_b8_out_path, **_):
        obs_predictions_b8_out_path.write_bytes(b"\1" * num_shots)


@pytest.mark.parametrize(("strong", "flip"), [("vacuous", 0), (AlwaysFlips(), 1)])
def test_any_sinter_decoder_can_be_the_strong_one(strong, flip):
    result = SwitchingDecoder.from_detector_error_model(DEM, strong_decoder=strong).decode_soft(
        SHOTS
    )
    assert set(result.predictions[result.switched, 0]) == {flip}
    assert set(result.predictions[~result.switched, 0]) == {0, 1}


def test_check_matrix():
    checks = np.eye(4, 5, dtype=int) + np.eye(4, 5, 1, dtype=int)
    decoder = SwitchingDecoder.from_check_matrix(checks, weights=[1, 2, -1, 2, 1.5], max_gap_db=99)
    result = decoder.decode_soft([[1, 0, 0, 1]])
    assert result.switched.all()
    assert result.predictions.tolist() == [[1, 0, 0, 0, 1]]


def test_ignored_hyperedges_do_not_reach_correlated_matching():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 D2 ^ D0 L0\nerror(0.05) D0")
    decoder = SwitchingDecoder.from_detector_error_model(dem, ignore_hyperedges=True, max_gap_db=99)
    assert decoder.decode([1, 0, 0]).tolist() == [1]


@pytest.mark.parametrize(
    ("dem", "options", "message"),
    [
        (DEM, {"strong_decoder": "oracle"}, "one of .*'pymatching'"),
        (DEM, {"strong_decoder": gpudecode.SinterPostselectingDecoder()}, "does not discard"),
    ],
)
def test_unsuitable_strong_decoders(dem, options, message):
    with pytest.raises(ValueError, match=message):
        shots = cases.sample(dem, 100)
        SwitchingDecoder.from_detector_error_model(dem, **options).decode_batch(shots)


@pytest.mark.parametrize(
    ("rate", "weak_us", "limit", "keeps_up"),
    [
        (2e-2, 0.09, 5e-2, True),
        (4.17e-10, 0.25, 4e-2, True),
        (0.05, 0.25, 4e-2, False),
        (0, 3, 0, False),
    ],
)
def test_backlog_in_the_papers_scenarios_and_past_them(rate, weak_us, limit, keeps_up):
    check = gpudecode.backlog_check(rate, round_us=1, weak_us=weak_us, strong_us=10)
    assert round(check.max_switching_rate, 2) == limit
    assert check.keeps_up == keeps_up
    assert check.margin * rate == pytest.approx(check.max_switching_rate)


@pytest.mark.parametrize("strong", ["pymatching-correlated", "pymatching"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("lines", "shot", "expected"),
    [
        (["error(0.01) D0 L0", "error(0.2) D0"], [1], 0),
        (["error(0.1) D0 D1 L0", "error(0.1) D0 D1 L0", "error(0.15) D0 D1"], [1, 1], 1),
        (["error(0.9) D0 L0", "error(0.01) D0"], [1], 1),
        (
            [
                "error(0.001) D0 L0",
                "error(0.001) D1",
                "error(0.1) D0 D1",
                "error(0.2) D0 L0 ^ D1 L0",
            ],
            [1, 1],
            0,
        ),
    ],
)
def test_the_strong_decoder_gets_the_likelier_edge(strong, order, lines, shot, expected):
    dem = stim.DetectorErrorModel("\n".join(lines[::order]))
    result = SwitchingDecoder(dem, strong_decoder=strong, max_gap_db=99).decode_soft([shot])
    assert result.switched.all()
    assert result.predictions.tolist() == [[expected]]


def assert_switching_does_no_harm(dem, count):
    shots, flips, _ = dem.compile_sampler(seed=1).sample(count)
    alone, switching = (
        (kind(dem).decode_batch(shots) != flips).any(axis=1) for kind in (Decoder, SwitchingDecoder)
    )
    spoiled, mended = (switching & ~alone).sum(), (alone & ~switching).sum()
    assert spoiled <= mended + 3 * np.sqrt(spoiled + mended)


@pytest.mark.parametrize("d", [2, 3, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "code",
    [
        "repetition_code:memory",
        "color_code:memory_xyz",
        *(f"surface_code:{turn}rotated_memory_{basis}" for turn in ("", "un") for basis in "xz"),
    ],
)
def test_switching_does_no_harm_on_stims_codes(code, d):
    if code.startswith("color") and d == 2:
        pytest.skip("Stim makes no such colour code")
    noise = {"after_clifford_depolarization": 0.004, "before_measure_flip_probability": 0.004}
    dem = model_of_circuit(stim.Circuit.generated(code, distance=d, rounds=d, **noise))
    if StimModel.of(dem).parsed.edges(False, np.zeros(0, bool), False).first_hyperedge:
        pytest.skip("not graph-like")
    assert_switching_does_no_harm(dem, 40_000)


@pytest.mark.slow
@pytest.mark.parametrize("name", cases.MATCHABLE)
def test_switching_does_no_harm_on_the_corpus(name):
    assert_switching_does_no_harm(cases.corpus_case(name, 1)[0], 5000)

"""Long models, refusals, and the ways in from sinter and the command line."""

import pickle

import numpy as np
import pytest
import stim
from numpy.testing import assert_array_equal

import gpudecode
from gpudecode import WindowedDecoder
from gpudecode.cli.main import main
from tests import cases
from tests.decoders.windows.test_windows import ERASED, LONG, SHOTS, assert_same

ROUND = "error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.05) D1\nerror(0.1) D0 D2\n"
ROUND += "error(0.1) D1 D3\ndetector(0) D0\ndetector(0) D1\nshift_detectors(1) 2\n"
END = "detector(0) D0\ndetector(0) D1"


def test_long_loops_are_not_unrolled():
    decoder = WindowedDecoder(cases.surface_circuit(3, 0.001, 9_000_000))
    assert (decoder.num_detectors, decoder.num_windows) == (72_000_000, 3_000_000)
    assert (decoder.commit_rounds, decoder.buffer_rounds) == (3, 3)
    assert decoder._schedule.num_shapes <= 4
    assert decoder.stream(2).push(np.zeros((2, 800), bool)).gaps_db.shape == (2, 32, 1)


@pytest.mark.parametrize("strong", [None, "gpudecode-correlated"])
def test_nested_and_several_loops(strong):
    other = ROUND.replace("0.05", "0.2")
    text = (
        f"repeat 2 {{\nrepeat 101 {{\n{ROUND}}}\n{other}}}\nrepeat 47 {{\n{other}{ROUND}}}\n{END}"
    )
    dem, options = (
        stim.DetectorErrorModel(text),
        {"commit_rounds": 3, "buffer_rounds": 4, "strong_decoder": strong},
    )
    shots = cases.sample(dem, 20)
    assert_same(
        *(WindowedDecoder(one, **options).decode_soft(shots) for one in (dem, dem.flattened()))
    )


def test_a_check_matrix_has_its_repetitions_as_rounds():
    checks = np.eye(4, 5, dtype=int) + np.eye(4, 5, 1, dtype=int)
    decoder = WindowedDecoder(checks, repetitions=30)
    assert (decoder.commit_rounds, decoder.num_windows) == (5, 5)
    shot = np.zeros((4, 30), int)
    shot[:2, 17] = 1
    assert pickle.loads(pickle.dumps(decoder)).decode(shot).tolist() == [0, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ROUND + END, {"detector_rounds": 2}, r"only the coordinates \[0.0\].*detector_rounds="),
        (ROUND * 5 + END, {"buffer_rounds": 0}, "spans 1 rounds.*buffer_rounds=1"),
        (ROUND.replace(" L0", "") + END, {}, "no logical error.*Give both"),
        (ROUND + END, {"detector_rounds": [0, 1]}, "each of the 4 detectors"),
        (ROUND + END, {"commit_rounds": 0}, "at least 1"),
        (ROUND + END, {"backend": "cuda"}, "CPU only"),
        (ROUND + END, {"strong_decoder": "fusion_blossom"}, "must be one of"),
        (ROUND + "error(0.9) D0\n" + END, {"strong_decoder": "gpudecode-correlated"}, "likelier"),
        (str(ERASED), {"strong_decoder": "pymatching-correlated"}, "has heralds"),
    ],
    ids=range(9),
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        WindowedDecoder(stim.DetectorErrorModel(model), **options)


def test_a_refused_piece_leaves_the_stream_as_it_was():
    decoder, shots = WindowedDecoder(LONG), SHOTS[:3].astype(np.uint8)
    stream = decoder.stream(3)
    stream.push(shots[:, :100])
    bad = shots[:, 100:300].copy()
    bad[2, -1] = 2
    refused = {
        "Shot 2 holds": bad,
        "only 388 left": shots,
        r"shape \(3, detectors": shots[:2, :9],
        "other than 0": bad * 0.5,
    }
    for message, piece in refused.items():
        with pytest.raises(ValueError, match=message):
            stream.push(piece)
    with pytest.raises(ValueError, match="388 of their 488"):
        stream.finish()
    stream.push(shots[:, 100:].tolist())
    assert_array_equal(stream.finish().predictions, decoder.decode_batch(shots))
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(stream)


def test_a_shot_with_no_correction_is_refused_whole():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 L0\ndetector(0) D0\ndetector(1) D1")
    stream = WindowedDecoder(dem, commit_rounds=1, buffer_rounds=1).stream(2)
    with pytest.raises(ValueError, match="Shot 1 has no correction"):
        stream.push([[1, 1], [1, 0]])
    assert stream.push([[1, 1], [0, 0]]).predictions.tolist() == [[1], [0]]


def test_sinter_and_the_command_line(tmp_path):
    expected, packed = (
        WindowedDecoder(LONG, commit_rounds=2).decode_soft(SHOTS),
        np.packbits(SHOTS, 1, "little"),
    )
    adapter = pickle.loads(pickle.dumps(gpudecode.SinterWindowedDecoder(commit_rounds=2)))
    compiled = adapter.compile_decoder_for_dem(dem=LONG)
    assert_array_equal(
        compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed),
        expected.predictions,
    )
    files = {name: tmp_path / name for name in ("dem", "in", "out", "gaps_out")}
    LONG.to_file(files["dem"])
    packed.tofile(files["in"])
    assert not main(["predict", "--commit_rounds", "2", *(f"--{k}={v}" for k, v in files.items())])
    assert_array_equal(np.loadtxt(files["out"]), expected.predictions[:, 0])
    gaps = np.genfromtxt(files["gaps_out"], skip_header=1)
    np.testing.assert_allclose(gaps, expected.gaps_db.min(axis=1)[:, 0])


def test_backlog_with_windows():
    times = {"round_us": 1, "weak_us": 0.5, "strong_us": 10}
    least = gpudecode.backlog_check(0.01, **times, commit_rounds=7, buffer_rounds=7)
    assert least.max_switching_rate == pytest.approx(
        gpudecode.backlog_check(0.01, **times).max_switching_rate
    )
    assert gpudecode.backlog_check(
        0.01, **times, commit_rounds=14, buffer_rounds=7
    ).margin == pytest.approx(2.5)
    assert not gpudecode.backlog_check(0, **times, commit_rounds=6, buffer_rounds=7).keeps_up
    with pytest.raises(ValueError, match="both"):
        gpudecode.backlog_check(0, **times, commit_rounds=6)

"""Fitting a model to detection events."""

import pickle
import re

import numpy as np
import pytest
import stim
from numpy.testing import assert_allclose, assert_array_equal

from bench.codes.circuits import bicycle_circuit
from bench.fitting import scattered
from gpudecode import CascadeDecoder, fit_model
from gpudecode.cli.main import main
from tests import cases

CIRCUIT = cases.surface_circuit(3, 0.004, 6)
DEM = CIRCUIT.detector_error_model(decompose_errors=True)


def sample(dem, count, seed=1):
    return dem.compile_sampler(seed=seed).sample(count)[0]


def chances_of(dem):
    return np.array([one.args_copy()[0] for one in dem.flattened() if one.type == "error"])


def without_chances(dem):
    return re.sub(r"(error\S*)\(.*?\)", r"\1", str(dem.flattened()))


SHOTS = sample(DEM, 50_000)


def test_it_finds_the_chances_of_errors_of_any_size():
    wide = " ".join(f"D{k}" for k in range(40))
    text = (
        f"error({{}}) D0 L0\nerror({{}}) D0 D1\nerror({{}}) D1 D2 D3\n"
        f"error[tag]({{}}) {wide}\nerror({{}}) D3 D4"
    )
    true = [0.02, 0.05, 0.01, 0.03, 0.9]
    shots = sample(stim.DetectorErrorModel(text.format(*true)), 200_000)
    given = stim.DetectorErrorModel(text.format(0.04, 0.03, 0.02, 0.02, 0.95))
    fitted = fit_model(given, shots).model
    assert_allclose(chances_of(fitted), true, rtol=0.08)
    assert without_chances(fitted) == without_chances(given)


@pytest.mark.parametrize(
    "dem", [DEM, bicycle_circuit(18, 2, 0.002).detector_error_model()], ids=["graph", "hyperedges"]
)
def test_it_wins_back_what_a_wrong_model_loses(dem):
    device = scattered(dem, 1)
    fitted = fit_model(dem, sample(device, 100_000)).model
    shots, flips, _ = device.compile_sampler(seed=2).sample(40_000 if dem is DEM else 10_000)
    wrong, own, true = (
        (CascadeDecoder(one, skip_unobserved=False).decode_batch(shots) != flips).sum()
        for one in (dem, fitted, device)
    )
    assert wrong - own > 0.6 * (wrong - true) > 20
    assert without_chances(fitted) == without_chances(dem)


@pytest.mark.parametrize("count", [3, 50, 1000, 50_000])
def test_a_right_model_stays_near_and_nothing_is_reported(count):
    fitted = fit_model(CIRCUIT, SHOTS[:count])
    assert np.abs(np.log(chances_of(fitted.model) / chances_of(DEM))).max() < 0.7
    assert str(fitted).count("none") == 3


def test_no_chance_is_zero_or_nan():
    dem = stim.DetectorErrorModel(
        "error(0) D0\nerror(1) D1\nerror(0.5) D2\nerror(0.1) D3\nerror(0.1) D4\nerror(0.2) L0"
    )
    chances = chances_of(
        fit_model(dem, np.tile([[0, 1, 1, 0, 1], [0, 1, 0, 0, 0]], (500, 1))).model
    )
    assert ((chances > 0) & (chances < 1)).all()
    assert chances[3] < 0.02 and chances[-1] == pytest.approx(0.2)


def test_what_is_planted_is_reported(tmp_path):
    shots = sample(DEM + stim.DetectorErrorModel("error(0.03) D20\nerror(0.005) D3 D40"), 50_000)
    shots[700:712] = np.random.default_rng(1).random((12, DEM.num_detectors)) < 0.7
    fitted = pickle.loads(pickle.dumps(fit_model(DEM, np.packbits(shots, 1, "little"), True)))
    assert fitted.odd_detectors.tolist() == [20]
    assert fitted.unexplained_pairs.tolist() == [[3, 40]]
    assert fitted.pair_chances[0] == pytest.approx(0.005, rel=0.25)
    assert_array_equal(fitted.busy_shots, np.arange(700, 712))
    assert_allclose(fitted.seen_rates, np.delete(shots, fitted.busy_shots, 0).mean(axis=0))
    assert all(word in str(fitted) for word in ("D20 fires", "D3 D40", "shot 700", "and 4 more"))
    assert len(fitted.plot(tmp_path / "fit.png").axes) == 4
    assert (tmp_path / "fit.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("shots", "message"),
    [
        (SHOTS[:9, :-1], "48 detectors"),
        (np.packbits(SHOTS[:9], 1, "little"), "bit_packed_shots=True"),
        (SHOTS[:0], "no shots"),
        (np.zeros((9, 48), bool), "No detector fires"),
        (SHOTS[:99] | (np.arange(48) == 7), "D7 fires in 100%"),
        (2 * np.uint8(SHOTS[:9]), "other than 0 and 1"),
    ],
)
def test_bad_shots(shots, message):
    with pytest.raises(ValueError, match=message):
        fit_model(DEM, shots)


def test_a_noiseless_circuit():
    with pytest.raises(ValueError, match="noiseless"):
        fit_model(CIRCUIT.without_noise(), SHOTS[:9])


@pytest.mark.parametrize("kind", ["b8", "01", "dets"])
def test_the_command(kind, tmp_path, capsys):
    files = {name: tmp_path / name for name in ("circuit", "in", "out")} | {
        "plot": tmp_path / "fit.svg"
    }
    CIRCUIT.to_file(files["circuit"])
    stim.write_shot_data_file(
        data=np.hstack([SHOTS[:999], np.ones((999, 1), bool)]),
        path=files["in"],
        format=kind,
        num_detectors=48,
        num_observables=1,
    )
    command = [
        "fit",
        f"--in_format={kind}",
        "--in_includes_appended_observables",
        *(f"--{k}={v}" for k, v in files.items()),
    ]
    assert not main(command)
    expected = fit_model(CIRCUIT, SHOTS[:999])
    assert stim.DetectorErrorModel.from_file(files["out"]).approx_equals(expected.model, atol=1e-12)
    assert capsys.readouterr().err.strip() == str(expected)
    files["in"].write_bytes(b"")
    assert main(command) == 1
    assert "no shots" in capsys.readouterr().err
    assert files["out"].stat().st_size > 1000  # The earlier one is kept.

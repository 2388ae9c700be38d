"""An engine that only finds corrections works everywhere, once it is listed."""

import pickle

import numpy as np
import pytest
import sinter
from numpy.testing import assert_array_equal

import gpudecode
from gpudecode.cli.main import main
from tests import cases
from tests.checks import assert_corrections_explain
from tests.engines.elimination import elimination  # noqa: F401

CIRCUIT = cases.surface_circuit(3, 0.002, 9)
DEM = cases.model_of(CIRCUIT)
SHOTS = cases.sample(DEM, 600)
METHOD = {"method": "elimination"}


@pytest.fixture
def engine(request):
    return request.getfixturevalue("elimination")


@pytest.fixture
def predictions(engine):
    found = gpudecode.CascadeDecoder(DEM, **METHOD).decode_batch(SHOTS)
    assert (found != gpudecode.CascadeDecoder(DEM).decode_batch(SHOTS)).any()
    engine.shots_seen = 0
    return found


def test_as_a_decoder(predictions):
    decoder = pickle.loads(pickle.dumps(gpudecode.CascadeDecoder(DEM, **METHOD)))
    assert_array_equal(decoder.decode_soft(SHOTS).predictions, predictions)
    assert_corrections_explain(decoder, SHOTS)


def test_in_collect(engine):
    (counts,) = gpudecode.collect(CIRCUIT, max_shots=500, cascade=True, **METHOD)
    assert counts.shots == engine.shots_seen == 500
    assert 0 < counts.errors < 250
    assert "cascade_method=elimination" in counts.task_stats.decoder


def test_in_sinter(engine, predictions):
    decoders = {"new": gpudecode.SinterCascadeDecoder(**METHOD)}
    found = sinter.predict_observables(dem=DEM, dets=SHOTS, decoder="new", custom_decoders=decoders)
    assert_array_equal(found, predictions)
    sampler = gpudecode.SinterGapSampler(cascade=True, **METHOD)
    stats = sampler.compiled_sampler_for_task(sinter.Task(circuit=CIRCUIT)).sample(200)
    assert stats.shots == sum(stats.custom_counts.values()) == engine.shots_seen - len(SHOTS)


def test_in_windows(engine):
    windowed = gpudecode.WindowedDecoder(DEM, strong_decoder="gpudecode-cascade", **METHOD)
    found = windowed.decode_soft(SHOTS)
    assert engine.shots_seen == found.switched.sum() > 0
    differs = found.predictions != gpudecode.WindowedDecoder(DEM).decode_batch(SHOTS)
    assert differs.any()
    assert not differs[~found.switched.any(axis=1)].any()


def test_on_the_command_line(predictions, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DEM.to_file("m.dem")
    np.packbits(SHOTS, axis=1, bitorder="little").tofile("shots.b8")
    model = ["--dem", "m.dem", "--method", "elimination"]
    assert not main(["predict", *model, "--in", "shots.b8", "--out", "found.01"])
    assert_array_equal(np.loadtxt("found.01"), predictions[:, 0])
    assert not main(["inspect", *model])
    assert "cascade: elimination" in capsys.readouterr().out

"""Which model a circuit gets, and the models that must not pass unremarked."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
import stim
from numpy.testing import assert_array_equal

from bench.workloads import model_of_circuit
from gpudecode import Decoder, SwitchingDecoder
from tests import cases

CHANNEL = "PAULI_CHANNEL_2(0.12" + ",0" * 14 + ")"
SPLIT_NEEDLESSLY = stim.Circuit(
    f"R 0 1 2\nX_ERROR(1e-5) 0 1 2\nCX 0 1\n{CHANNEL} 0 1\nCX 2 1\n{CHANNEL} 2 1\nM 0 1 2\n"
    "DETECTOR rec[-2]\nDETECTOR rec[-1] rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]"
)
REPETITION = stim.Circuit.generated(
    "repetition_code:memory", distance=3, rounds=3, after_clifford_depolarization=0.01
)


def nested(count, depth, body="X_ERROR(0.1) 0\nMR 0\nDETECTOR rec[-1]\n"):
    return stim.Circuit(f"REPEAT {count} {{\n" * depth + body + "}\n" * depth)


@pytest.mark.parametrize("circuit", [SPLIT_NEEDLESSLY, REPETITION])
def test_a_graphlike_model_is_kept_whole(circuit):
    assert "^" in str(cases.model_of(circuit))
    whole = circuit.detector_error_model(approximate_disjoint_errors=True)
    assert model_of_circuit(circuit) == whole


def test_a_sure_shot_stays_sure():
    result = Decoder.from_stim_circuit(SPLIT_NEEDLESSLY).decode_soft([[0, 0]], gap="cluster")
    assert result.gaps_db.tolist() == [[100]]


@pytest.mark.parametrize("index", [64, 200])
def test_an_observable_past_stims_limit(index):
    circuit = cases.surface_circuit(5, 0.004)
    moved = stim.Circuit(str(circuit).replace("INCLUDE(0)", f"INCLUDE({index})"))
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(
        20_000, separate_observables=True
    )
    usual = (Decoder(circuit).decode_batch(shots) != flips).sum()
    assert (Decoder(moved).decode_batch(shots)[:, index:] != flips).sum() <= 1.15 * usual


@pytest.mark.slow
def test_floquet_code_with_66_observables():
    circuit = stim.Circuit.from_file(cases.shared("corpus", "floquet_k66", "circuit.stim"))
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(500, separate_observables=True)
    wrong = (Decoder(circuit).decode_batch(shots) != flips).any(axis=1)
    assert flips.shape[1] == 66
    assert wrong.mean() < flips.any(axis=1).mean() / 4


@pytest.mark.parametrize(("count", "depth"), [(1, 35), (1, 190), (2, 12), (3, 5)])
def test_deeply_nested_blocks_finish(count, depth):
    assert Decoder(nested(count, depth)).num_detectors == count**depth


@pytest.mark.parametrize(
    ("count", "depth", "message"),
    [(10**6, 52, "too large"), (10**18, 150, "too large"), (2, 24, "nested 24"), (1, 300, "over")],
)
def test_or_are_refused(count, depth, message):
    with pytest.raises(ValueError, match=message):
        Decoder(nested(count, depth, "TICK\n"))


def test_sigterm_ends_a_command_that_is_stuck_outside_python():
    script = (
        "import stim; from gpudecode.cli import inspect, main\n"
        "circuit = stim.Circuit('REPEAT 1 {\\n' * 60 + 'TICK\\n' + '}\\n' * 60)\n"
        "inspect.run = lambda _: (print(flush=True), circuit.detector_error_model())\n"
        "main.main(['inspect', '--dem', 'unused'])"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(0.3)
            child.terminate()
            assert child.wait(30) in (143, -15)
        finally:
            child.kill()


@pytest.mark.parametrize("kind", [Decoder, SwitchingDecoder])
@pytest.mark.parametrize(
    "model",
    [
        cases.surface_circuit(3, 0),
        stim.DetectorErrorModel("error(0) D0 L0\ndetector D3"),
        stim.DetectorErrorModel("error(0.1) L0\ndetector D3"),
    ],
)
def test_events_for_a_model_with_no_errors_are_refused(kind, model):
    decoder = kind(model)
    shots = np.zeros((3, decoder.num_detectors), bool)
    assert_array_equal(decoder.decode_batch(shots), [[0]] * 3)
    shots[2, 1] = True
    with pytest.raises(ValueError, match=r"Shot 2 .*noiseless circuit"):
        decoder.decode_soft(shots)


@pytest.mark.parametrize("text", ["", "\n\n", "# nothing yet\n", "\ufeff"])
@pytest.mark.parametrize("read", ["from_detector_error_model_file", "from_stim_circuit_file"])
def test_an_empty_file_is_refused(text, read, tmp_path):
    (tmp_path / "model").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match="model is empty"):
        getattr(Decoder, read)(tmp_path / "model")


@pytest.mark.parametrize("weights", [[0.05, 0.01], [3e-7, 1e-7], [0.06, 0.03]])
def test_lost_differences_are_warned_of_with_a_step_that_keeps_them(weights):
    with pytest.warns(UserWarning, match="step_db=") as caught:
        Decoder([[1, 1]], weights)
    assert caught[0].filename == __file__
    step_db = float(str(caught[0].message).rpartition("=")[2].rstrip("."))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Decoder([[1, 1]], weights, step_db=step_db).decode([1]).tolist() == [0, 1]
        Decoder([[1, 1]], [0.01, 0.01])
        Decoder(cases.surface_model(3, 0.001), step_db=20)

import pytest
import stim

from gpudecode.cli.main import main
from tests import cases


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with a circuit, its model, and 128 shots in every format."""
    folder = tmp_path / "données d'été"
    folder.mkdir()
    monkeypatch.chdir(folder)
    circuit = cases.surface_circuit(3, 0.02)
    circuit.to_file("c.stim")
    cases.model_of(circuit).to_file("m.dem")
    shots = circuit.compile_detector_sampler(seed=1).sample(128, append_observables=True)
    for format in "01", "b8", "r8", "ptb64", "hits", "dets":
        for name, data, sizes in [
            ("both", shots, {"num_detectors": 24, "num_observables": 1}),
            ("dets", shots[:, :24], {"num_detectors": 24}),
            ("obs", shots[:, 24:], {"num_observables": 1}),
        ]:
            stim.write_shot_data_file(data=data, path=f"{name}.{format}", format=format, **sizes)
    return folder


@pytest.fixture
def run(capsysbinary):
    """Runs a command in this process. Returns its stdout, or if it `fails`, its one line."""

    def run(command, fails=False):
        status = main(command.split() if isinstance(command, str) else list(map(str, command)))
        out, err = capsysbinary.readouterr()
        assert (status, err.count(b"\n")) == ((1, 1) if fails else (0, 0)), err
        return err.decode() if fails else out

    return run

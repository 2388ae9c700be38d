"""`predict`, `count_mistakes` and `inspect`."""

import os
import pty
import re
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import stim
from numpy.testing import assert_allclose

from gpudecode import Decoder, SwitchingDecoder
from gpudecode.cli.main import COMMANDS, main
from gpudecode.shots import reader as shot_reader
from gpudecode.shots.reader import FORMATS
from tests import cases

SCRIPTS = Path(sysconfig.get_path("scripts"))
pytestmark = pytest.mark.usefixtures("folder")


def expected_result(**options):
    shots = stim.read_shot_data_file(path="dets.b8", format="b8", num_detectors=24)
    return Decoder.from_stim_circuit(stim.Circuit.from_file("c.stim")).decode_soft(shots, **options)


@pytest.mark.parametrize(
    ("arguments", "stdin"),
    [
        ("predict", "chain.b8"),
        (
            "predict --in_format=01 --in_includes_appended_observables --out_format dets",
            "chain.01",
        ),
        ("count_mistakes --in_includes_appended_observables --time", "chain.01"),
        ("count_mistakes --in chain.b8 --in_format b8 --obs_in chain_obs.01", None),
    ],
)
def test_same_output_as_the_pymatching_command(arguments, stdin):
    # On a chain with no ties, Union-Find is exact matching.
    dem = cases.chain(8, p=0.3)
    dem.to_file("chain.dem")
    shots, flips, _ = dem.compile_sampler(seed=1).sample(200)
    write = stim.write_shot_data_file
    write(data=shots, path="chain.b8", format="b8", num_detectors=8)
    write(data=flips, path="chain_obs.01", format="01", num_observables=1)
    write(data=np.hstack([shots, flips]), path="chain.01", format="01", num_detectors=9)
    ours, theirs = (
        subprocess.run(
            [SCRIPTS / program, *arguments.split(), "--dem", "chain.dem"],
            input=Path(stdin).read_bytes() if stdin else b"",
            capture_output=True,
            check=True,
        )
        for program in ("gpudecode", "pymatching")
    )
    assert ours.stdout == theirs.stdout != b""
    assert re.sub(rb"[\d.]+", b"", ours.stderr) == re.sub(rb"[\d.]+", b"", theirs.stderr)


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_in_chunks(run, format, monkeypatch):
    monkeypatch.setattr(shot_reader, "MOST_ROWS", 50)
    expected = expected_result().predictions
    run(
        f"predict --circuit c.stim --in dets.{format} --in_format {format} "
        f"--out p --out_format {format}"
    )
    assert (stim.read_shot_data_file(path="p", format=format, num_observables=1) == expected).all()
    mistakes = (
        stim.read_shot_data_file(path="obs.01", format="01", num_observables=1) != expected
    ).sum()
    for source in [
        f"--in both.{format} --in_format {format} --in_includes_appended_observables",
        f"--in dets.01 --obs_in obs.{format} --obs_in_format {format}",
    ]:
        assert run(f"count_mistakes --dem m.dem {source}") == f"{mistakes} / 128\n".encode()


def test_gaps_out(run):
    run("predict --dem m.dem --in dets.b8 --gap extra --max_gap_db 9 --gaps_out g.csv")
    header, *rows = Path("g.csv").read_text().splitlines()
    assert header == "gap_db_L0"
    assert "inf" in rows
    assert_allclose(np.float64(rows), expected_result(gap="extra", max_gap_db=9).gaps_db[:, 0])


def test_switching_flag(run):
    shots = stim.read_shot_data_file(path="dets.b8", format="b8", num_detectors=24)
    dem = stim.DetectorErrorModel.from_file("m.dem")
    expected = SwitchingDecoder.from_detector_error_model(dem, max_gap_db=8).decode_batch(shots)
    assert (expected != expected_result().predictions).any()
    flags = "--dem m.dem --in dets.01 --in_format 01 --switching --max_gap_db 8"
    assert (
        list(map(int, run(f"predict {flags} --gaps_out g.csv").split())) == expected[:, 0].tolist()
    )
    mistakes = (np.loadtxt("obs.01") != expected[:, 0]).sum()
    assert run(f"count_mistakes {flags} --obs_in obs.01") == f"{mistakes} / 128\n".encode()


TEXT_FORMS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "latin-1": lambda text: text.encode("latin-1"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n", 3) + "\n \n").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "trailing spaces": lambda text: text.replace("\n", " \t\n").encode(),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_forms_give_the_clean_result(run, form, folder):
    clean = run("predict --dem m.dem --in dets.b8")
    for name in "m.dem", "c.stim", "dets.01", "dets.dets":
        text = Path(name).read_text()
        if not name.startswith("dets"):
            text = "# façade\n" + text.replace("\n", " # été\n", 1)
        Path(name).write_bytes(TEXT_FORMS[form](text))
    assert (
        run(["predict", "--dem", folder / "m.dem", "--in", "dets.01", "--in_format", "01"]) == clean
    )
    assert run("predict --circuit c.stim --in dets.dets --in_format dets") == clean


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict --dem m.dem --in cut.b8", "cut.b8, shot 127 at byte 381: the file ends"),
        ("predict --dem m.dem --in cut.01 --in_format 01", "cut.01, line 128: expected 24 bits"),
        ("predict --dem m.dem --in cut.r8 --in_format r8", "cut.r8, shot 127: the file ends"),
        (
            "predict --dem m.dem --in both.01 --in_format 01",
            "line 1: expected 24 bits, and found 25",
        ),
        ("predict --dem m.dem --in dets.01", "dets.01, byte 0: this is 01 text, not b8"),
        ("predict --dem m.dem --in dets.dets", "this is dets text, not b8"),
        ("predict --dem m.dem --in both.dets --in_format dets", "L0 is out of range"),
        ("predict --dem m.dem --in absent", "absent: No such file"),
        ("predict --dem . --in dets.b8", "Is a directory"),
        ("predict --dem c.stim --in dets.b8", "c.stim, line 1: this file is a circuit"),
        ("predict --dem dets.b8 --in dets.b8", "dets.b8, line"),
        ("predict --dem hyper.dem --in dets.b8", "hyper.dem: The error .* --ignore_hyperedges"),
        ("predict --dem huge.dem --in dets.b8", "huge.dem: The model is too large"),
        ("predict --dem ring.dem --in odd.01 --in_format 01", "odd.01: Shot 2 has no correction"),
        ("predict --dem m.dem --in dets.b8 --max_gap_db -1", "at least 0"),
        ("predict --dem m.dem --in dets.b8 --gaps_out no/g.csv", "no/g.csv: No such file"),
        ("predict --dem m.dem --in kept", "kept is named twice"),
        ("predict --dem ring.dem --in even.01 --in_format 01 --out_format ptb64", "groups of 64"),
        ("count_mistakes --dem m.dem --in dets.01", "no observables to compare"),
        (
            "count_mistakes --dem blind.dem --in odd.01 --obs_in obs.01",
            "blind.dem: .* no observables",
        ),
        (
            "count_mistakes --dem m.dem --in dets.01 --obs_in short.01",
            "short.01, shot 1: .* ends before",
        ),
        (
            "count_mistakes --dem ring.dem --in even.01 --obs_in obs.01",
            "obs.01, shot 1: .* goes on",
        ),
    ],
)
def test_bad_input_gets_one_line_and_leaves_the_output_alone(run, folder, command, message):
    for format, lost in ("b8", 1), ("01", 5), ("r8", 1):
        Path(f"cut.{format}").write_bytes(Path(f"dets.{format}").read_bytes()[:-lost])
    for name, text in {
        "hyper.dem": "error(0.1) D0 D1 D2",
        "huge.dem": "repeat 1000000000 {\nerror(0.1) D0\n}",
        "ring.dem": "error(0.1) D0 D1 L0",
        "blind.dem": "error(0.1) D0 D1",
        "odd.01": "00\n11\n10\n",
        "even.01": "11\n",
        "short.01": "0\n",
        "kept": "as it was",
    }.items():
        Path(name).write_text(text)
    before = sorted(folder.iterdir())
    assert re.search(message, run(f"{command} --out kept", fails=True))
    assert Path("kept").read_text() == "as it was"
    assert sorted(folder.iterdir()) == before


def start_predicting(*arguments, **streams):
    command = [sys.executable, "-m", "gpudecode", "predict", "--dem", "m.dem", *arguments]
    return subprocess.Popen(command, **{"stderr": subprocess.PIPE, **streams})


def test_closed_pipe_ends_quietly():
    Path("many.b8").write_bytes(bytes(3_000_000))
    with start_predicting("--in", "many.b8", stdout=subprocess.PIPE) as child:
        assert child.stdout.readline() == b"0\n"
        child.stdout.close()
        assert child.stderr.read() == b""


def test_ctrl_c_ends_quietly_and_leaves_no_file(folder):
    before = sorted(folder.iterdir())
    with start_predicting("--out", "p.01", stdin=subprocess.PIPE) as child:
        child.stdin.write(bytes(3_000_000))  # Returns once the child is reading.
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=20)[1] == b""
    assert child.returncode == 130
    assert sorted(folder.iterdir()) == before


def test_progress_shows_on_a_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = pty.openpty()
    with start_predicting("--in", "dets.b8", "--out", "p.01", stderr=terminal) as child:
        assert child.wait(timeout=60) == 0
    assert b"128 shots" in os.read(screen, 10_000)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_an_example(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"example:\n  gpudecode {command} " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("case", "lines"),
    [
        ("tqec_cnot", ["detectors: 256", "boundaries: 3", "shortest logical loop for L1: "]),
        ("heavyhex_d5", ["components: 66 (1 decoded)", "boundaries: 2", "weights: "]),
        ("floquet_bolza_em3", ["logical loops exist in the bulk"]),
        ("deltakit_unobservable", ["shortest logical loop for L0: none"]),
    ],
)
def test_inspect(run, case, lines):
    report = run(["inspect", "--circuit", cases.shared("corpus", case, "circuit.stim")]).decode()
    assert [line for line in lines if line not in report] == []


def test_sycamore_files_as_they_are(run):
    case = cases.shared("corpus", "sycamore_d5_r05")
    files = ["--dem", case / "model.dem", "--in", case / "dets.b8", "--obs_in", case / "obs.01"]
    mistakes, shots = map(int, run(["count_mistakes", *files, "--in_format", "b8"]).split(b"/"))
    published = (np.loadtxt(case / "pred_pymatching.01") != np.loadtxt(case / "obs.01")).sum()
    assert shots == 50_000
    assert published < mistakes < 1.25 * published

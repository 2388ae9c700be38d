"""What the commands print stays readable, by people and by programs."""

import json
import re

import pytest

import gpudecode
from gpudecode.cli.main import main
from tests import cases


def test_no_width_splits_a_number(tmp_path, monkeypatch, capsys):
    path, counts = tmp_path / "d=3,p=0.02,noise=[bold]uniform.stim", tmp_path / "counts.csv"
    cases.surface_circuit(3, 0.02).to_file(path)
    gpudecode.collect(path, max_shots=500, save_resume_filepath=counts)
    printed = []
    for width in 300, 80, 20, 1:
        monkeypatch.setenv("COLUMNS", str(width))
        assert main(["fpga", "--in", str(counts)]) == 0
        printed.append(re.findall(r"\S*\d\S*", capsys.readouterr().out))
    assert len(printed[0]) > 8
    assert printed == [printed[0]] * 4


def test_estimate_writes_valid_json_and_plots_any_name(tmp_path):
    path, out, plot = tmp_path / "d=3,n=$a_b_c$,q=inf.dem", tmp_path / "r.json", tmp_path / "r.png"
    cases.chain(2, 0.1).to_file(path)
    flags = ["--circuits", path, "--max_gap_db", "inf", "--out", out, "--plot", plot]
    assert main(["estimate", *map(str, flags)]) == 0
    (row,) = json.loads(out.read_text(), parse_constant=pytest.fail)
    assert row["max_gap_db"] == row["metadata"]["q"] == "inf"
    assert plot.stat().st_size > 0

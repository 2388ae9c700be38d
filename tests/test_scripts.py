"""The scripts run, and print what they promise. No test judges a speed."""

import json
import re
import subprocess
import sys

import pytest

from bench.codes.circuits import bicycle_circuit
from tests import cases


def run_script(name, *arguments):
    command = [sys.executable, cases.ROOT / "scripts" / name, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200)


def test_throughput_on_a_users_circuit(tmp_path):
    cases.surface_circuit(3, 0.01).to_file(tmp_path / "mine.stim")
    run = run_script(
        "throughput.py",
        *("--circuit", tmp_path / "mine.stim", "--shots", 1000, "--gap", "extra"),
        *("--json", tmp_path / "out.json"),
    )
    assert "mine.stim" in run.stdout, run.stderr
    (row,) = json.loads((tmp_path / "out.json").read_text())["rows"]
    errors = {name: found["logical_errors"] for name, found in row["decoders"].items()}
    assert row["shots"] == 3000
    assert errors["pymatching"] == errors["pymatching_observed_basis"]
    assert 0 < errors["cpu"] < 1.5 * errors["pymatching"]
    assert 0 < errors["cpu_correlated"] < 1.2 * errors["pymatching_correlated"]
    assert 0 < errors["cascade"] < errors["pymatching_correlated"]


@pytest.mark.slow
def test_throughput_on_a_model_with_hyperedges(tmp_path):
    bicycle_circuit(18, 2, 0.004).to_file(tmp_path / "mine.stim")
    run = run_script("throughput.py", "--circuit", tmp_path / "mine.stim", "--shots", 300)
    assert len(re.findall(r"effort=\d +[\d.]+[kM] +\d+ +900", run.stdout)) == 3, run.stderr


def test_throughput_names_a_missing_file():
    run = run_script("throughput.py", "--circuit", "absent.stim")
    assert run.returncode == 1
    assert "absent.stim" in run.stderr
    assert "Traceback" not in run.stderr


@pytest.mark.slow
def test_reproduce_paper_at_a_small_size(tmp_path):
    run = run_script(
        "reproduce_paper.py", "--out", tmp_path, "--shots", 15_000, "--max_distance", 5
    )
    assert run.returncode == 0, run.stderr
    assert "Visited nodes: exponent" in run.stdout
    assert re.search(r"0\.10% . -0\.[34]\d+ ±", run.stdout)
    assert len(list(tmp_path.glob("*.png"))) == 5

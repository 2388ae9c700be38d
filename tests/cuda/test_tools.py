"""The commands that the owner of a GPU runs."""

import ctypes
import json

import pytest

from bench import workloads
from bench.gpu_model.devices import DEVICES
from bench.gpu_model.measure import Case, model_case
from bench.throughput import backends_present, measure
from gpudecode.cli import report
from gpudecode.cli.main import main


def test_selftest_passes_and_reports(cupy, capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "TIMED", [(3, 2000, True)])
    assert main(["selftest", "--scale", "1", "--report", str(tmp_path / "report.json")]) == 0
    cpu_line, cuda_line, _ = capsys.readouterr().out.splitlines()
    written = json.loads((tmp_path / "report.json").read_text())
    assert written["checks"] == [cpu_line, cuda_line]
    assert written["device"]["multiprocessors"] > 0
    assert {"stim", "driver"} <= written["versions"].keys()
    assert [row["agrees"] for row in written["timings"]] == [True, True]
    assert cpu_line.startswith("cpu")
    assert cuda_line.startswith("cuda")
    assert "ok" in cuda_line


def test_selftest_fails_on_a_wrong_gap(simulated, capsys):
    def corrupt(kernel, arguments):
        if kernel == "finish_shots":
            ctypes.c_double.from_address(int(arguments["gaps_db"])).value = -1

    simulated.after_launch = corrupt
    assert main(["selftest", "--scale", "1"]) == 1
    assert "FAILED. Wrong gaps_db" in capsys.readouterr().out


def test_throughput_runs_with_and_without_copies(cupy):
    row = measure(
        workloads.surface(3, 0.02),
        backends=backends_present(),
        gap="bounded",
        max_gap_db=20,
        threads=1,
        shots=100,
    )
    errors = [row["decoders"][name]["logical_errors"] for name in ("cpu", "cuda", "cuda_no_copies")]
    assert errors[0] == errors[1] == errors[2] > 0


def test_the_model_runs_the_machine_code(emulator):
    pytest.importorskip("cuda.bindings.nvrtc")
    # It raises unless the results are the CPU's.
    row, launches = model_case(DEVICES["RTX 4090"], Case(5, 0.003, correlated=True), 200)
    assert {"settle_shots", "decode_fixed", "decode_changing"} <= {one.kernel for one in launches}
    assert row["cycles_per_shot"] * 200 > sum(one.instructions for one in launches) / 4
    assert any(one.warp_cycles["look"] for one in launches)

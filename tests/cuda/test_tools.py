"""The two commands that the owner of a GPU runs."""

import ctypes

from bench import workloads
from bench.throughput import backends_present, measure
from gpudecode.cli.main import main


def test_selftest_passes(cupy, capsys):
    assert main(["selftest", "--scale", "1"]) == 0
    cpu_line, cuda_line = capsys.readouterr().out.splitlines()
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

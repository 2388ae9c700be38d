"""The commands that the owner of a GPU runs."""

import ctypes
import json
from dataclasses import replace

import pytest

from bench import workloads
from bench.gpu_model.devices import DEVICES
from bench.gpu_model.measure import Case, ModelledChunk, engine_of, model_case
from bench.throughput import backends_present, measure
from gpudecode.backends.cuda.source import kernel_fields
from gpudecode.backends.protocol import Request
from gpudecode.cli import report
from gpudecode.cli.hard_cases import hard_cases
from gpudecode.cli.main import main
from tests import cases


@pytest.mark.slow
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


@pytest.mark.slow
def test_selftest_runs_every_kernel(simulated):
    assert main(["selftest", "--scale", "1"]) == 0
    assert kernel_fields().keys() <= {what for what, _ in simulated.log}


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


@pytest.mark.slow
def test_the_model_runs_the_machine_code(emulator):
    pytest.importorskip("cuda.bindings.nvrtc")
    # It raises unless the results are the CPU's.
    row, launches = model_case(DEVICES["RTX 4090"], Case(5, 0.003, correlated=True), 200)
    assert {"settle_shots", "decode_fixed", "decode_changing"} <= {one.kernel for one in launches}
    assert row["cycles_per_shot"] * 200 > sum(one.instructions for one in launches) / 4
    assert any(one.warp_cycles["look"] for one in launches)


@pytest.mark.slow
@pytest.mark.parametrize("device", ["RTX 4090", "T4"])
def test_the_model_runs_the_cascades_machine_code(emulator, device):
    pytest.importorskip("cuda.bindings.nvrtc")
    run = set()
    for case in Case(3, 0.01, effort=1), Case("bicycle", 0.002, effort=1, rounds=2):
        with cases.taking_shortcuts():
            row, launches = model_case(DEVICES[device], case, 64)
        run |= {one.kernel for one in launches if one.shots}
        assert row["shots_left_to_the_cpu"] == 0
    for gap, side in ("bounded", 5), ("cluster", 21):
        torus, case = workloads.torus(side, 0.02), Case(side, gap=gap)
        own = ModelledChunk(DEVICES[device], engine_of(torus, case), case.request)
        own.decode(torus.draw(2)[0])
        run |= {one.kernel for one in own.runtime.launches if one.shots}
    for name in (
        "tiles",
        "the cascade with priors",
        "hyperedges with heralds",
        "hyperedges with tiles",
    ):
        (hard,) = (one for one in hard_cases() if one.name == name)
        shots, request = hard.hard_shots(Request(gap="bounded", packed_shots=True), 4)
        own = ModelledChunk(DEVICES[device], hard.engine.cpu, request)
        assert own.decode(shots)["shots_left_to_the_cpu"] == 0
        run |= {one.kernel for one in own.runtime.launches}
    assert {"propagate_edge_beliefs", "cut_tile", "merge_tile", "end_tiles"} <= run
    assert {"sift_shots", "run_ensemble", "propagate_beliefs", "search_clusters"} <= run
    assert {"decode_loops", "decode_loops_in_global_memory"} <= run


@pytest.mark.slow
def test_the_models_caches_cost_time(emulator):
    pytest.importorskip("cuda.bindings.nvrtc")
    device, case = DEVICES["RTX 4090"], Case(7, 0.003)
    ideal, usual, slow_dram, few_instructions = (
        model_case(replace(device, **changes), case, 200, ideal_caches=is_ideal)[0][
            "cycles_per_shot"
        ]
        for changes, is_ideal in [
            ({}, True),
            ({}, False),
            ({"dram_gb_per_second": 1}, False),
            ({"instruction_kb": 4}, False),
        ]
    )
    assert ideal < usual < min(slow_dram, few_instructions) / 1.1

"""The paper's circuit, the fits, the FPGA model and the plots."""

from pathlib import Path

import pytest
import sinter
from matplotlib.figure import Figure

import gpudecode
from gpudecode.cli.main import main
from gpudecode.cli.plot import TYPES
from gpudecode.studies.fits import fit_exponential, fit_power_law
from gpudecode.studies.plots import draw_gaps, labels_of
from tests import cases


@pytest.mark.parametrize("d", [2, 3, 4, 7])
def test_stim_confirms_the_six_layer_circuits_distance(d):
    assert len(gpudecode.six_layer_circuit(d, 0.001).shortest_graphlike_error()) == d


@pytest.mark.parametrize("name", cases.PAPER_CASES)
def test_six_layer_circuit_has_the_authors_model(name):
    d, p = name[1:].split("_p")
    ours = cases.model_of(gpudecode.six_layer_circuit(int(d), float(p)))
    assert ours.approx_equals(cases.paper_case(name)[0], atol=1e-15)


def test_fits():
    assert fit_power_law([2, 4, 8], [12, 48, 192]).slope == pytest.approx(2)
    line = fit_exponential([1, 3], [0.1, 0.001], [0.01, 0])
    assert (line.slope, line.at(2), line.slope_error) == pytest.approx((-1, 0.01, 0.0217), rel=0.01)


def test_fpga_model():
    timing = gpudecode.fpga_timing(
        {0: 500, 2: 498, 10: 2}, extra_rounds=1, clock_mhz=50, multiplexing=3
    )
    assert timing.mean_cycles == pytest.approx(3 * (0.5 * 9 + 0.498 * 19 + 0.002 * 59))
    assert (timing.tail_cycles, timing.tail_ns) == (3 * 59, 3 * 59 * 20)
    assert gpudecode.fpga_luts(25) == pytest.approx(3.7e6, rel=0.02)
    assert gpudecode.fpga_luts(25, multiplexing=5) == gpudecode.fpga_luts(25) / 5


def test_collect_plot_and_fpga_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for d in 3, 5:
        gpudecode.six_layer_circuit(d, 0.004).to_file(f"d={d}.stim")
    assert main(["collect", "--circuits", "d=3.stim", "d=5.stim", "--max_shots", "3000"]) == 0
    Path("stats.csv").write_text(capsys.readouterr().out)
    assert main(["plot", "--in", "stats.csv", "--out", "all.svg"]) == 0
    assert Path("all.svg").read_text().count('<g id="axes_') == len(TYPES) - 1  # No noise is named.
    assert main(["fpga", "--in", "stats.csv"]) == 0
    report = capsys.readouterr().out
    assert "a model, not a measurement" in report
    assert "27.5" in report
    Path("empty.csv").write_text("")
    assert main(["plot", "--in", "empty.csv", "--out", "none.png"]) == 1
    assert "no rows for --type gaps" in capsys.readouterr().err


@pytest.mark.parametrize(
    "metadata",
    [
        [{"n": "$p_$"}, {"n": 2}],
        [{"d": 3, "seed": 1}, {"d": 3, "seed": 2}],
        [{"_a": 1, "gap": "x", "step_db": "y", "d": 3}, {"_a": 2, "gap": "z", "d": 5}],
        [{"d": float("inf")}, {"d": True}, {"d": 10**400}, {"d": "\0\n\\"}],
        [None, None],
        [[1], {}],
    ],
)
def test_metadata_is_shown_literally(metadata, tmp_path):
    tasks = [
        sinter.Task(circuit=cases.surface_circuit(3, 0.01 + at / 100), json_metadata=one)
        for at, one in enumerate(metadata)
    ]
    file = str(tmp_path / "a.csv")
    rows = gpudecode.collect(tasks, max_shots=200, save_resume_filepath=file)
    labels = labels_of(rows)
    assert all(labels) and len(set(labels)) == len(rows)
    axes = Figure().add_subplot()
    draw_gaps(axes, rows)
    shown = axes.get_legend_handles_labels()[1]
    assert [label.strip().replace(r"\$", "$")[:50] for label in shown] == [x[:50] for x in labels]
    assert main(["plot", "--in", file, "--out", str(tmp_path / "a.png"), "--type", "gaps"]) == 0
    assert main(["fpga", "--in", file]) == 0

"""`collect(stats=False)` counts the same errors and gaps, in rows of its own."""

import pytest

import gpudecode
from gpudecode.cli.main import main
from tests import cases

CIRCUIT = cases.surface_circuit(3, 0.01)


def test_it_counts_the_same_and_resumes_apart(tmp_path):
    def collect(max_shots, **options):
        path = tmp_path / "counts.csv"
        return gpudecode.collect(
            CIRCUIT, max_shots=max_shots, save_resume_filepath=path, **options
        )[0]

    whole, _, plain = collect(3000), collect(1500, stats=False), collect(3000, stats=False)
    for name in "shots", "errors", "flagged", "correct_by_gap_db", "errors_by_gap_db":
        assert getattr(plain, name) == getattr(whole, name)
    assert whole.errors > 0
    assert not plain.shots_by_growth_rounds
    assert [row.shots for row in gpudecode.read_counts(tmp_path / "counts.csv")] == [3000, 3000]
    with pytest.raises(ValueError, match="without stats=False"):
        plain.mean("growth_rounds")


def test_the_flag_and_the_commands_that_need_statistics(tmp_path, capsys):
    circuit, counts = tmp_path / "d=3.stim", str(tmp_path / "counts.csv")
    CIRCUIT.to_file(circuit)
    given = ["--circuits", str(circuit), "--max_shots", "500", "--save_resume_filepath", counts]
    assert not main(["collect", *given, "--no_stats"])
    assert "without_stats=1" in gpudecode.read_counts(counts)[0].task_stats.decoder
    for command in ["fpga"], ["plot", "--type", "rounds", "--out", str(tmp_path / "plot.png")]:
        assert main([*command, "--in", counts])
        assert "without --no_stats" in capsys.readouterr().err

"""Counts are right, and the same however the work is shared out or interrupted."""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sinter
from distributed import Client, LocalCluster

import gpudecode
from gpudecode.cli.main import main
from gpudecode.collecting.counts_file import open_counts_file
from gpudecode.common.gap_bins import GapSettings
from tests import cases

NAME = "d=5,p=0.005.stim"
LONG = 1_000_000


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cases.surface_circuit(5, 0.005).to_file(NAME)


def run(max_shots=5000, file=None, **options):
    (counts,) = gpudecode.collect(NAME, max_shots=max_shots, save_resume_filepath=file, **options)
    return counts


def essence(counts):
    return counts.task_stats.strong_id, counts.shots, counts.errors, counts.task_stats.custom_counts


def saved(file="out.csv"):
    (counts,) = gpudecode.read_counts(file)
    return essence(counts)


def wait_for_a_row(file="out.csv"):
    deadline = time.monotonic() + 60
    while not (os.path.exists(file) and Path(file).read_bytes().count(b"\n") > 1):
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize("gap", cases.GAPS)
def test_counts_are_those_of_decode_soft(gap):
    dem = cases.surface_model(5, 0.005)
    shots, flips = cases.engine_shots(dem, 5000, seed=3)
    result = gpudecode.Decoder.from_detector_error_model(dem).decode_soft(
        shots, gap=gap, max_gap_db=12, stats=True
    )
    wrong = (result.predictions != flips).any(axis=1)
    counts = run(gap=gap, max_gap_db=12, seed=3)
    histogram = {f"C{db}": n for db, n in counts.correct_by_gap_db.items()}
    histogram |= {f"E{db}": n for db, n in counts.errors_by_gap_db.items()}
    assert counts.metadata == {"d": 5, "p": 0.005}
    assert (counts.errors, counts.flagged) == (wrong.sum(), (result.gaps_db < 12.05).sum())
    assert histogram == GapSettings(gap, 12, 0.1).histogram(result.gaps_db, wrong)
    assert counts.shots_by_growth_rounds == Counter(result.stats.growth_rounds.tolist())
    for name, values in vars(result.stats).items():
        assert (counts.mean(name), counts.std(name)) == pytest.approx(
            (np.mean(values), np.std(values))
        )


@pytest.mark.parametrize("limit", ["errors", "flagged"])
def test_stops_at_the_same_shot_with_any_threads_or_pauses(limit):
    options = {f"max_{limit}": 400}
    one = run(10**9, threads=1, **options)
    assert 400 <= getattr(one, limit) < 800
    run(700, "out.csv")
    assert essence(run(10**9, "out.csv", threads=2, **options)) == essence(one) == saved()


def test_settings_that_change_results_are_part_of_the_identity():
    changes = {"gap": "extra", "max_gap_db": 9, "seed": 1, "step_db": 1, "skip_unobserved": False}
    for options in [
        {},
        {"threads": 1, "backend": "cpu", "max_gap_db": 20},
        *({k: v} for k, v in changes.items()),
    ]:
        run(100, "out.csv", **options)
    assert [row.shots for row in gpudecode.read_counts("out.csv")] == [100] * 6


@pytest.mark.slow
def test_dask_cluster_with_a_worker_killed():
    expected = essence(run(LONG))
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor() as pool,
    ):
        worker = next(iter(client.run(os.getpid).values()))
        running = pool.submit(run, LONG, "out.csv", client=client)
        wait_for_a_row()
        os.kill(worker, signal.SIGKILL)
        assert saved()[1] < LONG
        assert essence(running.result(timeout=100)) == expected == saved()
        flags = f"--circuits {NAME} --max_shots 5000 --save_resume_filepath cli.csv --scheduler"
        assert main(["collect", *flags.split(), cluster.scheduler_address]) == 0
    assert saved("cli.csv") == essence(run())


def test_resumes_after_sigkill():
    flags = f"collect --circuits {NAME} --max_shots {10**12} --save_resume_filepath out.csv"
    with subprocess.Popen([sys.executable, "-m", "gpudecode", *flags.split()]) as child:
        try:
            wait_for_a_row()
        finally:
            child.kill()
    more = saved()[1] + 12_345
    assert essence(run(more, "out.csv")) == essence(run(more)) == saved()


def test_resumes_wherever_the_last_line_was_cut():
    run(100, "out.csv")
    expected = essence(run(200, "out.csv"))
    whole = Path("out.csv").read_bytes()
    last_line = whole.rindex(b"\n", 0, -1)
    before_counts = whole.rindex(b',"{') + 1
    for cut in 0, 20, last_line, last_line + 5, before_counts - 1, before_counts, -40, -2, -1:
        Path("out.csv").write_bytes(whole[:cut])
        assert essence(run(200, "out.csv")) == expected == saved()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_resumes_a_file_saved_on_windows(encoding):
    run(100, "out.csv")
    Path("out.csv").write_bytes(Path("out.csv").read_text().replace("\n", "\r\n").encode(encoding))
    assert essence(run(200, "out.csv")) == essence(run(200)) == saved()


def test_resumes_a_file_with_padded_columns():
    run(100, "out.csv")
    padded = re.sub(r",(gpudecode[^,]*),(\w+),", r", \1 , \2 , ", Path("out.csv").read_text())
    Path("out.csv").write_text(padded)
    assert essence(run(200, "out.csv")) == essence(run(200)) == saved()


@pytest.mark.parametrize("text", ["my notes", f"{sinter.CSV_HEADER}\n1,2,junk\n"])
def test_another_kind_of_file_is_left_alone(text):
    Path("out.csv").write_text(text)
    with pytest.raises(ValueError, match=r"out.csv, line \d: .* sinter's CSV format"):
        run(100, "out.csv")
    assert Path("out.csv").read_text() == text


@pytest.mark.filterwarnings("ignore:.*cut short")
def test_damaged_files_give_a_clear_error():
    run(100, "out.csv")
    whole, refused = Path("out.csv").read_bytes(), 0
    for seed in range(300):
        Path("out.csv").write_bytes(cases.damaged(whole, seed))
        try:
            gpudecode.read_counts("out.csv")
        except ValueError as error:
            assert str(error).startswith("out.csv, line ")
            refused += 1
    assert refused > 50


def test_two_collections_cannot_share_a_file():
    with open_counts_file("out.csv"), pytest.raises(RuntimeError, match="in use"):
        run(100, "out.csv")


@pytest.mark.slow
def test_sinter_combines_and_plots_the_file():
    run(100, "out.csv")
    expected = essence(run(3000, "out.csv"))
    command = Path(sysconfig.get_path("scripts")) / "sinter"
    Path("combined.csv").write_bytes(subprocess.check_output([command, "combine", "out.csv"]))
    assert saved("combined.csv") == expected
    subprocess.run(
        [command, "plot", "--in", "out.csv", "--x_func", "m.d", "--out", "p.png"], check=True
    )
    assert Path("p.png").stat().st_size > 1000


def test_a_file_of_format_1_opens_and_resumes():
    """The stored file must never be regenerated: it pins the ids, the keys and the sampler."""
    shutil.copytree(Path(__file__).parent / "stored", ".", dirs_exist_ok=True)
    options = {"max_shots": 300, "gap": "extra", "step_db": 1}
    stored = saved("format_1.csv")
    assert essence(gpudecode.collect("d=3.dem", **options)[0])[1:] == stored[1:]
    options["max_shots"] = 400
    gpudecode.collect("d=3.dem", save_resume_filepath="format_1.csv", **options)
    fresh = essence(gpudecode.collect("d=3.dem", **options)[0])
    assert saved("format_1.csv") == (stored[0], *fresh[1:])

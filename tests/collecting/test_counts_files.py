"""Files from other platforms, from sinter, and from spreadsheets."""

import csv
import io
import re
from pathlib import Path

import pandas as pd
import pytest
import sinter
import stim

import gpudecode
from gpudecode.model.sampler import make_sampler, with_digits
from gpudecode.model.stim_model import StimModel
from tests import cases

DEM = cases.surface_model(3, 0.01)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(shots, file=None):
    (counts,) = gpudecode.collect(DEM, max_shots=shots, save_resume_filepath=file)
    return counts.task_stats.with_edits(seconds=0)


def resaved(change, **dialect):
    rows = list(csv.reader(Path("a.csv").read_text().splitlines(), skipinitialspace=True))
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(map(change, rows))
    Path("a.csv").write_bytes(text.getvalue().encode())


def with_semicolons():
    resaved(lambda row: [*row[:3], row[3].replace(".", ","), *row[4:]], delimiter=";")
    Path("a.csv").write_bytes(b"sep=;\r\n" + Path("a.csv").read_bytes() + b";;;;;;;\r\n")


RESAVINGS = {
    "quoted": lambda: resaved(list, quoting=csv.QUOTE_ALL),
    "reordered": lambda: resaved(lambda row: row[::-1]),
    "notes": lambda: resaved(lambda row: [*row, "notes" if "shots" in row else "two\nlines"]),
    "capitals": lambda: resaved(lambda row: map(str.upper, row) if "shots" in row else row),
    "tabs": lambda: resaved(list, delimiter="\t"),
    "semicolons": with_semicolons,
    "pandas": lambda: pd.read_csv("a.csv").to_csv("a.csv"),
}


@pytest.mark.parametrize("how", RESAVINGS)
def test_resaved_files_open_and_resume(how):
    before = run(100, "a.csv")
    RESAVINGS[how]()
    assert gpudecode.read_counts("a.csv")[0].task_stats.with_edits(seconds=0) == before
    assert run(300, "a.csv") == run(300)
    assert gpudecode.read_counts("a.csv")[0].task_stats.with_edits(seconds=0) == run(300)


@pytest.mark.parametrize("change", [lambda r: r[:-1], lambda r: r if "shots" in r else r[:-1]])
def test_rows_without_custom_counts_open_but_do_not_resume(change):
    run(100, "a.csv")
    resaved(change)
    (counts,) = gpudecode.read_counts("a.csv")
    assert [counts.task_stats] == sinter.read_stats_from_csv_files("a.csv")
    with pytest.raises(ValueError, match="keep their custom_counts"):
        counts.mean("growth_rounds")
    with pytest.raises(ValueError, match="custom_counts"):
        run(300, "a.csv")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda row: row[1:], "no column shots"),
        (lambda row: row if "shots" in row else ["1.2E+11", *row[1:]], "shots.*rounded"),
        (lambda row: row if "shots" in row else ["1.000", *row[1:]], "shots.*whole number"),
        (lambda row: row if "shots" in row else [*row[:6], "{", row[7]], "json_metadata.*JSON"),
        (lambda row: [*row, row[1]], "two columns named errors"),
    ],
)
def test_what_is_ambiguous_is_refused_by_column(change, message):
    run(100, "a.csv")
    resaved(change)
    with pytest.raises(ValueError, match=message):
        gpudecode.read_counts("a.csv")


@pytest.mark.parametrize("digits", [16, 34])
def test_ids_and_samples_do_not_depend_on_the_digits_that_stim_prints(digits):
    text = str(cases.surface_model(5, 0.003))
    elsewhere = re.sub(r"(?<=error\()[^)]+", lambda p: f"{float(p[0]):.{digits}g}", text)
    assert elsewhere != text
    assert with_digits(elsewhere, 8) == with_digits(text, 8)
    samplers = [make_sampler(StimModel(one)) for one in (elsewhere, text)]
    assert (samplers[0].aliases() == samplers[1].aliases()).all()
    models = [stim.DetectorErrorModel(model) for model in (text, elsewhere)]
    here, there = (gpudecode.collect(dem, max_shots=2000)[0].task_stats for dem in models)
    assert here.with_edits(seconds=0) == there.with_edits(seconds=0)


def test_format_2_is_pinned():
    found = run(2000)
    assert found.decoder.startswith("gpudecode-collect-2 ")
    assert (found.strong_id[:12], found.errors, found.custom_counts["flagged"]) == (
        "d4bbc21608ed",
        120,
        1091,
    )

"""Estimated rates hold the truth, and depend only on their seed."""

import json
import warnings

import numpy as np
import pytest
import stim
from numpy.testing import assert_array_equal

import gpudecode
from bench.checks.rare_rates import EXACT_CASES, chain, exact_rates, model_of, times_covered
from bench.workloads import with_erasure
from gpudecode import estimate_rates
from gpudecode.cli.main import main
from gpudecode.estimating import estimate, runs
from tests import cases

RARE = model_of(chain([4e-4] * 5))


@pytest.mark.parametrize("name", EXACT_CASES)
def test_rates_are_near_the_exact_ones(name):
    errors, asked = EXACT_CASES[name]
    found = estimate_rates(model_of(errors), **asked)
    for kind, truth in exact_rates(name).items():
        rate = getattr(found, kind)
        assert abs(np.log(truth / rate.value)) < 2 * np.log(rate.high / rate.value) < 0.4
    assert found.tail[asked.get("max_gap_db", 20)] == pytest.approx(found.flagged.value)


@pytest.mark.slow
def test_intervals_hold_the_truth(monkeypatch):
    monkeypatch.setattr(runs, "CHAINS", 16)
    assert min(times_covered("chain of 9", range(20)).values()) >= 17


@pytest.mark.parametrize(
    "options", [{}, {"gap": "extra"}, {"gap": "cluster"}, {"correlated": True}]
)
def test_splitting_agrees_with_counting(options, monkeypatch):
    circuit = cases.surface_circuit(3, 0.004)
    counted = estimate_rates(circuit, relative_error=0.05, **options)
    monkeypatch.setattr(estimate, "COUNTING_BUDGET", 0)
    split = estimate_rates(circuit, relative_error=0.03, **options)
    for kind in "flagged", "errors":
        assert [one.diagnostics[f"{kind}_method"] for one in (counted, split)] == [
            "counting",
            "splitting",
        ]
        assert getattr(split, kind).value == pytest.approx(getattr(counted, kind).value, rel=0.08)
    assert split.tail[15:21] == pytest.approx(counted.tail[15:21], rel=0.1)


def test_likely_errors(monkeypatch):
    monkeypatch.setitem(
        EXACT_CASES,
        "likely",
        (chain([1e-3, 0.999, 0.5, 1e-3, 0.7, 1e-3, 1e-3]), {"max_gap_db": 40}),
    )
    errors, asked = EXACT_CASES["likely"]
    found = estimate_rates(model_of(errors), **asked)
    assert found.errors.value == pytest.approx(exact_rates("likely")["errors"], rel=0.3)


def test_threads_and_workers_change_nothing():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        first, *others = (
            estimate_rates(RARE, max_gap_db=40, seed=3, **how)
            for how in ({"threads": 1}, {"threads": 3}, {"client": client})
        )
    for other in others:
        assert (other.flagged, other.errors) == (first.flagged, first.errors)
        assert_array_equal(other.tail, first.tail)
    assert estimate_rates(RARE, max_gap_db=40, seed=4).errors != first.errors


def test_warnings(monkeypatch):
    with pytest.warns(RuntimeWarning, match="Time ran out with only a count"):
        hurried = estimate_rates(cases.surface_circuit(9, 0.0005), max_seconds=1e-6)
    assert hurried.errors.low == 0 < hurried.errors.high
    with pytest.warns(RuntimeWarning, match="only approximates"):
        estimate_rates(with_erasure(cases.surface_circuit(3, 0.01), 0.05), use_heralds=True)
    with pytest.warns(RuntimeWarning, match="No run met a shot for `flagged`"):
        assert estimate_rates(RARE, max_gap_db=1).flagged.value == 0
    monkeypatch.setattr(runs, "MOVES", 2)
    with pytest.warns(RuntimeWarning) as caught:
        estimate_rates(cases.surface_circuit(7, 0.0005), relative_error=2)
    assert any("have not mixed" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (stim.DetectorErrorModel("error(0.1) D0 L0"), {}, "no logical loop"),
        (stim.Circuit("M 0\nOBSERVABLE_INCLUDE(0) rec[-1]"), {}, "no logical loop"),
        (RARE, {"relative_error": 0}, "above 0"),
        (RARE, {"max_seconds": float("nan")}, "above 0"),
        (RARE, {"seed": -1}, "at least 0"),
        (RARE, {"backend": "cuda"}, "CPU only"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(ValueError, match=message):
        estimate_rates(source, **options)


def test_the_command_keeps_what_it_has_finished(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    gpudecode.six_layer_circuit(3, 0.002).to_file("d=3,p=0.002.stim")
    RARE.to_file("chain.dem")
    stim.DetectorErrorModel("error(0.1) D0").to_file("bad.dem")
    files = ["d=3,p=0.002.stim", "chain.dem", "bad.dem"]
    assert (
        main(
            [
                "estimate",
                "--circuits",
                *files,
                "--max_gap_db",
                "40",
                "--out",
                "rates.json",
                "--plot",
                "rates.png",
            ]
        )
        == 1
    )
    assert "bad.dem: The model has no logical loop" in capsys.readouterr().err
    rows = json.loads((tmp_path / "rates.json").read_text())
    assert [row["distance"] for row in rows] == [3, 5]
    assert rows[1]["errors"] == vars(estimate_rates(RARE, max_gap_db=40).errors)
    assert (tmp_path / "rates.png").stat().st_size > 1000


@pytest.mark.slow
@pytest.mark.parametrize(("distance", "p"), [(5, 1e-6), (7, 0.001)])
def test_no_interval_lies_below_a_fault_that_always_fools_the_decoder(distance, p):
    floor = 1e-11 if p < 1e-5 else 3e-4
    dem = cases.surface_model(distance, p) + stim.DetectorErrorModel(f"error({floor}) L0")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rates = gpudecode.estimate_rates(
            dem, seed=1, relative_error=0.3 if p < 1e-5 else 0.05, max_seconds=3
        )
    assert 0.9 * floor < rates.diagnostics["floors"]["errors"] < 1.1 * floor
    assert 0.9 * floor < rates.errors.low
    assert floor <= rates.errors.high < 2 * floor


def test_pairs_of_faults_give_a_floor():
    rates = gpudecode.estimate_rates(cases.chain(2, 1e-7), seed=1)
    assert rates.diagnostics["floors"]["errors"] == pytest.approx(3e-14, rel=1e-4, abs=0)
    assert rates.errors.high >= rates.diagnostics["floors"]["errors"]

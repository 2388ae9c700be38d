"""Programs for the released commits keep working, and what those stored still opens."""

import json
import pickle
import shutil
import warnings
from pathlib import Path

import pytest
import sinter

import gpudecode
from tests.released import record, record_cascade, record_features, record_windows

STORED = Path(__file__).parent / "stored"
EXPECTED = json.loads((STORED / "expected.json").read_text())
SECOND = STORED / "511f3da"
SECOND_EXPECTED = json.loads((SECOND / "expected.json").read_text())
THIRD = STORED / "bf3f0b3"
THIRD_EXPECTED = json.loads((THIRD / "expected.json").read_text())
FOURTH = STORED / "3ef3fc8"
FOURTH_EXPECTED = json.loads((FOURTH / "expected.json").read_text())


def test_the_same_calls_give_the_same_bits():
    assert record.answers(record.objects()) == EXPECTED["answers"]


def test_pickles_open_whole():
    stored = pickle.loads((STORED / "objects.pickle").read_bytes())
    assert record.answers(stored) == EXPECTED["answers"]
    assert record.answers(pickle.loads(pickle.dumps(stored))) == EXPECTED["answers"]
    assert repr(stored["results"]) == repr(record.objects()["results"])
    task = sinter.Task(circuit=record.CIRCUITS["surface.stim"])
    assert stored["adapters"]["gpudecode-gap"].compiled_sampler_for_task(task).sample(9).shots == 9


@pytest.mark.parametrize(
    "expected",
    [EXPECTED, SECOND_EXPECTED, THIRD_EXPECTED, FOURTH_EXPECTED],
    ids=["4549283", "511f3da", "bf3f0b3", "3ef3fc8"],
)
def test_every_name_parameter_and_flag_remains(expected):
    now = record.surface([*record_windows.COMMANDS, "fit"])
    for name, before in expected["surface"].items():
        if " " in name:
            assert set(before) <= set(now[name]), name
            continue
        takes_any_keyword = any(kind == "VAR_KEYWORD" for _, kind, _ in now[name])
        for at, (parameter, kind, default) in enumerate(before):
            if kind == "POSITIONAL_OR_KEYWORD":
                assert now[name][at][:2] == [parameter, kind], name
                assert "_empty" in default or now[name][at][2] == default, name
            elif kind == "KEYWORD_ONLY" and [parameter, kind, default] not in now[name]:
                assert takes_any_keyword and "from_detector_error_model" in name, (name, parameter)


@pytest.mark.parametrize("kind", ["Decoder", "SwitchingDecoder"])
def test_released_options_are_taken_with_the_same_defaults(kind):
    dem = record.CIRCUITS["surface.stim"].detector_error_model(decompose_errors=True)
    before = EXPECTED["surface"][f"{kind}.from_detector_error_model"]
    options = {name: eval(default) for name, how, default in before if how == "KEYWORD_ONLY"}
    make = getattr(gpudecode, kind).from_detector_error_model
    assert len(options) >= 3
    assert pickle.dumps(make(dem=dem, **options)) == pickle.dumps(make(dem))


def essence(rows):
    return [(row.task_stats.with_edits(seconds=0)) for row in rows]


def test_counts_resume_in_the_same_rows_with_the_same_numbers(tmp_path):
    shutil.copy(STORED / "begun.csv", tmp_path)
    expected = essence(gpudecode.read_counts(STORED / "finished.csv"))
    assert essence(record.collect(tmp_path, "begun.csv", 3000)) == expected
    assert essence(gpudecode.read_counts(tmp_path / "begun.csv")) == expected


def test_rows_from_another_platform_are_not_restarted_silently(tmp_path):
    first = gpudecode.read_counts(STORED / "begun.csv")[0].task_stats.strong_id
    (tmp_path / "mac.csv").write_text((STORED / "begun.csv").read_text().replace(first, "ab"))
    with pytest.warns(UserWarning, match="surface.stim.*another platform"):
        record.collect(tmp_path, "mac.csv", 1000)


def test_the_second_releases_calls_and_pickles_give_its_bits():
    made, stored = record_windows.objects(), pickle.loads((SECOND / "objects.pickle").read_bytes())
    for objects in made, stored, pickle.loads(pickle.dumps(stored)):
        assert record_windows.answers(objects) == SECOND_EXPECTED["answers"]
    assert repr(stored["results"]) == repr(made["results"])


@pytest.mark.parametrize("name", ["plain", "correlated", "heralds"])
def test_the_second_releases_counts_resume(name, tmp_path):
    path = shutil.copy(SECOND / f"{name}-begun.csv", tmp_path)
    expected = essence(gpudecode.read_counts(SECOND / f"{name}-finished.csv"))
    assert essence(record_windows.collect(name, path, 3000)) == expected
    assert essence(gpudecode.read_counts(path)) == expected


def test_counts_whose_decoder_has_changed_are_kept_apart(tmp_path):
    path = shutil.copy(SECOND / "short-begun.csv", tmp_path)
    (before,) = essence(gpudecode.read_counts(path))
    with pytest.warns(UserWarning, match="other detectors for heralds.*new row"):
        record_windows.collect("short", path, 2000)
    old, new = gpudecode.read_counts(path)
    assert (essence([old]), new.shots) == ([before], 2000)
    assert new.task_stats.decoder.startswith(f"{before.decoder} heralds=")
    assert new.mean("growth_rounds") > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_the_third_releases_pickles_open_whole_and_make_no_more_errors():
    made, stored = record_cascade.objects(), pickle.loads((THIRD / "objects.pickle").read_bytes())
    assert record_cascade.stored_values(stored) == THIRD_EXPECTED["values"]
    for objects in made, stored, pickle.loads(pickle.dumps(stored)):
        assert record_cascade.answers(objects) == THIRD_EXPECTED["answers"]
        assert record_cascade.cascade_answers(objects) == record_cascade.cascade_answers(made)
        for name, errors in record_cascade.count_errors(objects["cascades"]).items():
            assert errors <= THIRD_EXPECTED["errors"][name], name
    task = sinter.Task(circuit=record_cascade.SHORT)
    assert stored["sampler"].compiled_sampler_for_task(task).sample(9).shots == 9


def test_the_third_releases_counts_with_named_heralds_resume(tmp_path):
    path = shutil.copy(THIRD / "named-begun.csv", tmp_path)
    expected = essence(gpudecode.read_counts(THIRD / "named-finished.csv"))
    assert essence(record_cascade.collect("named", path, 3000)) == expected


@pytest.mark.parametrize("name", ["graph", "hyperedges"])
def test_rows_of_an_earlier_cascade_are_kept_and_never_added_to(name, tmp_path):
    path = shutil.copy(THIRD / f"{name}-begun.csv", tmp_path)
    (before,) = essence(gpudecode.read_counts(path))
    with pytest.warns(UserWarning, match="revision 1 of the cascade.*kept, and a new row"):
        record_cascade.collect(name, path, 1500)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        record_cascade.collect(name, path, 2000)
    old, new = gpudecode.read_counts(path)
    assert (essence([old]), new.shots) == ([before], 2000)
    assert "cascade_revision=" in new.task_stats.decoder
    assert sum(old.shots_by_stage.values()) == 1000 and old.flagged > 0


@pytest.mark.parametrize("release", [SECOND, THIRD], ids=["511f3da", "bf3f0b3"])
def test_the_json_of_estimate_keeps_its_fields_and_values(release, tmp_path):
    (before,) = json.loads((release / "estimate.json").read_text())
    (now,) = json.loads(record_windows.estimate_json(tmp_path))
    assert set(before["diagnostics"]) <= set(now["diagnostics"])
    for name in set(before) - {"circuit", "diagnostics"}:
        assert now[name] in (before[name], pytest.approx(before[name], abs=0)), name


def test_the_fourth_releases_pickles_open_whole():
    made, stored = record_features.objects(), pickle.loads((FOURTH / "objects.pickle").read_bytes())
    assert record_features.cascade_answers(stored) == record_features.cascade_answers(made)
    for objects in made, stored:
        assert record_features.answers(objects) == FOURTH_EXPECTED["answers"]


def test_the_fourth_releases_counts_resume_or_are_kept_apart(tmp_path):
    path = shutil.copy(FOURTH / "postselected-begun.csv", tmp_path)
    expected = essence(gpudecode.read_counts(FOURTH / "postselected-finished.csv"))
    assert essence(record_features.collect("postselected", path, 3000)) == expected
    path = shutil.copy(FOURTH / "cascade-begun.csv", tmp_path)
    with pytest.warns(UserWarning, match="revision 2 of the cascade"):
        record_features.collect("cascade", path, 1500)
    assert [row.shots for row in gpudecode.read_counts(path)] == [1000, 1500]

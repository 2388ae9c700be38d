"""The adapters, driven by sinter itself. Sinter takes no seed, so margins are many sigmas wide."""

import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from numpy.testing import assert_array_equal

import gpudecode
from gpudecode.common.gap_bins import GapSettings
from tests import cases

CIRCUIT = cases.surface_circuit(3, 0.01)
DEM = cases.model_of(CIRCUIT)


def test_sinter_collect_with_two_workers(tmp_path):
    CIRCUIT.to_file(tmp_path / "d=3.stim")
    names = ["pymatching", *gpudecode.sinter_decoders()]
    flags = (
        "--circuits d=3.stim --processes 2 --max_shots 40000 --max_errors 40000 --quiet "
        "--custom_decoders_module_function gpudecode:sinter_decoders --metadata_func auto "
        "--save_resume_filepath out.csv --decoders"
    )
    command = [Path(sysconfig.get_path("scripts")) / "sinter", "collect", *flags.split(), *names]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=120)
    stats = {row.decoder: row for row in sinter.read_stats_from_csv_files(tmp_path / "out.csv")}
    assert {row.shots for row in stats.values()} == {40_000}
    for name in set(names) - {"gpudecode-postselect"}:
        assert stats[name].errors == pytest.approx(stats["pymatching"].errors, rel=0.3)

    gap, postselected = stats["gpudecode-gap"], stats["gpudecode-postselect"]
    assert gap.custom_counts.total() == gap.shots
    assert sum(n for key, n in gap.custom_counts.items() if key[0] == "E") == gap.errors
    assert {int(key[1:]) for key in gap.custom_counts} <= set(range(22))
    above = gap.custom_counts["C21"] + gap.custom_counts["E21"]
    assert postselected.shots - postselected.discards == pytest.approx(above, rel=0.1)
    assert postselected.errors < gap.errors / 5


def test_sinter_predict():
    shots = cases.sample(DEM, 500)
    found = sinter.predict_observables(
        dem=DEM, dets=shots, decoder="gpudecode", custom_decoders=gpudecode.sinter_decoders()
    )
    assert_array_equal(found, gpudecode.Decoder.from_detector_error_model(DEM).decode_batch(shots))


def test_discard_byte_marks_shots_within_the_bound():
    shots = cases.sample(DEM, 500, bit_packed=True)
    compiled = gpudecode.SinterPostselectingDecoder(max_gap_db=7).compile_decoder_for_dem(dem=DEM)
    found = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=shots)
    decoder = gpudecode.Decoder.from_detector_error_model(DEM)
    expected = decoder.decode_soft(shots, max_gap_db=7, bit_packed_shots=True)
    assert_array_equal(found, np.hstack([expected.predictions, np.isfinite(expected.gaps_db)]))


def sample_task(circuit, shots, **masks):
    task = sinter.Task(circuit=circuit, detector_error_model=cases.model_of(circuit), **masks)
    sampler = gpudecode.SinterGapSampler().compiled_sampler_for_task(task)
    batches = [sampler.sample(shots)]
    while (done := sum(batch.shots for batch in batches)) < shots:
        batches.append(sampler.sample(shots - done))
    return sum(batches, sinter.AnonTaskStats())


def test_sampler_applies_both_postselection_masks():
    circuit = stim.Circuit("""
        X_ERROR(0.5) 0 1
        M 0 1
        DETECTOR rec[-2]
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)
    mask = np.uint8([1])
    by_detector = sample_task(circuit, 20_000, postselection_mask=mask)
    by_both = sample_task(
        circuit, 20_000, postselection_mask=mask, postselected_observables_mask=mask
    )
    assert (by_detector.discards, by_detector.errors) == pytest.approx((10_000, 5_000), rel=0.1)
    assert (by_both.discards, by_both.errors) == pytest.approx((15_000, 0), rel=0.1)
    assert by_both.custom_counts.total() == 20_000 - by_both.discards


def test_sampler_draws_the_circuits_noise_and_not_the_decoders_model():
    circuit = stim.Circuit("X_ERROR(0.25) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    task = sinter.Task(
        circuit=circuit, detector_error_model=stim.DetectorErrorModel("error(0.001) L0")
    )
    sampler = gpudecode.SinterGapSampler().compiled_sampler_for_task(task)
    assert sum(sampler.sample(200).errors for _ in range(50)) == pytest.approx(2500, rel=0.15)


def test_undecomposed_model_is_refused():
    with pytest.raises(ValueError, match="decompose_errors=True"):
        gpudecode.SinterDecoder().compile_decoder_for_dem(dem=CIRCUIT.detector_error_model())


def test_bad_settings_are_refused_before_any_worker_starts():
    with pytest.raises(ValueError, match="gap must be one of"):
        gpudecode.SinterGapSampler(gap="wide")


@pytest.mark.parametrize(
    ("gap", "expected"),
    [
        ("extra_graph", {"C0": 1, "E4": 1, "C20": 1, "C21": 2}),
        ("cluster", {"C0": 1, "E4": 1, "C20": 1, "C21": 1, "C33": 1}),
    ],
)
def test_histogram_bins(gap, expected):
    gaps = np.array([[0.4, 9], [np.inf, 3.6], [200 * 0.1, 25], [33, 40], [np.inf, np.inf]])
    assert GapSettings(gap, 20, 0.1).histogram(gaps, np.arange(5) == 1) == expected

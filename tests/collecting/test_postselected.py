"""Counting with post-selected detectors, and with built decoders as tasks."""

import numpy as np
import pytest
import sinter
import stim

import gpudecode
from bench.codes import checks
from gpudecode import CascadeDecoder
from gpudecode.cli.main import main
from gpudecode.model.circuits import circuit_model
from tests import cases
from tests.decoders.feature_cases import (
    CASCADE,
    POSTSELECTED,
    both_kinds,
    circuit_of,
    failures,
)


@both_kinds
def test_discards_and_errors_agree_with_sinters(kind):
    circuit = circuit_of(kind)
    mask = np.packbits(np.isin(np.arange(circuit.num_detectors), POSTSELECTED), None, "little")
    task = sinter.Task(circuit=circuit, postselection_mask=mask)
    ours = gpudecode.collect(task, max_shots=20_000, cascade=True)[0]
    # The steps of sinter's own sampler, which takes no seed.
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(
        20_000, bit_packed=True, separate_observables=True
    )
    dem = stim.DetectorErrorModel(circuit_model(circuit).text)
    discards = sinter.predict_discards_bit_packed(
        dem=with_fourth_coordinates(dem),
        dets_bit_packed=shots,
        postselect_detectors_with_non_zero_4th_coord=True,
    )
    found = sinter.predict_observables_bit_packed(
        dem=dem,
        dets_bit_packed=shots[~discards],
        decoder=CASCADE,
        custom_decoders=gpudecode.sinter_decoders(),
    )
    for own, other in (
        (ours.discards, discards.sum()),
        (ours.errors, failures(found, flips[~discards])),
    ):
        assert abs(own - other) < 4 * (own + other) ** 0.5
    assert sum(ours.shots_by_stage.values()) == ours.shots - ours.discards


def with_fourth_coordinates(dem):
    lines = [f"detector(0, 0, 0, {int(k in POSTSELECTED)}) D{k}" for k in range(dem.num_detectors)]
    return stim.DetectorErrorModel("\n".join(lines))


def test_post_selected_rows_resume_and_stay_apart(tmp_path):
    circuit, file = circuit_of("graph"), tmp_path / "counts.csv"
    for shots, chosen in (1500, [0]), (3000, [0]), (3000, [1]), (3000, None):
        gpudecode.collect(
            circuit, max_shots=shots, postselected_detectors=chosen, save_resume_filepath=file
        )
    at_once = gpudecode.collect(circuit, max_shots=3000, postselected_detectors=[0])[0]
    rows = gpudecode.read_counts(file)
    assert [row.shots for row in rows] == [3000] * 3
    assert (rows[0].discards, rows[0].mean("growth_rounds")) == (
        at_once.discards,
        at_once.mean("growth_rounds"),
    )
    for bad in [99], [0, 0, 1], np.uint8([1, 0]), [True], "0":
        with pytest.raises(ValueError, match="must be distinct indices"):
            gpudecode.collect(circuit, max_shots=1, postselected_detectors=bad)


def test_the_plot_of_errors_for_built_decoders(tmp_path, capsys):
    code, file, out = checks.gross(), tmp_path / "counts.csv", tmp_path / "errors.svg"
    given = {"faults_matrix": checks.z_logicals(code[1], code[0]), "effort": 0}
    with cases.taking_shortcuts():
        tasks = [
            (CascadeDecoder(code[0], error_probabilities=p, **given), {"p": p, "n": 144})
            for p in (0.05, 0.09)
        ]
        low, high = gpudecode.collect(tasks, max_shots=300, save_resume_filepath=file)
    assert 0 < low.errors < high.errors
    command = ["plot", f"--in={file}", f"--out={out}", "--type=errors"]
    assert not main(command)
    assert "logical errors for a shot" in out.read_text()
    assert main([*command, "--per=round"]) == 1
    assert "needs each row's rounds" in capsys.readouterr().err

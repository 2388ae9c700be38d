"""Each of the cascade's features, on a graph and with hyperedges, in each way of using it."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sinter
import stim
from numpy.testing import assert_array_equal

import gpudecode
from gpudecode import CascadeDecoder, SwitchingDecoder
from gpudecode.cli.main import main
from gpudecode.model.circuits import circuit_model
from tests.decoders.feature_cases import (
    CASCADE,
    POSTSELECTED,
    both_kinds,
    circuit_of,
    decoder_of,
    failures,
    shots_of,
)


def counts_of(*arguments, **options):
    return gpudecode.collect(*arguments, max_shots=400, cascade=True, **options)[0]


@both_kinds
@pytest.mark.parametrize("way", ["threads", "pickling", "sinter", "collect", "command line"])
@pytest.mark.parametrize(
    "feature",
    ["edge_weights", "readout_errors", "heralds", "windows", "rare rates", "post-selection"],
)
def test_each_cell_works_or_refuses(kind, feature, way, tmp_path, capsys):
    own = feature if feature in ("heralds", "windows") else None
    circuit, decoder = circuit_of(kind, own), decoder_of(kind, own)
    shots, flips = shots_of(circuit, 100)
    circuit.to_file(path := tmp_path / "c.stim")
    np.packbits(shots, 1, "little").tofile(tmp_path / "in")
    predict = ["predict", "--cascade", f"--circuit={path}", f"--in={tmp_path / 'in'}"]
    if feature in ("rare rates", "post-selection"):
        return check_counting(circuit, path, feature == "rare rates", way, capsys)
    rng, priors = np.random.default_rng(1), {}
    if feature == "edge_weights":
        priors = {feature: decoder.weights * rng.uniform(0.5, 1.5, (100, len(decoder.weights)))}
    if feature == "readout_errors":
        priors = {feature: rng.uniform(0, 0.1, (100, circuit.num_measurements))}
    expected = decoder.decode_soft(shots, **priors)
    if way == "threads":
        shared = decoder_of(kind, own, threads=2)
        with ThreadPoolExecutor(2) as pool:
            for found in pool.map(lambda _: shared.decode_soft(shots, **priors), range(2)):
                assert_array_equal(found.predictions, expected.predictions)
                assert_array_equal(found.gaps_db, expected.gaps_db)
    elif way == "pickling":
        found = pickle.loads(pickle.dumps(decoder)).decode_batch(shots, **priors)
        assert_array_equal(found, expected.predictions)
    elif way == "sinter" and priors:  # Sinter hands a decoder nothing but events.
        with pytest.raises(TypeError, match=f"no argument '{feature}'"):
            gpudecode.SinterCascadeDecoder(**priors)
    elif way == "sinter":
        adapter = (
            gpudecode.SinterWindowedDecoder(strong_decoder=CASCADE)
            if feature == "windows"
            else gpudecode.SinterCascadeDecoder()
        )
        dem = stim.DetectorErrorModel(circuit_model(circuit).text)
        found = sinter.predict_observables(
            dem=dem, dets=shots, decoder="own", custom_decoders={"own": adapter}
        )
        assert_array_equal(found, expected.predictions)
    elif way == "collect" and feature == "heralds":
        assert counts_of(circuit).errors < 400 * 0.1 + 4 * failures(expected.predictions, flips)
    elif way == "collect":  # It draws its own shots, and decodes them whole.
        with pytest.raises(TypeError, match="has no argument"):
            counts_of(circuit, **(priors or {"commit_rounds": 4}))
    elif priors:
        with pytest.raises(SystemExit):
            main([*predict, f"--{feature}=file"])
        assert "unrecognized" in capsys.readouterr().err
    else:
        sizes = [f"--commit_rounds={decoder.commit_rounds}"] if feature == "windows" else []
        assert not main([*predict, *sizes])
        found = [list(map(int, line)) for line in capsys.readouterr().out.split()]
        assert_array_equal(found, expected.predictions)


def check_counting(circuit, path, is_rare, way, capsys):
    """Both features are ways of counting, and `estimate_rates` must agree with `collect`."""
    chosen = {} if is_rare else {"postselected_detectors": POSTSELECTED}

    def count(source, **more):
        if is_rare:
            return gpudecode.estimate_rates(source, relative_error=0.5, **more).errors.value
        found = gpudecode.collect(source, max_shots=400, **chosen, **more)[0]
        return found.errors, found.discards

    expected = count(circuit, cascade=True, threads=1)
    if way == "threads":
        assert count(circuit, cascade=True, threads=2) == expected
    elif way == "pickling":
        assert count(pickle.loads(pickle.dumps(CascadeDecoder(circuit)))) == expected
    elif way == "collect" and is_rare:
        counted = gpudecode.collect(circuit, max_shots=10_000, cascade=True)[0]
        assert 0.5 < expected / (counted.errors / counted.shots) < 2
    elif way == "collect":
        mask = np.isin(np.arange(circuit.num_detectors), POSTSELECTED)
        assert (counts_of(circuit, postselected_detectors=mask).discards, expected[1] > 0) == (
            expected[1],
            True,
        )
    elif way == "sinter" and is_rare:
        with pytest.raises(TypeError, match="Expected a stim"):
            gpudecode.estimate_rates(sinter.Task(circuit=circuit), cascade=True)
    elif way == "sinter":
        mask = np.packbits(np.isin(np.arange(circuit.num_detectors), POSTSELECTED), None, "little")
        found = counts_of(sinter.Task(circuit=circuit, postselection_mask=mask))
        assert (found.errors, found.discards) == expected
    elif is_rare:
        assert not main(["estimate", "--cascade", f"--circuits={path}", "--relative_error=0.5"])
        assert json.loads(capsys.readouterr().out)[0]["errors"]["value"] == expected
    else:
        flag = f"--postselected_detectors_predicate=index in {POSTSELECTED}"
        assert not main(["collect", "--cascade", f"--circuits={path}", "--max_shots=400", flag])
        assert tuple(map(int, capsys.readouterr().out.splitlines()[1].split(",")[1:3])) == expected


def test_a_built_cascade_as_the_strong_decoder_of_switching():
    circuit = circuit_of("graph")
    shots, strong = shots_of(circuit, 300)[0], CascadeDecoder(circuit, effort=2)
    found = pickle.loads(
        pickle.dumps(SwitchingDecoder(circuit, strong_decoder=strong))
    ).decode_soft(shots)
    assert_array_equal(
        found.predictions[found.switched], strong.decode_batch(shots[found.switched])
    )
    with pytest.raises(ValueError, match="Build both from one model"):
        SwitchingDecoder(circuit, strong_decoder=decoder_of("hyperedges"))


@pytest.mark.parametrize(
    ("keyword", "way"),
    [
        ("error_rate", "error_probabilities"),
        ("lsd_order", "effort"),
        ("det_beam", "effort"),
        ("omp_thread_count", "threads"),
    ],
)
def test_the_keywords_of_ldpc_and_tesseract_name_ours(keyword, way):
    with pytest.raises(TypeError, match=way):
        CascadeDecoder(pcm=np.eye(2), **{keyword: 1})

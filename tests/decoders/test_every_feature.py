"""Each of the cascade's features, on a graph and with hyperedges, in each way of using it."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import sinter
import stim
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_matrix

import gpudecode
from bench.checks.thresholds import rotated_code
from bench.codes import checks
from bench.codes.circuits import bicycle_circuit, colour_circuit
from bench.priors import soft_shots, with_readout
from bench.workloads import with_erasure
from gpudecode import CascadeDecoder, Decoder, SwitchingDecoder, WindowedDecoder
from gpudecode.cli.main import main
from gpudecode.model.circuits import circuit_model
from tests import cases
from tests.checks import assert_corrections_explain, assert_same_results

CASCADE = "gpudecode-cascade"
KINDS = {
    "graph": lambda rounds, p=0.004: with_readout(cases.surface_circuit(3, p, rounds), 0.02),
    "hyperedges": lambda rounds, p=0.001: with_readout(bicycle_circuit(18, rounds, p), 0.02),
}
POSTSELECTED = [0, 5]
both_kinds = pytest.mark.parametrize("kind", KINDS)


@cache
def circuit_of(kind, feature=None):
    circuit = KINDS[kind](24 if feature == "windows" else 2)
    return with_erasure(circuit, 0.01) if feature == "heralds" else circuit


@cache
def decoder_of(kind, feature=None, threads=1):
    if feature == "windows":
        return WindowedDecoder(circuit_of(kind, feature), strong_decoder=CASCADE, threads=threads)
    return CascadeDecoder(circuit_of(kind, feature), threads=threads)


def shots_of(circuit, count):
    return circuit.compile_detector_sampler(seed=1).sample(count, separate_observables=True)


def failures(predictions, flips):
    return int((predictions != flips).any(axis=1).sum())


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


@both_kinds
@pytest.mark.parametrize("feature", [None, "heralds"])
def test_a_models_own_weights_change_no_bit(kind, feature):
    decoder, shots = decoder_of(kind, feature), shots_of(circuit_of(kind, feature), 500)[0]
    weights, expected = np.tile(decoder.weights, (500, 1)), decoder.decode_soft(shots)
    for given in weights, csr_matrix(weights):
        assert_same_results(decoder.decode_soft(shots, edge_weights=given), expected, slice(None))


@both_kinds
def test_weights_that_know_the_errors_give_them_back(kind):
    """Through weights of every sign, with the other columns removed."""
    decoder, rng = decoder_of(kind), np.random.default_rng(1)
    happened = rng.random((50, len(decoder.weights))).argsort() < 2  # Too few for a logical error.
    shots, flips = (
        happened @ one.T.toarray() % 2 for one in (decoder.check_matrix, decoder.faults_matrix)
    )
    for weight in 0.5, -2, -np.inf:
        weights = np.where(happened, weight, np.inf)
        assert_array_equal(decoder.decode_batch(shots, edge_weights=weights), flips)
        corrections = decoder.decode_to_correction(shots, edge_weights=weights).toarray()
        assert_array_equal(corrections @ decoder.check_matrix.T.toarray() % 2, shots)
        assert_array_equal(corrections @ decoder.faults_matrix.T.toarray() % 2, flips)
    assert_array_equal(decoder.decode(shots[3], edge_weights=weights[3]), flips[3])


@pytest.mark.parametrize("method", ["graph", "hypergraph"])
def test_a_shots_weights_do_as_well_as_a_decoder_built_with_them(method):
    matrix, logical = rotated_code(7)
    rng = np.random.default_rng(1)
    chances = rng.choice([0.005, 0.25], matrix.shape[1])
    errors = rng.random((3000, len(chances))) < chances
    shots, flips = errors @ matrix.T.toarray() % 2, errors @ logical[:, None] % 2
    # A column with a chance of 0 is not in the decoder until a shot's weights bring it back.
    for usual in 0.05, np.where(np.arange(len(chances)) == 9, 0, 0.05):
        own, other = (
            CascadeDecoder(matrix, error_probabilities=p, faults_matrix=[logical], method=method)
            for p in (chances, usual)
        )
        given = other.decode_batch(shots, edge_weights=np.tile(own.weights, (3000, 1)))
        assert failures(given, flips) < 1.1 * failures(own.decode_batch(shots), flips) + 5
        assert failures(given, flips) < 0.7 * failures(other.decode_batch(shots), flips)


@pytest.mark.parametrize(
    ("kind", "make"),
    [("graph", CascadeDecoder), ("hyperedges", CascadeDecoder), ("graph", Decoder)],
)
def test_soft_readout(kind, make):
    circuit = with_readout(KINDS[kind](3, 0.0005), 0.05)
    shots, flips, errors = soft_shots(circuit, 0.05, 3000)
    decoder = make(circuit)
    hard = decoder.decode_batch(shots)
    assert failures(decoder.decode_batch(shots, readout_errors=errors), flips) < 0.5 * failures(
        hard, flips
    )
    assert_array_equal(decoder.decode_batch(shots, readout_errors=0.05 + 0 * errors), hard)
    # A result that is surely misread is as good as one that is surely right.
    sure = np.zeros((1, circuit.num_measurements))
    sure[0, -1] = 1
    events, flipped = circuit.compile_m2d_converter(skip_reference_sample=True).convert(
        measurements=sure > 0, separate_observables=True
    )
    assert_array_equal(decoder.decode_batch(events, readout_errors=sure), flipped)


@pytest.mark.parametrize(
    ("source", "errors", "more", "message"),
    [
        ("circuit", np.zeros((1, 2)), {}, r"must have shape \(1, 3\)"),
        ("circuit", [[0, 0, np.nan]], {}, "from 0 to 1"),
        ("circuit", [[0, 0, 2]], {}, "from 0 to 1"),
        ("circuit", [[0.1, 0.1, 0.1]], {}, "misreading measurement 2"),
        ("circuit", [[0, 0, 0]], {"edge_weights": [[1, 1]]}, "only one of them"),
        ("model", [[0, 0, 0]], {}, "built from a circuit"),
    ],
)
@pytest.mark.parametrize("make", [CascadeDecoder, Decoder])
def test_bad_readout_errors(make, source, errors, more, message):
    circuit = stim.Circuit(
        "M(0.1) 0 1\nM 2\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]\n"
        "OBSERVABLE_INCLUDE(0) rec[-3]"
    )
    decoder = make(circuit if source == "circuit" else circuit.detector_error_model())
    with pytest.raises(ValueError, match=message):
        decoder.decode_batch([[0, 0]], readout_errors=errors, **more)


def test_heralds_set_the_priors_of_hyperedges():
    circuit = with_erasure(bicycle_circuit(18, 2, 0.0005), 0.02)
    shots, flips = shots_of(circuit, 1000)
    decoder = CascadeDecoder(circuit)
    unheralded = shots & ~decoder._engine.model.heralds(decoder._engine.options).mask
    assert cases.keeps_hyperedges(decoder)
    assert failures(decoder.decode_batch(shots), flips) < 0.5 * failures(
        decoder.decode_batch(unheralded), flips
    )
    assert_corrections_explain(decoder, shots[:50])


@pytest.mark.parametrize("chances", ["joint", "conditional"])
def test_erased_qubits_of_a_code_with_hyperedges(chances):
    """The Steane code corrects any two erasures, and no pair of unheralded errors."""
    columns = [" ".join(f"D{k}" for k in range(3) if qubit >> k & 1) for qubit in range(1, 8)]
    lines = [f"error(0.001) {own} L0" for own in columns]
    for qubit, own in enumerate(columns):
        lines += [f"error({0.5 if chances == 'conditional' else 0.01}) D{3 + qubit} {own} L0"]
        lines += [f"error(0.01) D{3 + qubit}"] * (chances == "joint")
    decoder = CascadeDecoder(
        stim.DetectorErrorModel("\n".join(lines)),
        use_heralds=list(range(3, 10)),
        herald_chances=chances,
        method="hypergraph",
    )
    for a, b in zip(*np.triu_indices(7, 1), strict=True):
        syndrome = [((a + 1) ^ (b + 1)) >> k & 1 for k in range(3)]
        assert decoder.decode([*syndrome, *np.isin(range(7), [a, b])]).tolist() == [0]
        assert decoder.decode([*syndrome, *[0] * 7]).tolist() == [1]


@pytest.mark.parametrize(
    ("circuit", "max_gap_db", "least_flagged"),
    # A window's gap is not calibrated, and the search often misses a bicycle code's rival.
    [(bicycle_circuit(18, 40, 0.0007), 40, 0.5), (colour_circuit(3, 70, 0.002), 20, 0.9)],
    ids=["bicycle", "colour"],
)
def test_windows_with_hyperedges(circuit, max_gap_db, least_flagged):
    shots, flips = shots_of(circuit, 1000)
    whole = CascadeDecoder(circuit)
    decoder = WindowedDecoder(circuit, strong_decoder=whole, max_gap_db=max_gap_db)
    found = decoder.decode_soft(shots)
    assert decoder.num_windows >= 3
    assert (
        failures(found.predictions, flips) < 1.15 * failures(whole.decode_batch(shots), flips) + 5
    )
    is_flagged = np.isfinite(found.gaps_db).any(axis=(1, 2))
    assert is_flagged[(found.predictions != flips).any(axis=1)].mean() > least_flagged
    assert np.isfinite(found.gaps_db).any(axis=2).mean() < 0.7
    packed = np.packbits(shots[:40], 1, "little")
    assert_array_equal(decoder.decode_batch(packed, bit_packed_shots=True), found.predictions[:40])
    stream = decoder.stream(40)
    pieces = [stream.push(piece) for piece in np.array_split(shots[:40], 23, axis=1)]
    assert_array_equal(np.hstack([piece.gaps_db for piece in pieces]), found.gaps_db[:40])
    assert_array_equal(stream.finish().predictions, found.predictions[:40])


def test_windows_with_hyperedges_are_never_unrolled():
    decoder = WindowedDecoder(bicycle_circuit(18, 2_000_000, 0.001), strong_decoder=CASCADE)
    assert decoder._schedule.num_shapes <= 4
    assert not decoder.stream().push(np.zeros(1000, np.uint8)).predictions.any()
    with pytest.raises(ValueError, match="heralds and hyperedges"):
        WindowedDecoder(circuit_of("hyperedges", "heralds"), strong_decoder=CASCADE)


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


@pytest.mark.parametrize("p", [1e-7, 0.02])
def test_the_rare_rate_of_a_check_matrix_is_the_exact_one(p):
    matrix = np.array([[qubit >> k & 1 for qubit in range(1, 8)] for k in range(3)])
    given = {"error_probabilities": p, "faults_matrix": np.ones((1, 7))}
    every = np.array(list(np.ndindex((2,) * 7)))
    is_wrong = (
        CascadeDecoder(matrix, **given).decode_batch(every @ matrix.T % 2)[:, 0] != every.sum(1) % 2
    )
    chances, is_kept = p ** every.sum(1) * (1 - p) ** (7 - every.sum(1)), every @ matrix[0] % 2 == 0
    found = gpudecode.estimate_rates(matrix, cascade=True, relative_error=0.05, **given).errors
    assert found.low * 0.999 <= chances @ is_wrong <= found.high * 1.001
    found = gpudecode.estimate_rates(
        matrix, cascade=True, relative_error=0.05, postselected_detectors=[0], **given
    )
    assert_allclose(found.errors.value, chances @ (is_wrong & is_kept) / (chances @ is_kept), 0.06)


def test_a_rate_that_is_out_of_reach_says_why():
    decoder = CascadeDecoder(
        checks.gross()[0],
        error_probabilities=1e-4,
        faults_matrix=checks.z_logicals(*checks.gross()[::-1]),
    )
    with pytest.warns(RuntimeWarning, match="less precise than was asked"):
        found = gpudecode.estimate_rates(decoder, max_seconds=0.5)
    assert found.errors.high > 10 * found.errors.value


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

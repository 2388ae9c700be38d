"""The cascade takes a shortcut only where it loses little, and says what it has chosen."""

import pickle
import signal
import subprocess
import sys
import warnings

import numpy as np
import pytest
import stim
from numpy.testing import assert_array_equal

import gpudecode
from bench.codes import checks
from bench.codes.circuits import bicycle_circuit, colour_circuit
from bench.codes.family import Noise, css, family, memory
from gpudecode import CascadeDecoder, Decoder
from gpudecode.cli.main import main
from gpudecode.engines import hypergraph
from tests import cases
from tests.checks import assert_corrections_explain

SURFACE = cases.surface_model(5, 0.002)
COLOUR = colour_circuit(3, 6, 0.001)


def inspected(model, tmp_path, capsys, *flags):
    model.to_file(tmp_path / "model")
    kind = "circuit" if isinstance(model, stim.Circuit) else "dem"
    assert not main(["inspect", f"--{kind}={tmp_path / 'model'}", *flags])
    return capsys.readouterr().out


def count_errors(decoder, circuit, count):
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(count, separate_observables=True)
    return (decoder.decode_batch(shots) != flips).any(axis=1).sum()


def likeliest_single_errors(member):
    """Those that no other error, and no pair of errors, comes near in chance for their syndrome."""
    detectors, flips, chances = member.matrices
    keys = np.random.default_rng(0).integers(1, 2**63, detectors.shape[1], dtype=np.uint64)
    syndromes, weights = np.bitwise_xor.reduce(detectors * keys, 1), np.log(1 / chances - 1)
    order = np.lexsort((weights, syndromes))
    ranked = np.append(syndromes[order], np.uint64(0))
    kept = []
    for error in np.flatnonzero(syndromes):
        rivals = weights[(syndromes == syndromes[error]) & (flips != flips[error]).any(axis=1)]
        halves = np.flatnonzero(2 * weights <= weights[error] + 0.1)
        rest = np.searchsorted(ranked[:-1], wanted := syndromes[halves] ^ syndromes[error])
        is_pair = ranked[rest] == wanted
        pairs = weights[halves[is_pair]] + weights[order[rest[is_pair]]]
        if np.append(rivals, pairs).min(initial=np.inf) > weights[error] + 0.1:
            kept.append(error)
    return detectors[kept], flips[kept]


@pytest.mark.parametrize(
    "member",
    [
        pytest.param(member, id=member.name, marks=[pytest.mark.slow] * (at % 15 > 0))
        for at, member in enumerate(family(seed=0))
    ],
)
def test_the_likeliest_single_errors_decode_rightly_in_every_spelling(member):
    shots, flips = likeliest_single_errors(member)
    assert len(shots) >= 5
    for name, make in member.spellings().items():
        assert_array_equal(make().decode_batch(shots), flips, name)


def test_edges_are_not_taken_where_they_lose_single_errors(tmp_path, capsys):
    auto, forced = CascadeDecoder(COLOUR), CascadeDecoder(COLOUR, method="graph")
    assert 1.5 * count_errors(auto, COLOUR, 20_000) < count_errors(forced, COLOUR, 20_000)
    said = inspected(COLOUR, tmp_path, capsys)
    assert "on a hypergraph" in said
    assert "edges: not taken, since" in said and "single errors" in said
    assert 'edges: taken, since method="graph"' in inspected(
        COLOUR, tmp_path, capsys, "--method=graph"
    )


def test_false_bases_are_not_decoded_apart(tmp_path, capsys):
    steane = memory(css(checks.HAMMING, checks.HAMMING), 6, Noise((0.001,) * 3, 0.001, 0.001))
    assert "bases apart: not taken" in inspected(steane, tmp_path, capsys)
    assert "bases apart: taken" in inspected(bicycle_circuit(72, 6, 0.002), tmp_path, capsys)


@pytest.mark.parametrize(
    "code", [checks.gross(), checks.hypergraph_product(*[checks.repetition(7)] * 2)]
)
def test_biased_noise_is_seen_even_where_failures_are_too_rare_to_count(code):
    quiet, noisy = (memory(css(*code), 1, Noise((p / 30, p, p / 30))) for p in (0.002, 0.07))
    decoder = CascadeDecoder(quiet)
    assert count_errors(decoder, quiet, 2000) == 0
    assert decoder._engine.bases is None
    assert count_errors(CascadeDecoder(noisy), noisy, 2000) < 20


def test_a_short_schedule_is_left_where_it_fails_more_often():
    code = css(*checks.random_bicycle(np.random.default_rng(4), (4, 4)))
    circuit = memory(code, 1, Noise((0.003, 0.08, 0.003)))
    decoder = CascadeDecoder(circuit)
    assert any(reason.startswith("schedule 1: not taken") for reason in decoder._engine.reasons)
    quick = CascadeDecoder(circuit, effort=0)
    assert 1.5 * count_errors(decoder, circuit, 3000) < count_errors(quick, circuit, 3000)


def test_a_long_memory_has_no_shorter_schedule():
    short, long = (CascadeDecoder(bicycle_circuit(72, k, 0.002))._engine.plan for k in (6, 60))
    assert long.main.schedule == short.main.schedule


@pytest.mark.parametrize("targets", ["D9 D50 D101", "D9 D50 D77 D101 L0"])
def test_a_negligible_hyperedge_leaves_a_graph(targets):
    dem = SURFACE + stim.DetectorErrorModel(f"error(1e-12) {targets}")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        decoder = CascadeDecoder(dem)
    shots = cases.sample(SURFACE, 3000)
    assert not cases.keeps_hyperedges(decoder)
    assert (decoder.decode_batch(shots) != CascadeDecoder(SURFACE).decode_batch(shots)).sum() < 3


def test_a_negligible_hyperedge_still_explains_its_own_shot():
    ring = "".join(f"error(0.01) D{k} D{(k + 1) % 9} {'L0' * (k == 0)}\n" for k in range(9))
    decoder = CascadeDecoder(stim.DetectorErrorModel(ring + "error(1e-13) D1 D4 D7"))
    assert not cases.keeps_hyperedges(decoder)
    assert_corrections_explain(decoder, np.eye(9, dtype=np.uint8)[[1, 4, 7]].sum(0)[None])


def test_rare_hyperedges_that_cost_the_graph_are_named():
    # The edges that it is forced into are parallel to likelier ones, which lack its observable.
    rare = stim.DetectorErrorModel("error(1e-6) " + " ".join(f"D{k}" for k in range(14)) + " L0")
    with pytest.warns(UserWarning, match='rare errors.*method="graph"'):
        CascadeDecoder(rare + cases.chain(20, 0.001))
    matrix = np.hstack([checks.repetition(5), np.ones((4, 1), np.uint8)])
    with pytest.warns(UserWarning, match="rare errors.*ignore_hyperedges"):
        CascadeDecoder(matrix, error_probabilities=[0.1] * 5 + [1e-9])


def test_method_overrules_the_choice_everywhere(tmp_path):
    shots = cases.sample(SURFACE, 500)
    decoder = CascadeDecoder(SURFACE, method="hypergraph")
    assert cases.keeps_hyperedges(decoder) and not cases.keeps_hyperedges(CascadeDecoder(SURFACE))
    expected = decoder.decode_soft(shots).gaps_db
    assert_array_equal(pickle.loads(pickle.dumps(decoder)).decode_soft(shots).gaps_db, expected)
    (counts,) = gpudecode.collect(SURFACE, max_shots=500, cascade=True, method="hypergraph")
    assert "cascade_method=hypergraph" in counts.task_stats.decoder
    own = decoder.decode_soft(cases.engine_shots(SURFACE, 500)[0])
    assert counts.flagged == (own.gaps_db <= 20).sum()
    adapter = gpudecode.SinterCascadeDecoder(method="graph")
    dem = COLOUR.detector_error_model()
    shots = cases.sample(dem, 2000, bit_packed=True)
    found = adapter.compile_decoder_for_dem(dem=dem).decode_shots_bit_packed(
        bit_packed_detection_event_data=shots
    )
    forced = CascadeDecoder(dem, method="graph").decode_batch(shots, bit_packed_shots=True)
    assert_array_equal(found, forced)
    assert (found != CascadeDecoder(dem).decode_batch(shots, bit_packed_shots=True)).any()


def test_plain_union_find_warns_where_its_edges_lose_single_errors():
    with pytest.warns(UserWarning, match="single errors.*CascadeDecoder"):
        Decoder(COLOUR)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for distance in 3, 5:
            Decoder(cases.surface_circuit(distance, 0.005))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CascadeDecoder(SURFACE, method="edges"), "'auto', 'graph', 'hypergraph'"),
        (lambda: CascadeDecoder(checks.HAMMING, method="graph"), "ignore_hyperedges=True"),
        (lambda: CascadeDecoder(SURFACE, method="hypergraph", ignore_hyperedges=True), "one of"),
        (lambda: Decoder(SURFACE, method="graph"), "option of CascadeDecoder"),
        (lambda: gpudecode.SinterDecoder(method="graph"), "cascade=True"),
        (lambda: gpudecode.collect(SURFACE, max_shots=1, method="graph"), "cascade=True"),
        (lambda: gpudecode.collect(SURFACE, max_shots=1, corelated=True), "mean correlated"),
        (lambda: gpudecode.SinterGapSampler(treads=2), "mean threads"),
        (lambda: gpudecode.collect(colour_circuit(5, 3, 0.01), max_shots=1), "cascade=True"),
        (lambda: CascadeDecoder(checks.HAMMING, error_channel=[0.1] * 7), "error_probabilities"),
        (lambda: CascadeDecoder(checks.HAMMING, 0.01), "pass them as error_probabilities"),
        (lambda: Decoder([[1, 1]], [0.01, 0.02]), "pass them as error_probabilities"),
        (lambda: CascadeDecoder([[1]], repetitions=2, timelike_weights=0.02), "measurement_error"),
        (lambda: CascadeDecoder(SURFACE, correlated=False), "correlated=False has no effect"),
        (lambda: CascadeDecoder(SURFACE, use_heralds=False), r"use_heralds=\[\]"),
        (lambda: gpudecode.SinterCascadeDecoder(correlated=False), "no effect"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_slips_get_a_message_that_names_the_fix(call, message):
    with pytest.raises((TypeError, ValueError, UserWarning), match=message):
        call()


@pytest.mark.parametrize("command", [["fpga"], ["plot", "--type=rounds", "--out=x.png"]])
def test_growth_rounds_are_not_asked_of_the_cascades_rows(command, tmp_path, capsys):
    gpudecode.collect(SURFACE, max_shots=100, cascade=True, save_resume_filepath=tmp_path / "a.csv")
    assert main([*command, f"--in={tmp_path / 'a.csv'}"])
    assert "without --cascade" in capsys.readouterr().err


def many_parts(count):
    part = "error(0.05) D{0} L{2}\nerror(0.05) D{0} D{1}\nerror(0.05) D{1}\n"
    return "".join(part.format(2 * k, 2 * k + 1, k) for k in range(count))


def burst(count):
    parts = " ^ ".join(f"D{k} D{k + 1}" for k in range(0, count - 1, 3))
    return f"{cases.chain(count).flattened()}\nerror(1e-6) {parts}"


@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss is in kilobytes only on Linux")
@pytest.mark.slow
@pytest.mark.parametrize("make", [many_parts, burst])
def test_memory_follows_the_models_size(make, tmp_path):
    """A table of each observable by each edge, or of each pair of parts, would take 500 MB."""
    (tmp_path / "a.dem").write_text(make(9000))
    script = (
        "import resource, gpudecode, scipy.sparse.csgraph, stim\n"
        "peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024\n"
        "dem, before = stim.DetectorErrorModel.from_file('a.dem'), peak()\n"
        "gpudecode.CascadeDecoder(dem).decode_soft(dem.compile_sampler().sample(2)[0])\n"
        "print(peak() - before)"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert int(run.stdout) < 250


def test_gaps_are_the_same_for_many_parts_as_for_each_alone():
    dem, one = (stim.DetectorErrorModel(many_parts(count)) for count in (300, 1))
    shots = cases.sample(dem, 5)
    for gap in cases.GAPS:
        alone = Decoder(one).decode_soft(shots.reshape(-1, 2), gap=gap).gaps_db
        assert_array_equal(Decoder(dem).decode_soft(shots, gap=gap).gaps_db.ravel(), alone.ravel())


@pytest.mark.timeout(60)
def test_building_can_be_interrupted():
    """Each observable of this ring is a search of its own, and all of them take minutes."""
    size = 60_000
    ring = "".join(f"error(0.05) D{k} D{(k + 1) % size} L{k}\n" for k in range(size))
    dem = stim.DetectorErrorModel(ring)
    usual = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 1.5)
    try:
        with pytest.raises(KeyboardInterrupt):
            CascadeDecoder(dem)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, usual)


def test_trials_on_a_dense_matrix_keep_to_a_budget(monkeypatch):
    from gpudecode.backends.cpu import CpuBackend

    tried, correct, least_gaps = [], CpuBackend.correct, hypergraph.trial_gaps_db
    monkeypatch.setattr(
        CpuBackend, "correct", lambda *given: tried.append(len(given[1])) or correct(*given)
    )
    monkeypatch.setattr(
        hypergraph, "trial_gaps_db", lambda *given: tried.append(given[3]) or least_gaps(*given)
    )
    dense = np.random.default_rng(0).random((400, 800)) < 0.5
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        CascadeDecoder(dense, error_probabilities=0.002, faults_matrix=np.ones((1, 800)))
    assert 0 < sum(tried) < 100

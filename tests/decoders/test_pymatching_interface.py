"""Programs written for PyMatching, and shots in the forms that other libraries hold them."""

import pickle

import networkx
import numpy as np
import pandas as pd
import pymatching
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from gpudecode import Decoder, SwitchingDecoder
from tests import cases

CHAIN = sparse.csc_matrix(np.eye(4, 5, dtype=int) + np.eye(4, 5, 1, dtype=int))
BOTH = pytest.mark.parametrize("kind", [Decoder, SwitchingDecoder])


def toric_code(size):
    ring = sparse.csr_matrix(np.eye(size, dtype=int) + np.roll(np.eye(size, dtype=int), 1, axis=1))
    one, eye = np.eye(1, size, dtype=int), sparse.eye(size, dtype=int)
    checks = sparse.hstack([sparse.kron(ring, eye), sparse.kron(eye, ring.T)]).tocsc()
    every = np.ones((1, size), int)
    checks.eliminate_zeros()
    return checks, sparse.block_diag([np.kron(one, every), np.kron(every, one)]).toarray()


@BOTH
def test_a_toric_code_with_noisy_measurements(kind):
    (checks, logicals), rounds, p = toric_code(5), 6, 0.015
    weight = np.log((1 - p) / p)
    options = {"weights": weight, "repetitions": rounds, "timelike_weights": weight}
    decoders = [
        pickle.loads(pickle.dumps(kind(checks, faults_matrix=logicals, **options))),
        pymatching.Matching(checks, faults_matrix=logicals, **options),
    ]
    assert (decoders[0].num_detectors, decoders[0].num_fault_ids) == (150, 2)
    rng, errors = np.random.default_rng(1), np.zeros(2)
    for _ in range(1000):
        noise = np.cumsum(rng.random((50, rounds)) < p, axis=1) % 2
        misread = (rng.random((25, rounds)) < p) & (np.arange(rounds) < rounds - 1)
        syndrome = np.diff((checks @ noise + misread) % 2, prepend=0) % 2
        errors += [(d.decode(syndrome) != logicals @ noise[:, -1] % 2).any() for d in decoders]
    assert errors[0] <= 1.5 * errors[1] + 5 < 60


@pytest.mark.parametrize(
    ("options", "reaches_the_boundary"),
    [
        ({"timelike_weights": 0.5}, False),
        ({"timelike_weights": [9, 9, 9, 0.5]}, True),
        ({"measurement_error_probabilities": 1e-4, "error_probabilities": 1 / (1 + np.e)}, True),
        ({"measurement_error_probability": 0.4, "error_probabilities": 1 / (1 + np.e)}, False),
    ],
)
def test_timelike_edges(options, reaches_the_boundary):
    decoder = Decoder.from_check_matrix(
        H=CHAIN, repetitions=3, use_virtual_boundary_node=True, **options
    )
    plain = decoder.decode(z=np.array([[1, 1, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0]]))
    assert plain.tolist() == [0] * 5
    rounds = decoder.decode_soft([[1, 0, 0, 0, 1] + [0] * 7], stats=True).stats.growth_rounds[0]
    assert (rounds == 44) == reaches_the_boundary


@BOTH
def test_every_way_in_gives_one_decoder(kind, tmp_path):
    circuit = cases.surface_circuit(3, 0.01)
    dem = cases.model_of(circuit)
    circuit.to_file(tmp_path / "c.stim")
    dem.to_file(tmp_path / "m.dem")
    shots = cases.sample(dem, 300)
    expected = kind.from_detector_error_model(dem).decode_batch(shots)
    for decoder in (
        kind(dem),
        kind(graph=circuit),
        kind.from_detector_error_model(model=dem),
        kind.from_detector_error_model_file(tmp_path / "m.dem"),
        kind.from_stim_circuit_file(stim_circuit_path=str(tmp_path / "c.stim")),
    ):
        assert_array_equal(decoder.decode_batch(shots), expected)


@BOTH
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda kind: kind(), "check matrix"),
        (lambda kind: kind(type("PyGraph", (), {"__module__": "rustworkx"})()), "from_networkx"),
        (lambda kind: kind.load_from_rustworkx, "from_networkx"),
        (lambda kind: kind.from_networkx(CHAIN), "networkx.Graph"),
        (lambda kind: kind(networkx.Graph([("a", "b")])), "Number the nodes"),
        (lambda kind: kind(networkx.Graph([(0, 1, {"fault_ids": "x"})])), "set of indices"),
        (lambda kind: kind(networkx.Graph([(0, 1, {"weight": np.nan})])), "Give a number"),
        (lambda kind: kind(CHAIN).decode_batch([[0] * 9]), "compile_m2d_converter"),
        (lambda kind: kind.from_check_matrix(CHAIN, merge_strategy="replace"), "independent"),
        (lambda kind: kind(CHAIN, stepdb=1), r"Decoder\(\).*Did you mean step_db"),
        (lambda kind: kind(cases.chain(3), repetitions=2), "only with a check matrix"),
        (lambda kind: kind(CHAIN, 1, spacelike_weights=2), "both"),
        (lambda kind: kind(CHAIN).decode([0] * 4, num_neighbours=9), "Leave it out"),
        (lambda kind: kind(CHAIN).add_edge(0, 1), "check matrix"),
        (lambda kind: kind(CHAIN, repetitions=0), "repetitions"),
        (lambda kind: kind(CHAIN, repetitions=3).decode(np.zeros((3, 4))), r"\(4, 3\)"),
    ],
)
def test_the_rest_names_the_way_forward(kind, call, message):
    with pytest.raises((AttributeError, TypeError, ValueError), match=message):
        call(kind)


@BOTH
@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_matrix])
def test_sparse_shots(kind, form):
    dem = cases.surface_model(3, 0.02)
    decoder, shots = kind(dem), cases.sample(dem, 100)
    assert_array_equal(decoder.decode_soft(form(shots)).gaps_db, decoder.decode_soft(shots).gaps_db)
    assert_array_equal(decoder.decode(form(shots[:1])), decoder.decode(shots[0]))
    with pytest.raises(ValueError, match="Shot 99 holds a value other"):
        decoder.decode_batch(form(shots + 2 * np.eye(100, 24, -99)))


@pytest.mark.parametrize(
    ("shots", "message"),
    [
        ((np.zeros((5, 4), bool), np.zeros((5, 1), bool)), r"\(shots, observables\)"),
        ((np.zeros((5, 4), bool), np.zeros((5, 4), bool)), r"\(shots, observables\)"),
        (pd.DataFrame([[0] * 4, [1, pd.NA, 0, 0]], dtype="Int8"), "Shot 1 .* entry 1 is missing"),
        (pd.DataFrame([[True, False, pd.NA, True]], dtype="boolean"), "entry 2 is missing"),
        ([[0, 0, 0, None]], "entry 3 is missing"),
    ],
)
def test_shots_that_are_not_bits_name_the_cause(shots, message):
    with pytest.raises(ValueError, match=message):
        Decoder(CHAIN).decode_batch(shots)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (1, 1)),
        ({"error_probabilities": 0.1}, (1, 1)),
        ({"measurement_error_probabilities": 0.1}, (1, 1)),
        ({"error_probabilities": 0.1, "timelike_weights": 1}, (1, 1)),
        ({"weights": 1, "measurement_error_probabilities": 0.1}, (1, 1)),
        ({"weights": 3, "error_probabilities": 0.1}, (3, 1)),
        ({"timelike_weights": 3, "measurement_error_probabilities": 0.1}, (1, 3)),
        ({"weights": 3, "measurement_error_probabilities": 0.1}, (3, np.log(9))),
        ({"error_probabilities": 0.2, "measurement_error_probabilities": 0.1}, np.log([4, 9])),
    ],
)
def test_log_odds_never_meet_a_weight_of_one(options, expected):
    weights = Decoder(CHAIN, repetitions=2, **options).weights
    assert weights == pytest.approx(np.repeat(expected, [10, 4]))


def test_uneven_chances_are_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="error_probabilities is not used"):
        Decoder(CHAIN, repetitions=2, error_probabilities=[0.1, 0.2, 0.1, 0.1, 0.1])


@pytest.mark.parametrize("kind", [Decoder, SwitchingDecoder])
@pytest.mark.parametrize("boundary", [(0, 5), (5,), (2, 4, 5)])
def test_a_networkx_graph_decodes_as_in_pymatching(kind, boundary):
    graph = networkx.Graph()
    for k, weight in enumerate([1.0, 2.3, 4.9, 9.7, 20]):
        graph.add_edge(k, k + 1, fault_ids={k, 5} if k % 2 else k, weight=weight)
    networkx.set_node_attributes(graph, dict.fromkeys(boundary, True), "is_boundary")
    matcher = pymatching.Matching.from_networkx(graph, min_num_fault_ids=8)
    decoder = kind.from_networkx(graph, min_num_fault_ids=8, skip_unobserved=False)
    decoder = pickle.loads(pickle.dumps(decoder))
    shots = np.vstack([np.eye(6, dtype=np.uint8), np.zeros(6, np.uint8)])
    expected = [matcher.decode(shot) for shot in shots]
    assert_array_equal(decoder.decode_batch(shots), expected)
    assert_array_equal(decoder.decode_batch(shots[:, :5]), expected)
    assert_array_equal(kind(graph).decode(shots[1, :5]), expected[1][:6])


def test_a_graphs_chances_give_its_weights_only_if_all_edges_have_them_alone():
    edges = [(0, 1, {"error_probability": 0.1}), (1, 2, {"error_probability": 0.2})]
    assert Decoder(networkx.Graph(edges)).weights == pytest.approx(np.log([9, 4]))
    assert Decoder(networkx.Graph([*edges, (2, 3)])).weights.tolist() == [1, 1, 1]

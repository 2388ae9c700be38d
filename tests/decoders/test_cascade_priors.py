"""The cascade with weights, readout errors or heralds for each shot."""

import numpy as np
import pytest
import stim
from numpy.testing import assert_array_equal
from scipy.sparse import csr_matrix

from bench.checks.thresholds import rotated_code
from bench.codes.circuits import bicycle_circuit
from bench.priors import soft_shots, with_readout
from bench.workloads import with_erasure
from gpudecode import CascadeDecoder, Decoder
from tests import cases
from tests.checks import assert_corrections_explain, assert_same_results
from tests.decoders.feature_cases import (
    KINDS,
    both_kinds,
    circuit_of,
    decoder_of,
    failures,
    shots_of,
)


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

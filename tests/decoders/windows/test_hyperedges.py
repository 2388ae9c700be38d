"""Windows of models with hyperedges."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bench.codes.circuits import bicycle_circuit, colour_circuit
from gpudecode import CascadeDecoder, WindowedDecoder
from tests.decoders.feature_cases import (
    CASCADE,
    circuit_of,
    failures,
    shots_of,
)


@pytest.mark.calibrates
@pytest.mark.parametrize(
    ("circuit", "max_gap_db"),
    [(bicycle_circuit(18, 40, 0.0007), 40), (colour_circuit(3, 70, 0.002), 20)],
    ids=["bicycle", "colour"],
)
def test_windows_with_hyperedges(circuit, max_gap_db):
    shots, flips = shots_of(circuit, 1000)
    whole = CascadeDecoder(circuit)
    decoder = WindowedDecoder(circuit, strong_decoder=whole, max_gap_db=max_gap_db)
    found = decoder.decode_soft(shots)
    assert decoder.num_windows >= 3
    assert (
        failures(found.predictions, flips) < 1.15 * failures(whole.decode_batch(shots), flips) + 5
    )
    is_flagged = np.isfinite(found.gaps_db).any(axis=(1, 2))
    assert is_flagged[(found.predictions != flips).any(axis=1)].mean() > 0.9
    assert np.isfinite(found.gaps_db).any(axis=2).mean() < 0.7
    expected = (1 / (1 + 10 ** (found.gaps_db / 10))).sum()
    assert 1 / 3 < (found.predictions != flips).sum() / expected < 3
    packed = np.packbits(shots[:40], 1, "little")
    assert_array_equal(decoder.decode_batch(packed, bit_packed_shots=True), found.predictions[:40])
    stream = decoder.stream(40)
    pieces = [stream.push(piece) for piece in np.array_split(shots[:40], 23, axis=1)]
    assert_array_equal(np.hstack([piece.gaps_db for piece in pieces]), found.gaps_db[:40])
    assert_array_equal(stream.finish().predictions, found.predictions[:40])


@pytest.mark.slow
def test_a_window_hears_the_other_basis_on_both_sides_of_its_commit_region():
    circuit = bicycle_circuit(72, 60, 0.0025)
    shots, flips = shots_of(circuit, 6000)
    whole = CascadeDecoder(circuit)
    own = WindowedDecoder(circuit, strong_decoder=whole, commit_rounds=6).decode_batch(shots)
    assert 100 < failures(own, flips) < 1.1 * failures(whole.decode_batch(shots), flips)


def test_windows_with_hyperedges_are_never_unrolled():
    decoder = WindowedDecoder(bicycle_circuit(18, 2_000_000, 0.001), strong_decoder=CASCADE)
    assert decoder._schedule.num_shapes <= 4
    assert not decoder.stream().push(np.zeros(1000, np.uint8)).predictions.any()
    with pytest.raises(ValueError, match="heralds and hyperedges"):
        WindowedDecoder(circuit_of("hyperedges", "heralds"), strong_decoder=CASCADE)

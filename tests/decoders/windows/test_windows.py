"""Windows give the plain reference's results, and explain every event."""

import itertools
import pickle

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from numpy.testing import assert_array_equal

from bench.workloads import model_of_circuit, with_erasure
from gpudecode import Decoder, WindowedDecoder
from tests import cases
from tests.reference import union_find as reference
from tests.reference.windows import decode_in_windows

STRONG = "gpudecode-cascade", "gpudecode-correlated", "pymatching-correlated"
LONG = cases.surface_model(3, 0.008, 61)
SHOTS, FLIPS, _ = LONG.compile_sampler(seed=1).sample(300)
ERASED = model_of_circuit(
    with_erasure(cases.surface_circuit(3, 0.005, 9), 0.02, "HERALDED_PAULI_CHANNEL_1")
)


def assert_same(found, expected):
    for name in expected.__slots__:
        assert_array_equal(getattr(found, name), getattr(expected, name), err_msg=name)


def assert_matches_reference(dem, rounds, shots, commit, buffer, max_gap_db=20, **options):
    decoder = WindowedDecoder(
        dem, detector_rounds=rounds, commit_rounds=commit, buffer_rounds=buffer, **options
    )
    graph, step = reference.Graph(dem, **options), options.get("step_db", 0.1)
    ranks = np.unique(rounds, return_inverse=True)[1].tolist()
    for gap, shot in itertools.product(cases.GAPS, shots):
        fired, bound = np.flatnonzero(shot).tolist(), int(max_gap_db / step + 1e-9)
        try:
            flips, gaps, growth = decode_in_windows(graph, ranks, fired, commit, buffer, gap, bound)
        except reference.NoCorrection:
            with pytest.raises(ValueError, match="no correction in one of its windows"):
                decoder.decode(shot)
            continue
        found = decoder.decode_soft([shot], gap=gap, max_gap_db=max_gap_db)
        assert found.predictions[0].tolist() == flips
        assert_array_equal(found.gaps_db[0], np.array(gaps) * step, err_msg=gap)
        assert found.growth_rounds[0].tolist() == growth


@pytest.mark.filterwarnings("ignore:.*step_db")
@settings(max_examples=80)
@given(case=cases.random_cases)
def test_random_models_match_the_reference(case):
    options = dict(case)
    seed = options.pop("seed")
    dem, rng = cases.random_model(seed), np.random.default_rng(seed)
    # Rounds in no order, of which an edge spans at most two.
    graph = reference.Graph(dem, skip_unobserved=False)
    inner = reference.plain(edge._replace(length=1) for edge in graph.edges if edge.u >= 0)
    hops = reference.distances(inner, set(graph.component.values()) - {-1})
    rounds = [
        hops[node] + rng.integers(2) + graph.component[node] % 3
        for node in range(dem.num_detectors)
    ]
    shots = cases.random_shots(dem, 3, seed)
    assert_matches_reference(dem, rounds, shots, 1 + seed % 2, 2, **options)


def test_a_memory_matches_the_reference():
    dem = cases.surface_model(3, 0.01, 8)
    rounds = [at[-1] for at in dem.get_detector_coordinates().values()]
    assert_matches_reference(dem, rounds, cases.sample(dem, 5), 2, 1, 30)


@pytest.mark.parametrize("options", [{}, {"correlated": True}, {"use_heralds": True}])
@pytest.mark.parametrize("dem", [cases.surface_model(5, 0.008), ERASED], ids=["plain", "erased"])
def test_one_window_gives_the_bits_of_a_whole_shot(dem, options):
    shots, windowed = cases.sample(dem, 100), WindowedDecoder(dem, commit_rounds=50, **options)
    for gap in cases.GAPS:
        found = windowed.decode_soft(shots, gap=gap)
        expected = Decoder(dem, **options).decode_soft(shots, gap=gap, stats=True)
        assert_array_equal(found.predictions, expected.predictions)
        assert_array_equal(found.gaps_db[:, 0], expected.gaps_db)
        assert_array_equal(found.growth_rounds[:, 0], expected.stats.growth_rounds)


@pytest.mark.parametrize(
    "options", [{}, {"correlated": True}, *({"strong_decoder": s} for s in STRONG)]
)
def test_pieces_threads_and_loops_change_nothing(options):
    decoder, rng = (
        WindowedDecoder(LONG, commit_rounds=2, threads=2, **options),
        np.random.default_rng(1),
    )
    expected = decoder.decode_soft(SHOTS)
    assert expected.window_rounds[[0, -1]].tolist() == [[0, 5], [58, 62]]
    flat = WindowedDecoder(LONG.flattened(), commit_rounds=2, threads=1, **options)
    assert_same(flat.decode_soft(np.packbits(SHOTS, 1, "little"), bit_packed_shots=True), expected)
    assert_array_equal(
        pickle.loads(pickle.dumps(decoder)).decode_batch(SHOTS), expected.predictions
    )
    assert expected.switched.any() == ("strong_decoder" in options)
    stream = decoder.stream(len(SHOTS))
    parts = [stream.push(piece) for piece in np.split(SHOTS, np.sort(rng.integers(0, 488, 40)), 1)]
    assert_array_equal(stream.finish().predictions, expected.predictions)
    for name, axis in {"gaps_db": 1, "growth_rounds": 1, "switched": 1, "window_rounds": 0}.items():
        joined = np.concatenate([getattr(part, name) for part in parts], axis)
        assert_array_equal(joined, getattr(expected, name))


def echoing(dem):
    """Each observed detector is an observable too, so a prediction is the events it explains."""
    observed, made = np.flatnonzero(Decoder(dem, use_heralds=True)._engine.graph.decoded), []
    for item in dem.flattened():
        targets = item.targets_copy()
        if item.type == "error":
            for at in reversed(range(len(targets))):
                if targets[at].is_relative_detector_id() and targets[at].val in observed:
                    targets.insert(at + 1, stim.target_logical_observable_id(1 + targets[at].val))
        made.append(str(stim.DemInstruction(item.type, item.args_copy(), targets)))
    return stim.DetectorErrorModel("\n".join(made)), observed


@pytest.mark.parametrize(
    ("dem", "strong"),
    [*((cases.surface_model(3, 0.02, 12), s) for s in (None, *STRONG)), (ERASED, None)],
)
def test_no_event_is_left_unexplained(dem, strong):
    echo, observed = echoing(dem)
    shots = cases.sample(echo, 100)
    for (commit, buffer), correlated in itertools.product([(1, 1), (2, 3), (3, 2)], [False, True]):
        sizes = {"commit_rounds": commit, "buffer_rounds": buffer, "max_gap_db": 6}
        decoder = WindowedDecoder(
            echo, correlated=correlated, use_heralds=True, strong_decoder=strong, **sizes
        )
        found = decoder.decode_soft(shots)
        assert_array_equal(found.predictions[:, 1 + observed], shots[:, observed])
        assert (0 < found.switched.mean() < 1) == (strong is not None)


def test_a_chain_across_commit_lines():
    lines = [f"error(0.1) D{k} D{k + 1} L{k}\ndetector({k}) D{k}" for k in range(9)]
    dem = stim.DetectorErrorModel("\n".join([*lines, "detector(9) D9"]))
    decoder = WindowedDecoder(dem, commit_rounds=1, buffer_rounds=6)
    assert decoder.decode(np.isin(range(10), [1, 4])).tolist() == [0, 1, 1, 1, 0, 0, 0, 0, 0]


def test_accuracy_is_close_to_whole_shots_and_switching_improves_it():
    dem = cases.surface_model(5, 0.005, 30)
    shots, flips, _ = dem.compile_sampler(seed=1).sample(8000)
    decoders = (
        Decoder(dem),
        WindowedDecoder(dem),
        *(WindowedDecoder(dem, strong_decoder=s) for s in STRONG),
    )
    whole, windowed, *switched = ((one.decode_batch(shots) != flips).sum() for one in decoders)
    assert 500 < windowed < 1.05 * whole
    assert max(switched) < 0.85 * whole


def test_heralds_are_heard_in_every_window():
    shots, flips, _ = ERASED.compile_sampler(seed=1).sample(3000)
    decoders = (
        Decoder(ERASED, use_heralds=True),
        WindowedDecoder(ERASED, use_heralds=True),
        Decoder(ERASED),
    )
    whole, windowed, blind = ((one.decode_batch(shots) != flips).sum() for one in decoders)
    assert windowed < 1.1 * whole < 0.7 * blind

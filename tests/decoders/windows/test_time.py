"""Time is found from the model, however its coordinates are written."""

import pickle
import re

import numpy as np
import pytest
import stim
from numpy.testing import assert_array_equal

from bench.workloads import with_erasure
from gpudecode import Decoder, WindowedDecoder
from tests import cases
from tests.decoders.windows.test_windows import assert_same

pytestmark = pytest.mark.filterwarnings("error")

CIRCUIT = cases.surface_circuit(3, 0.004, 40)
SHOTS, FLIPS = CIRCUIT.compile_detector_sampler(seed=1).sample(3000, separate_observables=True)
USUAL = WindowedDecoder(CIRCUIT).decode_soft(SHOTS)


def restyled(style, *, flat, shifts="(0, 0, 1)"):
    def written(found):
        return f"DETECTOR({', '.join(map(str, style(*map(int, found.groups()))))})".replace(
            "()", ""
        )

    text = str(CIRCUIT.flattened() if flat else CIRCUIT).replace("(0, 0, 1)", shifts)
    return stim.Circuit(re.sub(r"DETECTOR\((\d+), (\d+), (\d+)\)", written, text))


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize(
    ("style", "shifts"),
    [(lambda x, y, t: (t, x, y), "(1)"), (lambda x, y, t: (x, y, t, x % 3), "(0, 0, 1)")],
    ids=["time first", "a mark last"],
)
def test_time_may_be_any_coordinate(style, shifts, flat):
    assert_same(
        WindowedDecoder(restyled(style, flat=flat, shifts=shifts)).decode_soft(SHOTS), USUAL
    )


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize(
    "style",
    [
        lambda x, y, t: (x, y),
        lambda x, y, t: (),
        lambda x, y, t: (x, y, t + (x + y) // 2 % 2 / 2 + x // 2 % 2 / 4),
        lambda x, y, t: (x, y, min(t, 1)),
    ],
    ids=["places only", "none", "quarter rounds", "hardly any"],
)
@pytest.mark.parametrize("shifts", ["(0, 0, 1)", "(0)"])
def test_default_windows_are_as_good_as_whole_shots(style, flat, shifts):
    decoder = WindowedDecoder(restyled(style, flat=flat, shifts=shifts))
    found = decoder.decode_soft(SHOTS)
    wrong, whole = (found.predictions != FLIPS)[:, 0], Decoder(CIRCUIT).decode_batch(SHOTS) != FLIPS
    assert decoder.num_windows >= 6
    assert wrong.sum() < 1.05 * whole.sum()
    assert (found.gaps_db[wrong] <= 20).any(axis=(1, 2)).mean() > 0.9


def test_detectors_listed_by_place_keep_their_last_coordinate():
    dem = cases.model_of(CIRCUIT).flattened()
    coordinates = dem.get_detector_coordinates()
    order = sorted(coordinates, key=coordinates.get)
    place = np.argsort(order)
    text = re.sub(r"D(\d+)", lambda found: f"D{place[int(found[1])]}", str(dem))
    found = WindowedDecoder(stim.DetectorErrorModel(text)).decode_soft(SHOTS[:, order])
    assert_array_equal(found.window_rounds, USUAL.window_rounds)


@pytest.mark.parametrize("given", [0, -3, lambda at: 2 * at[0] + 5])
def test_time_may_be_given_as_an_index_or_a_function(given):
    circuit = restyled(lambda x, y, t: (t, x, y), flat=False, shifts="(1)")
    decoder = pickle.loads(pickle.dumps(WindowedDecoder(circuit, detector_rounds=given)))
    assert_same(decoder.decode_soft(SHOTS), USUAL)


@pytest.mark.parametrize("given", [lambda at: at[7], lambda at: None, 1.5, True])
def test_a_bad_time_is_refused(given):
    with pytest.raises(ValueError, match="detector_rounds"):
        WindowedDecoder(CIRCUIT, detector_rounds=given)


def test_a_long_model_in_one_window_is_warned_of():
    with pytest.warns(UserWarning, match="one window"):
        WindowedDecoder(CIRCUIT, detector_rounds=0)
    assert WindowedDecoder(CIRCUIT, commit_rounds=100).num_windows == 1


def test_windows_that_hold_no_logical_loop_are_warned_of():
    with pytest.warns(UserWarning, match="cut in space"):
        WindowedDecoder(cases.chain(20), commit_rounds=2, buffer_rounds=2)


@pytest.mark.parametrize(
    "options", [{}, {"correlated": True}, {"strong_decoder": "gpudecode-correlated"}]
)
def test_heralds_need_no_coordinates(options):
    circuit = with_erasure(cases.surface_circuit(3, 0.004, 12), 0.01)
    bare = stim.Circuit(re.sub(r"DETECTOR\(\d+\)", "DETECTOR", str(circuit)))
    shots = circuit.compile_detector_sampler(seed=1).sample(100)
    assert_same(*(WindowedDecoder(one, **options).decode_soft(shots) for one in (bare, circuit)))


def test_pymatching_takes_the_windows_of_a_two_round_memory():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=2, after_clifford_depolarization=0.005
    )
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(5000, separate_observables=True)
    found = WindowedDecoder(circuit, strong_decoder="pymatching-correlated").decode_soft(shots)
    assert found.switched.any()
    assert (found.predictions != flips).sum() < 40

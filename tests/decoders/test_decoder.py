"""The public decoder, and each kind of input that it may be given."""

import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim
from numpy.testing import assert_array_equal

from gpudecode import Decoder
from gpudecode.shots import arrays as shot_arrays
from tests import cases
from tests.checks import assert_matches_reference

DEM = cases.surface_model(4, 0.01)  # 59 detectors, so packed shots have padding.
SHOTS = cases.sample(DEM, 200)
PACKED = np.packbits(SHOTS, axis=1, bitorder="little")


@pytest.fixture(scope="module")
def decoder():
    return Decoder.from_detector_error_model(DEM)


def read_only(shots, _):
    shots = shots.copy()
    shots.flags.writeable = False
    return shots


def memory_mapped(shots, folder):
    np.save(folder / "shots.npy", shots)
    return np.load(folder / "shots.npy", mmap_mode="r")


FORMS = {
    **{
        str(dtype): lambda shots, _, dtype=dtype: shots.astype(dtype)
        for dtype in ["i1", "u1", "i2", ">u2", "i4", "u8", "f8", "O"]
    },
    "strided": lambda shots, _: np.repeat(np.repeat(shots, 2, 0), 3, 1)[::2, ::3],
    "reversed": lambda shots, _: shots[::-1].copy()[::-1],
    "fortran": lambda shots, _: np.asfortranarray(shots),
    "read-only": read_only,
    "memory-mapped": memory_mapped,
    "list": lambda shots, _: shots.tolist(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("packed", [False, True])
def test_any_array_form_gives_the_clean_result(decoder, form, packed, tmp_path, monkeypatch):
    monkeypatch.setattr(shot_arrays, "CHUNK_BYTES", 1000)
    expected = decoder.decode_soft(SHOTS, gap="cluster")
    shots = FORMS[form](PACKED if packed else SHOTS, tmp_path)
    before = np.array(shots)
    found = decoder.decode_soft(shots, gap="cluster", bit_packed_shots=packed)
    assert_array_equal(found.predictions, expected.predictions)
    assert_array_equal(found.gaps_db, expected.gaps_db)
    assert_array_equal(shots, before)


def test_three_methods_agree(decoder):
    batch = decoder.decode_batch(SHOTS)
    assert batch.dtype == np.uint8
    assert batch.any()
    assert_array_equal([decoder.decode(shot) for shot in SHOTS], batch)
    assert_array_equal(decoder.decode_soft(SHOTS).predictions, batch)
    assert decoder.decode_soft(SHOTS).stats is None


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("error(0.1) D0 L0\nerror(0.1) D0", 0),
        ("", 3),
        ("error(0.1) L0", 3),
        ("error(0.1) D0 D1", 3),
        ("detector D2\nlogical_observable L1", 3),
        ("error(0.1) D0 L0\ndetector D9", 3),
    ],
)
@pytest.mark.parametrize("gap", cases.GAPS)
@pytest.mark.parametrize("skip", [False, True])
def test_empty_things_have_the_right_shapes(text, count, gap, skip):
    dem = stim.DetectorErrorModel(text)
    decoder = Decoder.from_detector_error_model(dem, skip_unobserved=skip)
    shots = np.zeros((count, dem.num_detectors), bool)
    result = decoder.decode_soft(shots, gap=gap, stats=True)
    assert result.predictions.shape == result.gaps_db.shape == (count, dem.num_observables)
    assert result.stats.growth_rounds.shape == (count,)
    packed = decoder.decode_batch(
        np.packbits(shots, axis=1), bit_packed_shots=True, bit_packed_predictions=True
    )
    assert packed.shape == (count, (dem.num_observables + 7) // 8)
    assert decoder.decode_batch([]).shape == (0, dem.num_observables)


def test_noiseless_circuit():
    decoder = Decoder.from_stim_circuit(cases.surface_circuit(3, 0))
    assert decoder.decode_soft(np.zeros((1, 24), bool), gap="cluster").gaps_db == [[np.inf]]


@pytest.mark.parametrize("count", [32, 33, 64, 65, 3000])
def test_many_observables(count):
    ends = ["D0", *(f"D{at} D{at + 1}" for at in range(count - 2)), f"D{count - 2}"]
    dem = stim.DetectorErrorModel("\n".join(f"error(0.02) {e} L{k}" for k, e in enumerate(ends)))
    errors = np.zeros((2, count), np.uint8)
    errors[0, [0, 9, count - 1]] = errors[1, [20, 21, count - 2]] = 1
    shots = errors[:, 1:] ^ errors[:, :-1]
    decoder = Decoder.from_detector_error_model(dem)
    assert_array_equal(decoder.decode_soft(shots, gap="extra").predictions, errors)
    assert_array_equal(
        decoder.decode_batch(shots, bit_packed_predictions=True),
        np.packbits(errors, axis=1, bitorder="little"),
    )
    if count == 65:
        assert_matches_reference(dem, shots, 400, step_db=2)


def test_high_degree():
    spokes = [(f"D0 D{at}", 3 + at % 7) for at in range(1, 50)]
    dem = cases.model_in_db(*spokes, ("D1 L0", 9), ("D49", 4))
    shots = np.random.default_rng(1).random((4, 50)) < 0.06
    assert_matches_reference(dem, shots, step_db=0.5)


def test_over_65535_nodes_and_radii_past_16_bits():
    decoder = Decoder.from_detector_error_model(cases.chain(70_000))
    shot = np.zeros(70_000, bool)
    shot[999] = True
    result = decoder.decode_soft([shot], gap="cluster", stats=True)
    assert result.predictions.tolist() == [[1]]
    assert result.stats.growth_rounds.tolist() == [1000 * 200]
    assert result.gaps_db.tolist() == [[(70_001 - 2000) * 200 * 0.1]]


def test_far_apart_neighbors_and_long_edges():
    dem = cases.model_in_db(("D0 L0", 30), ("D0 D69999", 10), ("D69999", 25))
    shot = np.zeros(70_000, bool)
    shot[0] = True
    decoder = Decoder.from_detector_error_model(dem, step_db=1e-5)
    result = decoder.decode_soft([shot], stats=True)
    assert result.stats.growth_rounds.tolist() == [3_000_000]
    assert result.gaps_db[0, 0] == pytest.approx(5)


def test_padding_bits_are_ignored(decoder):
    dirty = PACKED.copy()
    dirty[:, -1] |= 0xF0
    assert_array_equal(
        decoder.decode_batch(dirty, bit_packed_shots=True), decoder.decode_batch(SHOTS)
    )


@pytest.mark.parametrize(
    ("shots", "packed", "message"),
    [
        (PACKED, False, "width 59 .*found width 8.*bit_packed_shots=True"),
        (SHOTS, True, "width 8 .*found width 59.*bit_packed_shots=False"),
        (SHOTS[:, :58], False, "width 59 .*found width 58"),
        (SHOTS[0], False, r"2D array.*decode\(shot\)"),
        ([[0] * 59, [0]], False, "differ in length"),
        (SHOTS.astype(str), False, "booleans or integers"),
        (SHOTS[:, :8], True, "bytes, not booleans"),
        (np.ma.masked_equal(SHOTS, 1), False, "masked"),
    ],
)
def test_wrong_layout(decoder, shots, packed, message):
    with pytest.raises(ValueError, match=message):
        decoder.decode_batch(shots, bit_packed_shots=packed)


@pytest.mark.parametrize(
    ("value", "dtype"),
    [(256, "i8"), (2, "u1"), (128, "u1"), (-1, "i1"), (0.7, "f4"), (np.nan, "f8"), (None, "O")],
)
@pytest.mark.parametrize("column", [0, 58])
def test_other_values_name_the_shot(decoder, value, dtype, column, monkeypatch):
    monkeypatch.setattr(shot_arrays, "CHUNK_BYTES", 1000)
    shots = SHOTS.astype(dtype)
    shots[[137, 180], column] = value
    with pytest.raises(ValueError, match="Shot 137 holds a value other than 0 and 1"):
        decoder.decode_batch(shots)


def test_first_shot_with_no_correction_is_named_and_the_decoder_survives():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 L0\nerror(0.1) D1 D2")
    decoder = Decoder.from_detector_error_model(dem, threads=2)
    shots = np.tile([1, 0, 1], (100_000, 1)).astype(bool)
    shots[60_001:, 1] = True
    with pytest.raises(ValueError, match="Shot 60001 has no correction"):
        decoder.decode_batch(shots)
    assert decoder.decode_batch(shots[:60_001]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step_db": -1}, "above 0"),
        ({"step_db": 0}, "above 0"),
        ({"step_db": np.nan}, "above 0"),
        ({"step_db": 1e-12}, "larger step_db"),
        ({"backend": "tpu"}, "'auto', 'cpu', 'cuda'"),
        ({"threads": 0}, "at least 1"),
    ],
)
def test_bad_decoder_options(options, message):
    with pytest.raises(ValueError, match=message):
        Decoder.from_detector_error_model(DEM, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_gap_db": -1}, "at least 0"),
        ({"max_gap_db": np.nan}, "at least 0"),
        ({"gap": "complementary"}, "'cluster', 'bounded', 'extra', 'extra_graph'"),
    ],
)
def test_bad_gap_options(decoder, options, message):
    with pytest.raises(ValueError, match=message):
        decoder.decode_soft(SHOTS, **options)


@pytest.mark.parametrize("gap", ["bounded", "extra_graph"])
def test_infinite_bound_gives_the_cluster_gap(decoder, gap):
    assert_array_equal(
        decoder.decode_soft(SHOTS, gap=gap, max_gap_db=np.inf, stats=True).gaps_db,
        decoder.decode_soft(SHOTS, gap="cluster").gaps_db,
    )


def test_pickles(decoder):
    copy = pickle.loads(pickle.dumps(decoder))
    assert_array_equal(copy.decode_soft(SHOTS).gaps_db, decoder.decode_soft(SHOTS).gaps_db)


def test_many_threads_share_one_decoder():
    decoder = Decoder.from_detector_error_model(DEM)
    shots = cases.sample(DEM, 5000)

    def gaps(kind):
        return decoder.decode_soft(shots, gap=kind).gaps_db

    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(gaps, cases.GAPS * 4))
    assert_array_equal(together, [gaps(kind) for kind in cases.GAPS] * 4)


def test_ctrl_c_stops_a_batch_that_releases_the_gil():
    # The batch would take many minutes. The line is printed by a thread that needs the GIL.
    program = """if 1:
        import threading, numpy, gpudecode
        from tests import cases
        dem = cases.surface_model(9, 0.02)
        decoder = gpudecode.Decoder.from_detector_error_model(dem, backend="cpu")
        shots = numpy.tile(cases.sample(dem, 1000, bit_packed=True), (1000, 1))
        threading.Timer(0.3, print, ["started"], {"flush": True}).start()
        try:
            decoder.decode_soft(shots, gap="extra_graph", max_gap_db=3, bit_packed_shots=True)
        except KeyboardInterrupt:
            print(decoder.decode(numpy.zeros(dem.num_detectors, bool)))
    """
    command = [sys.executable, "-c", program]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=cases.ROOT) as child:
        try:
            assert child.stdout.readline() == "started\n"
            os.kill(child.pid, signal.SIGINT)
            assert child.communicate(timeout=20)[0] == "[0]\n"
        finally:
            child.kill()

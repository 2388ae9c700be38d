"""Our streaming readers and writers, against Stim's and against damage."""

import io

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from gpudecode.common.text_files import FileProblem
from gpudecode.shots import reader as shot_reader
from gpudecode.shots.reader import FORMATS, ShotReader
from gpudecode.shots.writer import PredictionWriter
from tests.cases import damaged

shapes = st.tuples(
    st.sampled_from([0, 1, 7, 8, 254, 255, 256, 600]), st.sampled_from([1, 3]), st.integers(0, 99)
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("shots") / "shots"


def stim_file(path, format, detectors, observables, seed):
    rng = np.random.default_rng(seed)
    bits = rng.random((128, detectors + observables)) < rng.choice([0, 0.003, 0.5, 1])
    stim.write_shot_data_file(
        data=bits, path=path, format=format, num_detectors=detectors, num_observables=observables
    )
    return bits, path.read_bytes()


def read(data, format, detectors, observables, block_bytes=shot_reader.BLOCK_BYTES):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shot_reader, "BLOCK_BYTES", block_bytes)
        reader = ShotReader(io.BytesIO(data), "the file", format, detectors, observables)
        chunks = [np.unpackbits(rows, 1, reader.bits, "little") for rows in reader]
    return np.concatenate([np.zeros((0, reader.bits), np.uint8), *chunks])


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=20)
@given(shape=shapes, block_bytes=st.sampled_from([1000, 1 << 20]))
def test_reads_what_stim_writes(path, format, shape, block_bytes):
    bits, data = stim_file(path, format, *shape)
    assert_array_equal(read(data, format, *shape[:2], block_bytes), bits)


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=15)
@given(shape=shapes)
def test_writes_what_stim_writes(path, format, shape):
    width = shape[0] + shape[1]
    bits, data = stim_file(path, format, 0, width, shape[2])
    out = io.BytesIO()
    writer = PredictionWriter(out, format, width)
    for part in np.split(bits.astype(np.uint8), [0, 50, 70]):
        writer.write(part)
    writer.finish()
    assert out.getvalue() == data


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=60)
@given(shape=shapes, seed=st.integers(0, 2**32))
def test_damage_gives_a_clear_error_or_stims_reading(path, format, shape, seed):
    data = damaged(stim_file(path, format, *shape)[1], seed)
    try:
        found = read(data, format, *shape[:2], block_bytes=2000)
    except FileProblem as error:
        assert str(error).startswith(("the file, line", "the file, shot", "the file, byte"))
        assert "\n" not in str(error)
        return
    path.write_bytes(data)
    try:
        expected = stim.read_shot_data_file(
            path=path, format=format, num_detectors=shape[0], num_observables=shape[1]
        )
    except ValueError:
        assert format in ("01", "hits", "dets")  # We allow more white space than Stim.
        return
    assert_array_equal(found, expected)


def test_a_line_with_no_end_is_not_held_in_memory():
    with pytest.raises(FileProblem, match="line 1: the line is far too long"):
        read(b"0" * 3_000_000, "01", 8, 0)

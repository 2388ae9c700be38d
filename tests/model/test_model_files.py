"""Damaged models give a clear error, never a crash or a hang."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpudecode import Decoder, _native
from gpudecode.common.text_files import FileProblem
from gpudecode.model.files import read_circuit, read_dem
from tests import cases

DEM_TEXT = f"error[tag](0.1) D0 ^ D1 L0\n{cases.chain(5)}\ndetector(1, 2) D0\n".encode()
CIRCUIT_TEXT = str(cases.surface_circuit(3, 0.01)).encode()


@pytest.mark.parametrize(
    ("read", "text"), [(read_dem, DEM_TEXT), (read_circuit, CIRCUIT_TEXT)], ids=["dem", "stim"]
)
@settings(max_examples=200)
@given(seed=st.integers(0, 2**32))
def test_damaged_file(tmp_path_factory, read, text, seed):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(cases.damaged(text, seed))
    try:
        model = read(path)
    except FileProblem as error:
        assert str(error).startswith(f"{path}, line ")
        return
    if read is read_dem and model.num_detectors < 1000:
        decoder = Decoder.from_detector_error_model(model, ignore_hyperedges=True)
        assert decoder.decode(np.zeros(model.num_detectors, bool)).shape == (model.num_observables,)


@settings(max_examples=300)
@given(seed=st.integers(0, 2**32))
def test_native_parser_survives_text_that_stim_never_printed(seed):
    try:
        model = _native.Model(cases.damaged(DEM_TEXT, seed).decode("ascii", errors="ignore"))
    except ValueError as error:
        assert "Cannot read" in str(error)
        return
    assert min(model.size()) >= 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("error(0.1) D0\n\nerror(0.1) Q1\n", "line 3: cannot read 'error.0.1. Q1'"),
        ("error[open", "line 1"),
        ("repeat 2 {\nerror(0.1) D0", "cut short"),
        ("repeat 1 {\n" * 100_000, "nested over 200"),
        ("H 0\nM 0", "is a circuit"),
    ],
    ids=range(5),
)
def test_problem_is_placed(tmp_path, text, message):
    (tmp_path / "m.dem").write_text(text)
    with pytest.raises(FileProblem, match=message):
        read_dem(tmp_path / "m.dem")

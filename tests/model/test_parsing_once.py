from collections import Counter

import pytest

import gpudecode
from bench.codes.circuits import colour_circuit
from gpudecode import _native
from tests import cases

SURFACE, COLOUR = cases.surface_circuit(3, 0.002, 30), colour_circuit(3, 3, 0.002)


@pytest.mark.parametrize(
    ("kind", "model", "options"),
    [
        ("Decoder", SURFACE, {}),
        ("Decoder", cases.model_of(SURFACE), {"correlated": True}),
        ("CascadeDecoder", SURFACE, {}),
        ("CascadeDecoder", SURFACE.detector_error_model(), {}),
        ("CascadeDecoder", COLOUR, {}),
        ("SwitchingDecoder", SURFACE, {"strong_decoder": "gpudecode-cascade"}),
        ("WindowedDecoder", SURFACE, {"strong_decoder": "gpudecode-cascade"}),
    ],
)
def test_no_text_is_parsed_twice(kind, model, options, monkeypatch):
    texts, parse = Counter(), _native.Model
    monkeypatch.setattr(_native, "Model", lambda text: texts.update([text]) or parse(text))
    decoder = getattr(gpudecode, kind)(model, **options)
    shots = [[0] * decoder.num_detectors]
    getattr(decoder, "decode_to_correction", decoder.decode_batch)(shots)
    assert set(texts.values()) == {1}

"""The accurate, slow decoders that doubtful shots are switched to."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode.backends.protocol import Request
from gpudecode.common.options import DecoderOptions, with_cascade
from gpudecode.engines.building import build_engine
from gpudecode.model.stim_model import StimModel

Packed = NDArray[np.uint8]
PackedDecode = Callable[[Packed], Packed]

CORRELATED = "pymatching-correlated"
OUR_CORRELATED = "gpudecode-correlated"
CASCADE = "gpudecode-cascade"
_MATCHING = (CORRELATED, "pymatching", "fusion_blossom")
_BATCH_DETECTORS = 1 << 20


def batches(num_shots: int, num_detectors: int) -> Iterator[slice]:
    """A strong decoder cannot be interrupted, so it gets a limited number of shots at a time."""
    step = max(1, _BATCH_DETECTORS // (num_detectors + 1))
    return (slice(first, first + step) for first in range(0, num_shots, step))


def strong_options(options: DecoderOptions, decoder: str) -> DecoderOptions:
    """A weak decoder's options, for one of our own strong ones."""
    if decoder == CASCADE:
        return with_cascade(replace(options, backend="cpu"), True, None)
    return replace(options, correlated=True)


def compile_strong(
    decoder: Any, model: StimModel, options: DecoderOptions, *, rejoins: bool = True
) -> PackedDecode:
    """`decoder` is a `sinter.Decoder`, or the name of one that sinter has built in."""
    if decoder in (OUR_CORRELATED, CASCADE):
        engine = build_engine(model, strong_options(options, decoder), warns=False)
        request = Request(packed_shots=True, packed_predictions=True)
        return lambda shots: engine.decode(shots, request).predictions
    if not is_matching(decoder):
        return _compile(decoder, stim.DetectorErrorModel(model.text))
    prepared = model.parsed.for_matching(rejoins)
    decode = _compile(decoder, stim.DetectorErrorModel(prepared.text))
    detectors = np.packbits(prepared.flipped_detectors(), bitorder="little")
    observables = np.packbits(prepared.flipped_observables(), bitorder="little")
    return lambda shots: decode(shots ^ detectors) ^ observables


def is_matching(decoder: Any) -> bool:
    """Other decoders may make use of whole errors, so they get the model as it was given."""
    if isinstance(decoder, str):
        return decoder in _MATCHING
    import sinter

    return type(decoder) in {type(sinter.BUILT_IN_DECODERS.get(name)) for name in _MATCHING}


def _compile(decoder: Any, dem: stim.DetectorErrorModel) -> PackedDecode:
    if decoder == CORRELATED:
        return _correlated_matching(dem)
    import sinter

    if isinstance(decoder, str):
        decoder = sinter.BUILT_IN_DECODERS.get(decoder, decoder)
    if not isinstance(decoder, sinter.Decoder):
        known = {CASCADE, CORRELATED, OUR_CORRELATED, *sinter.BUILT_IN_DECODERS}
        names = ", ".join(map(repr, sorted(known)))
        raise ValueError(
            f"strong_decoder must be a sinter.Decoder or one of {names}, not {decoder!r}."
        )
    try:
        compiled = decoder.compile_decoder_for_dem(dem=dem)
    except NotImplementedError:  # It decodes through files only.
        return lambda shots: sinter.predict_observables_bit_packed(
            dem=dem, dets_bit_packed=shots, decoder="strong", custom_decoders={"strong": decoder}
        )
    except ImportError as error:
        raise ValueError(f"The strong decoder is not installed: {error}") from error
    return lambda shots: compiled.decode_shots_bit_packed(bit_packed_detection_event_data=shots)


def _correlated_matching(dem: stim.DetectorErrorModel) -> PackedDecode:
    import pymatching

    try:
        matcher = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    except ValueError as error:
        raise ValueError(
            f"Correlated PyMatching refuses this model: {error} Choose another strong decoder, "
            'such as strong_decoder="pymatching".'
        ) from error
    return lambda shots: matcher.decode_batch(
        shots, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=True
    )

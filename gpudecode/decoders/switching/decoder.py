"""Union-Find on every shot, and a strong decoder on the doubtful few."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudecode.backends.protocol import Request
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import DecoderOptions
from gpudecode.decoders.base import BaseDecoder
from gpudecode.decoders.cascade import CascadeDecoder
from gpudecode.decoders.pymatching_names import refuse_unknown
from gpudecode.decoders.switching.shot_length_matching import MatchingOnShotLengths
from gpudecode.decoders.union_find import Decoder
from gpudecode.engines.strong import CORRELATED, PackedDecode, batches, compile_strong, is_matching
from gpudecode.model.heralds import hearing_heralds
from gpudecode.model.model import Model
from gpudecode.model.stim_model import StimModel
from gpudecode.shots.arrays import (
    ShotShape,
    beside,
    on_the_host,
    packed_rows,
    packed_width,
)


@dataclass(frozen=True)
class SwitchingResult:
    predictions: NDArray[np.uint8]
    """Shape (shots, observables): the strong decoder's where the shot switched."""
    gaps_db: NDArray[np.float64]
    """Shape (shots, observables): Union-Find's, which decided the switching."""
    switched: NDArray[np.bool_]
    """Shape (shots,)."""


class SwitchingDecoder(BaseDecoder):
    """Sends the shots with a gap within the bound to a strong decoder.

    It has `Decoder`'s constructors, with three more options:
        gap: As in `Decoder.decode_soft`.
        max_gap_db: A shot switches if any observable's gap is at most this. 20 by default.
        strong_decoder: "gpudecode-cascade", "gpudecode-correlated", a `CascadeDecoder`, a
            `sinter.Decoder`, or the name of one that sinter has built in.
            By default correlated PyMatching, or plain PyMatching for a check matrix.
            With `correlated=True`, correlated PyMatching must confirm a change on the model as
            Stim split it. Where there are heralds, matching runs on each shot's own lengths.

    >>> import gpudecode
    >>> circuit = gpudecode.six_layer_circuit(5, 0.001)
    >>> decoder = gpudecode.SwitchingDecoder.from_stim_circuit(circuit, max_gap_db=20)
    >>> result = decoder.decode_soft(circuit.compile_detector_sampler(seed=1).sample(1000))
    >>> bool(result.switched.mean() < 0.05)
    True
    """

    _OWN_OPTIONS = ("gap", "max_gap_db", "strong_decoder")

    def _build(
        self,
        model: Model,
        options: DecoderOptions,
        gap: str = "bounded",
        max_gap_db: float = 20.0,
        strong_decoder: Any = None,
    ) -> None:
        usual = CORRELATED if model.has_parts else "pymatching"  # A matrix holds no correlations.
        options, written = hearing_heralds(model, options), model.as_stim(options)
        state = {
            "weak": Decoder._of_model(written, options, {}),
            "dem": written.text,
            "gap": gap,
            "max_gap_db": max_gap_db,
            "strong": usual if strong_decoder is None else strong_decoder,
            "repetitions": model.repetitions,
            "boundary_nodes": model.boundary_nodes,
        }
        self._restore(state, written)

    @property
    def backend(self) -> str:
        return self._weak.backend

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        enable_correlations: bool | None = None,
        **keywords: Any,
    ) -> Any:
        """As `Decoder.decode_batch`. `enable_correlations` concerns Union-Find alone."""
        refuse_unknown(
            "decode_batch()",
            keywords,
            ["bit_packed_shots", "bit_packed_predictions", "enable_correlations"],
        )
        array, packed = self._shots.batch(shots, packed=bit_packed_shots)
        predictions = self._decode_on_host(array, packed, enable_correlations).predictions
        return self._handed_back(array, predictions, bit_packed_predictions)

    def decode_soft(self, shots: ArrayLike, *, bit_packed_shots: bool = False) -> SwitchingResult:
        """Also gives the gaps, and tells which shots switched."""
        array, packed = self._shots.batch(shots, packed=bit_packed_shots)
        result = self._decode_on_host(array, packed)
        return SwitchingResult(*(beside(array, part) for part in vars(result).values()))

    def _decode_on_host(
        self, array: Any, packed: bool, correlated: bool | None = None
    ) -> SwitchingResult:
        shots = on_the_host(array)
        request = Request.of(self._settings, packed_shots=packed)
        engine = self._weak._engine_for(correlated)
        weak = engine.decode(shots, request)
        switched = self._settings.flagged(weak.gaps_db)
        doubtful = np.flatnonzero(switched)
        # Rejoining helps correlated PyMatching on most models, and harms it on some. So it
        # overrules a decoder that is nearly its equal only if it does so on both forms.
        confirms = engine.options.correlated and self._state["strong"] == CORRELATED
        confirms &= not self._weak._engine.has_heralds
        for batch in batches(len(doubtful), self.num_detectors):
            rows = doubtful[batch]
            events = packed_rows(shots[rows], self.num_detectors, packed=packed)
            own, found = weak.predictions[rows], self._ask(self._strong, events)
            if confirms and (disputed := (found != own).any(axis=1)).any():
                second = self._ask(self._on_stims_parts, events[disputed])
                found[disputed] = (own[disputed] + found[disputed] + second) // 2
            weak.predictions[rows] = found
        return SwitchingResult(weak.predictions, weak.gaps_db, switched)

    def _ask(self, strong: PackedDecode, events: NDArray[np.uint8]) -> NDArray[np.uint8]:
        with self._strong_lock:
            found = strong(events)
        if found.shape != (len(events), packed_width(self.num_observables)):
            raise ValueError(
                f"The strong decoder returned shape {found.shape} for {len(events)} shots of "
                f"{self.num_observables} observables. Use one that does not discard shots."
            )
        return np.unpackbits(found, axis=1, count=self.num_observables, bitorder="little")

    @cached_property
    def _on_stims_parts(self) -> PackedDecode:
        options = self._weak._engine.options
        return compile_strong(CORRELATED, self._model, options, rejoins=False)

    def __getstate__(self) -> dict[str, Any]:
        return self._state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._restore(state, StimModel(str(state["dem"])))

    def _restore(self, state: dict[str, Any], model: StimModel) -> None:
        self._state, self._model = state, model
        self._weak: Decoder = state["weak"]
        options = self._weak._engine.options
        self._settings = GapSettings(state["gap"], state["max_gap_db"], float(options.step_db))
        engine = self._weak._engine
        if isinstance(state["strong"], CascadeDecoder):
            self._strong: PackedDecode = _packed_decoding(state["strong"], model)
        elif engine.has_heralds and is_matching(state["strong"]):
            correlated = options.correlated or state["strong"] == CORRELATED
            self._strong = MatchingOnShotLengths(engine.union_find(correlated=correlated))
        else:
            self._strong = compile_strong(state["strong"], model, options)
        self._strong_lock = threading.Lock()
        self._num_observables = self._weak.num_observables
        self._shots = ShotShape(
            self._weak.num_detectors, state.get("repetitions", 1), state.get("boundary_nodes", ())
        )


def _packed_decoding(strong: CascadeDecoder, model: Model) -> PackedDecode:
    sizes = strong.num_detectors, strong.num_observables
    if sizes != (model.num_detectors, model.num_observables):
        raise ValueError(
            f"The strong decoder has {sizes[0]} detectors and {sizes[1]} observables, and this "
            f"model has {model.num_detectors} and {model.num_observables}. "
            "Build both from one model."
        )
    return partial(strong.decode_batch, bit_packed_shots=True, bit_packed_predictions=True)

"""The decoder in the shapes that sinter takes. These hold settings only, so they pickle.

A task's id covers its decoder's name and not its settings: give other settings another name.
"""

from __future__ import annotations

import multiprocessing
import re
import secrets
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sinter
import stim

from gpudecode.backends.cuda.devices import for_worker
from gpudecode.backends.protocol import Request
from gpudecode.collecting.shot_counter import ShotCounter
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import DecoderOptions, refuse_other_gaps
from gpudecode.decoders.base import BaseDecoder
from gpudecode.decoders.cascade import CascadeDecoder
from gpudecode.decoders.constructors import read_cascade_options
from gpudecode.decoders.switching.decoder import SwitchingDecoder
from gpudecode.decoders.union_find import Decoder
from gpudecode.decoders.windows.decoder import WindowedDecoder, WindowOptions
from gpudecode.engines.building import build_engine
from gpudecode.engines.counting import Batch, Tally
from gpudecode.engines.strong import CORRELATED, Packed, PackedDecode
from gpudecode.model.circuits import analyze, circuit_model, has_heralded_gates
from gpudecode.model.sampler import make_sampler
from gpudecode.model.stim_model import StimModel

_SECONDS_PER_BATCH = 0.25
_MOST_BATCH_BYTES, _MOST_COUNTED_SHOTS = 1 << 25, 1 << 30


def _checked(
    options: dict[str, Any], cascade: bool = False, effort: int | None = None
) -> dict[str, Any]:
    """By default one thread and no CUDA context, because sinter runs a worker on each core."""
    options = {"threads": 1, "backend": "cpu", "device": "all", **options}
    if "effort" in options:
        raise TypeError("effort is an option of SinterCascadeDecoder, and of SinterGapSampler.")
    return read_cascade_options("A sinter decoder", options, cascade, effort).keywords()


def _here(options: dict[str, Any]) -> dict[str, Any]:
    """Sinter's workers are child processes, numbered in turn: Process-4, or Process-1:4."""
    number = re.split("[-:]", multiprocessing.current_process().name)[-1]
    if not number.isdigit():
        return options
    shared = DecoderOptions(backend=options["backend"], device=options.get("device", 0))
    return options | {"device": for_worker(shared, int(number) - 1).device}


class _Compiled(sinter.CompiledDecoder):
    def __init__(self, decode: PackedDecode) -> None:
        self._decode = decode

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Packed) -> Packed:
        return self._decode(bit_packed_detection_event_data)


def _compiled(decoder: BaseDecoder) -> _Compiled:
    return _Compiled(
        partial(decoder.decode_batch, bit_packed_shots=True, bit_packed_predictions=True)
    )


class SinterDecoder(sinter.Decoder):
    """Plain decoding. Takes the options of `Decoder.from_detector_error_model`."""

    def __init__(self, **options: Any) -> None:
        self._options = _checked(options)

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return _compiled(Decoder.from_detector_error_model(dem, **_here(self._options)))


class SinterCascadeDecoder(sinter.Decoder):
    """Takes the options of `CascadeDecoder`."""

    def __init__(self, *, effort: int = 1, **options: Any) -> None:
        self._options = _checked(options, True, effort)

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        options = DecoderOptions(**_here(self._options))
        return _compiled(CascadeDecoder._of_model(StimModel.of(dem), options, {}))


class SinterSwitchingDecoder(sinter.Decoder):
    """Takes the options of `SwitchingDecoder.from_detector_error_model`."""

    def __init__(
        self,
        *,
        gap: str = "bounded",
        max_gap_db: float = 20.0,
        strong_decoder: Any = CORRELATED,
        **options: Any,
    ) -> None:
        self._options = _checked(options)
        GapSettings(gap, max_gap_db, self._options["step_db"])
        self._options |= {"gap": gap, "max_gap_db": max_gap_db, "strong_decoder": strong_decoder}

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return _compiled(SwitchingDecoder.from_detector_error_model(dem, **_here(self._options)))


class SinterWindowedDecoder(sinter.Decoder):
    """Takes the options of `WindowedDecoder.from_detector_error_model`."""

    def __init__(self, **options: Any) -> None:
        own = {name: options.pop(name) for name in WindowedDecoder._OWN_OPTIONS if name in options}
        self._options = _checked(options)
        WindowOptions(**own).settings(DecoderOptions(**self._options))
        self._options |= own

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return _compiled(WindowedDecoder.from_detector_error_model(dem, **self._options))


class _WithGaps:
    def __init__(
        self,
        *,
        gap: str = "bounded",
        max_gap_db: float = 20.0,
        cascade: bool = False,
        effort: int | None = None,
        **options: Any,
    ) -> None:
        self._options = _checked(options, cascade, effort)
        refuse_other_gaps(gap, cascade)
        self._settings = GapSettings(gap, max_gap_db, self._options["step_db"])


class SinterPostselectingDecoder(_WithGaps, sinter.Decoder):
    """Has sinter discard the shots in which any observable's gap is within the bound."""

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        engine = build_engine(StimModel.of(dem), DecoderOptions(**_here(self._options)))
        request = Request.of(self._settings, packed_shots=True, packed_predictions=True)

        def decode(shots: Packed) -> Packed:
            found = engine.decode(engine.shots.batch(shots, packed=True)[0], request)
            discard = self._settings.flagged(found.gaps_db).astype(np.uint8)
            return np.column_stack([found.predictions, discard])

        return _Compiled(decode)


class SinterGapSampler(_WithGaps, sinter.Sampler):
    """Reports the gap histogram as custom counts, which add up to the shots not discarded."""

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        return _CompiledGapSampler(task, self._settings, _here(self._options))


class _CompiledGapSampler(sinter.CompiledSampler):
    def __init__(self, task: sinter.Task, settings: GapSettings, options: dict[str, Any]) -> None:
        self._task = task
        self._settings = settings
        dem = task.detector_error_model
        model = circuit_model(task.circuit) if dem is None else StimModel.of(dem)
        self._engine = build_engine(model, DecoderOptions(**options))
        self._counter = self._engine_counter()
        self._next_shot = 0
        self._stim_sampler = None if self._counter else task.circuit.compile_detector_sampler()
        self._batch = 256
        self._largest_batch = max(256, _MOST_BATCH_BYTES // (model.num_detectors // 8 + 16))
        if self._counter:  # It keeps no batch on the host.
            self._largest_batch = _MOST_COUNTED_SHOTS

    def _engine_counter(self) -> ShotCounter | None:
        """None where only Stim's sampler will do: for masks, and noise with no exact model."""
        task = self._task
        if task.postselection_mask is not None or task.postselected_observables_mask is not None:
            return None
        if has_heralded_gates(task.circuit):
            return None
        try:
            # The circuit's own noise: a task's model may be just the decoder's belief about it.
            noise = analyze(task.circuit)
        except ValueError:
            return None
        seed = secrets.randbits(64)  # Workers cannot agree on shot numbers.
        return ShotCounter(self._engine, make_sampler(StimModel.of(noise)), self._settings, seed)

    def handles_throttling(self) -> bool:
        """Sinter's own limit of 1,024 shots would leave most of the time to its overheads."""
        return True

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        count, start = max(1, min(suggested_shots, self._batch)), time.monotonic()
        if self._counter:
            stats = self._counter.count(
                range(self._next_shot, self._next_shot + count), details=False
            )
            self._next_shot += count
        else:
            stats = self._sample_circuit(count)
        seconds = time.monotonic() - start
        if count == self._batch and seconds < _SECONDS_PER_BATCH / 2:
            self._batch = min(2 * self._batch, self._largest_batch)
        return replace(stats, seconds=seconds)

    def _sample_circuit(self, count: int) -> sinter.AnonTaskStats:
        assert self._stim_sampler is not None
        batch = Batch(*self._stim_sampler.sample(count, bit_packed=True, separate_observables=True))
        masks = self._task.postselection_mask, self._task.postselected_observables_mask
        tally = Tally(self._settings).count(self._engine, [batch], *masks)
        return sinter.AnonTaskStats(
            shots=count, errors=tally.errors, discards=tally.discards, custom_counts=tally.counts
        )


def sinter_decoders() -> dict[str, sinter.Decoder | sinter.Sampler]:
    """For `sinter collect --custom_decoders_module_function gpudecode:sinter_decoders`."""
    return {
        "gpudecode": SinterDecoder(),
        "gpudecode-cascade": SinterCascadeDecoder(),
        "gpudecode-correlated": SinterDecoder(correlated=True),
        "gpudecode-heralds": SinterDecoder(use_heralds=True),
        "gpudecode-gap": SinterGapSampler(),
        "gpudecode-postselect": SinterPostselectingDecoder(),
        "gpudecode-switching": SinterSwitchingDecoder(),
        "gpudecode-windowed": SinterWindowedDecoder(),
    }

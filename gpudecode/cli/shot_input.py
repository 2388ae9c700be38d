"""What `predict` and `count_mistakes` share: a decoder, and a stream of shots through it."""

from __future__ import annotations

import argparse
import os
import sys
import time
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudecode.cli import flags
from gpudecode.common.options import DecoderOptions, bound_steps, refuse_other_gaps, with_cascade
from gpudecode.common.progress import progress_bar
from gpudecode.common.streams import open_input
from gpudecode.decoders.cascade import CascadeDecoder
from gpudecode.decoders.switching.decoder import SwitchingDecoder
from gpudecode.decoders.union_find import Decoder
from gpudecode.decoders.windows.decoder import WindowedDecoder
from gpudecode.engines.strong import CASCADE, CORRELATED
from gpudecode.shots.arrays import ShotError, packed_width
from gpudecode.shots.reader import FORMATS, ShotReader

AnyDecoder = CascadeDecoder | Decoder | SwitchingDecoder | WindowedDecoder


@dataclass(frozen=True)
class DecodedChunk:
    predictions: NDArray[np.uint8]
    gaps_db: NDArray[np.float64] | None
    appended_observables: NDArray[np.uint8]  # Unpacked. No columns unless the file has them.
    seconds: float


def add_shot_flags(parser: argparse.ArgumentParser, default_format: str) -> None:
    flags.add_model_flags(parser)
    add = parser.add_argument
    add("--in", dest="input", metavar="FILE", help="detection events (default: stdin)")
    add("--in_format", choices=FORMATS, default=default_format, help=f"default: {default_format}")
    add(
        "--in_includes_appended_observables",
        action="store_true",
        help="each shot ends with its true observable flips",
    )
    add("--out", metavar="FILE", help="default: stdout")


def add_input_flags(parser: argparse.ArgumentParser, default_format: str) -> None:
    add_shot_flags(parser, default_format)
    add = parser.add_argument
    add(
        "--switching",
        "--enable_correlations",
        action="store_true",
        help="send shots with a gap within the bound to correlated PyMatching",
    )
    add("--commit_rounds", type=int, help="decode in windows that each commit this many rounds")
    add("--buffer_rounds", type=int, help="the rounds that each window looks ahead")
    add(
        "--detector_rounds", type=int, metavar="INDEX", help="for windows: which coordinate is time"
    )
    flags.add_gap_flags(parser)
    flags.add_decoder_flags(parser)


def load_decoder(args: argparse.Namespace) -> AnyDecoder:
    options = DecoderOptions(**flags.decoder_options(args))
    bound_steps(args.max_gap_db, args.step_db)
    windows = {
        name: getattr(args, name) for name in ("commit_rounds", "buffer_rounds", "detector_rounds")
    }
    is_windowed = any(count is not None for count in windows.values())
    cascade = flags.cascade_options(args)["cascade"]
    if cascade and args.switching:
        raise ValueError("--cascade does its own switching. Leave --switching out.")
    if is_windowed and args.effort not in (None, 1):
        raise ValueError("In windows the cascade has its default effort. Leave --effort out.")
    gaps = {"gap": args.gap, "max_gap_db": args.max_gap_db}
    with flags.loaded_model(args, stays_folded=is_windowed) as model:
        if is_windowed:
            strong = CASCADE if cascade else CORRELATED if args.switching else None
            own = windows | gaps | {"strong_decoder": strong, "method": options.method}
            return WindowedDecoder._of_model(model, options, own)
        if cascade:
            refuse_other_gaps(args.gap, cascade)
            return CascadeDecoder._of_model(model, with_cascade(options, True, args.effort), {})
        if args.switching:
            return SwitchingDecoder._of_model(model, options, gaps)
        return Decoder._of_model(model, options, {})


def decode_input(
    args: argparse.Namespace, decoder: AnyDecoder, *, with_gaps: bool, prints_as_it_goes: bool
) -> Generator[DecodedChunk, None, None]:
    name, detectors = args.input or "stdin", decoder.num_detectors
    appended = decoder.num_observables if args.in_includes_appended_observables else 0
    size = os.path.getsize(args.input) if args.input and os.path.isfile(args.input) else None
    # A bar would draw over results that go to the same terminal.
    quiet = prints_as_it_goes and sys.stdout.isatty()
    with open_input(args.input) as stream, progress_bar(size, wanted=not quiet) as show:
        reader, done = ShotReader(stream, name, args.in_format, detectors, appended), 0
        for rows in reader:
            shots, start = rows[:, : packed_width(detectors)], time.perf_counter()
            try:
                predictions, gaps_db = _decode(args, decoder, shots, with_gaps)
            except ShotError as error:
                raise ValueError(f"{name}: {error.moved_by(done)}") from error
            seconds = time.perf_counter() - start
            tail = np.unpackbits(rows[:, detectors // 8 :], axis=1, bitorder="little")
            yield DecodedChunk(
                predictions, gaps_db, tail[:, detectors % 8 :][:, :appended], seconds
            )
            done += len(rows)
            show(reader.bytes_read, f"{done:,} shots")


def _decode(
    args: argparse.Namespace, decoder: AnyDecoder, shots: NDArray[np.uint8], with_gaps: bool
) -> tuple[NDArray[np.uint8], NDArray[np.float64] | None]:
    if not with_gaps:
        return decoder.decode_batch(shots, bit_packed_shots=True), None
    if isinstance(decoder, CascadeDecoder):
        found = decoder.decode_soft(shots, max_gap_db=args.max_gap_db, bit_packed_shots=True)
        return found.predictions, found.gaps_db
    if isinstance(decoder, SwitchingDecoder):
        switched = decoder.decode_soft(shots, bit_packed_shots=True)
        return switched.predictions, switched.gaps_db
    if isinstance(decoder, WindowedDecoder):
        windowed = decoder.decode_soft(shots, bit_packed_shots=True)
        return windowed.predictions, windowed.gaps_db.min(axis=1)
    result = decoder.decode_soft(
        shots, gap=args.gap, max_gap_db=args.max_gap_db, bit_packed_shots=True
    )
    return result.predictions, result.gaps_db

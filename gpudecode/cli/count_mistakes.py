"""Count the shots whose observables are mispredicted, and print `mistakes / shots`."""

from __future__ import annotations

import argparse
import sys
from contextlib import ExitStack, closing

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.protocol import Decoded
from gpudecode.cli.shot_input import add_input_flags, decode_input, load_decoder
from gpudecode.common.streams import open_input, open_output, refuse_overwriting
from gpudecode.common.text_files import FileProblem
from gpudecode.engines.counting import Tally
from gpudecode.shots.arrays import packed_width
from gpudecode.shots.reader import FORMATS, ShotReader

EXAMPLE = "gpudecode count_mistakes --dem model.dem --in dets.b8 --in_format b8 --obs_in obs.01"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_flags(parser, default_format="01")
    parser.add_argument("--obs_in", metavar="FILE", help="the true observable flips")
    parser.add_argument("--obs_in_format", choices=FORMATS, default="01", help="default: 01")
    parser.add_argument("--time", action="store_true", help="print the decoding time to stderr")


class _TrueFlips:
    """Hands out the rows of the observables' file in step with the shots."""

    def __init__(self, reader: ShotReader) -> None:
        self._reader = reader
        self._chunks = iter(reader)
        self._rows = np.zeros((0, packed_width(reader.bits)), np.uint8)
        self._taken = 0

    def take(self, count: int) -> NDArray[np.uint8]:
        while len(self._rows) < count:
            more = next(self._chunks, None)
            if more is None:
                raise self._mismatch(self._taken + len(self._rows), "ends before the shots do")
            self._rows = np.concatenate([self._rows, more])
        rows, self._rows = self._rows[:count], self._rows[count:]
        self._taken += count
        return np.unpackbits(rows, axis=1, count=self._reader.bits, bitorder="little")

    def finish(self) -> None:
        if len(self._rows) or next(self._chunks, None) is not None:
            raise self._mismatch(self._taken, "goes on after the shots end")

    def _mismatch(self, shot: int, how: str) -> FileProblem:
        cause = f"the file {how}. Check that both files come from one run, and their formats."
        return FileProblem(self._reader.name, f"shot {shot}", cause)


def run(args: argparse.Namespace) -> None:
    if args.obs_in is None and not args.in_includes_appended_observables:
        raise ValueError(
            f"{args.input or 'stdin'}: there are no observables to compare with. Pass --obs_in, "
            "or --in_includes_appended_observables."
        )
    refuse_overwriting([args.dem, args.circuit, args.input, args.obs_in], [args.out])
    decoder = load_decoder(args)
    if decoder.num_observables == 0:
        raise ValueError(
            f"{args.dem or args.circuit}: the model has no observables to compare. Add "
            "OBSERVABLE_INCLUDE to the circuit."
        )
    tally, seconds = Tally(), 0.0
    with ExitStack() as stack:
        out, separate = stack.enter_context(open_output(args.out)), None
        if args.obs_in is not None:
            stream = stack.enter_context(open_input(args.obs_in))
            separate = _TrueFlips(
                ShotReader(stream, args.obs_in, args.obs_in_format, 0, decoder.num_observables)
            )
        chunks = decode_input(args, decoder, with_gaps=False, prints_as_it_goes=False)
        for chunk in stack.enter_context(closing(chunks)):
            count = len(chunk.predictions)
            actual = separate.take(count) if separate else chunk.appended_observables
            tally.add(Decoded(chunk.predictions, None, None), actual)
            seconds += chunk.seconds
        if separate:
            separate.finish()
        out.write(f"{tally.errors} / {tally.shots}\n".encode())
    if args.time:
        print(f"Total decoding time: {1e6 * seconds:.0f}us", file=sys.stderr)
        print(f"Decoding time per shot: {1e6 * seconds / max(tally.shots, 1):g}us", file=sys.stderr)

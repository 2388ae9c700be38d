"""Learn a model's chances from detection events, and report how well the given one fits."""

from __future__ import annotations

import argparse
import os
import sys
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np

from gpudecode.cli import flags
from gpudecode.cli.shot_input import add_shot_flags
from gpudecode.common.progress import progress_bar
from gpudecode.common.streams import open_input, open_output, refuse_overwriting
from gpudecode.model.files import blamed_on
from gpudecode.model.stim_model import StimModel
from gpudecode.shots.arrays import packed_width
from gpudecode.shots.reader import ShotReader

EXAMPLE = "gpudecode fit --circuit circuit.stim --in dets.b8 --out fitted.dem --plot fit.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_shot_flags(parser, "b8")
    parser.add_argument("--plot", metavar="FILE", help="a .png, .svg or .pdf file")
    parser.add_argument("--quiet", action="store_true", help="show no progress and no report")


def run(args: argparse.Namespace) -> None:
    from gpudecode.fitting.fit import fit

    refuse_overwriting([args.dem, args.circuit, args.input], [args.out, args.plot])
    with flags.loaded_model(args) as model:
        appended = model.num_observables if args.in_includes_appended_observables else 0
    with open_output(args.out) as out, TemporaryFile() as spool:
        shots = _spooled(args, model, appended, spool)
        with blamed_on(args.input or "stdin"):
            fitted = fit(model, shots, True, not args.quiet)
        out.write(f"{fitted.model}\n".encode())
    if not args.quiet:
        print(fitted, file=sys.stderr)
    if args.plot:
        fitted.plot(args.plot)


def _spooled(args: argparse.Namespace, model: StimModel, appended: int, spool: IO[bytes]) -> Any:
    """The fit reads the shots twice, and they may be too many for the memory."""
    width, count = packed_width(model.num_detectors), 0
    size = os.path.getsize(args.input) if args.input and os.path.isfile(args.input) else None
    with open_input(args.input) as stream, progress_bar(size, wanted=not args.quiet) as show:
        reader = ShotReader(
            stream, args.input or "stdin", args.in_format, model.num_detectors, appended
        )
        for rows in reader:
            spool.write(rows[:, :width].tobytes())
            show(reader.bytes_read, f"{(count := count + len(rows)):,} shots")
    spool.flush()
    shape = count, width
    return (
        np.memmap(spool, np.uint8, "r", shape=shape) if count * width else np.zeros(shape, np.uint8)
    )

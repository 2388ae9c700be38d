"""Predict the observable flips of each shot, and if asked its gaps."""

from __future__ import annotations

import argparse
from contextlib import ExitStack, closing

from gpudecode.cli.shot_input import add_input_flags, decode_input, load_decoder
from gpudecode.common.streams import open_output, refuse_overwriting
from gpudecode.shots.reader import FORMATS
from gpudecode.shots.writer import GapWriter, PredictionWriter

EXAMPLE = "gpudecode predict --dem model.dem --in dets.b8 --out predicted.01 --gaps_out gaps.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_flags(parser, default_format="b8")
    parser.add_argument("--out_format", choices=FORMATS, default="01", help="default: 01")
    parser.add_argument(
        "--gaps_out", metavar="FILE", help="a CSV of gaps in dB, a row for each shot"
    )


def run(args: argparse.Namespace) -> None:
    refuse_overwriting([args.dem, args.circuit, args.input], [args.out, args.gaps_out])
    decoder = load_decoder(args)
    with ExitStack() as stack:
        out = stack.enter_context(open_output(args.out))
        predictions = PredictionWriter(out, args.out_format, decoder.num_observables)
        gaps = None
        if args.gaps_out is not None:
            gaps = GapWriter(
                stack.enter_context(open_output(args.gaps_out)), decoder.num_observables
            )
        chunks = decode_input(args, decoder, with_gaps=bool(gaps), prints_as_it_goes=not args.out)
        for chunk in stack.enter_context(closing(chunks)):
            predictions.write(chunk.predictions)
            if gaps and chunk.gaps_db is not None:
                gaps.write(chunk.gaps_db)
        predictions.finish()
        out.flush()  # Before either file is put in place.

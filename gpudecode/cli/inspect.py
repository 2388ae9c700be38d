"""Describe a model: its detectors, components, boundaries, weights and shortest logical loops."""

from __future__ import annotations

import argparse
from dataclasses import replace

from gpudecode.cli import flags
from gpudecode.common.options import DecoderOptions, with_cascade
from gpudecode.engines.building import build_engine

EXAMPLE = "gpudecode inspect --circuit memory.stim"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_model_flags(parser)
    flags.add_decoder_flags(parser)


def run(args: argparse.Namespace) -> None:
    plain = replace(DecoderOptions(**flags.decoder_options(args)), backend="cpu")
    with flags.loaded_model(args) as model:
        engine = build_engine(model, with_cascade(plain, True, args.effort))
        print(*engine.describe(plain), sep="\n")

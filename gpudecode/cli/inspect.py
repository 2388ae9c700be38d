"""Describe a model: its detectors, components, boundaries, weights and shortest logical loops."""

from __future__ import annotations

import argparse

import numpy as np

from gpudecode import _native
from gpudecode.cli import flags
from gpudecode.common.options import DecoderOptions, with_cascade
from gpudecode.decoders.core import DecoderCore
from gpudecode.model.decoding_graph import BOUNDARY
from gpudecode.model.heralds import find_heralds
from gpudecode.model.hypergraph.cascade import HypergraphCascade
from gpudecode.model.hypergraph.routing import route
from gpudecode.model.stim_model import load_model, text_of_model

EXAMPLE = "gpudecode inspect --circuit memory.stim"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_model_flags(parser)
    flags.add_decoder_flags(parser)


def run(args: argparse.Namespace) -> None:
    options = flags.decoder_options(args)
    options["backend"] = "cpu"
    with flags.loaded_model(args) as dem:
        text = text_of_model(dem)
        effort = 1 if args.effort is None else args.effort
        cascade = with_cascade(DecoderOptions(**options), True, effort)
        source, whole = route(text, cascade)
        if whole:
            splits = cascade.skip_unobserved
            _describe_hypergraph(HypergraphCascade(whole, args.step_db, effort, splits=splits))
            return
        core = DecoderCore.build(source, DecoderOptions(**options))
    graph, survey = core.graph, core.cpu.observable_survey
    lengths = graph.edges[:, 2] * graph.step_db
    print(f"detectors: {graph.num_detectors} ({graph.decoded.sum()} decoded)")
    print(f"observables: {graph.num_observables}")
    decomposed = "" if source is text else ", once decomposed"
    print(f"cascade: Union-Find, since the model is graph-like{decomposed}")
    if heralds := find_heralds(load_model(dem), core.options):
        use = "used" if core.options.reads_heralds else "ignored without --use_heralds"
        print(f"heralds: {heralds.mask.sum()} ({use})")
        if heralds.are_conditional:
            print("herald chances: conditional on the herald")
    decoded = np.count_nonzero(np.bincount(graph.component[graph.decoded]))
    print(f"components: {graph.component.max(initial=-1) + 1} ({decoded} decoded)")
    print(
        f"edges: {len(lengths)} decoded ({(graph.edges[:, 0] == BOUNDARY).sum()} at the boundary)"
    )
    if len(lengths):
        print(f"weights: {lengths.min():g} to {lengths.max():g} dB, median {np.median(lengths):g}")
    if survey.has_bulk_loops:
        print("boundaries: not distinct, because logical loops exist in the bulk")
    else:
        boundaries = core.cpu.boundaries[0]
        print(f"boundaries: {len(boundaries)}")
        for at, boundary in enumerate(boundaries):
            flips = " ".join(f"L{k}" for k in boundary.observables) or "nothing"
            touches = f"touches {len(boundary.detectors)} detectors"
            print(f"  {at}: flips {flips}, {touches} of component {boundary.component}")
    for k, steps in enumerate(survey.bare().tolist()):
        length = f"{steps * graph.step_db:g} dB" if steps < _native.FAR else "none"
        print(f"shortest logical loop for L{k}: {length}")


def _describe_hypergraph(tables: HypergraphCascade) -> None:
    faults, schedule = tables.faults, tables.schedule
    sizes = faults.detectors.getnnz(axis=1)
    print(f"detectors: {faults.num_detectors} ({tables.main.checks.shape[1]} decoded)")
    print(f"observables: {tables.columns.num_observables}")
    print("cascade: belief propagation and priced growth, since the model has hyperedges")
    print(f"errors: {len(sizes)} distinct, of up to {sizes.max(initial=0)} detectors")
    print(f"bases: {'split' if tables.bases else 'not split'}")
    for name, part in {
        "first pass": tables.first,
        "main": tables.main,
        "whole": tables.whole,
    }.items():
        if part:
            print(f"  {name}: {part.checks.shape[1]} detectors, {part.checks.shape[0]} columns")
    easy = schedule.easy_iterations
    priced = f"what {easy} cannot explain" if easy else "every shot"
    print(f"schedule: {schedule.first_iterations} iterations; {priced} is priced", end="")
    print(f", up to {schedule.most_pricings} times")

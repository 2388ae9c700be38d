"""Estimate rare rates of flagged shots and of logical errors, and write them as JSON."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import stim

from gpudecode.cli import flags
from gpudecode.common.printing import json_text
from gpudecode.common.streams import open_output, refuse_overwriting
from gpudecode.model.files import blamed_on

EXAMPLE = "gpudecode estimate --circuits d=*.stim --out rates.json --plot rates.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--circuits", nargs="+", required=True, metavar="FILE", help=".stim or .dem files")
    add("--relative_error", type=float, default=0.2, help="of the 95%% intervals (default: 0.2)")
    add("--max_seconds", type=float, help="for each circuit")
    add("--seed", type=int, default=0, help="default: 0")
    add("--out", metavar="FILE", help="default: stdout")
    add("--plot", metavar="FILE", help="a figure of the rates against the graph-like distance")
    flags.add_run_flags(parser)


def _with_metadata(predicate: Any, metadata: Any) -> Any:
    return lambda index, _, coords: predicate(index, metadata, coords)


def run(args: argparse.Namespace) -> None:
    from gpudecode.collecting.tasks import load_tasks
    from gpudecode.common.options import DecoderOptions
    from gpudecode.estimating.estimate import estimate_rates
    from gpudecode.model.graph.plan import graphlike_distance
    from gpudecode.studies import plots

    refuse_overwriting(args.circuits, [args.out, args.plot])
    options, tasks = flags.decoder_options(args), load_tasks(args.circuits)
    asked = {name: getattr(args, name) for name in ("gap", "max_gap_db", "relative_error", "seed")}
    cascade = flags.cascade_options(args)
    rows: list[dict[str, Any]] = []
    problem: BaseException | None = None
    with ExitStack() as stack:
        out = stack.enter_context(open_output(args.out))
        client = stack.enter_context(flags.dask_client(args.scheduler))
        try:
            for task in tasks:
                with blamed_on(task.name):
                    source = task.circuit or stim.DetectorErrorModel(task.model.text)
                    how = {"client": client, "show_progress": not args.quiet}
                    if predicate := flags.postselected_detectors(args):
                        how["postselected_detectors"] = _with_metadata(predicate, task.metadata)
                    found = estimate_rates(
                        source, max_seconds=args.max_seconds, **asked, **how, **options, **cascade
                    )
                    plain = DecoderOptions(ignore_hyperedges=True)
                    distance = graphlike_distance(task.model.edges(plain))
                about = {"circuit": task.name, "metadata": task.metadata, "distance": distance}
                settings = (
                    asked | cascade | {"correlated": args.correlated, "step_db": args.step_db}
                )
                rows.append(about | settings | asdict(found) | {"tail": found.tail.tolist()})
        except (KeyboardInterrupt, ValueError) as error:
            if not rows:
                raise
            problem = error  # What is finished may have taken hours, so it is written first.
        out.write(json_text(rows).encode())
    if args.plot:
        plots.save_figure([plots.rates_against_distance(rows)], args.plot)
    if problem:
        raise problem

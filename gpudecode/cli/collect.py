"""Sample, decode and count, and write the counts in sinter's CSV format."""

from __future__ import annotations

import argparse

from gpudecode.cli import flags

EXAMPLE = (
    "gpudecode collect --circuits *.stim --max_shots 1_000_000 --save_resume_filepath stats.csv"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--circuits", nargs="+", required=True, metavar="FILE", help=".stim or .dem files")
    add("--max_shots", type=int, required=True, help="for each circuit, with those already saved")
    add("--max_errors", type=int, help="stop sooner, at about this many logical errors")
    add("--max_flagged", type=int, help="stop sooner, at about this many gaps within the bound")
    add(
        "--seed",
        type=int,
        default=0,
        help="a shot depends only on this and its number (default: 0)",
    )
    add(
        "--save_resume_filepath",
        metavar="FILE",
        help="resume from this and append to it (default: stdout)",
    )
    add("--no_stats", action="store_true", help="count only errors and gaps, which is faster")
    flags.add_run_flags(parser)


def run(args: argparse.Namespace) -> None:
    import sinter

    from gpudecode.collecting.collection import collect

    with flags.dask_client(args.scheduler) as client:
        found = collect(
            args.circuits,
            max_shots=args.max_shots,
            max_errors=args.max_errors,
            max_flagged=args.max_flagged,
            gap=args.gap,
            max_gap_db=args.max_gap_db,
            seed=args.seed,
            save_resume_filepath=args.save_resume_filepath,
            client=client,
            show_progress=not args.quiet,
            postselected_detectors=flags.postselected_detectors(args),
            stats=not args.no_stats,
            **flags.decoder_options(args),
            **flags.cascade_options(args),
        )
    if args.save_resume_filepath is None:
        lines = {row.task_stats.strong_id: row.task_stats.to_csv_line() for row in found}
        print(sinter.CSV_HEADER, *lines.values(), sep="\n")

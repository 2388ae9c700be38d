"""Draw what `collect` wrote."""

from __future__ import annotations

import argparse
from functools import partial
from typing import TYPE_CHECKING

from gpudecode.common.streams import refuse_overwriting
from gpudecode.model.files import blamed_on

if TYPE_CHECKING:
    from gpudecode.studies.plots import Panel, Rows

EXAMPLE = "gpudecode plot --in stats.csv --out stats.png --type gaps rounds"

_FROM_GAPS = ("gaps", "postselection", "calibration")
_STATISTICS = ("visited_nodes", "cluster_nodes", "extra_nodes")
_BY_DISTANCE = ("flagged", "radius", *_STATISTICS)
TYPES = (*_FROM_GAPS, "errors", "rounds", *_BY_DISTANCE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--in", dest="inputs", nargs="+", required=True, metavar="FILE", help="CSV files")
    add("--out", required=True, metavar="FILE", help="a .png, .svg or .pdf file")
    add(
        "--type",
        nargs="+",
        choices=TYPES,
        help="a panel for each (default: all that the rows allow)",
    )
    add("--per", choices=("shot", "round"), default="shot", help="for errors (default: shot)")


def run(args: argparse.Namespace) -> None:
    from gpudecode.collecting.counts_file import read_counts
    from gpudecode.studies import error_plot, plots

    refuse_overwriting(args.inputs, [args.out])
    rows = read_counts(*args.inputs)
    panels = []
    for kind in args.type or TYPES:
        if kind == "errors":
            if args.type or error_plot.has_curve(rows):
                with blamed_on(", ".join(args.inputs)):
                    panels.append(error_plot.errors_against_noise(rows, args.per))
            continue
        usable, needs = _rows_for(kind, rows)
        if not usable and (args.type or kind == "gaps"):
            raise ValueError(
                f"{', '.join(args.inputs)}: no rows for --type {kind}. It needs {needs}."
            )
        varies = kind not in _BY_DISTANCE or len({plots.distance_of(row) for row in usable}) > 1
        if usable and (args.type or varies):
            panels.append(_panel(kind, usable))
    plots.save_figure(panels, args.out, columns=3 if len(panels) > 4 else 2)


def _rows_for(kind: str, rows: Rows) -> tuple[Rows, str]:
    from gpudecode.collecting.counts import settings_of
    from gpudecode.studies.plots import distance_of

    if kind in _FROM_GAPS:
        usable = [row for row in rows if row.correct_by_gap_db or row.errors_by_gap_db]
        return usable, "rows from `gpudecode collect` or the gpudecode-gap sampler"
    usable = [row for row in rows if settings_of(row) and row.shots]
    if kind != "flagged" and usable and all(row.shots_by_stage for row in usable):
        return [], "growth statistics, and the cascade counts none: collect without --cascade"
    if kind != "flagged" and usable and not any(row.shots_by_growth_rounds for row in usable):
        return [], "growth statistics: collect without --no_stats"
    usable = [row for row in usable if kind == "flagged" or row.shots_by_growth_rounds]
    if kind not in _BY_DISTANCE:
        return usable, "rows from `gpudecode collect`"
    usable = [row for row in usable if distance_of(row)]
    if kind in ("flagged", "visited_nodes"):
        usable = [row for row in usable if (row.flagged if kind == "flagged" else row.mean(kind))]
    return usable, "collected rows that counted some, from files named like d=7,p=0.001.stim"


def _panel(kind: str, rows: Rows) -> Panel:
    from gpudecode.studies import plots

    if kind in _STATISTICS:
        return partial(plots.draw_statistic, rows=rows, statistic=kind)
    return partial(getattr(plots, f"draw_{kind}"), rows=rows)

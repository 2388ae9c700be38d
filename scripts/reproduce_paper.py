"""Reproduces the figures and tables of Kishi, Toshio et al., arXiv:2602.03336.

Counts are saved as they come, so a second run resumes the first.
"""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path

from rich.table import Table

from gpudecode import Counts
from gpudecode.common.printing import print_table
from gpudecode.studies import paper
from gpudecode.studies.fits import Line


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=Path("paper_results"), help="default: paper_results")
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--shots",
        type=int,
        default=3_000_000,
        help="a point, where flagged shots are rare; 1/150 of it elsewhere (default: 3,000,000)",
    )
    size.add_argument("--paper_shots", action="store_true", help="5,000,000 at every point: hours")
    add("--max_distance", type=int, choices=paper.DISTANCES, default=paper.DISTANCES[-1])
    add(
        "--beyond",
        type=int,
        nargs="+",
        metavar="D",
        help="instead, count 20 flagged shots at p = 0.1%% at these distances: 17 19 takes an hour",
    )
    return parser.parse_args()


def with_error(line: Line) -> str:
    return (
        "too few shots" if math.isnan(line.slope) else f"{line.slope:.3f} ± {line.slope_error:.3f}"
    )


def exponent_table(runs: paper.Runs) -> Table:
    table = Table("p", "bounded", "paper", "cluster", "paper", title="Visited nodes: exponent of d")
    for p in paper.ERROR_RATES:
        cells = [f"{p:.2%}"]
        for gap, published in paper.PAPER_EXPONENTS.items():
            cells += [with_error(runs.exponent(gap, p)), f"{published[p]:.2f}"]
        table.add_row(*cells)
    return table


def slope_table(runs: paper.Runs) -> Table:
    headers = "p", "extra", "to d", "paper", "cluster", "to d", "paper"
    table = Table(*headers, title="Fraction within 20 dB: slope of log10 against d")
    for p in paper.PAPER_SLOPES["extra"]:
        cells = [f"{p:.2%}"]
        for gap, published in paper.PAPER_SLOPES.items():
            line, distances = runs.slope(gap, p)
            cells += [with_error(line), str(max(distances, default="")), f"{published[p]:.2f}"]
        table.add_row(*cells)
    return table


def beyond_table(rows: list[Counts]) -> Table:
    headers = "d", "shots", "flagged", "fraction", "paper's line"
    table = Table(*headers, title="Extra-cluster gap within 20 dB, p = 0.1%")
    for row in rows:
        d = row.metadata["d"]
        fraction = f"{row.flagged / row.shots:.2g} ± {math.sqrt(row.flagged) / row.shots:.1g}"
        line = f"{paper.PAPER_EXTRA_LINE.at(d):.2g}"
        table.add_row(str(d), f"{row.shots:,}", str(row.flagged), fraction, line)
    return table


def main() -> None:
    args = parse_arguments()
    args.out.mkdir(parents=True, exist_ok=True)
    saving = {"save_resume_filepath": args.out / "counts.csv", "show_progress": True}
    if args.beyond:
        print_table(beyond_table(paper.collect_beyond(args.beyond, **saving)))
        return
    rare, other = (
        [paper.PAPER_SHOTS] * 2 if args.paper_shots else (args.shots, -(-args.shots // 150))
    )
    distances = [d for d in paper.DISTANCES if d <= args.max_distance]
    runs = paper.Runs.collect(distances, rare, other, **saving)
    print_table(exponent_table(runs))
    print_table(slope_table(runs))
    paper.save_figures(runs, args.out, other)
    print(f"Figures and counts are in {args.out}")


if __name__ == "__main__":
    try:
        main()
    except (OSError, RuntimeError, ValueError) as error:
        sys.exit(f"reproduce_paper: {error}")
    except KeyboardInterrupt:
        sys.exit(130)

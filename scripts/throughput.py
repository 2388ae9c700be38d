"""Measures shots per second for gpudecode and PyMatching on the same shots.

Example: python scripts/throughput.py --distances 11 25 --error_rates 0.001 --gap extra
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import track
from rich.table import Table

# Last, so that the checkout's `gpudecode` folder does not hide the installed package.
sys.path.append(str(Path(__file__).resolve().parent.parent))

import stim

from bench import workloads
from bench.throughput import (
    CASCADE,
    CORRELATED_PEER,
    PEER,
    PEER_ON_OBSERVED_BASIS,
    backends_present,
    measure,
)
from gpudecode.common.options import GAPS
from gpudecode.common.printing import json_text, print_table


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--distances", type=int, nargs="+", default=[5, 11, 17, 25], metavar="D")
    add("--error_rates", type=float, nargs="+", default=[0.0001, 0.001, 0.005], metavar="P")
    add("--circuit", help="a .stim file to use in place of the surface codes")
    add("--gap", choices=GAPS, default="bounded")
    add("--max_gap_db", type=float, default=20.0)
    add("--backend", choices=["cpu", "cuda"], help="default: every back end present")
    add("--threads", type=int, default=1, help="our CPU threads; PyMatching has one (default: 1)")
    add("--shots", type=int, help="shots in each of the three runs (default: chosen by time)")
    add("--seed", type=int, default=1)
    add("--json", nargs="?", const="-", metavar="FILE", help="write JSON here, or to stdout")
    args = parser.parse_args()
    if args.shots is not None and args.shots < 1:
        parser.error("--shots must be at least 1")
    return args


def chosen_workloads(args: argparse.Namespace) -> list[Callable[[], workloads.Workload]]:
    if args.circuit:
        circuit = stim.Circuit.from_file(args.circuit)
        return [partial(workloads.from_circuit, Path(args.circuit).name, circuit, args.seed)]
    return [
        partial(workloads.surface, d, p, args.seed)
        for p in args.error_rates
        for d in args.distances
    ]


def rate(shots_per_second: float) -> str:
    scale, prefix = (1e6, "M") if shots_per_second >= 999_500 else (1e3, "k")
    return f"{shots_per_second / scale:.3g}{prefix}"


def make_table(rows: list[dict[str, Any]], args: argparse.Namespace, *, correlated: bool) -> Table:
    names = [name for name in rows[0]["decoders"] if name.endswith("correlated") == correlated]
    names = [name for name in names if name != CASCADE]
    peers = [name for name in names if name.startswith(PEER)]
    ours = [name for name in names if name not in peers]
    table = Table(
        title=f"{'Correlated shots' if correlated else 'Shots'} per second: {args.gap} gap at "
        f"{args.max_gap_db:g} dB, {args.threads} CPU thread(s)",
        caption="Both decoders use correlations."
        if correlated
        else "PyMatching gives no soft output. 'one basis' is PyMatching given only the "
        "events that gpudecode decodes. Errors are ours / PyMatching's.",
        box=None,
        pad_edge=False,
    )
    table.add_column("workload", no_wrap=True)
    headers = ["one basis" if name == PEER_ON_OBSERVED_BASIS else "PyMatching" for name in peers]
    for name in ours:
        headers += [name.removesuffix("_correlated").replace("_", " "), "ratio"]
    for header in [*headers, "errors", "shots", *["mean rounds"] * (not correlated)]:
        table.add_column(header, justify="right")
    for row in rows:
        found = row["decoders"]
        speeds = {name: found[name]["shots_per_second"] for name in names}
        cells = [rate(speeds[name]) for name in peers]
        for name in ours:
            cells += [rate(speeds[name]), f"{speeds[name] / speeds[peers[0]]:.1f}x"]
        errors = f"{found[ours[0]]['logical_errors']}/{found[peers[0]]['logical_errors']}"
        rounds = [f"{row['mean_growth_rounds']:.0f}"] * (not correlated)
        table.add_row(row["workload"], *cells, errors, str(row["shots"]), *rounds)
    return table


def cascade_table(rows: list[dict[str, Any]], args: argparse.Namespace) -> Table:
    table = Table(
        title=f"The cascade's shots per second, with its gap: {args.threads} CPU thread(s)",
        caption="The peer is correlated PyMatching. Errors are ours / the peer's.",
        box=None,
        pad_edge=False,
    )
    table.add_column("workload", no_wrap=True)
    for header in "PyMatching", "cascade", "ratio", "errors", "shots":
        table.add_column(header, justify="right")
    for row in rows:
        ours, peer = row["decoders"][CASCADE], row["decoders"].get(CORRELATED_PEER)
        speed, errors = ours["shots_per_second"], ours["logical_errors"]
        cells = ["refuses", rate(speed), "", str(errors)]
        if peer:
            cells[0] = rate(peer["shots_per_second"])
            cells[2] = f"{speed / peer['shots_per_second']:.1f}x"
            cells[3] += f"/{peer['logical_errors']}"
        table.add_row(row["workload"], *cells, str(row["shots"]))
    return table


def efforts_table(row: dict[str, Any]) -> Table:
    caption = "The model has hyperedges, so PyMatching cannot take it."
    table = Table(title=row["workload"], caption=caption, box=None, pad_edge=False)
    table.add_column("decoder", no_wrap=True)
    for header in "shots per second", "errors", "shots":
        table.add_column(header, justify="right")
    for name, found in row["decoders"].items():
        counts = found["logical_errors"], row["shots"]
        table.add_row(name, rate(found["shots_per_second"]), *map(str, counts))
    return table


def main() -> None:
    args = parse_arguments()
    progress = Console(stderr=True)
    rows = [
        measure(
            make_workload(),
            backends=[args.backend] if args.backend else backends_present(),
            gap=args.gap,
            max_gap_db=args.max_gap_db,
            threads=args.threads,
            shots=args.shots,
        )
        for make_workload in track(
            chosen_workloads(args), "Measuring", console=progress, auto_refresh=False
        )
    ]
    if args.json != "-" and PEER not in rows[0]["decoders"]:
        print_table(efforts_table(rows[0]))
    elif args.json != "-":
        print_table(make_table(rows, args, correlated=False))
        if raced := [row for row in rows if CORRELATED_PEER in row["decoders"]]:
            print_table(make_table(raced, args, correlated=True))
        print_table(cascade_table(rows, args))
    report = json_text({"settings": vars(args), "rows": rows}, indent=2)
    if args.json == "-":
        print(report, end="")
    elif args.json:
        Path(args.json).write_text(report)


if __name__ == "__main__":
    try:
        main()
    except (OSError, RuntimeError, ValueError) as error:
        sys.exit(f"throughput: {error}")
    except KeyboardInterrupt:
        sys.exit(130)

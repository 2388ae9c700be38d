"""Model an FPGA's decoding time and size from collected growth rounds."""

from __future__ import annotations

import argparse

from gpudecode.common.printing import print_table

EXAMPLE = "gpudecode fpga --in stats.csv --clock_mhz 75 --multiplexing 5"

_NOTES = """\
This is a model, not a measurement. A round takes 1 + {merge_cycles} cycles, and peeling takes 4.
Pairs are without / with extra growth. The tail is the {tail_quantile:g} quantile.
ns/round divides the mean by d measurement rounds. Helios is that decoder's published time at
p = 0.1%, with edges of length 2 (collect with --step_db 20), at 100 MHz, or 75 MHz for d = 17."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--in", dest="inputs", nargs="+", required=True, metavar="FILE", help="files of `collect`")
    add("--clock_mhz", type=float, default=100.0, help="default: 100")
    add("--multiplexing", type=int, default=1, help="n times the time, for 1/n of the LUTs")
    add("--merge_cycles", type=int, default=4, help="default: 4, which is Helios's least")
    add("--tail_quantile", type=float, default=0.999, help="default: 0.999")


def run(args: argparse.Namespace) -> None:
    from rich.table import Table

    from gpudecode.collecting.counts import settings_of
    from gpudecode.collecting.counts_file import read_counts
    from gpudecode.studies import fpga
    from gpudecode.studies.plots import distance_of, labels_of

    every = read_counts(*args.inputs)
    if not (rows := [row for row in every if settings_of(row) and row.shots_by_growth_rounds]):
        way = "Run `gpudecode collect`, without --no_stats."
        if any(row.shots_by_stage for row in every):
            way = "The cascade counts none: collect without --cascade."
        raise ValueError(f"{', '.join(args.inputs)}: no growth rounds. {way}")
    model = {
        name: getattr(args, name)
        for name in ("clock_mhz", "multiplexing", "merge_cycles", "tail_quantile")
    }
    headers = (
        "circuit",
        "mean cycles",
        "tail cycles",
        "mean ns",
        "tail ns",
        "ns/round",
        "Helios",
        "LUTs",
    )
    table = Table(*headers, box=None, pad_edge=False)
    for row, label in zip(rows, labels_of(rows), strict=True):
        settings = settings_of(row)
        assert settings is not None
        both = [
            fpga.fpga_timing(row.shots_by_growth_rounds, extra_rounds=extra, **model)
            for extra in (0, (settings.gaps.bound_steps + 1) // 2)
        ]
        cells = ["/".join(f"{vars(timing)[name]:.0f}" for timing in both) for name in vars(both[0])]
        if distance := int(distance_of(row) or 0):
            cells.append("/".join(f"{timing.mean_ns / distance:.1f}" for timing in both))
            cells.append(str(fpga.HELIOS_NS_PER_ROUND.get(distance, "")))
            cells.append(f"{fpga.fpga_luts(distance, multiplexing=args.multiplexing):.2g}")
        table.add_row(label, *cells)
    print_table(table)
    print(_NOTES.format(**model))

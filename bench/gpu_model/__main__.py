"""Modelled cycles of one multiprocessor for each shot of Stim's rotated memory. No GPU is used."""

from __future__ import annotations

import argparse
import json

from bench.gpu_model.devices import DEVICES
from bench.gpu_model.measure import Case, model_case, profile

CASES = (
    *(Case(d) for d in (5, 11, 25)),
    Case(11, gap="extra"),
    Case(11, p=0.004),
    *(Case(d, correlated=True) for d in (5, 11, 25)),
)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print a list of rows")
    parser.add_argument(
        "--profile", action="store_true", help="split the time by kernel and function"
    )
    parser.add_argument("--device", nargs="+", choices=DEVICES, default=list(DEVICES))
    parser.add_argument(
        "--case", nargs="+", type=int, choices=range(len(CASES)), help="by their order"
    )
    parser.add_argument(
        "--shots", type=int, default=8192, help="the most to run, of a chunk's share"
    )
    args = parser.parse_args(arguments)
    rows = []
    for name in args.device:
        for case in [CASES[at] for at in args.case] if args.case else CASES:
            row, launches = model_case(DEVICES[name], case, args.shots)
            rows.append(row)
            if not args.json:
                print(
                    "Modelled:",
                    ", ".join(f"{key} {value}" for key, value in row.items()),
                    flush=True,
                )
                for launch in launches if args.profile else ():
                    print(profile(launch, row["shots"]))
    if args.json:
        print(json.dumps(rows, indent=1))


if __name__ == "__main__":
    main()

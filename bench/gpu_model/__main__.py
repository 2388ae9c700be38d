"""Modelled cycles of one multiprocessor for each shot. No GPU is used."""

from __future__ import annotations

import argparse
import json

from bench.gpu_model.devices import DEVICES
from bench.gpu_model.measure import CASES, model_case, profile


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
    parser.add_argument(
        "--ideal_caches", action="store_true", help="L2 and instructions never miss"
    )
    args = parser.parse_args(arguments)
    rows = []
    for name in args.device:
        for case in [CASES[at] for at in args.case] if args.case else CASES:
            row, launches = model_case(
                DEVICES[name], case, args.shots, ideal_caches=args.ideal_caches
            )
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

"""What fitting a model to its shots gains, and what it costs. Targets in brackets."""

from __future__ import annotations

import argparse
import re
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
import stim

from bench import contenders, workloads
from bench.size import sized
from bench.timing import against, timed
from bench.workloads import CORPUS, Packed
from gpudecode import CascadeDecoder, fit_model


def errors_of(dem: stim.DetectorErrorModel, shots: Packed, flips: Packed, **options: Any) -> int:
    found = CascadeDecoder(dem, **options).decode_batch(
        shots, bit_packed_shots=True, bit_packed_predictions=True
    )
    return int((found != flips).any(axis=1).sum())


def report_hardware() -> None:
    print("| Fitted on the even shots, tested on the odd | Given | Fitted | Tensor network |")
    for name, effort, most in (
        ("d5_r05", 1, 2640),
        ("d5_r05", 2, 2610),
        ("d5_r15", 1, None),
        ("d3_r01", 1, None),
    ):
        folder = CORPUS / f"sycamore_{name}"
        dem = stim.DetectorErrorModel.from_file(folder / "model.dem")
        count = sized(50_000, 400)
        shots = np.fromfile(folder / "dets.b8", np.uint8).reshape(50_000, -1)[:count]
        flips, best = (
            np.loadtxt(folder / file, np.uint8)[1:count:2, None]
            for file in ("obs.01", "pred_tensor_network_contraction.01")
        )
        fitted = fit_model(dem, shots[::2], bit_packed_shots=True).model
        given, own = (errors_of(one, shots[1::2], flips, effort=effort) for one in (dem, fitted))
        target = f" ({most:,}{' MISSED' * (own > most)})" if most else ""
        print(
            f"| {name}, effort={effort} | {given:,} | {own:,}{target} | "
            f"{(best != flips).sum():,} |",
            flush=True,
        )


def scattered(dem: stim.DetectorErrorModel, sigma: float, seed: int = 1) -> stim.DetectorErrorModel:
    """Each chance is off by a log-normal factor of its own."""
    rng = np.random.default_rng(seed)

    def moved(found: re.Match[str]) -> str:
        return f"error({min(0.5, float(found[1]) * rng.lognormal(0, sigma))})"

    return stim.DetectorErrorModel(re.sub(r"error\((.*?)\)", moved, str(dem.flattened())))


def with_random_shots(shots: Packed, share: float) -> Packed:
    mixed, rng = shots.copy(), np.random.default_rng(1)
    rows = rng.random(len(shots)) < share
    mixed[rows] = rng.integers(256, size=(rows.sum(), shots.shape[1]))
    return mixed


def codes() -> Iterator[tuple[workloads.Workload, int]]:
    """With the shots to test on."""
    yield workloads.surface(5, 0.004), sized(200_000, 200)
    for name, count in sized([("tess_colour_d5", 500_000), ("tess_bb_72", 200_000)], []):
        yield workloads.corpus(name), count


def report_simulation() -> None:
    print("| Errors, with sigma 0.7 | Wrong model | Fitted | True model | Won back | Seconds |")
    for workload, count in codes():
        device = workloads.from_model("", scattered(workload.dem, 0.7))
        seconds, fitted = timed(fit_model, workload.dem, device.draw(sized(100_000, 500))[0], True)
        test = device.draw(count)
        wrong, own, true = (
            errors_of(one, *test) for one in (workload.dem, fitted.model, device.dem)
        )
        won = against((wrong - own) / max(1, wrong - true), 0.8)
        print(
            f"| {workload.name} | {wrong:,} | {own:,} | {true:,} | {won} | {seconds:.2g} |",
            flush=True,
        )


def report_right_models() -> None:
    print(
        "| Errors | Given | Fitted to 1,000 | with 1% random | Fitted to 100,000 | with 1% random |"
    )
    for workload, count in codes():
        models, test = [workload.dem], workload.draw(count)
        for size in 1000, sized(100_000, 500):
            shots = workload.draw(size)[0]
            models += [
                fit_model(workload.dem, with_random_shots(shots, share), True).model
                for share in (0, 0.01)
            ]
        print(
            f"| {workload.name} | {' | '.join(f'{errors_of(one, *test):,}' for one in models)} |",
            flush=True,
        )


def report_cost() -> None:
    workload = workloads.surface(7, 0.003)
    shots = workload.draw(sized(1_000_000, 500))[0]
    own = timed(fit_model, workload.dem, shots, True)[0]
    peer = timed(contenders.matching(workload.dem, correlated=True).run, shots)[0]
    tracemalloc.start()
    fit_model(workload.dem, shots, True)
    megabytes = against(tracemalloc.get_traced_memory()[1] / 1e6, 1000, at_most=True)
    print(
        f"Fitting takes {own:.2g} s, {against(own / peer, 1, at_most=True)} of correlated "
        f"PyMatching's time, and {megabytes} MB."
    )


if __name__ == "__main__":
    parts = {"hardware": report_hardware, "simulation": report_simulation}
    parts |= {"right": report_right_models, "cost": report_cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()

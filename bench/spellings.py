"""The cascade on a family of small codes: each spelling against the best, and against Tesseract."""

from __future__ import annotations

import argparse
import time
from importlib.util import find_spec
from itertools import islice

import numpy as np

from bench import contenders
from bench.codes.family import Member, family
from bench.size import sized

MOST_RATIO = 1.5


def is_beyond_noise(own: np.ndarray, best: np.ndarray) -> bool:
    """Whether the failures on the same shots pass the ratio by three standard deviations."""
    surplus = own - MOST_RATIO * best
    return bool(surplus.sum() > 3 * np.sqrt((surplus**2).sum()))


def compare(member: Member, seed: int, seconds: float) -> bool:
    sampler = member.circuit.compile_detector_sampler(seed=seed)
    shots, flips = sampler.sample(sized(30_000, 200), separate_observables=True)
    wrong = {
        name: (make().decode_batch(shots) != flips).any(axis=1)
        for name, make in member.spellings().items()
    }
    best, worst = (pick(wrong.values(), key=np.sum) for pick in (min, max))
    is_missed, peer = any(is_beyond_noise(own, best) for own in wrong.values()), ""
    if find_spec("tesseract_decoder"):
        decode, found = contenders.tesseract(member.model, beam=20).run, np.zeros(0, bool)
        deadline = time.monotonic() + seconds
        while len(found) < len(shots) and time.monotonic() < deadline:
            rows = slice(len(found), len(found) + 100)
            found = np.append(found, (decode(shots[rows]) != flips[rows]).any(axis=1))
        is_missed |= any(is_beyond_noise(own[: len(found)], found) for own in wrong.values())
        peer = f"{worst[: len(found)].sum()} to {found.sum()}, in {len(found):,}"
    counts = " | ".join(
        str(wrong[name].sum()) if name in wrong else ""
        for name in ("circuit", "decomposed", "undecomposed", "matrix")
    )
    print(f"| {member.name} | {counts} | {peer} | {'MISSED' * is_missed} |", flush=True)
    return is_missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="draws the codes and the shots")
    parser.add_argument("--seconds", type=float, default=sized(5, 0.01), help="for Tesseract")
    args = parser.parse_args()
    print("| Code | Errors: circuit | decomposed | undecomposed | matrix | Worst to Tesseract | |")
    members = islice(family(args.seed), sized(None, 4))
    missed = [compare(member, args.seed, args.seconds) for member in members]
    print(f"{sum(missed)} of {len(missed)} make over {MOST_RATIO} times the errors, beyond noise.")

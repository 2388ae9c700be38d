"""Small models for the self-test, each with something that circuits seldom have."""

from __future__ import annotations

from itertools import product

import numpy as np
import stim

from gpudecode.model.circuits import circuit_model
from gpudecode.model.stim_model import StimModel


def with_heralds(model: StimModel, joiner: str) -> StimModel:
    """Some errors get a herald, and some of those are then likelier than not."""
    errors = [one for one in stim.DetectorErrorModel(model.text).flattened() if one.type == "error"]
    targets = [str(one).partition(") ")[2] for one in errors]
    lines = [model.text]
    for at, own in enumerate([own for own in targets if "^" not in own][::3]):
        herald = f"D{model.num_detectors + at}"
        lines += [
            f"error(0.02) {herald}",
            f"error({0.02 if at % 4 and 'L' not in own else 0.05}) {herald}{joiner}{own}",
        ]
    return StimModel("\n".join(lines))


def patches(count: int = 6, size: int = 24) -> StimModel:
    """Ladders with an observable each. One rail is so quiet that beliefs in it saturate."""
    lines = []
    for patch, at in product(range(count), range(size)):
        own, other = (f"D{2 * (patch * size + at) + rail}" for rail in (0, 1))
        after = [f"D{2 * (patch * size + (at + 1) % size) + rail}" for rail in (0, 1)]
        flips, last = f" L{patch}" * (at > size // 2), f" L{patch}" * (at == size - 2)
        lines += [f"error({0.03 + at / 900}) {own}{flips}", f"error(0.1) {own} {after[0]}{last}"]
        lines += [f"error(1e-12) {other} {end}" for end in (own, after[1])]
    return StimModel("\n".join(lines))


def many_partners(size: int = 60) -> StimModel:
    """Each edge of one side shares an error with each of the other, which outgrows some lists."""
    edges = [f"D{at}" + " L0" * (at % 2) for at in range(size)]
    chained = [at for at in range(2 * size) if (at + 1) % size]
    lines = [f"error(0.0065) {own} ^ D{size + at}" for own, at in product(edges, range(size))]
    return StimModel("\n".join([*lines, *(f"error(0.1) D{at} D{at + 1}" for at in chained)]))


def colour(distance: int, rounds: int, p: float) -> StimModel:
    noise = {"after_clifford_depolarization": p, "before_measure_flip_probability": p}
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=distance, rounds=rounds, **noise
    )
    return StimModel.of(circuit.detector_error_model())


def dense(checks: int = 40) -> StimModel:
    """With a check of over 64 errors, and over 64 observables."""
    rng, lines = np.random.default_rng(0), []
    for at in range(210):
        own = {*rng.choice(checks, 3, replace=False).tolist()}
        named = " ".join(f"D{k}" for k in sorted(own | {0} if at % 2 else own))
        lines.append(f"error(0.02) {named} L{at % 70}")
    return StimModel("\n".join(lines))


def random(checks: int, errors: int, width: int, observables: int) -> StimModel:
    """Errors of one chance on three checks. The first has `width`, and is likelier if wide."""
    rng, lines = np.random.default_rng(0), []
    for at in range(errors):
        own = sorted(rng.choice(checks, 3 if at else width, replace=False))
        named = " ".join(f"D{k}" for k in own) + f" L{at % observables}" * (at % 7 < 3)
        lines.append(f"error({0.05 if len(own) == 3 else 0.3}) {named}")
    return StimModel("\n".join(lines))


def repetition() -> StimModel:
    noise = {"before_round_data_depolarization": 0.15, "before_measure_flip_probability": 0.1}
    return circuit_model(
        stim.Circuit.generated("repetition_code:memory", distance=6, rounds=4, **noise)
    )


def mostly_quiet() -> StimModel:
    """One noisy corner fills the third stage, and the rest is too quiet for beliefs."""
    ends = "D0 L0", "D0 D1", "D1 D2", "D0 D2", "D2", "D1"
    lines = [f"error({0.1 + at / 100}) {own}" for at, own in enumerate(ends)]
    return StimModel("\n".join([*lines, *(f"error(1e-5) D{at} D{at + 1}" for at in range(2, 600))]))


def ring(size: int) -> StimModel:
    """Its logical loop lies in the bulk, and one of its errors is likelier than not."""
    lines = [f"error(0.3) D{at - 1} D{at}" for at in range(1, size)]
    return StimModel("\n".join([*lines, f"error(0.6) D0 D{size - 1} L0"]))


def two_bases(size: int = 64) -> StimModel:
    """Two cyclic codes, with errors on three checks of either, or of both."""
    shapes = [(0, 1, 3), (0, 4, 9), (0, 6, 13), (0, 8, 18)]
    lines = []
    for at, shape in product(range(size), shapes):
        own, other = (" ".join(f"D{(at + k) % size + first}" for k in shape) for first in (0, size))
        own += " L0" * (at < 8 and shape[1] == 1)
        lines += [f"error(0.004) {own}", f"error(0.004) {other}", f"error(4e-5) {own} {other}"]
    return StimModel("\n".join(lines))

"""Thresholds under erasure, and under the analog readout of Pattison et al. (arXiv:2107.13589)."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import curve_fit
from scipy.stats import norm

from bench.size import sized
from gpudecode import Decoder

_BATCH_WEIGHTS = 1 << 23


def rotated_code(distance: int) -> tuple[sparse.csr_matrix, np.ndarray]:
    """The checks of one basis, and the qubits of a logical operator."""
    qubits = np.pad(np.arange(distance**2).reshape(distance, distance), 1, constant_values=-1)
    checks = [
        np.isin(np.arange(distance**2), qubits[row : row + 2, column : column + 2])
        for row in range(1, distance)
        for column in range(row % 2, distance + 1, 2)
    ]
    return sparse.csr_matrix(np.uint8(checks)), np.uint8(np.arange(distance**2) < distance)


def failure_rate(
    decoder: Decoder,
    draw: Callable[[tuple[int, int]], tuple[np.ndarray, np.ndarray | None]],
    shots: int,
) -> float:
    checks, faults = decoder.check_matrix, decoder.faults_matrix
    batch = max(1, _BATCH_WEIGHTS // checks.shape[1])
    failures = 0
    for first in range(0, shots, batch):
        errors, weights = draw((min(batch, shots - first), checks.shape[1]))
        flipped = errors.astype(np.uint8).T
        found = decoder.decode_batch((checks @ flipped).T % 2, edge_weights=weights)
        failures += int((found != (faults @ flipped).T % 2).sum())
    return failures / shots


def under_erasure(distance: int, chance: float, shots: int) -> float:
    checks, logical = rotated_code(distance)
    rng = np.random.default_rng([distance, round(1e6 * chance)])

    def draw(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        erased = rng.random(shape) < chance
        return erased & (rng.random(shape) < 0.5), np.where(erased, 0.0, 30.0)

    return failure_rate(Decoder(checks, faults_matrix=[logical]), draw, shots)


def under_analog_readout(distance: int, p: float, shots: int, *, soft: bool) -> float:
    """d noisy rounds, then a perfect one. Data and hardened readings both flip with chance p."""
    code, logical = rotated_code(distance)
    steps = sparse.eye(distance + 1, distance) + sparse.eye(distance + 1, distance, -1)
    data = sparse.kron(sparse.eye(distance + 1, distance), code)
    checks = sparse.hstack([data, sparse.kron(steps, sparse.eye(code.shape[0]))]).astype(np.uint8)
    faults = np.pad(np.tile(logical, distance), (0, distance * code.shape[0]))
    rng, sigma = np.random.default_rng([distance, round(1e6 * p)]), -1 / norm.ppf(p)

    def draw(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray | None]:
        readings = 1 + sigma * rng.standard_normal(shape, np.float32)
        weights = 2 * np.abs(readings, dtype=np.float64) / sigma**2
        weights[:, : data.shape[1]] = np.log((1 - p) / p)
        return readings < 0, weights if soft else None

    decoder = Decoder(checks.tocsc(), error_probabilities=p, faults_matrix=[faults])
    return failure_rate(decoder, draw, shots)


def threshold(
    rate: Callable[[int, float, int], float],
    distances: Sequence[int],
    chances: Sequence[float],
    shots: int,
) -> tuple[float, float]:
    """Fits a quadratic in (p - threshold) d^power, for the threshold and its standard error."""
    d, p = np.array([(d, p) for d in distances for p in chances]).T
    rates = np.array([rate(int(one), chance, shots) for one, chance in zip(d, p, strict=True)])

    def scaling(_: object, crossing: float, power: float, *terms: float) -> np.ndarray:
        return np.polyval(terms, (p / crossing - 1) * d**power)

    spread = np.sqrt(rates * (1 - rates) / shots)
    fit, covariance = curve_fit(scaling, None, rates, [p.mean(), 1, 0, 0.1, rates.mean()], spread)
    return fit[0], covariance[0, 0] ** 0.5


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=sized(20_000, 3000), help="for each point")
    count = parser.parse_args().shots
    for name, measure, sizes, published in [
        ("Erasure", under_erasure, (11, 15, 19, 23), 0.5),
        ("Hard readout", partial(under_analog_readout, soft=False), (11, 15, 19), 0.02637),
        ("Soft readout", partial(under_analog_readout, soft=True), (11, 15, 19), 0.03665),
    ]:
        found, error = threshold(
            measure, sized(sizes, (3, 5, 7)), published * np.linspace(0.94, 1.06, 5), count
        )
        print(
            f"{name}: {100 * found:.3f} ± {100 * error:.3f}% (published: {100 * published:g}%)",
            flush=True,
        )

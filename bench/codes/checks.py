"""The check matrices of CSS codes, and their logical operators."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]
Checks = tuple[Bits, Bits]  # The X checks and the Z checks.
Terms = Iterable[tuple[int, int]]  # The powers of x and y in a polynomial.

HAMMING = np.uint8([[column >> row & 1 for column in range(1, 8)] for row in range(3)])


def independent_rows(rows: Bits) -> tuple[list[int], list[Bits]]:
    """Over GF(2): those that no earlier ones add up to, and the sets of rows that add up to 0."""
    reduced, pivots, sums = np.hstack([rows, np.eye(len(rows), dtype=np.uint8)]), [], []
    for at, row in enumerate(reduced):
        if row[: rows.shape[1]].any():
            later = reduced[at + 1 :]
            later[later[:, row.argmax()] == 1] ^= row
            pivots.append(at)
        else:
            sums.append(row[rows.shape[1] :])
    return pivots, sums


def z_logicals(x_checks: Bits, z_checks: Bits) -> Bits:
    rows = np.vstack([z_checks, *independent_rows(np.uint8(x_checks).T)[1]]).astype(np.uint8)
    return rows[[at for at in independent_rows(rows)[0] if at >= len(z_checks)]]


def shift(size: int, by: int) -> Bits:
    return np.roll(np.eye(size, dtype=np.uint8), by, 1)


def bicycle(shape: tuple[int, int], a_terms: Terms, b_terms: Terms) -> Checks:
    a, b = (
        sum(np.kron(shift(shape[0], x), shift(shape[1], y)) for x, y in terms) % 2
        for terms in (a_terms, b_terms)
    )
    return np.hstack([a, b]), np.hstack([b.T, a.T])


def gross() -> Checks:
    """The [[144, 12, 12]] code of Bravyi et al. (arXiv:2308.07915)."""
    return bicycle((12, 6), [(3, 0), (0, 1), (0, 2)], [(0, 3), (1, 0), (2, 0)])


def random_bicycle(rng: np.random.Generator, terms: tuple[int, int]) -> Checks:
    """One of 16 to 30 qubits that has logical qubits, and that tells single errors apart."""
    while True:
        size = int(rng.integers(8, 16))
        a, b = ([(x, 0) for x in rng.choice(size, count, replace=False)] for count in terms)
        x_checks, z_checks = bicycle((size, 1), a, b)
        if len(z_logicals(x_checks, z_checks)) and len(np.unique(z_checks.T, axis=0)) == 2 * size:
            return x_checks, z_checks


def lifted_product() -> Checks:
    """The [[882, 24]] code of Panteleev and Kalachev (arXiv:1904.02703)."""
    return bicycle((7, 63), [(0, 27), (-1, 54), (-2, 0)], [(0, 0), (0, 1), (0, 6)])


def toric_3d(side: int) -> Checks:
    """Qubits on edges, X checks on faces and Z checks on vertices."""
    same, step = shift(side, 0), shift(side, 0) + shift(side, 1)
    x, y, z = (
        reduce(np.kron, [step if at == axis else same for at in range(3)]) for axis in range(3)
    )
    return np.block([[y, x, 0 * x], [z, 0 * x, x], [0 * x, z, y]]), np.hstack([x.T, y.T, z.T])


def hypergraph_product(first: Bits, second: Bits) -> Checks:
    (m, n), (r, s) = first.shape, second.shape

    def eye(size: int) -> Bits:
        return np.eye(size, dtype=np.uint8)

    return (
        np.hstack([np.kron(first, eye(s)), np.kron(eye(m), second.T)]),
        np.hstack([np.kron(eye(n), second), np.kron(first.T, eye(r))]),
    )


def repetition(size: int) -> Bits:
    return (shift(size, 0) + shift(size, 1))[:-1]


def triangular_colour(distance: int) -> Checks:
    """The colour code on hexagons. A third of a triangular lattice's points are the faces."""
    side = 3 * (distance - 1) // 2
    points = [(x, y) for x in range(side + 1) for y in range(side + 1 - x)]
    faces = [point for point in points if (point[0] - point[1]) % 3 == 1]
    qubits = [point for point in points if point not in faces]
    around = {(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)}
    checks = np.uint8([[(x - u, y - v) in around for x, y in qubits] for u, v in faces])
    return checks, checks

"""Memory circuits: the bivariate bicycle codes of Bravyi et al., and Stim's colour code."""

from __future__ import annotations

import numpy as np
import stim
from numpy.typing import NDArray

Bits = NDArray[np.uint8]
Terms = tuple[tuple[int, int], ...]  # The powers of x and y in a polynomial.

# By data qubits: the torus, and the polynomials A and B.
_A, _B = ((3, 0), (0, 1), (0, 2)), ((0, 3), (1, 0), (2, 0))
CODES: dict[int, tuple[tuple[int, int], Terms, Terms]] = {
    18: ((3, 3), ((0, 0), (1, 0), (0, 1)), ((0, 0), (2, 0), (0, 2))),
    72: ((6, 6), _A, _B),
    144: ((12, 6), _A, _B),
}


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


def bicycle_circuit(qubits: int, rounds: int, p: float) -> stim.Circuit:
    """A Z memory with depolarizing noise. A round takes the X checks, and then the Z checks."""
    shape, a_terms, b_terms = CODES[qubits]
    half, grid = qubits // 2, np.arange(qubits // 2).reshape(shape)

    def moved(terms: Terms, sign: int) -> list[NDArray[np.intp]]:
        return [np.roll(grid, (sign * x, sign * y), (0, 1)).ravel() for x, y in terms]

    # For each layer of gates, the data qubit of each check.
    x_layers = np.array([*moved(a_terms, -1), *(half + own for own in moved(b_terms, -1))])
    z_layers = np.array([*moved(b_terms, 1), *(half + own for own in moved(a_terms, 1))])
    x_checks, z_checks = (
        np.eye(qubits, dtype=np.uint8)[own].sum(0) for own in (x_layers, z_layers)
    )
    rows = np.vstack([z_checks, *independent_rows(np.uint8(x_checks).T)[1]]).astype(np.uint8)
    logicals = [rows[at] for at in independent_rows(rows)[0] if at >= half]
    data, x_ancillas, z_ancillas = range(qubits), *(qubits + np.arange(qubits).reshape(2, half))

    def detectors(circuit: stim.Circuit, *records: NDArray[np.intp]) -> None:
        for own in np.vstack(records).T.tolist():
            circuit.append("DETECTOR", [stim.target_rec(back) for back in own])

    cycle = stim.Circuit()
    cycle.append("DEPOLARIZE1", data, p)
    for basis, ancillas, layers in ("X", x_ancillas, x_layers), ("Z", z_ancillas, z_layers):
        cycle.append(f"R{basis}", ancillas)
        for layer in layers[[0, 3, 1, 4, 2, 5]]:
            pairs = np.stack([ancillas, layer] if basis == "X" else [layer, ancillas], 1).ravel()
            cycle.append("CX", pairs)
            cycle.append("DEPOLARIZE2", pairs, p)
        cycle.append(f"M{basis}", ancillas, p)
    latest = np.arange(-qubits, 0)
    circuit, later = cycle.copy(), cycle.copy()
    detectors(circuit, latest[half:])
    detectors(later, latest, latest - qubits)
    circuit += later * (rounds - 1)
    circuit.append("M", data, p)
    detectors(circuit, latest[z_layers], latest[half:] - qubits)
    for k, logical in enumerate(logicals):
        flips = [stim.target_rec(back) for back in latest[logical == 1].tolist()]
        circuit.append("OBSERVABLE_INCLUDE", flips, k)
    return circuit


def colour_circuit(distance: int, rounds: int, p: float) -> stim.Circuit:
    noise = {"after_clifford_depolarization": p, "before_measure_flip_probability": p}
    return stim.Circuit.generated(
        "color_code:memory_xyz", distance=distance, rounds=rounds, **noise
    )

"""Memory circuits: the bivariate bicycle codes of Bravyi et al., and Stim's colour code."""

from __future__ import annotations

import numpy as np
import stim
from numpy.typing import NDArray

from bench.codes.checks import z_logicals

Terms = tuple[tuple[int, int], ...]  # The powers of x and y in a polynomial.

# By data qubits: the torus, and the polynomials A and B.
_A, _B = ((3, 0), (0, 1), (0, 2)), ((0, 3), (1, 0), (2, 0))
CODES: dict[int, tuple[tuple[int, int], Terms, Terms]] = {
    18: ((3, 3), ((0, 0), (1, 0), (0, 1)), ((0, 0), (2, 0), (0, 2))),
    72: ((6, 6), _A, _B),
    144: ((12, 6), _A, _B),
}


def bicycle_circuit(qubits: int, rounds: int, p: float, *, depth_7: bool = False) -> stim.Circuit:
    """A Z memory with depolarizing noise. A round takes the X checks, and then the Z checks.

    With `depth_7` it interleaves them as Bravyi et al. do, and idle qubits and resets are noisy.
    """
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
    logicals = z_logicals(x_checks, z_checks)
    data, x_ancillas, z_ancillas = range(qubits), *(qubits + np.arange(qubits).reshape(2, half))

    def detectors(circuit: stim.Circuit, *records: NDArray[np.intp]) -> None:
        for own in np.vstack(records).T.tolist():
            circuit.append("DETECTOR", [stim.target_rec(back) for back in own])

    def gates(x_layer: int | None, z_layer: int | None) -> None:
        x_pairs = [] if x_layer is None else [np.stack([x_ancillas, x_layers[x_layer]], 1)]
        z_pairs = [] if z_layer is None else [np.stack([z_layers[z_layer], z_ancillas], 1)]
        pairs = np.concatenate(x_pairs + z_pairs).ravel()
        cycle.append("CX", pairs)
        cycle.append("DEPOLARIZE2", pairs, p)
        if depth_7:
            cycle.append("DEPOLARIZE1", np.setdiff1d(data, pairs), p)

    cycle = stim.Circuit()
    cycle.append("DEPOLARIZE1", data, p)
    if depth_7:
        for basis, flip, ancillas in ("X", "Z_ERROR", x_ancillas), ("Z", "X_ERROR", z_ancillas):
            cycle.append(f"R{basis}", ancillas)
            cycle.append(flip, ancillas, p)
        for layers in zip([None, 1, 4, 3, 5, 0, 2], [3, 5, 0, 1, 2, 4, None], strict=True):
            gates(*layers)
        cycle.append("MX", x_ancillas, p)
        cycle.append("MZ", z_ancillas, p)
    for basis, ancillas in () if depth_7 else (("X", x_ancillas), ("Z", z_ancillas)):
        cycle.append(f"R{basis}", ancillas)
        for layer in 0, 3, 1, 4, 2, 5:
            gates(*((layer, None) if basis == "X" else (None, layer)))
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

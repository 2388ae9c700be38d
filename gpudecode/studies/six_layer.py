"""The memory circuit of Kishi, Toshio et al., arXiv:2602.03336."""

from __future__ import annotations

import stim

from gpudecode.common.options import check_count

# Where each kind of ancilla finds its data qubit in the four CX layers.
_X_ORDER = (1 - 1j, 1 + 1j, -1 - 1j, -1 + 1j)
_Z_ORDER = (1 - 1j, -1 - 1j, 1 + 1j, -1 + 1j)


def six_layer_circuit(distance: int, p: float, *, rounds: int | None = None) -> stim.Circuit:
    """A rotated X memory whose rounds have six layers: reset, four of CX, measure.

    Resets and measurements flip with probability `p`. Each CX, and each idle qubit in every
    layer, depolarizes with probability `p`. Preparing and reading out the data are noiseless.
    `rounds` defaults to `distance`.

    >>> import gpudecode
    >>> len(gpudecode.six_layer_circuit(5, 0.001).shortest_graphlike_error())
    5
    """
    rounds = distance if rounds is None else rounds
    check_count("distance", distance, least=2)
    check_count("rounds", rounds, least=1)
    if not 0 <= p <= 0.75:
        raise ValueError(f"p must lie between 0 and 0.75, not {p!r}.")
    patch = _Patch(distance)
    circuit = stim.Circuit()
    for place, qubit in patch.index.items():
        circuit.append("QUBIT_COORDS", [qubit], [place.real, place.imag])
    circuit.append("RX", patch.qubits(patch.data))
    circuit += patch.round(p, is_first=True)
    circuit += patch.round(p, is_first=False) * (rounds - 1)
    circuit.append("TICK")
    return circuit + patch.readout()


class _Patch:
    def __init__(self, distance: int) -> None:
        size = 2 * distance
        self.data = [complex(x, y) for y in range(1, size, 2) for x in range(1, size, 2)]
        even = [complex(x, y) for y in range(0, size + 1, 2) for x in range(0, size + 1, 2)]
        self.x_checks = [q for q in even if (q.real + q.imag) % 4 == 0 and 0 < q.imag < size]
        self.z_checks = [q for q in even if (q.real + q.imag) % 4 == 2 and 0 < q.real < size]
        self.checks = self.x_checks + self.z_checks
        places = sorted(self.data + self.checks, key=lambda q: (q.imag, q.real))
        self.index = {place: qubit for qubit, place in enumerate(places)}

    def qubits(self, places: list[complex]) -> list[int]:
        return [self.index[place] for place in places]

    def round(self, p: float, *, is_first: bool) -> stim.Circuit:
        x_checks, z_checks = self.qubits(self.x_checks), self.qubits(self.z_checks)
        flips = stim.Circuit()
        flips.append("Z_ERROR", x_checks, p)
        flips.append("X_ERROR", z_checks, p)
        flips.append("DEPOLARIZE1", self.qubits(self.data), p)

        circuit = stim.Circuit("TICK")
        circuit.append("RX", x_checks)
        circuit.append("R", z_checks)
        circuit += flips
        for x_step, z_step in zip(_X_ORDER, _Z_ORDER, strict=True):
            pairs = [(q, q + x_step) for q in self.x_checks] + [
                (q + z_step, q) for q in self.z_checks
            ]
            busy = [
                self.index[q]
                for a, b in pairs
                if a in self.index and b in self.index
                for q in (a, b)
            ]
            circuit.append("TICK")
            circuit.append("CX", busy)
            circuit.append("DEPOLARIZE2", busy, p)
            circuit.append("DEPOLARIZE1", sorted(set(self.index.values()) - set(busy)), p)
        circuit.append("TICK")
        circuit += flips
        circuit.append("MX", x_checks)
        circuit.append("M", z_checks)
        count = len(self.checks)
        for at, check in enumerate(self.x_checks if is_first else self.checks):
            records = [at - count] if is_first else [at - count, at - 2 * count]
            circuit.append(
                "DETECTOR", list(map(stim.target_rec, records)), [check.real, check.imag, 0]
            )
        circuit.append("SHIFT_COORDS", [], [0, 0, 1])
        return circuit

    def readout(self) -> stim.Circuit:
        record = {q: stim.target_rec(at - len(self.data)) for at, q in enumerate(self.data)}
        circuit = stim.Circuit()
        circuit.append("MX", self.qubits(self.data))
        for at, check in enumerate(self.x_checks):
            targets = [record[check + step] for step in _X_ORDER if check + step in record]
            targets.append(stim.target_rec(at - len(self.checks) - len(self.data)))
            circuit.append("DETECTOR", targets, [check.real, check.imag, 0])
        circuit.append("OBSERVABLE_INCLUDE", [record[q] for q in self.data if q.imag == 1], 0)
        return circuit

"""A generated family of small codes, each with even and with Y-biased noise, in every spelling."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import stim

from bench.codes import checks
from bench.codes.checks import Bits, Checks
from gpudecode import CascadeDecoder


class Code(NamedTuple):
    stabilizers: list[stim.PauliString]
    logicals: list[stim.PauliString]


class Noise(NamedTuple):
    data: tuple[float, float, float]  # X, Y and Z on each qubit, before each round.
    gates: float = 0
    readout: float = 0


def css(x_checks: Bits, z_checks: Bits) -> Code:
    def paulis(rows: Bits, pauli: int) -> list[stim.PauliString]:
        return [stim.PauliString((pauli * row).tolist()) for row in rows]

    logicals = checks.z_logicals(x_checks, z_checks)
    return Code(paulis(x_checks, 1) + paulis(z_checks, 3), paulis(logicals, 3))


def memory(code: Code, rounds: int, noise: Noise) -> stim.Circuit:
    """Each check has a bare ancilla. Noiseless measurements come first and last."""
    count, width = len(code.stabilizers), len(code.logicals)
    qubits = len(code.logicals[0])
    ancillas = range(qubits, qubits + count)

    def noiseless(operators: list[stim.PauliString]) -> str:
        return "MPP " + " ".join(
            "*".join(f"{'_XYZ'[one[q]]}{q}" for q in one.pauli_indices()) for one in operators
        )

    def listed(items: Any) -> str:
        return " ".join(map(str, items))

    detectors = [f"DETECTOR rec[{k - count}] rec[{k - 2 * count}]" for k in range(count)]
    observables = [f"OBSERVABLE_INCLUDE({k}) rec[{k - width}]" for k in range(width)]
    cycle = [f"PAULI_CHANNEL_1{noise.data} {listed(range(qubits))}", f"RX {listed(ancillas)}"]
    for ancilla, one in zip(ancillas, code.stabilizers, strict=True):
        for q in one.pauli_indices():
            cycle += [f"C{'_XYZ'[one[q]]} {ancilla} {q}"]
            cycle += [f"DEPOLARIZE2({noise.gates}) {ancilla} {q}"] * (noise.gates > 0)
    cycle += [f"MX({noise.readout}) {listed(ancillas)}", *detectors]
    lines = [noiseless(code.logicals), *observables, noiseless(code.stabilizers), *cycle * rounds]
    lines += [noiseless(code.stabilizers), *detectors, noiseless(code.logicals), *observables]
    return stim.Circuit("\n".join(lines))


@dataclass(frozen=True)
class Member:
    name: str
    circuit: stim.Circuit

    @cached_property
    def model(self) -> stim.DetectorErrorModel:
        return self.circuit.detector_error_model(approximate_disjoint_errors=True).flattened()

    @cached_property
    def matrices(self) -> tuple[Bits, Bits, Any]:
        """The detectors and the observables of each error, as rows, and its chance."""
        errors = [one for one in self.model if one.type == "error"]
        detectors = np.zeros((len(errors), self.model.num_detectors), np.uint8)
        flips = np.zeros((len(errors), self.model.num_observables), np.uint8)
        for row, error in enumerate(errors):
            for target in error.targets_copy():
                (detectors if target.is_relative_detector_id() else flips)[row, target.val] ^= 1
        return detectors, flips, np.array([error.args_copy()[0] for error in errors])

    def spellings(self) -> dict[str, Callable[..., CascadeDecoder]]:
        """Each takes the decoder's options."""
        detectors, flips, chances = self.matrices
        found = {
            "circuit": partial(CascadeDecoder, self.circuit),
            "undecomposed": partial(CascadeDecoder, self.model),
            "matrix": partial(
                CascadeDecoder, detectors.T, error_probabilities=chances, faults_matrix=flips.T
            ),
        }
        with suppress(ValueError):  # Stim finds no decomposition.
            decomposed = self.circuit.detector_error_model(
                decompose_errors=True, approximate_disjoint_errors=True
            )
            found["decomposed"] = partial(CascadeDecoder, decomposed)
        return found


def small_codes(seed: int) -> dict[str, Code]:
    five = [stim.PauliString("XZZX_XZZ"[at : at + 5]) for at in range(4)]
    css_codes: dict[str, Checks] = {
        "Steane": (checks.HAMMING, checks.HAMMING),
        "colour d=5": checks.triangular_colour(5),
        "product": checks.hypergraph_product(checks.HAMMING, checks.repetition(3)),
        "surface d=3": checks.hypergraph_product(checks.repetition(3), checks.repetition(3)),
        "surface d=5": checks.hypergraph_product(checks.repetition(5), checks.repetition(5)),
    }
    rng = np.random.default_rng(seed)
    for terms in (2, 2), (2, 4), (3, 3), (4, 4):
        css_codes[f"bicycle {terms[0]}+{terms[1]}"] = checks.random_bicycle(rng, terms)
    codes = {name: css(*own) for name, own in css_codes.items()}
    return codes | {"five-qubit": Code(five, [stim.PauliString("ZZZZZ")])}


def family(seed: int) -> Iterator[Member]:
    """The seed draws the bicycle codes."""
    settings = {
        "even": (3, Noise((0.001, 0.001, 0.001), 0.001, 0.002)),
        "Y-biased": (3, Noise((0.0005, 0.015, 0.0005), 0.0002, 0.002)),
        "even, code capacity": (1, Noise((0.015, 0.015, 0.015))),
        "Y-biased, code capacity": (1, Noise((0.003, 0.08, 0.003))),
    }
    for name, code in small_codes(seed).items():
        for kind, (rounds, noise) in settings.items():
            yield Member(f"{name}, {kind}", memory(code, rounds, noise))
    sources = "after_clifford_depolarization", "before_measure_flip_probability"
    noise = dict.fromkeys((*sources, "before_round_data_depolarization"), 0.002)
    for task in "color_code:memory_xyz", "surface_code:rotated_memory_z":
        for distance in 3, 5:
            circuit = stim.Circuit.generated(task, distance=distance, rounds=4, **noise)
            yield Member(f"Stim's {task}, d={distance}", circuit)

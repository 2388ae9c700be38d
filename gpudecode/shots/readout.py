"""Soft readout: from each measurement's chance of being misread, to the weights of columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode.model.check_matrix import MatrixModel
from gpudecode.model.graph.decoding_graph import components
from gpudecode.model.lists import first_of_equal_rows, grouped, odd_entries
from gpudecode.model.rates import changed, rates_of, rates_of_chances
from gpudecode.model.weights import DB_PER_NAT
from gpudecode.shots.arrays import as_array, on_the_host

_MOST_BYTES = 1 << 25


@dataclass(frozen=True)
class ReadoutWeights:
    """Sparse `edge_weights` that are made only when some of their rows are asked for."""

    readout: Readout
    chances: NDArray[np.float64]

    @property
    def size(self) -> int:
        return self.chances.size

    def __getitem__(self, rows: slice) -> Any:
        return self.readout.sparse_weights(self.chances[rows])


class Readout:
    def __init__(self, circuit: stim.Circuit, columns: MatrixModel) -> None:
        self._own, self._num_columns = _own_chances(circuit), len(columns.weights)
        of_measurement, self._lacks_column = _columns_of(_symptoms_of(circuit), columns)
        self._used = np.unique(of_measurement.indices)
        self._usual, by_column = columns.weights[self._used], of_measurement.T.tocsr()[self._used]
        # The first measurement of each column, then the second of those that have two, and so on.
        counts = np.diff(by_column.indptr)
        self._turns = [
            (
                np.flatnonzero(counts > turn) if turn else slice(None),
                by_column.indices[by_column.indptr[:-1][counts > turn] + turn],
            )
            for turn in range(counts.max(initial=0))
        ]
        own_rates = by_column @ rates_of_chances(np.minimum(self._own, 1 - self._own))
        rest = -np.expm1(-changed(rates_of(DB_PER_NAT * np.abs(self._usual)), -own_rates)) / 2
        is_likely = (by_column @ (self._own > 0.5).astype(int) + (self._usual < 0)) % 2
        self._other_chances = np.where(is_likely, 1 - rest, rest)  # Of each column's other errors.

    def weights(self, readout_errors: Any, num_shots: int) -> ReadoutWeights:
        return ReadoutWeights(self, self._checked(readout_errors, num_shots))

    def sparse_weights(self, chances: NDArray[np.float64]) -> Any:
        from scipy.sparse import csr_matrix

        count, step = len(chances), max(1, (1 << 15) // (len(self._own) + 1))
        weights = np.empty((count, len(self._used)))
        for first in range(0, count, step):  # So that the work stays in the cache.
            weights[first : first + step] = self._weights_of(chances[first : first + step])
        places, starts = np.tile(self._used, count), np.arange(count + 1) * len(self._used)
        return csr_matrix((weights.ravel(), places, starts), (count, self._num_columns))

    def _weights_of(self, chances: NDArray[np.float64]) -> NDArray[np.float64]:
        total = np.tile(self._other_chances, (len(chances), 1))
        is_usual = np.ones(total.shape, bool)
        for places, measurements in self._turns:
            given, own = chances.take(measurements, axis=1), total[:, places]
            is_usual[:, places] &= given == self._own[measurements]
            total[:, places] = own + given * (1 - 2 * own)
        with np.errstate(divide="ignore", over="ignore"):
            weights = np.log((1 - total) / total)
        np.copyto(weights, self._usual, where=is_usual)
        return np.asarray(weights)

    def _checked(self, readout_errors: Any, num_shots: int) -> NDArray[np.float64]:
        given = as_array(readout_errors)
        given = on_the_host(given)
        if given.shape != (num_shots, len(self._own)):
            raise ValueError(
                f"readout_errors has shape {given.shape}, and must have shape ({num_shots}, "
                f"{len(self._own)}): a row for each shot, and a column for each measurement."
            )
        if (
            given.dtype.kind not in "fiu"
            or not 0 <= given.min(initial=0) <= given.max(initial=0) <= 1
        ):
            raise ValueError(
                "readout_errors must hold numbers from 0 to 1: the chance that each result was "
                "misread. Turn a log-likelihood ratio w into 1 / (1 + exp(abs(w)))."
            )
        lacking = np.flatnonzero(self._lacks_column)
        if (differs := (given[:, lacking] != self._own[lacking]).any(axis=0)).any():
            raise ValueError(
                f"No error of the model does what misreading measurement {lacking[differs][0]} "
                "does, so its chance cannot change. Give it one in the circuit, as in M(0.001)."
            )
        return np.asarray(given, np.float64)


def _own_chances(circuit: stim.Circuit) -> NDArray[np.float64]:
    parts = [np.zeros(0)]
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            parts.append(np.tile(_own_chances(item.body_copy()), item.repeat_count))
        elif item.num_measurements:
            arguments = [] if item.name.startswith("HERALDED") else item.gate_args_copy()
            parts.append(np.full(item.num_measurements, sum(arguments), np.float64))
    return np.concatenate(parts)


def _symptoms_of(circuit: stim.Circuit) -> Any:
    """Sparse, with a row for each measurement: the detectors and then the observables it flips."""
    from scipy.sparse import csr_matrix, vstack

    converter, count = (
        circuit.compile_m2d_converter(skip_reference_sample=True),
        circuit.num_measurements,
    )
    step = max(1, _MOST_BYTES // (count + circuit.num_detectors + 1))
    rows = [csr_matrix((0, circuit.num_detectors + circuit.num_observables), dtype=np.uint8)]
    for first in range(0, count, step):
        one_each = np.eye(min(step, count - first), count, first, bool)
        flipped = converter.convert(measurements=one_each, append_observables=True)
        rows.append(csr_matrix(flipped, dtype=np.uint8))
    return vstack(rows, "csr")


def _columns_of(symptoms: Any, columns: MatrixModel) -> tuple[Any, NDArray[np.bool_]]:
    """Sparse: each measurement's column, or on a graph its edge in each basis. Also which fail."""
    from scipy.sparse import vstack

    known = vstack([columns.check_matrix(), columns.faults_matrix()]).T.tocsr()
    count, width = known.shape[0], columns.num_detectors

    def find(rows: Any, among: Any) -> NDArray[np.intp]:
        firsts, group = first_of_equal_rows(vstack([among, rows], "csr"))
        return np.where(firsts[group[count:]] < count, firsts[group[count:]], -1)

    whole, is_felt = find(symptoms, known), np.diff(symptoms.indptr) > 0
    owners, found = np.flatnonzero(whole >= 0), whole[whole >= 0]
    if columns.is_graphlike and len(left := np.flatnonzero(is_felt & (whole < 0))):
        checks = known[:, :width]
        inner = checks[np.diff(checks.indptr) == 2].indices
        basis = components(width, inner[::2], inner[1::2])
        row, detector = symptoms[left][:, :width].nonzero()
        keys, share = np.unique(row.astype(np.int64) * width + basis[detector], return_inverse=True)
        edges, row = find(grouped(share, len(keys), detector).matrix(width), checks), keys // width
        owners, found = (
            np.append(owners, left[row[edges >= 0]]),
            np.append(found, edges[edges >= 0]),
        )
    of_measurement = grouped(owners, len(whole), found).matrix(count)
    return of_measurement, odd_entries(of_measurement @ known + symptoms).getnnz(axis=1) > 0

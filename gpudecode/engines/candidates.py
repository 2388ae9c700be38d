"""One way of decoding a model, and how its answers compare with the errors that happened."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from gpudecode.engines.trial_shots import packed_shots
from gpudecode.model.faults import Faults
from gpudecode.model.lists import Lists, odd_entries
from gpudecode.model.weights import weights_in_steps

STEP_DB = 0.1  # Answers are weighed in whole steps, so that every platform agrees.
# A column that no error flips alone weighs this much more than the lightest error that has it.
_NEVER_ALONE_STEPS = 200


class Answers(NamedTuple):
    """Each has an entry or a row for each shot."""

    is_wrong: NDArray[np.bool_]
    stages: NDArray[np.uint8]
    chosen: Any  # Sparse: the answer's columns, with the true ones where it decodes nothing.
    actual: Any  # Sparse: the true columns.

    def of_shots(self, rows: Any) -> Answers:
        return Answers(*(part[rows] for part in self))


class Candidate:
    """A shortcut decodes columns, each of which is a part of some errors: an edge, or a basis."""

    def __init__(
        self, faults: Faults, cpu: CpuBackend, decoded: Any, of_fault: Any, of_error: Any = None
    ) -> None:
        """`decoded` lists the columns of the plan's corrections. The last two are sparse: the
        columns of each fault, and of each of the model's errors if equal ones may split unalike.
        """
        self.faults, self.cpu, self.decoded_columns = faults, cpu, decoded
        self._parts_of_fault = of_fault
        self.parts = of_fault if of_error is None else of_error
        self.fault_of_error = np.arange(len(faults)) if of_error is None else faults.of_error

    def answer(self, happened: Any) -> Answers:
        """`happened` is sparse, with the faults of each shot."""
        count, layout = self.faults.num_detectors, self.cpu.layout
        symptoms = odd_entries(happened @ self.faults.symptoms)
        shots = packed_shots(symptoms[:, :count], layout)
        found, (starts, items) = self.cpu.correct(shots, Request(gap="bounded", packed_shots=True))
        differs = found.predictions ^ layout.flipped_observables != symptoms[:, count:].toarray()
        actual = odd_entries(happened @ self._parts_of_fault)
        elsewhere = actual.copy()
        elsewhere.data *= self._is_undecoded[elsewhere.indices]
        own = Lists(starts, self.decoded_columns[items]).matrix(self.parts.shape[1])
        return Answers(differs.any(axis=1), found.stages, odd_entries(own + elsewhere), actual)

    def excess_db(self, answers: Answers) -> NDArray[np.float64]:
        """By shot: how much more the answer weighs than the truth, both as the model's errors."""
        excess = np.zeros(len(answers.is_wrong))
        if len(rows := np.flatnonzero(count_differences(answers))):
            excess[rows] = self._weigh(answers.chosen[rows]) - self._weigh(answers.actual[rows])
        return excess * STEP_DB

    @cached_property
    def has_made_up_part(self) -> NDArray[np.bool_]:
        """By fault: whether one of its columns is an error of the model only with others."""
        errors = np.flatnonzero((np.diff(self.parts.indptr) == 1) & (self.fault_of_error >= 0))
        is_made_up = ~self._is_undecoded
        is_made_up[self.parts.indices[self.parts.indptr[errors]]] = False
        return np.asarray(self._parts_of_fault @ is_made_up.astype(np.int32) > 0)

    def _weigh(self, columns: Any) -> NDArray[np.int64]:
        """Joins each shot's columns into errors, the largest saving first."""
        totals, (errors, savings) = columns @ self._weights_alone, self._joinings
        held = (columns.astype(np.int32) @ self._errors_of_column).tocoo()
        is_whole = held.data == np.diff(errors.indptr)[held.col]
        shots, found = held.row[is_whole], held.col[is_whole]
        order, used = np.lexsort((found, -savings[found])), set[tuple[int, int]]()
        for shot, error in zip(shots[order].tolist(), found[order].tolist(), strict=True):
            own = errors.indices[errors.indptr[error] : errors.indptr[error + 1]].tolist()
            if used.isdisjoint(taken := [(shot, column) for column in own]):
                used.update(taken)
                totals[shot] -= savings[error]
        return np.asarray(totals)

    @cached_property
    def _is_undecoded(self) -> NDArray[np.bool_]:
        return np.asarray(np.bincount(self.decoded_columns, minlength=self.parts.shape[1]) == 0)

    @cached_property
    def _error_weights(self) -> NDArray[np.int64]:
        steps = weights_in_steps(self.faults.weight_db, STEP_DB).astype(np.int64)
        return np.append(steps, steps.max(initial=0) + _NEVER_ALONE_STEPS)[self.fault_of_error]

    @cached_property
    def _weights_alone(self) -> NDArray[np.int64]:
        sizes = np.diff(self.parts.indptr)
        by_error = np.repeat(self._error_weights + _NEVER_ALONE_STEPS * (sizes > 1), sizes)
        weights = np.full(self.parts.shape[1], by_error.max(initial=0))
        np.minimum.at(weights, self.parts.indices, by_error)
        return weights

    @cached_property
    def _joinings(self) -> tuple[Any, NDArray[np.int64]]:
        """The errors that weigh less than their columns do apart, and by how much."""
        savings = self.parts @ self._weights_alone - self._error_weights
        return self.parts[savings > 0], savings[savings > 0]

    @cached_property
    def _errors_of_column(self) -> Any:
        return self._joinings[0].T.tocsr().astype(np.int32)


def count_differences(answers: Answers) -> NDArray[np.int32]:
    """By shot: the columns that are in just one of the answer and the truth."""
    return np.asarray(np.diff(odd_entries(answers.chosen + answers.actual).indptr))

"""A model as a parity-check matrix, with a weight for each column."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudecode.common.options import USE_THE_CASCADE, DecoderOptions, check_count, warn
from gpudecode.model.faults import Faults
from gpudecode.model.graph.decoding_graph import BOUNDARY, WeightedEdges, edge_symptoms
from gpudecode.model.lists import Lists
from gpudecode.model.model import Decomposition, Model, check_size
from gpudecode.model.weights import DB_PER_NAT, chances_of, merged_weight, weights_db
from gpudecode.model.writing import edge_text, write_model

if TYPE_CHECKING:
    from gpudecode.model.stim_model import StimModel


@dataclass(frozen=True, eq=False)
class MatrixModel(Model):
    """Both matrices are in compressed-column form."""

    has_parts = False
    num_detectors: int
    num_observables: int
    check_rows: NDArray[np.int32]
    check_starts: NDArray[np.int32]
    fault_rows: NDArray[np.int32]
    fault_starts: NDArray[np.int32]
    weight_db: NDArray[np.float64]
    weights: NDArray[np.float64]  # The same in natural logs, exactly as the user gave them.
    repetitions: int = 1
    boundary_nodes: tuple[int, ...] = ()

    @classmethod
    def of_rows(cls, num_detectors: int, symptoms: Any, weight_db: NDArray[Any]) -> MatrixModel:
        """`symptoms` is sparse, with each column's detectors and then its observables as a row."""
        checks, flips = symptoms[:, :num_detectors], symptoms[:, num_detectors:]
        matrices = checks.indices, checks.indptr, flips.indices, flips.indptr
        return cls(num_detectors, flips.shape[1], *matrices, weight_db, weight_db / DB_PER_NAT)

    @classmethod
    def of_edges(cls, weighted: WeightedEdges, edges: NDArray[Any]) -> MatrixModel:
        ends = np.stack([weighted.low[edges], weighted.high[edges]], 1)
        symptoms = edge_symptoms(weighted, ends, weighted.label[edges])
        return cls.of_rows(weighted.num_detectors, symptoms, weighted.weight_db[edges])

    def check_matrix(self) -> Any:
        rows = Lists(self.check_starts, self.check_rows[:, None])
        return rows.matrix(self.num_detectors).T.copy()

    def faults_matrix(self) -> Any:
        rows = Lists(self.fault_starts, self.fault_rows[:, None])
        return rows.matrix(self.num_observables).T.copy()

    @property
    def is_graphlike(self) -> bool:
        return bool(np.diff(self.check_starts).max(initial=0) <= 2)

    def faults(self) -> Faults:
        from scipy.sparse import vstack

        errors = vstack([self.check_matrix(), self.faults_matrix()]).T.tocsr()
        return Faults.merging(self.num_detectors, errors, self.weight_db)

    def edges(self, options: DecoderOptions, *, for_cascade: bool = False) -> WeightedEdges:
        if isinstance(options.use_heralds, tuple) and options.use_heralds:
            raise ValueError(
                "use_heralds takes indices only with a model or a circuit. With a check matrix, "
                "give each shot's erased columns a weight of 0 in edge_weights."
            )
        ends = _rows_by_column(self.check_rows, self.check_starts)
        flips = _rows_by_column(self.fault_rows, self.fault_starts)
        labels: dict[tuple[int, ...], int] = {(): 0}
        merged: dict[tuple[int, int, int], float] = {}
        places: dict[tuple[int, int, int], int] = {}
        edge_of_column = np.full(len(ends), -1)
        for column, weight in enumerate(self.weight_db.tolist()):
            if len(ends[column]) > 2:
                if options.ignore_hyperedges:
                    continue
                raise ValueError(
                    f"Column {column} of check_matrix flips {len(ends[column])} detectors, and an "
                    f"edge has at most two. {USE_THE_CASCADE} For this decoder, split it into "
                    "edges, as decompose_errors=True does in Stim, or pass ignore_hyperedges=True "
                    "to leave such columns out."
                )
            low, high = (BOUNDARY, BOUNDARY, *ends[column])[-2:]
            key = (low, high, labels.setdefault(flips[column], len(labels)))
            merged[key] = _merge_weights_db(merged[key], weight) if key in merged else weight
            edge_of_column[column] = places.setdefault(key, len(places))

        keys = np.array(list(merged), dtype=np.int32).reshape(-1, 3)
        return WeightedEdges(
            num_detectors=self.num_detectors,
            num_observables=self.num_observables,
            low=keys[:, 0],
            high=keys[:, 1],
            label=keys[:, 2],
            labels=tuple(labels),
            weight_db=np.array(list(merged.values()), dtype=np.float64),
            edge_of_column=edge_of_column,
            boundary_nodes=self.boundary_nodes,
        )

    def decomposed(self, options: DecoderOptions, most_forced_chance: float) -> Decomposition:
        wide_db = np.abs(self.weight_db[np.diff(self.check_starts) > 2])
        return Decomposition(None, float(chances_of(wide_db).sum()))

    def as_matrix(self) -> tuple[MatrixModel, NDArray[np.intp]]:
        return self, np.arange(len(self.weights))

    def as_stim(self, options: DecoderOptions) -> StimModel:
        from gpudecode.model.stim_model import StimModel

        if self.is_graphlike or options.ignore_hyperedges:
            edges = self.edges(options)
            weight_db, labels = edges.weight_db, (edges.labels[label] for label in edges.label)
            texts = list(map(edge_text, np.column_stack([edges.low, edges.high]), labels))
        else:
            weight_db, ends = self.weight_db, _rows_by_column(self.check_rows, self.check_starts)
            texts = list(map(edge_text, ends, _rows_by_column(self.fault_rows, self.fault_starts)))
        # A finite weight must not underflow into an impossible error.
        weight_db = np.where(np.isfinite(weight_db), weight_db.clip(-150, 3000), weight_db)
        errors = [(0.5, edge_text([node])) for node in self.boundary_nodes] + [
            (1 / (1 + 10 ** (weight / 10)), text)
            for weight, text in zip(weight_db.tolist(), texts, strict=True)
        ]
        return StimModel.of(write_model(self.num_detectors, self.num_observables, errors))

    def state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def stated_rounds(self) -> NDArray[np.float64]:
        rounds = np.arange(self.repetitions) if self.repetitions > 1 else [np.nan]
        return np.repeat(np.asarray(rounds, np.float64), self.num_detectors // self.repetitions)


def read_columns(
    check_matrix: Any,
    weights: ArrayLike | None = None,
    error_probabilities: ArrayLike | None = None,
    repetitions: int | None = None,
    timelike_weights: ArrayLike | None = None,
    measurement_error_probabilities: ArrayLike | None = None,
    faults_matrix: Any = None,
) -> MatrixModel:
    """With repetitions: each round's columns in turn, then those between rounds."""
    from scipy import sparse

    checks = _binary(check_matrix, "check_matrix")
    rows, count = checks.shape
    faults = _binary(sparse.eye(count) if faults_matrix is None else faults_matrix, "faults_matrix")
    if faults.shape[1] != count:
        raise ValueError(
            f"faults_matrix has {faults.shape[1]} columns and check_matrix has {count}. "
            "Each needs one column for each error."
        )
    rounds = 1 if repetitions is None else repetitions
    check_count("repetitions", rounds, least=1)
    rounds = int(rounds)
    check_size(
        detectors=rows * rounds, observables=faults.shape[0], instructions=(count + rows) * rounds
    )
    spacelike = _weights(count, "columns", weights=weights, error_probabilities=error_probabilities)
    timelike = _weights(
        rows,
        "checks",
        timelike_weights=timelike_weights,
        measurement_error_probabilities=measurement_error_probabilities,
    )
    if rounds > 1:
        if weights is None and error_probabilities is not None:
            other = timelike_weights, measurement_error_probabilities
            spacelike = _beside(spacelike, "error_probabilities", *other)
        if timelike_weights is None and measurement_error_probabilities is not None:
            other = weights, error_probabilities
            timelike = _beside(timelike, "measurement_error_probabilities", *other)
        links = rows * (rounds - 1)
        between = sparse.eye(rows * rounds, links) + sparse.eye(rows * rounds, links, -rows)
        within = sparse.kron(sparse.eye(rounds), checks, format="csc")
        checks = _binary(sparse.hstack([within, between]), "check_matrix")
        no_faults = sparse.csc_matrix((faults.shape[0], links))
        faults = _binary(sparse.hstack([faults] * rounds + [no_faults]), "faults_matrix")
        spacelike = np.hstack([np.tile(spacelike, rounds), np.tile(timelike, rounds - 1)])
    matrices = checks.indices, checks.indptr, faults.indices, faults.indptr
    weight_db, in_nats = spacelike
    return MatrixModel(checks.shape[0], faults.shape[0], *matrices, weight_db, in_nats, rounds)


def _rows_by_column(rows: NDArray[np.int32], starts: NDArray[np.int32]) -> list[tuple[int, ...]]:
    listed = rows.tolist()
    return [tuple(listed[start:end]) for start, end in pairwise(starts.tolist())]


def _binary(matrix: Any, name: str) -> Any:
    from scipy import sparse

    if not sparse.issparse(matrix):
        matrix = np.asarray(matrix)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a 2D array or sparse matrix of 0s and 1s.")
    columns = sparse.csc_matrix(matrix, dtype=np.float64, copy=True)
    columns.sum_duplicates()
    columns.eliminate_zeros()
    if (columns.data != 1).any():
        found = columns.data[columns.data != 1][0]
        raise ValueError(f"{name} holds the value {found:g}. Its entries must be 0 or 1.")
    return columns


def _weights(count: int, items: str, **given: ArrayLike | None) -> NDArray[np.float64]:
    """A row in dB and a row in natural logs. `given` is weights, then probabilities, by name."""
    (weights_name, weights), (chances_name, chances) = given.items()
    found = np.full(count, DB_PER_NAT)
    if chances is not None:
        p = _for_each(chances, chances_name, count, items)
        if ((p < 0) | (p > 1)).any():
            raise ValueError(f"{chances_name} must lie between 0 and 1.")
        found = weights_db(p)
    if weights is not None:
        nats = _for_each(weights, weights_name, count, items)
        return np.stack([DB_PER_NAT * nats, nats])
    return np.stack([found, found / DB_PER_NAT])


def _beside(
    log_odds: NDArray[np.float64], name: str, weights: ArrayLike | None, chances: ArrayLike | None
) -> NDArray[np.float64]:
    """One kind of edge's weights, given the other kind's arguments.

    Log-odds mean nothing beside PyMatching's default weight of 1, so there these are 1 as well.
    """
    if (chances is not None) if weights is None else (np.asarray(weights) != 1).any():
        return log_odds
    if (log_odds != log_odds[:, :1]).any():
        warn(
            f"{name} is not used, as in PyMatching, because the other edges have a weight of 1. "
            "Give both error_probabilities and measurement_error_probabilities, or both weights."
        )
    return np.stack([np.full(log_odds.shape[1], DB_PER_NAT), np.ones(log_odds.shape[1])])


def _for_each(values: ArrayLike, name: str, count: int, items: str) -> NDArray[np.float64]:
    array = np.asarray(values, dtype=np.float64)
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} has shape {array.shape}. Give one number, or one for each of the "
            f"{count} {items}."
        )
    if np.isnan(array).any():
        raise ValueError(f"{name} holds NaN. Give a number for each of the {items}.")
    return np.broadcast_to(array, count)


def _merge_weights_db(first: float, second: float) -> float:
    sign = math.copysign(1, first) * math.copysign(1, second)
    size = merged_weight(abs(first) / DB_PER_NAT, abs(second) / DB_PER_NAT)
    return sign * float(size) * DB_PER_NAT

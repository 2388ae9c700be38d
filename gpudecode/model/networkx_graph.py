"""A check matrix from a NetworkX graph with PyMatching's attributes."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from gpudecode.common.options import check_count
from gpudecode.model.check_matrix import MatrixModel, read_columns
from gpudecode.model.model import check_size


def is_networkx_graph(graph: Any) -> bool:
    return any(kind.__module__.partition(".")[0] == "networkx" for kind in type(graph).__mro__)


def read_networkx(graph: Any, min_num_fault_ids: int | None = None) -> MatrixModel:
    """A column for each edge, in the graph's order, and a row for each node."""
    if not is_networkx_graph(graph):
        raise TypeError(
            f"Expected a networkx.Graph, and got {type(graph).__name__}. Pass a matrix to "
            "from_check_matrix."
        )
    least_faults = 0 if min_num_fault_ids is None else min_num_fault_ids
    check_count("min_num_fault_ids", least_faults, least=0)
    for node in graph.nodes:
        if not _is_index(node):
            raise ValueError(
                f"The node {node!r} is not a detector's index. Number the nodes from 0, as "
                "networkx.convert_node_labels_to_integers does."
            )
    boundary = {int(node) for node, is_one in graph.nodes(data="is_boundary") if is_one}
    edges: list[tuple[int, int, dict[str, Any]]] = list(graph.edges(data=True))
    ends = [({int(u)} ^ {int(v)}) - boundary for u, v, _ in edges]
    faults = [_fault_ids(*edge) for edge in edges]
    num_nodes = int(max(graph.nodes, default=-1)) + 1
    num_faults = max([least_faults, *(k + 1 for listed in faults for k in listed)])
    check_size(detectors=num_nodes, observables=num_faults)

    chances = [_number(*edge, "error_probability", -1) for edge in edges]
    # As for a matrix, chances give the weights where there are none, but never some of them only.
    has_log_odds = all(p >= 0 for p in chances) and not any("weight" in edge[2] for edge in edges)
    columns = read_columns(
        _matrix(ends, num_nodes),
        weights=None if has_log_odds else [_number(*edge, "weight", 1) for edge in edges],
        error_probabilities=chances if has_log_odds else None,
        faults_matrix=_matrix(faults, num_faults),
    )
    return replace(columns, boundary_nodes=tuple(sorted(boundary)))


def _is_index(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 0


def _fault_ids(u: int, v: int, attributes: dict[str, Any]) -> set[int]:
    if "fault_ids" in attributes and "qubit_id" in attributes:
        raise ValueError(f"The edge ({u}, {v}) has both fault_ids and qubit_id. Keep fault_ids.")
    given = attributes.get("fault_ids", attributes.get("qubit_id", -1))
    listed = list(given) if np.iterable(given) else [] if given == -1 else [given]
    if not all(map(_is_index, listed)):
        raise ValueError(
            f"The edge ({u}, {v}) has fault_ids={given!r}. Give an index, or a set of indices."
        )
    return set(map(int, listed))


def _number(u: int, v: int, attributes: dict[str, Any], name: str, default: float) -> float:
    value = attributes.get(name, default)
    if not isinstance(value, Real) or value != value:
        raise ValueError(f"The edge ({u}, {v}) has {name}={value!r}. Give a number.")
    return float(value)


def _matrix(columns: list[set[int]], height: int) -> Any:
    from scipy.sparse import csc_matrix

    rows = np.array([row for column in columns for row in column], np.int64)
    starts = np.cumsum([0, *map(len, columns)])
    return csc_matrix((np.ones(len(rows), np.uint8), rows, starts), (height, len(columns)))

"""Compares a back end with the CPU, on shots made from the graph itself."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Backend, Request
from gpudecode.model.cascade.faults import symptoms_of_edges
from gpudecode.model.hypergraph.cascade import HypergraphCascade


def probe_shots(cpu: CpuBackend, count: int) -> NDArray[np.uint8]:
    """Packed shots from no errors up to one for every 25 detectors. All have a correction."""
    graph, rng = cpu.graph, np.random.default_rng(0)
    if isinstance(cpu.cascade, HypergraphCascade):
        errors = cpu.cascade.faults.detectors
    else:
        errors = symptoms_of_edges(graph)[:, : graph.num_detectors]
    most_errors = min(errors.shape[0], 3 + int(graph.decoded.sum()) // 25, 1000)
    rows = []
    for number in np.linspace(0, most_errors, count).round().astype(int):
        ends = errors[rng.choice(errors.shape[0], number, replace=False)].indices
        fired = np.bincount(ends, minlength=graph.num_detectors) % 2
        rows.append(np.packbits(fired ^ graph.flipped_detectors, bitorder="little"))
    return np.array(rows, dtype=np.uint8)


def differences(backend: Backend, cpu: CpuBackend, request: Request, count: int = 64) -> list[str]:
    """The names of the results in which the two differ."""
    shots, request = probe_shots(cpu, count), replace(request, packed_shots=True)
    found, expected = vars(backend.decode(shots, request)), vars(cpu.decode(shots, request))
    return [name for name in expected if not np.array_equal(found[name], expected[name])]

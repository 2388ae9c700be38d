"""How counting the nodes that tie with the gap changes the visited-node exponent at p = 1%."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

import gpudecode
from bench.contenders import graph_of
from bench.size import sized
from bench.workloads import model_of_circuit
from gpudecode.model.graph.decoding_graph import DecodingGraph
from gpudecode.studies import paper
from gpudecode.studies.fits import fit_power_law

P, SHOTS, DISTANCES = 0.01, sized(1500, 20), sized((7, 9, 11, 13, 15), (3, 5, 7))


def distances_from_b1(
    decoder: gpudecode.Decoder, graph: DecodingGraph, shot: np.ndarray
) -> np.ndarray:
    """After growth, to each detector. The boundary is the last node."""
    low, high, length, _ = graph.edges.T
    size = len(shot) + 1
    low, radius = low % size, np.zeros(size, int)
    while True:
        left = np.maximum(0, length - radius[low] - radius[high])
        complete = left == 0
        joined = coo_array((complete[complete], (low[complete], high[complete])), (size, size))
        cluster = connected_components(joined, directed=False)[1]
        is_odd = np.bincount(cluster[:-1], shot, minlength=size) % 2 == 1
        is_odd[cluster[-1]] = False
        if not is_odd.any():
            break
        radius += is_odd[cluster]
    b1 = next(boundary for boundary in decoder.boundaries if boundary.observables)
    kept = (low < size - 1) | np.isin(high, b1.detectors)
    # SciPy reads a length of 0 as no edge.
    lengths = coo_array((left[kept] + 1e-6, (low[kept], high[kept])), (size, size))
    return np.round(dijkstra(lengths, directed=False, indices=size - 1)[:-1])


def visited(distance: int) -> dict[str, np.ndarray]:
    """By gap and then shot: nodes nearer than the gap, and those that tie with it."""
    circuit = gpudecode.six_layer_circuit(distance, P)
    decoder = gpudecode.Decoder.from_stim_circuit(circuit, step_db=paper.STEP_DB)
    graph = graph_of(model_of_circuit(circuit), step_db=paper.STEP_DB)
    shots = circuit.compile_detector_sampler(seed=0).sample(SHOTS) & graph.decoded
    distances = np.array([distances_from_b1(decoder, graph, shot) for shot in shots])
    counts = {}
    for gap in paper.PAPER_EXPONENTS:
        result = decoder.decode_soft(shots, gap=gap, stats=True)
        ties = np.isfinite(distances) & (distances == np.round(result.gaps_db / paper.STEP_DB))
        counts[gap] = np.array([result.stats.visited_nodes, ties.sum(axis=1)])
    return counts


if __name__ == "__main__":
    print("| Gap | No ties | Half of them | All of them | Paper |\n|---|---|---|---|---|")
    by_distance = [visited(distance) for distance in DISTANCES]
    for gap, published in paper.PAPER_EXPONENTS.items():
        counts = np.array([found[gap] for found in by_distance])
        cells = []
        for share in 0, 0.5, 1:
            nodes = counts[:, 0] + share * counts[:, 1]
            line = fit_power_law(DISTANCES, nodes.mean(axis=1), nodes.std(axis=1) / SHOTS**0.5)
            cells.append(f"{line.slope:.2f} ± {line.slope_error:.2f}")
        print(f"| {gap} | {' | '.join(cells)} | {published[P]} |", flush=True)

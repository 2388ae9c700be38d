"""The cost of heralds and of per-shot weights, and the errors that heralds save."""

from __future__ import annotations

import numpy as np
import pymatching
from scipy.sparse import csr_matrix

from bench import contenders, workloads
from bench.timing import Contender, against, race
from bench.workloads import Packed


def erasure(distance: int, chance: float) -> workloads.Workload:
    circuit = workloads.with_erasure(workloads.surface_circuit(distance, 0.001), chance)
    return workloads.from_circuit(f"d={distance}, {100 * chance:g}% erasure", circuit)


def race_heralds(workload: workloads.Workload, target: float | None, shots: int | None) -> None:
    entrants = {"peer": contenders.matching(workload.dem, correlated=True)}
    for name in "use_heralds", "correlated":
        entrants[name] = contenders.predicting(contenders.one_thread(workload.dem, **{name: True}))
    entrants["plain"] = contenders.predicting(contenders.one_thread(workload.dem))
    peer, heralds, correlated, plain = race(workload, entrants, runs=9, shots=shots).values()
    print(
        f"{workload.name}: use_heralds {against(heralds.speedup_over(peer), target)} and "
        f"correlated {correlated.speedup_over(peer):.3g} times correlated PyMatching. Errors in "
        f"{peer.shots:,}: {heralds.errors}, {correlated.errors} and {peer.errors}; "
        f"{plain.errors} without heralds."
    )


def race_weights(workload: workloads.Workload) -> None:
    decoder, rng = contenders.one_thread(workload.dem), np.random.default_rng(0)
    usual, checks, faults = decoder.weights, decoder.check_matrix, decoder.faults_matrix

    def ten_overrides(shots: Packed) -> tuple[Packed, csr_matrix]:
        edges = np.sort(rng.integers(len(usual) - 10, size=(len(shots), 10))) + np.arange(10)
        stored = rng.uniform(0, 10, edges.size), edges.ravel(), 10 * np.arange(len(shots) + 1)
        return shots, csr_matrix(stored, (len(shots), len(usual)))

    def every_weight(shots: Packed) -> tuple[Packed, np.ndarray]:
        return shots, usual * rng.uniform(0.5, 1.5, (len(shots), len(usual)))

    def ours(given: tuple[Packed, object]) -> np.ndarray:
        return decoder.decode_batch(given[0], bit_packed_shots=True, edge_weights=given[1])

    def rebuilding(given: tuple[Packed, np.ndarray]) -> np.ndarray:
        events = np.unpackbits(given[0], axis=1, count=decoder.num_detectors, bitorder="little")
        return np.array(
            [
                pymatching.Matching(checks, weights=row, faults_matrix=faults).decode(shot)
                for shot, row in zip(events, given[1], strict=True)
            ]
        )

    entrants = {"plain": contenders.predicting(decoder), "sparse": Contender(ours, ten_overrides)}
    plain, sparse = race(workload, entrants, runs=9, shots=100_000).values()
    cost = against(plain.speedup_over(sparse), 2, at_most=True)
    print(f"{workload.name}: ten sparse overrides cost {cost} times a plain decode.")
    entrants = {"peer": Contender(rebuilding, every_weight), "dense": Contender(ours, every_weight)}
    peer, dense = race(workload, entrants, runs=9, shots=100).values()
    gain = against(dense.speedup_over(peer), 30)
    print(f"{workload.name}: dense weights are {gain} times as fast as rebuilding PyMatching.")


if __name__ == "__main__":
    race_heralds(erasure(5, 0.015), None, 10_000)
    for distance in 7, 11:
        race_heralds(erasure(distance, 0.01), 5, None)
    race_weights(workloads.surface(11, 0.001))

"""How the cost of all the pair gaps grows with the number of boundaries."""

from __future__ import annotations

import itertools

import numpy as np
import pymatching
import stim

from bench import contenders, workloads
from bench.size import sized
from bench.timing import Contender, race
from gpudecode import Decoder
from gpudecode.common.options import GAPS


def pair_gaps(decoder: Decoder, gap: str) -> Contender:
    return Contender(
        lambda shots: decoder.decode_pair_gaps(shots, gap=gap, bit_packed_shots=True).predictions
    )


def complementary_pair_gaps(decoder: Decoder, dem: stim.DetectorErrorModel) -> Contender:
    """One free matching, then one for each pair with that pair's parities forced the other way."""
    detectors, count = decoder.num_detectors, len(decoder.boundaries)
    free, forced = pymatching.Matching(), pymatching.Matching()
    boundary_of = {d: at for at, b in enumerate(decoder.boundaries) for d in b.detectors}
    for low, high, length, _ in contenders.graph_of(dem).edges.tolist():
        if low < 0:
            free.add_boundary_edge(high, fault_ids=boundary_of[high], weight=length)
        else:
            free.add_edge(low, high, weight=length)
        forced.add_edge(high, detectors + boundary_of[high] if low < 0 else low, weight=length)

    def run(events: np.ndarray) -> np.ndarray:
        parities = free.decode_batch(events)
        shots = np.hstack([events, parities])
        for pair in itertools.combinations(range(detectors, detectors + count), 2):
            shots[:, pair] ^= 1
            forced.decode_batch(shots, return_weights=True)
            shots[:, pair] ^= 1
        return parities[:, 1:]

    return Contender(run, lambda shots: np.unpackbits(shots, 1, detectors, "little"))


if __name__ == "__main__":
    print("Microseconds a shot, on a 40 by 40 grid at p = 1%.\n")
    print(f"| Boundaries | Pairs | {' | '.join(GAPS)} | complementary |\n|{'---|' * 7}")
    for count in 2, 4, 8, 16:
        workload = workloads.from_model("", workloads.many_boundaries(count, sized(40, 16), 0.01))
        decoder = contenders.one_thread(workload.dem)
        entrants = {gap: pair_gaps(decoder, gap) for gap in GAPS}
        timings = race(
            workload,
            entrants | {"complementary": complementary_pair_gaps(decoder, workload.dem)},
            shots=256,
        )
        cells = [f"{1e6 * timing.seconds_per_shot:.1f}" for timing in timings.values()]
        print(f"| {count} | {count * (count - 1) // 2} | {' | '.join(cells)} |", flush=True)

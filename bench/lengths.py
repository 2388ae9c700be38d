"""The cascade's time and errors for a round, in a long memory and in one ten times as long."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import stim

from bench import workloads
from bench.size import sized
from bench.timing import against, timed
from gpudecode import CascadeDecoder

ROUNDS_HEADER = (
    "| Circuit | Rounds | µs a round | With ten times the rounds | Ratio | "
    "Errors, in as many rounds |"
)


def compare_lengths(
    make: Callable[[int], stim.Circuit], distance: int, runs: int = 5, shots: int = 1024
) -> str:
    """The cells of a table. `make` takes the rounds. Both lengths decode as many in a run."""
    lengths, counts = (
        (sized(10, 1) * distance, sized(100, 2) * distance),
        (10 * shots, shots),
    )
    made = [workloads.from_circuit("", make(rounds)) for rounds in lengths]
    decoders = [CascadeDecoder(one.dem, backend="cpu", threads=1) for one in made]
    times, errors = np.zeros((2, 1 + sized(runs, 1))), [0, 0]
    for run, at in np.ndindex(times.shape[::-1]):
        batch, flips = made[at].draw(sized(counts[at], 2) if run else 32)  # The first warms up.
        seconds, found = timed(partial(decoders[at].decode_batch, bit_packed_shots=True), batch)
        times[at, run] = 1e6 * seconds / len(batch) / lengths[at]
        errors[at] += (run > 0) * (found != workloads.unpacked(flips, found.shape[1])).any(1).sum()
    short, long = np.median(times[:, 1:], axis=1)
    ratio = against(np.median(times[1, 1:] / times[0, 1:]), 1.3, at_most=True)
    return f"| {lengths[0]} | {short:.2f} | {long:.2f} | {ratio} | {errors[0]}; {errors[1]} |"

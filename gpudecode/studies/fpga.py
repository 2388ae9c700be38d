"""A model of an FPGA decoder's time and size, from counted growth rounds. It measures no FPGA."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpudecode.common.options import check_count
from gpudecode.studies.fits import fit_power_law

# Helios, by Liyanage et al., arXiv:2406.08491, at p = 0.1%. The times are read off its plot.
HELIOS_NS_PER_ROUND = {3: 40.5, 5: 27.5, 7: 23.8, 9: 22.8, 11: 21.1, 13: 19.3, 15: 18.5, 17: 23.7}
_HELIOS_LUTS = {3: 1_557, 5: 11_128, 9: 93_797, 13: 340_084, 17: 888_854}
_GROW_CYCLES, _PEEL_CYCLES = 1, 4


@dataclass(frozen=True)
class FpgaTiming:
    """Modelled figures for one shot. The tail is the chosen quantile."""

    mean_cycles: float
    tail_cycles: int
    mean_ns: float
    tail_ns: float


def fpga_timing(
    shots_by_growth_rounds: Mapping[int, int],
    *,
    extra_rounds: int = 0,
    clock_mhz: float = 100.0,
    multiplexing: int = 1,
    merge_cycles: int = 4,
    tail_quantile: float = 0.999,
) -> FpgaTiming:
    """Models a round as one cycle to grow and `merge_cycles` to merge, and peeling as four.

    Four merge cycles are Helios's least, so the default is a lower bound. Time-multiplexing by n
    takes n times as long.

    >>> import gpudecode
    >>> gpudecode.fpga_timing({0: 1, 2: 1}).mean_ns
    90.0
    """
    check_count("extra_rounds", extra_rounds, least=0)
    check_count("multiplexing", multiplexing, least=1)
    check_count("merge_cycles", merge_cycles, least=0)
    if not 0 < clock_mhz < math.inf:
        raise ValueError(f"clock_mhz must be above 0, not {clock_mhz!r}.")
    if not 0 < tail_quantile <= 1:
        raise ValueError(f"tail_quantile must be above 0 and at most 1, not {tail_quantile!r}.")
    if sum(shots_by_growth_rounds.values()) <= 0:
        raise ValueError("There are no growth rounds to time. Count some with `gpudecode collect`.")
    rounds, shots = np.array(sorted(shots_by_growth_rounds.items())).T
    cycles = multiplexing * ((rounds + extra_rounds) * (_GROW_CYCLES + merge_cycles) + _PEEL_CYCLES)
    mean = float(np.average(cycles, weights=shots))
    tail = int(cycles[np.searchsorted(np.cumsum(shots), tail_quantile * shots.sum())])
    return FpgaTiming(mean, tail, 1000 * mean / clock_mhz, 1000 * tail / clock_mhz)


def fpga_luts(distance: int, *, multiplexing: int = 1) -> float:
    """Estimates look-up tables by a power law through Helios's published counts."""
    check_count("distance", distance, least=1)
    check_count("multiplexing", multiplexing, least=1)
    law = fit_power_law(list(_HELIOS_LUTS), list(_HELIOS_LUTS.values()))
    return law.at(math.log10(distance)) / multiplexing

"""A long shot that is decoded a segment at a time gives what it would whole."""

import numpy as np
import pytest
import stim

from bench.workloads import union_find_engine
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from tests import cases
from tests.checks import assert_same_decoding


def backends(dem, **options):
    plan = union_find_engine(dem, **options).cpu.plan
    return CpuBackend(plan, threads=1, without=["segments"]), CpuBackend(plan, threads=1)


@pytest.mark.parametrize(("d", "p", "rounds"), [(7, 0.001, 1500), (7, 0.002, 700)])
def test_memories(d, p, rounds):
    dem = cases.surface_model(d, p, rounds)
    shots = cases.sample(dem, 200, bit_packed=True)
    whole, split = backends(dem)
    flagged = []
    for gap, bound in ("bounded", 100), ("bounded", 400), ("extra", 150), ("extra_graph", 200):
        request = Request(gap=gap, bound_steps=bound, packed_shots=True)
        expected = whole.decode(shots, request)
        assert_same_decoding(split.decode(shots, request), expected)
        flagged.append(np.isfinite(expected.gaps_db).mean())
    assert 0.1 < np.mean(flagged) < 0.9


def long_strip(rng, num_observables, is_ring):
    """Rounds of a line or a ring. Its pattern of a few rounds changes once or twice on the way."""
    width, period = rng.integers(3, 9), rng.integers(1, 4)
    lines = [f"logical_observable L{num_observables - 1}"]
    for rounds in rng.multinomial(3600 // width // period, rng.dirichlet([0.3] * 3)):
        body = []
        for t, x in np.ndindex(period, width):
            here, flips = t * width + x, np.flatnonzero(rng.random(num_observables) < 0.7)
            ends = [f"D{here} D{here + width}"]
            if x + 1 < width:
                ends += [f"D{here} D{here + 1}", f"D{here} D{here + width + 1}"][
                    : rng.integers(1, 3)
                ]
            else:
                last = f"D{here} D{here + 1 - width}" if is_ring else f"D{here}"
                ends += [" ".join([last, *(f"L{k}" for k in flips)])]
            ends += [f"D{here}"] * (x == 0 and not is_ring)
            body += [f"error({10 ** rng.uniform(-2.7, -1.7)}) {targets}" for targets in ends]
        lines += [f"repeat {rounds + 1} {{", *body, f"shift_detectors {period * width}", "}"]
    return stim.DetectorErrorModel("\n".join(lines))


@pytest.mark.parametrize(
    "seeds", [range(12), pytest.param(range(12, 200), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_strips_whose_rounds_repeat_in_part(seeds):
    flagged = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        dem = long_strip(rng, [1, 2, 4, 1, 3, 66][seed % 6], is_ring=seed % 4 == 1)
        shots = cases.sample(dem, 12, seed)
        # Pairs far apart make clusters that outgrow their segment, in either direction.
        for shot, first in zip(shots[6:], rng.integers(0, dem.num_detectors - 300, 6), strict=True):
            shot[[first, first + rng.integers(1, 300)]] ^= True
        assert shots.sum(axis=1).max() >= 100
        whole, split = backends(dem, step_db=rng.choice([0.1, 2.0]))
        for gap in None, "bounded", "extra", "extra_graph":
            bound = int(rng.uniform(0, 40) / whole.layout.step_db)
            request = Request(gap=gap, bound_steps=bound)
            expected = whole.decode(shots, request)
            assert_same_decoding(split.decode(shots, request), expected)
            flagged += [np.isfinite(expected.gaps_db).mean()] if gap else []
    assert 0.1 < np.mean(flagged) < 0.95


@pytest.mark.parametrize("place", [5, 1800, 3590])
def test_a_lone_event_with_no_boundary_is_named(place):
    dem = long_strip(np.random.default_rng(1), 1, is_ring=True)
    shots = cases.sample(dem, 3)
    shots[2, place] ^= True
    assert shots[2].sum() >= 100
    with pytest.raises(ValueError, match=r"(?i)shot 2"):
        backends(dem)[1].decode(shots, Request())

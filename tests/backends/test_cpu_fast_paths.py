"""Shortcuts, vector code and threads change speed and nothing else."""

import itertools
from functools import partial

import numpy as np
import pytest
import stim

from bench.workloads import union_find_engine
from gpudecode import _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from tests import cases
from tests.checks import assert_same_decoding

SCALAR_SHORTCUTS = set(_native.SHORTCUTS) - {"vectors"}


def assert_paths_agree(dem, shots, *, packed, step_db=0.1, correlated=False):
    cpu = union_find_engine(dem, step_db=step_db, correlated=correlated).cpu
    make = partial(CpuBackend, cpu.plan)
    plain = make(threads=1, without=_native.SHORTCUTS)
    vectors = make(threads=2, without=SCALAR_SHORTCUTS)
    fast = [make(threads=1, without=["vectors"]), make(threads=2)]
    for gap in cases.GAPS:
        # The bounded gap sees every shot. The others are slow without shortcuts.
        some = shots if gap == "bounded" else shots[: len(shots) // 20]
        options = {"gap": gap, "bound_steps": int(20 / step_db), "packed_shots": packed}
        expected = plain.decode(some, Request(stats=True, **options))
        for backend in [*fast, vectors] if gap == "bounded" else fast:
            assert_same_decoding(backend.decode(some, Request(stats=True, **options)), expected)
        for backend in fast:
            assert (backend.decode(some, Request(**options)).gaps_db == expected.gaps_db).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "p", "step_db", "count"),
    [
        (3, 0.01, 0.1, 300_000),
        (5, 0.001, 0.1, 300_000),
        (5, 0.006, 1.0, 100_000),
        (7, 0.003, 0.1, 100_000),
        (7, 0.002, 100.0, 50_000),
        (11, 0.0001, 0.1, 100_000),
        (11, 0.001, 0.1, 50_000),
        (11, 0.005, 0.1, 10_000),
        (9, 0.002, 0.0001, 10_000),
        (17, 0.001, 0.1, 5_000),
    ],
)
def test_over_a_million_surface_code_shots(d, p, step_db, count):
    dem = cases.surface_model(d, p)
    assert_paths_agree(dem, cases.sample(dem, count, bit_packed=True), packed=True, step_db=step_db)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "p", "count"),
    [(3, 0.005, 600_000), (5, 0.001, 340_000), (7, 0.003, 50_000), (11, 0.001, 10_000)],
)
def test_a_million_correlated_shots(d, p, count):
    dem = cases.surface_model(d, p)
    assert_paths_agree(dem, cases.sample(dem, count, bit_packed=True), packed=True, correlated=True)


@pytest.mark.slow
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("name", cases.MATCHABLE)
def test_corpus(name, correlated):
    assert_paths_agree(
        *cases.corpus_case(name, 40 if name == "floquet_k66" else 600),
        packed=False,
        correlated=correlated,
    )


def random_lattice(rng, num_observables):
    """A plane, cylinder or torus. Observables cross it, go round it, or end in its bulk."""
    width, height = rng.integers(3, 10, 2)
    wraps, diagonal = rng.random(2) < 0.6, rng.random() < 0.5

    def subset(chance=0.5):
        return rng.random(num_observables) < chance

    seams, gauge = [subset(), subset()], [subset(0.1) for _ in range(width * height)]
    defects = rng.choice([0, 0.01 / num_observables])
    lines = [f"logical_observable L{num_observables - 1}"]
    for x, y in np.ndindex(width, height):
        for dx, dy in [(1, 0), (0, 1), (1, 1), (-1, 0), (0, -1)]:
            crosses = np.array([not 0 <= x + dx < width, not 0 <= y + dy < height])
            exits = (crosses & ~wraps).any()
            if (dx + dy < 0 and not exits) or (dx + dy == 2 and (exits or not diagonal)):
                continue
            ends = [x * height + y, (x + dx) % width * height + (y + dy) % height][: 2 - exits]
            parts = [gauge[end] for end in ends] + [subset(defects)]
            parts += [seams[axis] for axis in (0, 1) if crosses[axis] and dx + dy > 0]
            targets = [f"D{end}" for end in ends]
            targets += [f"L{k}" for k in np.flatnonzero(np.logical_xor.reduce(parts))]
            lines.append(f"error({10 ** rng.uniform(-2.6, -1.1)}) {' '.join(targets)}")
    return stim.DetectorErrorModel("\n".join(lines))


@pytest.mark.parametrize(
    "seeds", [range(24), pytest.param(range(24, 600), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_observables_that_are_searched_together(seeds):
    beyond_the_bound = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        count = [1, 2, 3, 7, 7, 70][seed % 6]
        dem, step_db = random_lattice(rng, count), rng.choice([0.1, 4.0])
        plan = union_find_engine(dem, step_db=step_db).cpu.plan
        plain, fast = (
            CpuBackend(plan, threads=1, without=SCALAR_SHORTCUTS),
            CpuBackend(plan, threads=1),
        )
        shots = cases.sample(dem, 10 if count > 64 else 60, seed)
        for gap, bound_db in itertools.product(
            cases.GAPS, [rng.uniform(0, 20), rng.uniform(20, 50)]
        ):
            request = Request(gap=gap, bound_steps=int(bound_db / step_db))
            expected = plain.decode(shots, request)
            assert_same_decoding(fast.decode(shots, request), expected)
            if gap == "extra_graph":
                beyond_the_bound += (
                    np.isfinite(expected.gaps_db) & (expected.gaps_db > bound_db)
                ).sum()
    assert beyond_the_bound > 10 * len(seeds)


def graph_with_ties(rng, num_observables, has_bulk_loops):
    size = rng.integers(3, 25)
    edges = [(f"D{size - 1} L{num_observables - 1}", 9)]
    for _ in range(rng.integers(size, 3 * size)):
        ends = rng.choice(size, 2, replace=False)[: 1 + (rng.random() > 0.2)]
        flips = rng.random(num_observables) < (0.5 if len(ends) == 1 else 0.05 * has_bulk_loops)
        targets = [f"D{end}" for end in ends] + [f"L{k}" for k in np.flatnonzero(flips)]
        edges.append((" ".join(targets), int(rng.integers(2, 14))))
    return cases.model_in_db(*edges)


@pytest.mark.parametrize(
    "seeds",
    [range(100), pytest.param(range(100, 1500), marks=pytest.mark.slow)],
    ids=["few", "many"],
)
def test_sweeps_and_hops_where_many_lengths_tie(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        dem = graph_with_ties(rng, [1, 2, 3, 4, 66][seed % 5], has_bulk_loops=seed % 2)
        plan = union_find_engine(dem, step_db=0.5).cpu.plan
        plain, *fast = (
            CpuBackend(plan, threads=1, without=names)
            for names in (SCALAR_SHORTCUTS, [], ["sweeps"], ["vectors"])
        )
        shots = cases.sample(dem, 6 if dem.num_observables > 64 else 40, seed)
        for gap, bound in itertools.product(cases.GAPS, rng.integers(0, [16, 40])):
            request = Request(gap=gap, bound_steps=int(bound), stats=seed % 3 == 0)
            expected = plain.decode(shots, request)
            for backend in fast:
                assert_same_decoding(backend.decode(shots, request), expected)


@pytest.mark.parametrize("bound_steps", [300, 10**9])
def test_hops_give_way_where_thousands_of_clusters_meet_at_one_node(bound_steps):
    """Every two of the pairs are a hop apart, through the hub."""
    count = 1500
    edges = [(f"D{2 * at + 1} D{2 * at + 2}", 2) for at in range(count)]
    edges += [(f"D0 D{2 * at + 1}", 9) for at in range(count)]
    edges += [("D2 D4 L0", 9), ("D6 D8 L1", 60)]
    plan = union_find_engine(cases.model_in_db(*edges)).cpu.plan
    shot = np.arange(2 * count + 1)[None] > 0
    request = Request(gap="bounded", bound_steps=bound_steps)
    found = CpuBackend(plan, threads=1).decode(shot, request).gaps_db[0]
    assert found.tolist() == pytest.approx([23, 74 if bound_steps > 740 else np.inf])

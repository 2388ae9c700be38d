"""Shortcuts, vector code and threads change speed and nothing else."""

from functools import partial

import numpy as np
import pytest

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from gpudecode.core import DecoderCore
from tests import cases
from tests.checks import assert_same_decoding


def assert_paths_agree(dem, shots, *, packed, step_db=0.1, correlated=False):
    cpu = DecoderCore.of_model(dem, step_db=step_db, correlated=correlated).cpu
    make = partial(CpuBackend, cpu.graph, cpu.reweighting)
    plain = make(threads=1, use_shortcuts=False, use_vectors=False)
    vectors = make(threads=2, use_shortcuts=False)
    fast = [make(threads=1, use_vectors=False), make(threads=2)]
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


@pytest.mark.parametrize(("d", "p", "rounds"), [(7, 0.001, 1500), (7, 0.002, 700)])
def test_long_shots_that_are_searched_a_stretch_at_a_time(d, p, rounds):
    dem = cases.surface_model(d, p, rounds)
    shots = cases.sample(dem, 200, bit_packed=True)
    graph = DecoderCore.of_model(dem).graph
    plain, fast = CpuBackend(graph, threads=2, use_shortcuts=False), CpuBackend(graph, threads=2)
    flagged = []
    for gap, bound_steps in [
        ("bounded", 100),
        ("bounded", 400),
        ("extra", 150),
        ("extra_graph", 200),
    ]:
        request = Request(gap=gap, bound_steps=bound_steps, packed_shots=True)
        expected = plain.decode(shots, request).gaps_db
        assert (fast.decode(shots, request).gaps_db == expected).all()
        flagged.append(np.isfinite(expected).mean())
    assert 0.1 < np.mean(flagged) < 0.9

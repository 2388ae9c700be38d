"""The CPU engine against the reference, the paper's authors and fusion-blossom."""

import itertools

import fusion_blossom
import numpy as np
import pytest
import stim
from hypothesis import given, settings

from gpudecode import Decoder
from tests import cases
from tests.checks import assert_matches_authors, assert_matches_reference, assert_theorems_hold
from tests.reference import union_find as reference


@pytest.mark.parametrize("name", cases.PAPER_CASES)
def test_authors_shots_agree(name):
    dem, shots, expected = cases.paper_case(name)
    decoder = Decoder.from_detector_error_model(dem, backend="cpu", **cases.PAPER_OPTIONS)
    assert_matches_authors(decoder, shots, expected, cases.PAPER_OPTIONS["step_db"])


def test_cluster_graph_joins_sources_whose_fronts_do_not_touch():
    dem = cases.model_in_db(("D0 L0", 8), ("D0", 8), ("D0 D1", 5), ("D1 D2", 2))
    decoder = Decoder.from_detector_error_model(dem)
    results = [decoder.decode_soft([[0, 1, 1]], gap=gap, stats=True) for gap in cases.GAPS]
    assert [result.gaps_db[0, 0] for result in results] == [16, 16, 12, 16]
    assert results[0].stats.growth_rounds.tolist() == [10]


@settings(max_examples=120)
@given(case=cases.random_cases)
def test_random_graphs_match_reference(case):
    options = dict(case)
    seed = options.pop("seed")
    dem = cases.random_model(seed)
    assert_matches_reference(dem, cases.random_shots(dem, 8, seed), **options)


SMALL_GRAPHS = {
    "chain": cases.chain(7, p=0.2),
    "surface": cases.model_of(
        stim.Circuit.generated(
            "surface_code:unrotated_memory_x",
            distance=2,
            rounds=2,
            after_clifford_depolarization=0.05,
            before_measure_flip_probability=0.1,
        )
    ),
    "ring": cases.model_in_db(*[(f"D{i} D{i + 1}", 3) for i in range(6)], ("D6 D0 L0", 3)),
    "three boundaries": cases.model_in_db(
        *[(f"D{i} D{j}", 2 + (i * j) % 3) for i, j in itertools.combinations(range(6), 2) if j % 2],
        ("D0 L0", 4),
        ("D2 L1", 4),
        ("D4", 2),
        ("D4 D5 L1", 6),
    ),
}


@pytest.mark.parametrize("name", SMALL_GRAPHS)
def test_every_syndrome_of_small_graphs(name):
    dem = SMALL_GRAPHS[name]
    graph = reference.Graph(dem, 0.5, skip_unobserved=False)
    decoder = Decoder.from_detector_error_model(dem, step_db=0.5, skip_unobserved=False)
    explained = []
    for shot in itertools.product([0, 1], repeat=dem.num_detectors):
        try:
            reference.Shot(graph, np.flatnonzero(shot).tolist())
            explained.append(shot)
        except reference.NoCorrection:
            with pytest.raises(ValueError, match="no correction"):
                decoder.decode(shot)
    assert_matches_reference(dem, np.array(explained), 8, step_db=0.5, skip_unobserved=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", cases.MATCHABLE)
def test_corpus_matches_reference(name):
    dem, shots = cases.corpus_case(name, 1000)
    if name == "floquet_k66":  # The reference takes minutes for each of its observables.
        return assert_theorems_hold(Decoder(dem), shots[:50], 20, 200 * 0.1)
    assert_matches_reference(dem, shots[: 2 if dem.num_detectors > 500 else 4])
    assert_theorems_hold(Decoder.from_detector_error_model(dem), shots, 20, 200 * 0.1)


@pytest.mark.parametrize("name", ["tess_colour_d5", "tess_bb_72"])
def test_unmatchable_corpus_is_refused(name):
    circuit = stim.Circuit.from_file(cases.shared("corpus", name, "circuit.stim"))
    with pytest.raises(ValueError, match=r"error\(.*more than two detectors.*not matchable"):
        Decoder.from_stim_circuit(circuit)


@pytest.mark.parametrize(("d", "p"), [(3, 0.02), (5, 0.008), (7, 0.004)])
def test_predictions_equal_fusion_blossom_union_find(d, p):
    dem = cases.surface_model(d, p)
    graph = reference.Graph(dem)
    # A virtual vertex for each boundary edge.
    virtual = {at: dem.num_detectors + at for at, edge in enumerate(graph.edges) if edge.u < 0}
    edges = [(virtual.get(at, e.u), e.v, e.length) for at, e in enumerate(graph.edges)]
    initializer = fusion_blossom.SolverInitializer(
        dem.num_detectors + len(virtual), edges, list(virtual.values())
    )
    solver = fusion_blossom.SolverSerial(initializer, max_tree_size=0)
    shots = cases.sample(dem, 2000)
    result = Decoder.from_detector_error_model(dem).decode_soft(shots, gap="cluster")
    sure = np.flatnonzero(result.gaps_db[:, 0] > 0)
    assert len(sure) > 1900
    for shot in sure:
        events = sorted(set(np.flatnonzero(shots[shot]).tolist()) & graph.decoded)
        solver.solve(fusion_blossom.SyndromePattern(defect_vertices=events))
        flips = sum(len(graph.edges[edge].flips) for edge in solver.subgraph())
        solver.clear()
        assert result.predictions[shot, 0] == flips % 2, shot

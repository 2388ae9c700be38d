"""The cascade's chances of error are true, finite, and deeper on request."""

import numpy as np
import pytest
import sinter
import stim
from numpy.testing import assert_allclose, assert_array_equal

import gpudecode
from bench import workloads
from bench.checks.chances import Judged, judge
from bench.codes import checks, family
from bench.codes.circuits import bicycle_circuit, colour_circuit
from gpudecode import CascadeDecoder
from gpudecode.cli.main import main
from tests import cases

pytestmark = pytest.mark.calibrates

MEMORY = cases.surface_circuit(5, 0.004)
COLOUR = colour_circuit(5, 4, 0.003)
Y_BIASED = family.memory(
    family.css(*checks.triangular_colour(5)), 1, family.Noise((0.003, 0.08, 0.003))
)
KINDS = {
    "graph": (lambda: workloads.from_circuit("", MEMORY), 100_000),
    "colour": (lambda: workloads.from_circuit("", COLOUR), 60_000),
    "Y-biased": (lambda: workloads.from_circuit("", Y_BIASED), 20_000),
    "bicycle": (lambda: workloads.code_capacity("", checks.gross(), 0.05), 10_000),
}
DEAR_KINDS = {
    "circuit": (lambda: workloads.from_circuit("", bicycle_circuit(144, 6, 0.005)), 30_000),
    "lifted product": (lambda: workloads.code_capacity("", checks.lifted_product(), 0.07), 2000),
    "3D toric": (lambda: workloads.code_capacity("", checks.toric_3d(6), 0.19), 1500),
}


@pytest.mark.parametrize(
    "kind", [*KINDS, *(pytest.param(name, marks=pytest.mark.slow) for name in DEAR_KINDS)]
)
def test_errors_seen_are_those_expected(kind):
    make, count = (KINDS | DEAR_KINDS)[kind]
    workload = make()
    judged = judge(CascadeDecoder(workload.dem), workload, count)
    assert judged.seen.sum() > 100
    assert judged.holds, judged


def test_the_check_can_fail():
    seen = np.array([100, 40])
    assert Judged(seen, np.array([100, 30.0])).holds
    assert not Judged(seen, np.array([130, 10.0])).holds
    assert not Judged(seen, np.array([220, 90.0])).holds


@pytest.fixture(scope="module", params=[MEMORY, COLOUR], ids=["graph", "hypergraph"])
def case(request):
    sampler = request.param.compile_detector_sampler(seed=1)
    return CascadeDecoder(request.param), *sampler.sample(30_000, separate_observables=True)


def test_no_prediction_is_called_certain_and_sure_shots_are_ranked(case):
    decoder, shots, actual = case
    result = decoder.decode_soft(shots)
    assert (result.error_probabilities > 0).all()
    assert_allclose(result.error_probabilities, 1 / (1 + 10 ** (result.gaps_db / 10)))
    assert_array_equal(result.predictions, decoder.decode_batch(shots))
    assert result.gaps_db[~shots.any(axis=1)].min() == result.gaps_db.max()
    assert len(np.unique(result.gaps_db[result.gaps_db > 25])) > 10
    kept = np.argsort(result.gaps_db[:, 0])[len(shots) // 4 :]
    wrong = result.predictions != actual
    assert wrong[kept].sum() < wrong.sum() / 20


@pytest.mark.slow
def test_a_deeper_search_is_as_honest_and_sharper(case):
    decoder, shots, actual = case
    usual, deep = (decoder.decode_soft(shots, max_gap_db=bound) for bound in (20, 60))
    assert (deep.stages > 1).sum() > 1.2 * (usual.stages > 1).sum()
    assert (deep.predictions != actual).sum() <= 1.05 * (usual.predictions != actual).sum()
    assert 0.5 < (deep.predictions != actual).sum() / deep.error_probabilities.sum() < 2
    assert_array_equal(decoder.decode_soft(shots).gaps_db, usual.gaps_db)
    with pytest.raises(ValueError, match="max_gap_db must be a number"):
        decoder.decode_soft(shots, max_gap_db=-1)


@pytest.mark.slow
def test_two_faults_are_never_wrong_and_all_but_certain():
    decoder = CascadeDecoder(COLOUR)
    checks, flips = decoder.check_matrix.T.tocsr(), decoder.faults_matrix.T.tocsr()
    first, second = (checks @ checks.T).nonzero()
    pick = np.random.default_rng(0).choice(len(first), 20_000)
    shots, actual = ((m[first[pick]] + m[second[pick]]).toarray() % 2 for m in (checks, flips))
    result = decoder.decode_soft(shots)
    wrong = result.predictions != actual
    assert wrong.sum() > 30
    assert result.gaps_db[wrong].max() < 60


@pytest.mark.parametrize("method", ["graph", "hypergraph"])
def test_an_observable_that_nothing_flips_is_certain(method):
    dem = cases.surface_model(3, 0.02) + stim.DetectorErrorModel("logical_observable L1")
    result = CascadeDecoder(dem, method=method).decode_soft(cases.sample(dem, 50))
    assert np.isfinite(result.gaps_db[:, 0]).all()
    assert (result.error_probabilities[:, 1] == 0).all()


def test_an_observable_that_the_detectors_give_away_is_certain():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 D2 L0\nerror(0.1) D0 D3")
    shots = cases.sample(dem, 100)
    assert np.isinf(CascadeDecoder(dem).decode_soft(shots).gaps_db).all()
    dem += stim.DetectorErrorModel("error(1e-20) D1 D2 D3")  # Too rare for any trial to fail.
    gaps_db = CascadeDecoder(dem, method="hypergraph").decode_soft(shots).gaps_db
    assert 40 < gaps_db.min() <= gaps_db.max() < np.inf


def test_a_model_that_cannot_be_sampled_has_finite_gaps():
    dem = cases.surface_model(3, 0.01) + stim.DetectorErrorModel("error(0.3) D1 D2 D24")
    decoder = CascadeDecoder(dem, ignore_hyperedges=True, skip_unobserved=False)
    assert np.isfinite(decoder.decode_soft(np.zeros((1, 25), bool)).gaps_db).all()


@pytest.mark.slow
def test_every_way_in_passes_its_bound_on(tmp_path, monkeypatch):
    circuit = cases.surface_circuit(3, 0.006)
    dem, shots = cases.model_of(circuit), cases.sample(cases.model_of(circuit), 2000)
    decoder, packed = CascadeDecoder(dem), np.packbits(shots, axis=1, bitorder="little")
    deep = decoder.decode_soft(shots, max_gap_db=30).gaps_db[:, 0]
    assert (deep != decoder.decode_soft(shots).gaps_db[:, 0]).any()
    assert (deep <= 22).sum() < (deep <= 30).sum()

    (counts,) = gpudecode.collect(dem, max_shots=2000, cascade=True, max_gap_db=30)
    same = decoder.decode_soft(cases.engine_shots(dem, 2000)[0], max_gap_db=30)
    assert counts.flagged == (same.gaps_db <= 30).sum()

    discarding = gpudecode.SinterPostselectingDecoder(cascade=True, max_gap_db=30)
    compiled = discarding.compile_decoder_for_dem(dem=dem)
    found = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
    assert_array_equal(found[:, -1], deep <= 30)
    sampler = gpudecode.SinterGapSampler(cascade=True, max_gap_db=30)
    sampling = sampler.compiled_sampler_for_task(sinter.Task(circuit=circuit))
    # One shot in a few hundred has such a gap, and sinter's samplers take no seed.
    keys = (key for _ in range(100) for key in sampling.sample(256).custom_counts)
    assert any(23 < int(key[1:]) <= 30 for key in keys)

    monkeypatch.chdir(tmp_path)
    dem.to_file("m.dem")
    packed.tofile("s.b8")
    flags = "--cascade --max_gap_db 30 --dem m.dem --in s.b8 --out p.01 --gaps_out g.csv"
    assert not main(["predict", *flags.split()])
    assert_allclose(np.loadtxt("g.csv", skiprows=1), deep)

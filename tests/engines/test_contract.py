"""What every engine promises, on every back end."""

import pickle
from functools import cache

import numpy as np
import pytest
import stim
from numpy.testing import assert_array_equal

from gpudecode.backends.protocol import CountRequest, Request
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import DecoderOptions
from gpudecode.engines.building import build_engine
from gpudecode.engines.counting import Batch, Tally, sampled
from gpudecode.model.sampler import make_sampler
from gpudecode.model.stim_model import StimModel
from gpudecode.shots.arrays import ShotError
from tests import cases
from tests.checks import assert_same_decoding
from tests.cuda.conftest import cupy, emulator, simulated  # noqa: F401
from tests.engines.elimination import elimination  # noqa: F401

pytestmark = pytest.mark.usefixtures("elimination")

# One error is likelier than not, a second observable is never seen, and D17 is never flipped.
DEM = cases.surface_model(3, 0.01, 2).flattened()
DEM += stim.DetectorErrorModel("error(0.7) D16 L0\nerror(0.1) L1\ndetector D17")
MODEL, SHOTS = StimModel.of(DEM), np.uint8(cases.sample(DEM, 24))
SETTINGS = GapSettings("bounded", 20, 0.1)
SOFT = Request.of(SETTINGS)
CASCADE = {"correlated": True, "effort": 1}
ENGINES = {
    "Union-Find": {},
    "correlated": {"correlated": True},
    "graph": CASCADE | {"method": "graph"},
    "hypergraph": CASCADE | {"method": "hypergraph"},
    "elimination": CASCADE | {"method": "elimination"},
}


def build(name, **more):
    options = {"backend": "cpu", "skip_unobserved": False} | ENGINES[name] | more
    return build_engine(MODEL, DecoderOptions(**options), warns=False)


on_cpu = cache(build)


@pytest.fixture(params=ENGINES)
def name(request):
    return request.param


@pytest.fixture(params=["cpu", "cuda"])
def engine(request, name):
    if request.param == "cpu":
        return on_cpu(name)
    request.getfixturevalue("cupy")
    return build(name, backend="cuda")


def packed(bits):
    return np.packbits(bits, axis=1, bitorder="little")


def test_results_are_the_cpus_in_any_order_and_packing(engine, name):
    expected = on_cpu(name).decode(SHOTS, SOFT)
    assert expected.predictions.shape == expected.gaps_db.shape == (len(SHOTS), 2)
    assert (expected.gaps_db >= 0).all()
    assert (expected.stages is None) == engine.has_statistics
    order = np.random.default_rng(0).permutation(len(SHOTS))
    assert_same_decoding(engine.decode(SHOTS[order], SOFT), expected.rows(order))
    found = engine.decode(packed(SHOTS), Request(packed_shots=True, packed_predictions=True))
    assert_array_equal(found.predictions, packed(expected.predictions))
    assert found.gaps_db is None
    assert engine.decode(SHOTS[:0], SOFT).gaps_db.shape == (0, 2)


def test_corrections_explain_the_shots_and_give_the_predictions(engine):
    chosen, columns = engine.correct(SHOTS, False).astype(np.int64), engine.columns
    assert_array_equal((chosen @ columns.check_matrix().T).toarray() % 2, SHOTS)
    flips = (chosen @ columns.faults_matrix().T).toarray() % 2
    assert_array_equal(flips, engine.decode(SHOTS, Request()).predictions)


def test_a_shot_with_no_correction_is_named(engine):
    shots = SHOTS[:5].copy()
    shots[3, 17] = 1
    with pytest.raises(ShotError, match="hot 3 has no correction"):
        engine.decode(shots, SOFT)


def test_its_own_counting_is_that_of_the_common_loop(engine, name):
    sampler, numbers = make_sampler(MODEL), range(7, 37)
    request = CountRequest(
        sampler=sampler, seed=5, shots=numbers, settings=SETTINGS, details=True, stats=True
    )
    counts = engine.count(request)
    tally = Tally(SETTINGS, details=True, stats=True).count(
        on_cpu(name), [sampled(sampler, 5, numbers, 2)]
    )
    assert +counts == tally.counts
    assert tally.shots == 30 > tally.errors > 0


def test_discarded_shots_are_counted_and_not_decoded(name):
    shots, mask = SHOTS.copy(), packed(np.eye(18, dtype=np.uint8)[17:])[0]
    shots[::3, 17] = 1  # No engine could explain it.
    flips = packed(on_cpu(name).decode(SHOTS, Request()).predictions)
    flips[:2] ^= 1
    tally = Tally(SETTINGS).count(on_cpu(name), [Batch(packed(shots), flips)], mask)
    assert (tally.shots, tally.discards, tally.errors) == (24, 8, 1)


def test_priors_are_used_or_refused(name):
    engine = on_cpu(name)
    own = np.tile(engine.columns.weights, (len(SHOTS), 1))
    if name in ("correlated", "elimination"):
        with pytest.raises(ValueError, match="edge_weights"):
            engine.decode(SHOTS, SOFT, own)
        return
    assert_same_decoding(engine.decode(SHOTS, SOFT, own), engine.decode(SHOTS, SOFT))
    assert (engine.decode(SHOTS, SOFT, own / 2).gaps_db != engine.decode(SHOTS, SOFT).gaps_db).any()


def test_threads_and_a_pickled_model_change_nothing(name):
    options = on_cpu(name, threads=2).options
    again = build_engine(*pickle.loads(pickle.dumps((MODEL, options))), warns=False)
    assert_same_decoding(again.decode(SHOTS, SOFT), on_cpu(name, threads=1).decode(SHOTS, SOFT))

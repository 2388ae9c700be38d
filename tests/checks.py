"""Comparisons that several test files use."""

import functools
import math

import numpy as np
from numpy.testing import assert_array_equal

from gpudecode import Decoder
from gpudecode.model.stim_model import StimModel
from tests.cases import GAPS
from tests.reference import union_find as reference
from tests.reference.heralds import find_heralds, standing_apart
from tests.reference.reweighting import Model


def assert_matches_reference(
    dem, shots, max_gap_db=20.0, step_db=0.1, skip_unobserved=True, **method
):
    if method:
        # The reference reads heralds that stand apart. A random model's joined ones are left out.
        errors = [(p, parts) for p, parts in reference.errors_of(dem) if p]
        found = find_heralds(errors, dem.num_detectors)
        assert set(np.flatnonzero(StimModel.of(dem).parsed.find_heralds())) == found
        heralds = found & standing_apart(errors)
        method |= {} if heralds == found else {"use_heralds": heralds}
        solve = Model(dem, step_db, skip_unobserved, "correlated" in method, heralds).shot
    else:
        solve = functools.partial(reference.Shot, reference.Graph(dem, step_db, skip_unobserved))
    decoder = Decoder(
        dem, backend="cpu", step_db=step_db, skip_unobserved=skip_unobserved, **method
    )
    expected = [solve(np.flatnonzero(shot).tolist()) for shot in shots]
    bound = math.floor(max_gap_db / step_db + 1e-9)
    predictions = [shot.prediction for shot in expected]
    assert_array_equal(decoder.decode_batch(shots), predictions)
    for gap in GAPS:
        gaps, stats = zip(*(shot.answer(gap, bound) for shot in expected), strict=True)
        # With statistics, without, and shot by shot, the engine takes different paths.
        found = decoder.decode_soft(shots, gap=gap, max_gap_db=max_gap_db, stats=True)
        quick = decoder.decode_soft(shots, gap=gap, max_gap_db=max_gap_db)
        alone = [decoder.decode_soft([s], gap=gap, max_gap_db=max_gap_db) for s in shots]
        assert_array_equal(found.predictions, predictions)
        for gaps_db in found.gaps_db, quick.gaps_db, [result.gaps_db[0] for result in alone]:
            assert_array_equal(gaps_db, np.array(gaps) * step_db, err_msg=gap)
        for name in stats[0]:
            wanted = [row[name] for row in stats]
            assert_array_equal(getattr(found.stats, name), wanted, err_msg=f"{gap} {name}")
    assert_theorems_hold(decoder, shots, max_gap_db, bound * step_db)
    assert_corrections_explain(decoder, shots)


def assert_same_results(found, expected, rows):
    for name, array in vars(expected).items():
        assert_array_equal(getattr(found, name), array[rows], err_msg=name)


def assert_corrections_explain(decoder, shots, **options):
    corrections = decoder.decode_to_correction(shots, **options).astype(np.int64)
    assert_array_equal((corrections @ decoder.check_matrix.T).toarray() % 2, shots)
    flips = (corrections @ decoder.faults_matrix.T).toarray() % 2
    assert_array_equal(flips, decoder.decode_batch(shots, **options))


def assert_theorems_hold(decoder, shots, max_gap_db, bound_db):
    cluster, bounded, extra, extra_graph = (
        decoder.decode_soft(shots, gap=gap, max_gap_db=max_gap_db).gaps_db for gap in GAPS
    )
    within, defined = cluster <= bound_db, np.isfinite(extra)
    assert (extra[defined] <= cluster[defined]).all()
    assert (cluster <= extra_graph).all()
    assert defined[within].all()
    assert_array_equal(extra_graph[within], cluster[within])
    assert_array_equal(np.isfinite(extra_graph), defined)
    assert_array_equal(bounded, np.where(within, cluster, np.inf))


def assert_same_decoding(found, expected):
    for name in "predictions", "gaps_db", "stats":
        assert_array_equal(getattr(found, name), getattr(expected, name), err_msg=name)


def assert_matches_authors(decoder, shots, expected, step_db):
    cluster = decoder.decode_soft(shots, gap="cluster", stats=True)
    extra = decoder.decode_soft(shots, gap="extra", max_gap_db=20)
    sure = expected["cluster_gap_steps"] > 0
    assert_array_equal(cluster.gaps_db[:, 0], expected["cluster_gap_steps"] * step_db)
    assert_array_equal(cluster.stats.growth_rounds, expected["growth_rounds"])
    assert_array_equal(np.isfinite(extra.gaps_db[:, 0]), expected["extra_gap_defined"])
    assert_array_equal(cluster.predictions[sure, 0], expected["prediction"][sure])

"""The complementary gap against a search through every set of errors."""

import itertools

import numpy as np
import pytest
import stim
from numpy.testing import assert_allclose, assert_array_equal

import gpudecode
from tests import cases

# No two classes tie. Three boundaries, an observable in the bulk, a likely error,
# and one that no detector sees.
EDGES = [
    ("D0 L0", 7.3), ("D0 D1", 4.1), ("D1 D2 L1", 3.7), ("D2", 6.27), ("D1 D3", -2.9), ("D3", 5.4),
    ("D0 D3", 8.8), ("D2 L0", 9.53), ("L0", 12.1), ("D4 L2", 3.3),
]  # fmt: skip


def test_equals_brute_force():
    dem = cases.model_in_db(*EDGES)
    names = [*(f"D{at}" for at in range(5)), "L0", "L1", "L2"]
    flips = np.array([[name in targets.split() for name in names] for targets, _ in EDGES])
    sets = np.array(list(itertools.product([0, 1], repeat=len(EDGES))))
    effects, weights = sets @ flips % 2, sets @ [db for _, db in EDGES]
    shots = np.unique(effects[:, :5], axis=0)
    lightest = np.array(
        [
            [
                [
                    weights[(effects[:, :5] == shot).all(axis=1) & (column == flip)].min(
                        initial=np.inf
                    )
                    for flip in (0, 1)
                ]
                for column in effects[:, 5:].T
            ]
            for shot in shots
        ]
    )
    result = gpudecode.complementary_gap(dem, shots)
    assert_allclose(result.gaps_db, np.abs(lightest[..., 0] - lightest[..., 1]), atol=0.01)
    assert_array_equal(result.predictions, lightest.argmin(axis=2))


def test_loops_in_the_bulk_are_refused():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 L0\nerror(0.1) D0 D1")
    with pytest.raises(ValueError, match=r"loops in the bulk.*decode_soft"):
        gpudecode.complementary_gap(dem, [[0, 0]])

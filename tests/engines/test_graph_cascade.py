"""The cascade on small graphs, against a search through every set of errors."""

import itertools

import numpy as np
import stim

from gpudecode import CascadeDecoder
from tests import cases

COUNT = 14
BITS = 1 << np.arange(8)
EVERY = np.array(list(itertools.product((0, 1), repeat=COUNT)))


def two_small_graphs(rng):
    """Eleven edges on two sets of detectors, and three errors that flip an edge of each."""
    first = [(-1, 0), (0, 1), (1, 2), (2, 3), (-1, 3), (0, 2), (1, 3)]
    second = [(-1, 4), (4, 5), (5, 6), (-1, 6)]
    pairs = list(itertools.product(first, second))
    errors = [[edge] for edge in first + second]
    errors += [pairs[at] for at in rng.choice(len(pairs), 3, replace=False)]
    steps, symptoms, lines = 2 * rng.integers(30, 70, COUNT), np.zeros((COUNT, 8), int), []
    for at, edges in enumerate(errors):
        parts = [[k for k in edge if k >= 0] + [7] * (edge == (-1, 0)) for edge in edges]
        symptoms[at, list(itertools.chain(*parts))] = 1
        text = " ^ ".join(" ".join(f"D{k}" for k in part) for part in parts).replace("D7", "L0")
        lines.append(f"error({1 / (1 + 10 ** (steps[at] / 100))}) {text}")
    return stim.DetectorErrorModel("\n".join(lines)), symptoms, steps


def compare_with_the_lightest(effort):
    """By shot: whether the prediction is its, and how far the gap exceeds the true margin."""
    agrees, excess_db = [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        dem, symptoms, steps = two_small_graphs(rng)
        lightest = np.full(256, np.inf)  # By syndrome, and then with the observable flipped.
        np.minimum.at(lightest, EVERY @ symptoms % 2 @ BITS, EVERY @ steps)
        shots = (rng.random((60, COUNT)) < 0.15) @ symptoms[:, :7] % 2
        margin_db = (lightest[128:] - lightest[:128])[shots @ BITS[:7]] / 10
        result = cases.uncalibrated(CascadeDecoder(dem, effort=effort, method="graph"), shots)
        agrees += list((result.predictions[:, 0] == (margin_db < 0)) | (margin_db == 0))
        excess_db += list((result.gaps_db[:, 0] - np.abs(margin_db))[np.abs(margin_db) < 15])
    return np.array(agrees), np.array(excess_db)


def test_small_models_against_exhaustive_search():
    (quick, _), (agrees, excess_db) = map(compare_with_the_lightest, (0, 1))
    assert len(excess_db) > 500
    # These graphs are so noisy that Union-Find often misses the lightest set.
    assert agrees.mean() > 0.975
    assert (~agrees).sum() < 0.7 * (~quick).sum()
    assert np.median(excess_db) <= 0
    assert (excess_db > 10).mean() < 0.005

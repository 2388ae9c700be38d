"""The emulator catches what it is trusted to catch."""

import numpy as np
import pytest

from tests.cuda.emulator.program import Buffer, KernelFault, run_launch

BUGS = (
    *("none", "missing barrier", "vote as barrier", "block race", "shared overrun"),
    *("global overrun", "divergent barrier", "partial mask", "endless loop", "bad shift"),
)
EXPECTED = np.tile(np.roll(np.arange(32), -1), 4)

pytestmark = pytest.mark.usefixtures("emulator")


def pass_round(bug, build, lane_order=2):
    out = np.zeros(128, np.int32)
    run_launch(
        "pass_round",
        np.uint64([BUGS.index(bug), 0]),
        [Buffer([1], out.view(np.uint8), is_output=True)],
        blocks=2,
        threads=64,
        shared_bytes=4 * 64,
        build=build,
        lane_order=lane_order,
        most_steps=1000,
    )
    return out


@pytest.mark.parametrize(
    "build",
    ["plain", *(pytest.param(name, marks=pytest.mark.slow) for name in ("address", "thread"))],
)
def test_a_correct_kernel_passes(build):
    assert (pass_round("none", build) == EXPECTED).all()


@pytest.mark.parametrize("lane_order", range(4))
def test_a_missing_barrier_changes_the_result(lane_order):
    assert (pass_round("missing barrier", "plain", lane_order) != EXPECTED).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "build", "report"),
    [
        ("missing barrier", "thread", "data race"),
        ("vote as barrier", "thread", "data race"),
        ("block race", "thread", "data race"),
        ("shared overrun", "address", "use-after-poison"),
        ("global overrun", "address", "heap-buffer-overflow"),
        ("bad shift", "address", "shift exponent 32"),
        ("divergent barrier", "plain", "divergent barrier"),
        ("partial mask", "plain", "mask"),
        ("endless loop", "plain", "endless loop"),
    ],
)
def test_planted_bug_is_reported(bug, build, report):
    with pytest.raises(KernelFault, match=report):
        pass_round(bug, build)

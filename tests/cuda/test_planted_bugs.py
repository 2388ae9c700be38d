"""Bugs planted in the cascade's kernels and the loop search fail the checks that those pass."""

import hashlib
import shutil

import pytest

from gpudecode.backends.cuda.source import kernel_folder
from tests import cases
from tests.cuda.emulator import program
from tests.cuda.emulator.runtime import EmulatedRuntime
from tests.cuda.test_cascade import (
    BICYCLE,
    COLOUR,
    ERASURES,
    MEMORY,
    NOISY_MEMORY,
    TORUS,
    assert_cascade_matches,
    shots_of,
)
from tests.cuda.test_kernels import assert_kernels_match
from tests.native_build import BUILD

pytestmark = pytest.mark.slow

SYNC, NO_SYNC = "__syncwarp()", "void()"
# The file, what comes before the expression, the expression, and what replaces it.
BUGS = [
    ("cascade/sift.cu", "is_in_doubt |= ", "gaps[at] <= args.doubt", "gaps[at] < args.doubt / 2"),
    ("cascade/ensemble.cu", "rules::gap_of_ensemble(", "margin", "margin * 3 / 4"),
    ("cascade/disturbed_shot.cuh", "noise_of(edge, pass, ", "args.noise", "0"),
    ("cascade/disturbed_shot.cuh", "is_heralded()[word] = 0;\n    ", SYNC, NO_SYNC),
    ("cascade/lifting.cuh", "if (", "cost >= 0", "cost >= -100"),
    ("cascade/explanations.cuh", "start.weight - gain + ", "max(piece.gain, -piece.gain)", "0"),
    ("cascade/lists.cuh", "keys[other] = first;\n      }\n      ", SYNC, NO_SYNC),
    ("hypergraph/beliefs.cuh", "const int message = ", "magnitude(heard) == least", "false"),
    ("hypergraph/beliefs.cuh", "events, is_fresh);\n        }\n        ", SYNC, NO_SYNC),
    ("hypergraph/beliefs.cuh", "const int drawn = ((", "restart * rules::kRestartStride", "0"),
    ("hypergraph/column_order.cuh", "key = max(key - ", "2 * kEventPull", "0"),
    ("hypergraph/elimination.cuh", "const bool is_private = ", "votes(own)", "1u"),
    ("hypergraph/cycle_descent.cuh", "put(changes()[lost], ", "-weights()[column]", "0"),
    ("hypergraph/cluster_search.cuh", "if (", "is_chosen", "false"),
    ("hypergraph/solver.cu", "rules::gap_of_search(margin, ", "violations", "0"),
    (
        "cascade/sift.cu",
        "count += __popc(events & ",
        "args.decoded_mask[word]",
        "0u",
    ),
    ("hypergraph/cluster_search.cuh", "disbelief += max(", "0", "9"),
    ("hypergraph/solver.cu", "weight + ", "args.column_weights[column]", "0"),
    ("gaps/loop_search.cuh", "const bool improves = through < ", "(reach + 1) / 2", "reach / 4"),
    ("gaps/loop_search.cuh", "through) > through;\n    ", SYNC, NO_SYNC),
]
CIRCUITS = {"cascade": [MEMORY, NOISY_MEMORY, ERASURES], "hypergraph": [BICYCLE, COLOUR]}


@pytest.fixture(scope="module")
def planted(emulator, worker_id):
    """One build has them all, and a variable of the environment chooses among them."""
    folder = BUILD / f"planted-{worker_id}"
    shutil.copytree(kernel_folder(), folder, dirs_exist_ok=True)
    for number, (name, before, right, wrong) in enumerate(BUGS):
        text = (folder / name).read_text()
        assert text.count(before + right) == 1, (name, right)
        choice = f'(atoi(getenv("PLANTED_BUG")) == {number} ? ({wrong}) : ({right}))'
        (folder / name).write_text(text.replace(before + right, before + choice))
    version = hashlib.sha256(repr(BUGS).encode()).hexdigest()
    for build in "plain", "thread":
        flags, linking = program.BUILDS[build]
        program.BUILDS[f"{folder.name}-{build}"] = (
            [*flags, f"-I{folder}", f"-DBUGS_{version}"],
            linking,
        )
    return folder.name


def check(planted, family, finds_races):
    runtime = EmulatedRuntime(f"{planted}-{'thread' if finds_races else 'plain'}")
    count = 4 if finds_races else 100
    for circuit in CIRCUITS.get(family, ()):
        assert_cascade_matches(runtime, circuit, shots_of(circuit, count))
    if family == "gaps":
        assert_kernels_match(runtime, TORUS, cases.sample(TORUS, count), ["bounded"], 60)


@pytest.mark.parametrize("family", ["cascade", "hypergraph", "gaps"])
def test_the_checks_pass_with_no_bug(planted, monkeypatch, family):
    monkeypatch.setenv("PLANTED_BUG", "-1")
    for finds_races in False, True:
        check(planted, family, finds_races)


@pytest.mark.parametrize("number", range(len(BUGS)))
def test_a_bug_is_caught(planted, monkeypatch, number):
    monkeypatch.setenv("PLANTED_BUG", str(number))
    name, _, right, _ = BUGS[number]
    with pytest.raises(AssertionError, match="data race" if right == SYNC else None):
        check(planted, name.partition("/")[0], right == SYNC)

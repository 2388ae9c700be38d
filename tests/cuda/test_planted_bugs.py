"""The cases of `selftest` catch bugs that are planted in the kernels.

pytest tests/cuda/test_planted_bugs.py -m ""
"""

import hashlib
import shutil
from collections import namedtuple
from functools import partial

import pytest

from gpudecode.backends.cuda.backend import CudaBackend
from gpudecode.backends.cuda.source import kernel_fields, kernel_folder
from gpudecode.cli.hard_cases import hard_cases
from tests.cuda.emulator import program
from tests.cuda.planted_bugs import BUGS, SYNC
from tests.native_build import BUILD

Bug = namedtuple("Bug", "file before right wrong case")
LISTED = [(site, Bug(*bug)) for site, bugs in BUGS.items() for bug in bugs]
QUICK = "count_shots", "cascade/lifting.cuh", "hypergraph/column_order.cuh"


def with_bugs(name):
    """The file with all of its bugs, of which a variable of the environment chooses one."""
    text, places = (kernel_folder() / name).read_text(), {}
    for number, (_, bug) in enumerate(LISTED):
        if bug.file == name:
            assert text.count(bug.before + bug.right) == 1, bug
            start = text.index(bug.before + bug.right) + len(bug.before)
            place = start, start + len(bug.right)
            places[place] = f"(kBug == {number} ? ({bug.wrong}) : ({places.get(place, bug.right)}))"
    for (start, end), choice in sorted(places.items(), reverse=True):
        text = text[:start] + choice + text[end:]
    return text


@pytest.fixture(scope="module")
def planted(emulator, worker_id):
    folder = BUILD / f"planted-{worker_id}"
    shutil.copytree(kernel_folder(), folder, dirs_exist_ok=True)
    for name in {bug.file for _, bug in LISTED}:
        (folder / name).write_text(with_bugs(name))
    with (folder / "warp.cuh").open("a") as header:
        header.write('const int kBug = atoi(getenv("PLANTED_BUG"));\n')
    version = hashlib.sha256(repr([bug[:4] for _, bug in LISTED]).encode()).hexdigest()
    for build in "plain", "thread":
        flags, linking = program.BUILDS[build]
        own = [*flags, f"-I{folder}", f"-DBUGS_{version}"]
        program.BUILDS[f"{folder.name}-{build}"] = own, linking
    return folder.name


def build_for(bug):
    return "thread" if bug.right == SYNC else "plain"


def problem_with(name):
    (case,) = (case for case in hard_cases() if case.name == name)
    return case.find_problem(partial(CudaBackend, is_cramped=True), 1)


def test_each_kernel_and_each_header_of_the_cascade_has_two():
    headers = [path for path in kernel_folder().glob("*/*.cuh") if path.parent.name != "shared"]
    sites = {f"{p.parent.name}/{p.name}" for p in headers if p.parent.name != "gaps"}
    assert {site for site, bugs in BUGS.items() if len(bugs) >= 2} == sites | kernel_fields().keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "build"), sorted({(bug.case, build_for(bug)) for _, bug in LISTED})
)
def test_the_cases_pass_with_no_bug(planted, simulated, monkeypatch, case, build):
    monkeypatch.setenv("PLANTED_BUG", "-1")
    simulated.build = f"{planted}-{build}"
    assert problem_with(case) is None


@pytest.mark.parametrize(
    "number",
    [
        pytest.param(
            number,
            id=f"{number}-{site}",
            marks=[pytest.mark.slow] * (site not in QUICK or bug != BUGS[site][0]),
        )
        for number, (site, bug) in enumerate(LISTED)
    ],
)
def test_a_bug_is_caught(planted, simulated, monkeypatch, number):
    monkeypatch.setenv("PLANTED_BUG", str(number))
    _, bug = LISTED[number]
    simulated.build = f"{planted}-{build_for(bug)}"
    assert problem_with(bug.case)

"""Every benchmark's entry point runs, at a toy size. No test judges a speed."""

import os
import re
import subprocess
import sys

import pytest

from tests.cases import ROOT

ENTRY_POINTS = sorted(
    ".".join(path.relative_to(ROOT / "bench").with_suffix("").parts).removesuffix(".__main__")
    for path in (ROOT / "bench").rglob("*.py")
    if '"__main__"' in path.read_text()
)
# Those that need arguments, or have several parts.
CALLS = {
    "accuracy": ["", "."],
    "cascade": ["peer", "effort", "rare", "corpus"],
    "checks.calibration": ["."],
    "hyperedges": ["peers --folder .", "effort", "rounds"],
    "gpu_model": ["--device T4 --case 0 --shots 8"],
    "checks.postselection": ["."],
    "checks.rare_rates": ["coverage", "counts", "paper --distances 3 --max_seconds 2"],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "call", [f"{name} {rest}" for name in ENTRY_POINTS for rest in CALLS.get(name, [""])]
)
def test_it_runs_and_reports(call, tmp_path):
    if call.startswith("gpu_model"):
        pytest.importorskip("cuda.bindings")
    run = subprocess.run(
        [sys.executable, "-m", *f"bench.{call}".split()],
        env=os.environ | {"BENCH_TINY": "1", "PYTHONPATH": str(ROOT)},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert run.returncode == 0, run.stderr
    assert re.search(r"\d", run.stdout) or list(tmp_path.glob("*.png"))

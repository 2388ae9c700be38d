"""Every benchmark's entry point runs, at a toy size. No test judges a speed."""

import os
import re
import subprocess
import sys

import pytest

from gpudecode import _native
from tests.cases import ROOT

ENTRY_POINTS = sorted(
    ".".join(path.relative_to(ROOT / "bench").with_suffix("").parts).removesuffix(".__main__")
    for path in (ROOT / "bench").rglob("*.py")
    if '"__main__"' in path.read_text()
)
NUMBER = r"-?[\d,]*\.?\d+(?:e[-+]?\d+)?"
# For each call: a line of its report, with # for a number, and how many such lines it must have.
# The peers for hyperedges are optional, so their lines do not count.
REPORTS = {
    "accuracy": (r"\| .+( \| #){5} \| #.* \| # \|", 15),
    "accuracy .": None,  # It draws a figure.
    "boundaries": (r"(\| # ){7}\|", 4),
    "cascade peer": (r"\| .+ \| # \| # \| # \| .+", 8),
    "cascade effort": (r"\| .+ \| effort=# \| # of # \| # µs \|", 3),
    "cascade rare": (r"\| .+ \| # \(# to #\) \|", 6),
    "cascade corpus": (r"\| .+( \| #){6} \|", 14),
    "cascade noisy": (r"\| d=.+ \| # \| # \| #.* \| #.* \|", 6),
    "cascade rounds": (r"\| d=.+( \| #){4} .+", 2),
    "checks.chances hardware": (r"\| sycamore_\w+ \| # \| # \|.+", 3),
    "checks.chances models": (r"\| Steane, even \|  \| # \| # \|.+", 1),
    "checks.chances depth": (r"\| tess_colour_d5 \| .+( \| #){3} \|", 3),
    "checks.postselection .": (r"\| \w+( \| #){4} \|", 10),
    "checks.rare_rates coverage": (r".+: flagged #, held in # of #; errors #, held in # of #", 6),
    "checks.rare_rates counts": (r".+: # \(# to #\), counted # \(# to #\)", 12),
    "checks.rare_rates paper --distances 3 --max_seconds 2": (r"d=3: flagged # .+ errors # .+", 1),
    "checks.thresholds": (r".+: # ± #% \(published: #%\)", 3),
    "checks.visited_ties": (r"\| \w+( \| # ± #){3} \| # \|", 2),
    "correlated": (r"\| .+ \| # \| #.* \| #.* \|", 6),
    "fitting hardware": (r"\| d.+ \| # \| #.* \| # \|", 4),
    "fitting simulation": (r"\| .+( \| #){4} .+ \| # \|", 1),
    "fitting right": (r"\| .+( \| #){5} \|", 1),
    "fitting cost": (r"Fitting takes # s, # .+ MB\.", 1),
    "gpu_model --device T4 --case 0 --shots 8": (r"Modelled: .+ cycles_per_shot #, shots 8, .+", 1),
    "gpu_model.corpus": (r"\| .+ \| # of # \| # .+", 1),
    "gpu_model.end_to_end": (r"\| d = 5( \| #){3} \| #, \w+( \| #){5} \|", 1),
    "gpu_model.host": (r"\| d = #, \w+( \| #.*){3}", 6),
    "gpu_model.launches": (r"\| .+( \| #.*){3} \| #% \|", 1),
    "hyperedges peers --folder .": (r"\| .+ \| effort=# \| # of # \| #.* \| # \| .+", 21),
    "hyperedges effort": (r"\| .+ \| effort=2 \| # of # \| # µs \|", 2),
    "hyperedges rounds": (r"\| .+( \| #){4} .+", 3),
    "hyperedges.features windows": (r"\| .+( \| #){3} .+ \| #; # \| #; # \|", 2),
    "hyperedges.features rare": (r"\| .+ \| # \| # \(# to #\) \| \w+ \|", 4),
    "hyperedges.features gross": (r"\| .+ \| # \(# to #\) \| # s \|", 1),
    "hyperedges.features single": (r"\| tess_\w+ \| # \| .+", 1),
    "hyperedges.features capacity": (r"\| Gross, p=#%( \| #){3} \| .+", 2),
    "priors readout": (r"\| .+Decoder( \| #){3} .+", 3),
    "priors heralds": (r"\| The cascade \| # of # \| # µs \|", 1),
    "hyperedges long": (r"\| p=#% \| # \| # of # \| # \| .+", 4),
    "sampling": (r"(\| # ){6}\|", 2),
    "scaling": (r"d=#: two threads # times one .+ PyMatching's #", 2),
    "shortcuts": (r"\| \w+ \| # \| .+", len(_native.SHORTCUTS)),
    "spellings": (r"\| .+( \| #){4} \| (# to #, in #)? \|.+", 4),
    "switching": (r"\| .+( \| # at #x){4} \|", 3),
    "targets": (r"\| .+ \| # \| bounded #.+", 22),
    "weights": (r"d=#, #% erasure: use_heralds #.+ # without heralds\.", 3),
    "windows": (r"\| .+ \| # \| # \| #.+ \| #% \|", 5),
}


def test_every_entry_point_has_a_report():
    assert sorted({call.split()[0] for call in REPORTS}) == ENTRY_POINTS


@pytest.mark.slow
@pytest.mark.parametrize("call", REPORTS)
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
    if call.endswith(" ."):
        assert min(figure.stat().st_size for figure in tmp_path.glob("*.png")) > 5000
    if REPORTS[call]:
        line, least = REPORTS[call]
        found = re.findall(f"(?m)^{line.replace('#', NUMBER)}$", run.stdout)
        assert len(found) >= least, run.stdout

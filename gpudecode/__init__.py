"""A batch Union-Find decoder for Stim models that also says how sure it is.

The names here are the public interface. The submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpudecode.applications.backlog import Backlog, backlog_check
from gpudecode.applications.complementary import complementary_gap
from gpudecode.applications.switching import SwitchingDecoder, SwitchingResult
from gpudecode.decoder import Decoder
from gpudecode.graph.boundaries import Boundary
from gpudecode.results import PairGaps, ShotStats, SoftResult
from gpudecode.windows.decoder import WindowedDecoder
from gpudecode.windows.stream import WindowedResult, WindowedStream

if TYPE_CHECKING:
    from gpudecode.applications.sinter_adapters import (
        SinterDecoder,
        SinterGapSampler,
        SinterPostselectingDecoder,
        SinterSwitchingDecoder,
        SinterWindowedDecoder,
        sinter_decoders,
    )
    from gpudecode.collecting.collection import collect
    from gpudecode.collecting.counts import Counts
    from gpudecode.collecting.counts_file import read_counts
    from gpudecode.estimating.estimate import estimate_rates
    from gpudecode.estimating.results import Rate, RateEstimates
    from gpudecode.studies.fpga import FpgaTiming, fpga_luts, fpga_timing
    from gpudecode.studies.postselection import (
        GapCalibration,
        PostselectionCurve,
        calibrate_gaps,
        postselection_curve,
    )
    from gpudecode.studies.six_layer import six_layer_circuit

__all__ = [
    "Backlog",
    "Boundary",
    "Counts",
    "Decoder",
    "FpgaTiming",
    "GapCalibration",
    "PairGaps",
    "PostselectionCurve",
    "Rate",
    "RateEstimates",
    "ShotStats",
    "SinterDecoder",
    "SinterGapSampler",
    "SinterPostselectingDecoder",
    "SinterSwitchingDecoder",
    "SinterWindowedDecoder",
    "SoftResult",
    "SwitchingDecoder",
    "SwitchingResult",
    "WindowedDecoder",
    "WindowedResult",
    "WindowedStream",
    "backlog_check",
    "calibrate_gaps",
    "collect",
    "complementary_gap",
    "estimate_rates",
    "fpga_luts",
    "fpga_timing",
    "postselection_curve",
    "read_counts",
    "sinter_decoders",
    "six_layer_circuit",
]

# Loaded on first use, because sinter takes about a second to import.
_MODULE_OF = {
    name: module
    for module, names in {
        "applications.sinter_adapters": (
            "SinterDecoder",
            "SinterGapSampler",
            "SinterPostselectingDecoder",
            "SinterSwitchingDecoder",
            "SinterWindowedDecoder",
            "sinter_decoders",
        ),
        "collecting.collection": ("collect",),
        "collecting.counts": ("Counts",),
        "collecting.counts_file": ("read_counts",),
        "estimating.estimate": ("estimate_rates",),
        "estimating.results": ("Rate", "RateEstimates"),
        "studies.fpga": ("FpgaTiming", "fpga_luts", "fpga_timing"),
        "studies.postselection": (
            "GapCalibration",
            "PostselectionCurve",
            "calibrate_gaps",
            "postselection_curve",
        ),
        "studies.six_layer": ("six_layer_circuit",),
    }.items()
    for name in names
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'gpudecode' has no attribute {name!r}")
    return getattr(import_module(f"gpudecode.{_MODULE_OF[name]}"), name)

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

if TYPE_CHECKING:
    from gpudecode.applications.sinter_adapters import (
        SinterDecoder,
        SinterGapSampler,
        SinterPostselectingDecoder,
        SinterSwitchingDecoder,
        sinter_decoders,
    )
    from gpudecode.studies.collection import collect
    from gpudecode.studies.counts import Counts
    from gpudecode.studies.counts_file import read_counts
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
    "ShotStats",
    "SinterDecoder",
    "SinterGapSampler",
    "SinterPostselectingDecoder",
    "SinterSwitchingDecoder",
    "SoftResult",
    "SwitchingDecoder",
    "SwitchingResult",
    "backlog_check",
    "calibrate_gaps",
    "collect",
    "complementary_gap",
    "fpga_luts",
    "fpga_timing",
    "postselection_curve",
    "read_counts",
    "sinter_decoders",
    "six_layer_circuit",
]

# Loaded on first use, because sinter takes about a second to import.
_LAZY_MODULES = (
    "studies.fpga",
    "studies.six_layer",
    "studies.counts_file",
    "studies.collection",
    "studies.postselection",
    "applications.sinter_adapters",
)


def __getattr__(name: str) -> Any:
    for module_name in _LAZY_MODULES if name in __all__ else ():
        if found := getattr(import_module(f"gpudecode.{module_name}"), name, None):
            return found
    raise AttributeError(f"module 'gpudecode' has no attribute {name!r}")

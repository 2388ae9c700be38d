"""A batch Union-Find decoder for Stim models that also says how sure it is.

The names here are the public interface. The submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpudecode.decoder import Decoder
from gpudecode.results import ShotStats, SoftResult

if TYPE_CHECKING:
    from gpudecode.applications.sinter_adapters import (
        SinterDecoder,
        SinterGapSampler,
        SinterPostselectingDecoder,
        sinter_decoders,
    )
    from gpudecode.studies.collection import collect
    from gpudecode.studies.counts import Counts
    from gpudecode.studies.counts_file import read_counts
    from gpudecode.studies.fpga import FpgaTiming, fpga_luts, fpga_timing
    from gpudecode.studies.six_layer import six_layer_circuit

__all__ = [
    "Counts",
    "Decoder",
    "FpgaTiming",
    "ShotStats",
    "SinterDecoder",
    "SinterGapSampler",
    "SinterPostselectingDecoder",
    "SoftResult",
    "collect",
    "fpga_luts",
    "fpga_timing",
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
    "applications.sinter_adapters",
)


def __getattr__(name: str) -> Any:
    for module_name in _LAZY_MODULES if name in __all__ else ():
        if found := getattr(import_module(f"gpudecode.{module_name}"), name, None):
            return found
    raise AttributeError(f"module 'gpudecode' has no attribute {name!r}")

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

__all__ = [
    "Decoder",
    "ShotStats",
    "SinterDecoder",
    "SinterGapSampler",
    "SinterPostselectingDecoder",
    "SoftResult",
    "sinter_decoders",
]

# Loaded on first use, because sinter takes about a second to import.
_LAZY_MODULES = ("applications.sinter_adapters",)


def __getattr__(name: str) -> Any:
    for module_name in _LAZY_MODULES if name in __all__ else ():
        if found := getattr(import_module(f"gpudecode.{module_name}"), name, None):
            return found
    raise AttributeError(f"module 'gpudecode' has no attribute {name!r}")

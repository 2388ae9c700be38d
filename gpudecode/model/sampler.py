"""The engine's sampler for a model, which gives the same shots on every platform."""

from __future__ import annotations

import re
from functools import cache

from gpudecode import _native
from gpudecode.model.stim_model import StimModel

_NUMBER = re.compile(r"(?<=[( ])-?\d[\d.]*(?:e[-+]?\d+)?(?=[,)])")
_SAMPLER_DIGITS = 12  # Fewer than any platform prints.


def with_digits(model: str, digits: int) -> str:
    rounded = cache(lambda number: f"{float(number):.{digits}g}")
    return _NUMBER.sub(lambda found: rounded(found[0]), model)


def make_sampler(model: StimModel, version: int = 2) -> _native.Sampler:
    """`version` is that of the stored counts."""
    own = model if version == 1 else StimModel(with_digits(model.text, _SAMPLER_DIGITS))
    return _native.Sampler(own.parsed, version)

"""With BENCH_TINY=1, every benchmark runs at a toy size. That shows only that it runs."""

from __future__ import annotations

import os
from typing import TypeVar

from gpudecode.engines import calibration_shots

IS_TINY = bool(os.environ.get("BENCH_TINY"))
if IS_TINY:  # Trial shots would take most of a toy run's time.
    calibration_shots._BATCHES = 1

_Size = TypeVar("_Size")


def sized(full: _Size, tiny: _Size) -> _Size:
    return tiny if IS_TINY else full

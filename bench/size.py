"""With BENCH_TINY=1, every benchmark runs at a toy size. That shows only that it runs."""

from __future__ import annotations

import os
from typing import TypeVar

IS_TINY = bool(os.environ.get("BENCH_TINY"))

_Size = TypeVar("_Size")


def sized(full: _Size, tiny: _Size) -> _Size:
    return tiny if IS_TINY else full

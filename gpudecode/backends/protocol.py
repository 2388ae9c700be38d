"""What a back end is asked, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

from gpudecode.options import GAPS


@dataclass(frozen=True, kw_only=True)
class Request:
    gap: str | None = None  # None asks for predictions alone.
    bound_steps: int = 0
    stats: bool = False
    packed_shots: bool = False
    packed_predictions: bool = False

    @property
    def gap_code(self) -> int:
        """The number by which the kernels know the gap."""
        return 0 if self.gap is None else 1 + GAPS.index(self.gap)


@dataclass(frozen=True)
class Decoded:
    """Arrays with a row for each shot, in the same memory space as the shots."""

    predictions: Any
    gaps_db: Any  # None if no gap was asked for.
    stats: Any  # A column for each of STAT_NAMES, or None.

    def rows(self, rows: slice) -> Decoded:
        return Decoded(*(None if array is None else array[rows] for array in vars(self).values()))


class Backend(Protocol):
    """Every back end returns the same bits for the same graph, shots and request."""

    @property
    def name(self) -> str: ...

    def decode(self, shots: Any, request: Request) -> Decoded:
        """`shots` has passed `check_layout`. Raises ShotError for the first bad one."""
        ...

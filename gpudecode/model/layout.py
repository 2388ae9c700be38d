"""What a back end is handed: the layout of shots, and a plan for decoding them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native


@dataclass(frozen=True, kw_only=True)
class ShotLayout:
    num_detectors: int
    step_db: float
    decoded: NDArray[np.bool_]  # By detector.
    flipped_detectors: NDArray[np.uint8]  # Flipped in every shot, by errors with p > 0.5.
    flipped_observables: NDArray[np.uint8]  # Flipped in every prediction, by the same.

    @property
    def num_observables(self) -> int:
        return len(self.flipped_observables)

    def native_layout(self) -> _native.ShotLayout:
        flipped = np.packbits(self.flipped_detectors, bitorder="little")
        return _native.ShotLayout(
            self.num_detectors,
            np.packbits(self.decoded, bitorder="little"),
            flipped if flipped.any() else flipped[:0],
            self.flipped_observables,
        )


class Plan(Protocol):
    """An engine's tables and schedule. The CPU and the GPU give the same bits for it."""

    @property
    def layout(self) -> ShotLayout: ...

    @property
    def has_stages(self) -> bool:
        """A plan with stages has a gap of its own, and no statistics."""

    def native(self) -> _native.Engine: ...

    def syndromes(self) -> Any:
        """Sparse: the detectors of each error that it can explain."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """Turns what a cascade has found into gaps. See rules.cuh."""

    fields: dict[str, int]
    most_gaps: NDArray[np.int32]  # By observable.
    offsets: NDArray[np.int32]  # By gap.

    @cached_property
    def native(self) -> _native.Calibration:
        return _native.Calibration(self.fields, self.most_gaps, self.offsets)

"""A plan is a list of steps, each one kernel over a chunk's shots or over a list of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpudecode.backends.cuda.devices import DeviceInfo
from gpudecode.backends.cuda.runtime import Shape
from gpudecode.backends.cuda.source import MOST_BLOCK_WARPS

# Without asking for more, which not every device can give.
MOST_BLOCK_BYTES = 48 * 1024
# A fifth of a second at 1.25 GHz. A display's watchdog allows two seconds.
LAUNCH_CYCLES = 250_000_000


class PerShot(NamedTuple):
    """Stands for an array of the chunk, with a row for each shot. Steps share it by its name."""

    name: str
    width: int = 1
    dtype: type[np.generic] = np.uint32
    offset: int = 0
    spare: int = 0  # Items beyond the rows.


class ShotList(NamedTuple):
    kind: str  # "pending", "spilled" or "doubtful".
    number: int


@dataclass(frozen=True)
class Warps:
    """What a kernel needs that gives each shot a warp."""

    most: int  # On a multiprocessor. Its launch bounds hold its registers down to allow them.
    cycles: int  # That a warp takes for a shot, with the others at work. Seldom too few.
    shared_bytes: int = 0
    global_bytes: int = 0

    def resident(self, device: DeviceInfo, in_block: int) -> int:
        block_bytes = in_block * self.shared_bytes
        fitting = device.shared_bytes // max(1, device.allocated_bytes(block_bytes))
        return (
            min(fitting, 16, self.most // in_block) * in_block * (block_bytes <= MOST_BLOCK_BYTES)
        )

    def shape(self, device: DeviceInfo, rows: int, room: int) -> Shape:
        """`room` is the bytes for all their global memory. One warp gets its own regardless."""
        warps = max((MOST_BLOCK_WARPS, 2, 1), key=lambda count: self.resident(device, count))
        blocks = max(1, self.resident(device, warps) // warps) * device.multiprocessors
        if self.global_bytes:
            warps = max(1, min(warps, rows, room // self.global_bytes))
            blocks = max(1, min(blocks, room // (warps * self.global_bytes)))
        blocks = 1 if device.is_cramped else blocks
        return Shape(min(-(-rows // warps), blocks), warps, warps * self.shared_bytes)

    def wave(self, device: DeviceInfo, room: int) -> int:
        """The shots that run at once."""
        shape = self.shape(device, 1 << 30, room)
        return shape.blocks * shape.warps

    def shots_in_time(self, device: DeviceInfo, room: int) -> int:
        """For one launch: whole waves, and one at least."""
        waves = 4 if device.is_cramped else max(1, LAUNCH_CYCLES // max(1, self.cycles))
        return self.wave(device, room) * waves


@dataclass(frozen=True)
class Step:
    kernel: str
    arguments: dict[str, Any]
    warps: Warps | None = None  # Or it is a quick kernel, with `lanes` for each shot.
    lanes: int = 1
    takes: ShotList | None = None  # None for every shot.
    passes_on: ShotList | None = None


def laid_out(sizes: Mapping[str, int], start: int = 0) -> dict[str, int]:
    """The arguments that place a warp's arrays, which have these sizes in bytes."""
    places = {}
    for name, size in sizes.items():
        places[f"{name}_at"] = start
        start += -(-size // 32) * 32
    return places | {"workspace_bytes": start}

"""The device memory for one chunk of shots, and the kernels that run on it."""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from gpudecode.backends.cuda.runtime import DeviceArray
from gpudecode.backends.cuda.source import BLOCK_THREADS, BLOCK_WARPS
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Decoded, Request
from gpudecode.shot_arrays import bad_value, no_correction, packed_width

# The most nodes that let four blocks share one sm_80 multiprocessor's 164 KB.
SHARED_CAPACITY = 344
_BLOCKS_PER_MULTIPROCESSOR = 4


class Status(IntEnum):
    """As in arguments.cuh."""

    NEXT_SHOT, NUM_SPILLED, NEXT_SPILLED, NUM_FOR_HOST, NO_CORRECTION, BAD_VALUE = range(6)


def workspace_bytes(capacity: int, index_bytes: int) -> int:
    """Mirrors Workspace in workspace.cuh."""
    table = capacity + capacity // 2 + 33
    exact = table * (4 + index_bytes) + capacity * (16 + 2 * index_bytes)
    return -(-exact // 16) * 16


class Chunk:
    """Fill `shots`, then `start`, then `finish`. All of it goes on the current stream."""

    def __init__(
        self, tables: DeviceTables, request: Request, *, rows: int, spill_bytes: int
    ) -> None:
        self.tables = tables
        self._request = request
        self._runtime = runtime = tables.runtime
        arguments = tables.arguments(request)
        self._most_blocks = _BLOCKS_PER_MULTIPROCESSOR * runtime.multiprocessors
        self._shared_capacity = min(SHARED_CAPACITY, tables.num_nodes)
        block_bytes = BLOCK_WARPS * workspace_bytes(tables.num_nodes, 4)
        self._spill_blocks = 0
        if tables.num_nodes > self._shared_capacity:
            self._spill_blocks = max(1, min(self.blocks(rows), spill_bytes // block_bytes))
        host_rows = rows if arguments["all_gaps_on_host"] or request.gap == "extra_graph" else 0
        self.shots = runtime.empty((rows, tables.words_per_shot), np.uint32)
        self.status = runtime.empty(len(Status), np.uint32)
        self.arguments: dict[str, Any] = arguments | {
            "shots": self.shots,
            "status": self.status,
            "spilled": runtime.empty(rows, np.int32),
            "flips": runtime.empty(rows, np.uint32),
            "true_flips": runtime.empty(rows, np.uint32),
            "gap_steps": runtime.empty((rows, arguments["num_answers"]), np.int32),
            "global_workspaces": runtime.empty(self._spill_blocks * block_bytes, np.uint8),
            "host_shot_numbers": runtime.empty(host_rows, np.int32),
            "host_shots": runtime.empty((host_rows, tables.words_per_shot), np.uint32),
        }

    def reset(self, count: int) -> None:
        self.arguments["num_shots"] = count
        self._runtime.zero(self.status)

    def pack_from_device(self, shots: DeviceArray) -> None:
        bits = np.dtype(f"u{shots.dtype.itemsize}")
        one, minus_zero = np.array([1, -0.0]).astype(shots.dtype).view(bits).astype(np.int64)
        layout = {
            "address": shots.data.ptr,
            "shot_stride": shots.strides[0],
            "column_stride": shots.strides[1],
            "item_bytes": shots.dtype.itemsize,
            "one": one,
            "zero_ignores": minus_zero,
            "is_packed": int(self._request.packed_shots),
            "num_columns": shots.shape[1],
        }
        self._runtime.launch("pack_shots", self.blocks(len(shots)), self.arguments | layout)

    def start(self, results: Decoded) -> None:
        """Queues the decoding. `results` is on the device, with a row for each shot."""
        self.arguments |= vars(results)
        count, num_nodes = self.arguments["num_shots"], self.tables.num_nodes
        # The full cluster gap visits most of the graph, so shared memory would only spill.
        all_spill = (
            self._spill_blocks > 0 and self.arguments["gap"] == Request(gap="cluster").gap_code
        )
        if not all_spill:
            size = workspace_bytes(self._shared_capacity, 2)
            space = {"capacity": self._shared_capacity, "workspace_bytes": size}
            self._runtime.launch(
                "decode_in_shared_memory",
                self.blocks(count),
                self.arguments | space,
                BLOCK_WARPS * size,
            )
        if self._spill_blocks:
            spill: dict[str, Any] = {
                "capacity": num_nodes,
                "workspace_bytes": workspace_bytes(num_nodes, 4),
            }
            if all_spill:
                spill["spilled"] = None
            self._runtime.launch(
                "decode_in_global_memory", self._spill_blocks, self.arguments | spill
            )
        self.launch_per_shot("finish_shots", count, {})

    def finish(self) -> None:
        """Waits, raises for the first bad shot, and has the CPU find the gaps left to it."""
        status, count = self._runtime.download(self.status).tolist(), self.arguments["num_shots"]
        if status[Status.BAD_VALUE] >= max(1, status[Status.NO_CORRECTION]):
            raise bad_value(count - status[Status.BAD_VALUE], packed=self._request.packed_shots)
        if status[Status.NO_CORRECTION]:
            raise no_correction(count - status[Status.NO_CORRECTION])
        if status[Status.NUM_FOR_HOST]:
            self._find_gaps_on_host(status[Status.NUM_FOR_HOST])

    def launch_per_shot(self, kernel: str, count: int, more: dict[str, Any]) -> None:
        blocks = min(-(-count // BLOCK_THREADS), self._most_blocks)
        self._runtime.launch(kernel, blocks, self.arguments | more)

    def blocks(self, count: int) -> int:
        """For kernels in which a warp takes a shot."""
        return min(-(-count // BLOCK_WARPS), self._most_blocks)

    def _find_gaps_on_host(self, count: int) -> None:
        runtime, cpu = self._runtime, self.tables.cpu
        rows = runtime.download(self.arguments["host_shots"][:count]).view(np.uint8)
        found = cpu.decode(
            rows[:, : packed_width(cpu.graph.num_detectors)],
            replace(self._request, packed_shots=True),
        )
        # Kept in `arguments`, so that the pool does not reuse them while the kernel reads them.
        self.arguments["host_gaps_db"] = runtime.upload(found.gaps_db)
        self.arguments["host_stats"] = None if found.stats is None else runtime.upload(found.stats)
        self.launch_per_shot("insert_host_gaps", count, {"num_host_shots": count})

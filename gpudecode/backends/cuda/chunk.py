"""The device memory for one chunk of shots, and the kernels that run on it."""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from gpudecode.backends.cuda.gap_tables import gap_limit, gaps_need_host
from gpudecode.backends.cuda.overrides import override_tables
from gpudecode.backends.cuda.runtime import DeviceArray, Launch, Shape
from gpudecode.backends.cuda.sizing import MOST_WARPS, PassSizes
from gpudecode.backends.cuda.source import MOST_BLOCK_WARPS
from gpudecode.backends.cuda.tables import DeviceTables, Pass
from gpudecode.backends.protocol import Request
from gpudecode.shots.arrays import ShotError, bad_value, no_correction, packed_width
from gpudecode.shots.weights import ShotWeights

_GLOBAL_WARPS = 16  # On a multiprocessor.


class Status(IntEnum):
    """As in arguments.cuh. The first pass's counters follow the status, and then the next's."""

    NUM_FOR_HOST, NO_CORRECTION, BAD_VALUE = range(3)
    NUM_PENDING, NEXT_PENDING, NUM_SPILLED, NEXT_SPILLED = range(4, 8)


class Chunk:
    """`reset`, fill `shots`, `start`, then `finish`. All of it goes on the current stream."""

    def __init__(
        self,
        tables: DeviceTables,
        request: Request,
        passes: list[tuple[Pass, PassSizes]],
        *,
        rows: int,
        spill_bytes: int,
    ) -> None:
        self.tables = tables
        self.rows = rows
        self.count = 0
        self._request = replace(request, weights=None)
        self._runtime = runtime = tables.runtime
        self._weights: tuple[ShotWeights, slice] | None = None
        self._zeroed = runtime.empty(4 * (1 + len(passes)) + rows, np.uint32)
        self.status = self._zeroed[:-rows]
        self.shots = runtime.empty((rows, tables.words_per_shot), np.uint32)
        self.results = tables.cpu.allocate(rows, request, runtime)
        self.arguments = self._allocate(request) | vars(self.results)
        self._counted: list[Launch] = []
        self._steps: list[Launch] = []
        if tables.flips_events:
            self._steps.append(self.launch("flip_events", 32, tables.flip_arguments))
        most_bytes = max(sizes.global_bytes * sizes.may_spill for _, sizes in passes)
        most_warps = min(rows, _GLOBAL_WARPS * runtime.device.multiprocessors)
        spill_bytes = max(most_bytes, min(spill_bytes, most_warps * most_bytes))
        self.arguments["global_workspaces"] = runtime.empty(spill_bytes, np.uint8)
        for at, (one, sizes) in enumerate(passes):
            self._add_pass(one, sizes, self.status[4 + 4 * at :], most_warps)
        self._add_finish(passes[-1][0])

    def launch(self, kernel: str, lanes_per_shot: int, more: dict[str, Any]) -> Launch:
        """A kernel that loops over the chunk's shots, however many it then has."""
        most = MOST_WARPS * self._runtime.device.multiprocessors // MOST_BLOCK_WARPS
        blocks = min(-(-self.rows * lanes_per_shot // (32 * MOST_BLOCK_WARPS)), most)
        return self._bind(kernel, Shape(blocks), more)

    def reset(self, count: int) -> None:
        if count != self.count:
            self.count = count
            for launch in self._counted:
                launch.struct["num_shots"] = count
        self._runtime.zero(self._zeroed)

    def set_weights(self, weights: ShotWeights, rows: slice) -> None:
        self._weights = weights, rows
        tables = override_tables(self.tables.cpu.graph, weights, rows)
        uploaded = {name: self._runtime.upload(table) for name, table in tables.items()}
        for launch in self._steps:
            launch.update(uploaded)

    def start(self) -> None:
        for launch in self._steps:
            launch.run()

    def finish(self, status: list[int]) -> None:
        """Raises for the first bad shot, and has the CPU decode the shots left to it."""
        weights, self._weights = self._weights, None
        for_host, uncorrected, bad = status[:3]
        if bad and bad >= uncorrected:
            raise bad_value(self.count - bad, packed=self._request.packed_shots)
        if uncorrected:
            raise no_correction(self.count - uncorrected)
        if for_host:
            self._decode_on_host(for_host, weights)

    def _allocate(self, request: Request) -> dict[str, Any]:
        tables, rows, empty = self.tables, self.rows, self._runtime.empty
        survey, flips_events = tables.cpu.survey_for(request), tables.flips_events
        answers = 0 if survey is None else survey.num_gaps
        self._corrections = empty((rows, tables.common.get("correction_words", 0)), np.uint32)
        return tables.common | {
            "num_gaps": answers,
            "prediction_bytes": self.results.predictions.shape[1],
            "all_gaps_on_host": int(gaps_need_host(survey, request.gap)),
            "shots": self.shots,
            "events": empty(self.shots.shape, np.uint32) if flips_events else self.shots,
            "assumed_flips": empty((rows, tables.flip_words), np.uint32) if flips_events else None,
            "status": self.status,
            "needs_host": self._zeroed[-rows:],
            # The list of pending shots is spent before that of the CPU's is made.
            "host_shot_numbers": empty(rows, np.int32),
            "spilled": empty(rows, np.int32),
            "flips": empty(rows * tables.flip_words, np.uint32),
            "gap_steps": empty((rows, answers), np.int32),
        }

    def _add_pass(
        self, one: Pass, sizes: PassSizes, counters: DeviceArray, most_warps: int
    ) -> None:
        device, arguments = self._runtime.device, one.arguments | {"counters": counters}
        if one.flip_word is None:
            arguments["corrections"] = self._corrections
        else:
            arguments["flips"] = self.arguments["flips"][one.flip_word :]
            if "partner_starts" in arguments:
                arguments["first_corrections"] = self._corrections
        if sizes.settles_first and sizes.capacity:
            arguments["pending"] = self.arguments["host_shot_numbers"]
            self._steps.append(self.launch("settle_shots", 1, arguments))
        if sizes.capacity:
            arguments |= {
                "capacity": sizes.capacity,
                "change_capacity": sizes.change_capacity or 0,
                "workspace_bytes": sizes.shared_bytes,
            }
            kernel = "decode_fixed" if sizes.change_capacity is None else "decode_changing"
            self._steps.append(self._bind(kernel, sizes.shared_shape(device, self.rows), arguments))
        if sizes.may_spill:
            arguments |= {
                "capacity": sizes.all_nodes,
                "change_capacity": sizes.all_changes,
                "workspace_bytes": sizes.global_bytes,
                "most_spilled": min(self.rows, sizes.most_shots(device, spilled=True)),
                "spilled": self.arguments["spilled"] if sizes.capacity else None,
            }
            warps = min(most_warps, len(self.arguments["global_workspaces"]) // sizes.global_bytes)
            in_block = min(warps, MOST_BLOCK_WARPS)
            shape = Shape(warps // in_block, in_block)
            self._steps.append(self._bind("decode_in_global_memory", shape, arguments))

    def _add_finish(self, last: Pass) -> None:
        request = self._request
        more = {
            "gap": request.gap_code,
            "limit": gap_limit(request),
            "bound_steps": request.bound_steps,
            "packs_predictions": int(request.packed_predictions),
        }
        if not last.arguments.get("is_two_sided", True):
            more |= {name: last.arguments[name] for name in ("num_terminals", "gap_of_pair")}
        self._steps.append(self.launch("finish_shots", 1, more))

    def _bind(self, kernel: str, shape: Shape, more: dict[str, Any]) -> Launch:
        arguments = self.arguments | more | {"num_shots": self.count}
        self._counted.append(Launch(self._runtime, kernel, shape, arguments))
        return self._counted[-1]

    def _decode_on_host(self, count: int, weights: tuple[ShotWeights, slice] | None) -> None:
        runtime, cpu = self._runtime, self.tables.cpu
        shape = Shape(min(-(-count // 128), 8 * runtime.device.multiprocessors))
        gathered = runtime.empty((count, self.tables.words_per_shot), np.uint32)
        arguments = self.arguments | {"num_host_shots": count, "host_shots": gathered}
        Launch(runtime, "gather_host_shots", shape, arguments).run()
        rows = runtime.download(gathered).view(np.uint8)[:, : packed_width(cpu.graph.num_detectors)]
        numbers = runtime.download(self.arguments["host_shot_numbers"][:count])
        request = replace(self._request, packed_shots=True)
        if weights is not None:
            request = replace(request, weights=weights[0].of_shots(numbers + weights[1].start))
        try:
            found = cpu.decode(rows, request)
        except ShotError as error:
            raise error.moved_by(int(numbers[error.shot]) - error.shot) from None
        if weights is not None and request.weights is not None:
            weights[0].needs_rebuilding[weights[1]][numbers] |= request.weights.needs_rebuilding
        for name, array in vars(found).items():
            arguments[f"host_{name}"] = None if array is None else runtime.upload(array)
        # Kept, so that the pool does not reuse its arrays while the kernel reads them.
        self._insertion = Launch(runtime, "insert_host_results", shape, arguments)
        self._insertion.run()

"""The device memory for one chunk of shots, and the kernels that run on it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from gpudecode.backends.cuda.overrides import override_tables, prior_tables
from gpudecode.backends.cuda.runtime import DeviceArray, Launch, Shape
from gpudecode.backends.cuda.source import MOST_BLOCK_WARPS
from gpudecode.backends.cuda.steps import PerShot, ShotList, Step
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Request
from gpudecode.shots.arrays import ShotError, bad_value, no_correction, packed_width

_QUICK_WARPS = 32  # On a multiprocessor.


class Status(IntEnum):
    """As in arguments.cuh. The lengths of the steps' lists follow."""

    NUM_FOR_HOST, NO_CORRECTION, BAD_VALUE = range(3)


def common_arrays(tables: DeviceTables, num_gaps: int) -> dict[str, PerShot | None]:
    shots, flips_events = PerShot("shots", tables.words_per_shot), tables.flips_events
    return {
        "shots": shots,
        "events": shots._replace(name="events") if flips_events else shots,
        "assumed_flips": PerShot("assumed_flips", tables.flip_words) if flips_events else None,
        "host_shot_numbers": PerShot("host_shot_numbers", 1, np.int32),
        "flips": PerShot("flips", tables.flip_words),
        "gap_steps": PerShot("gap_steps", num_gaps, np.int32),
    }


def row_bytes(tables: DeviceTables, request: Request, steps: list[Step]) -> int:
    """What a chunk needs for each shot."""
    arguments = [common_arrays(tables, tables.cpu.num_gaps(request)), *(s.arguments for s in steps)]
    arrays = {v[:2] for own in arguments for v in own.values() if isinstance(v, PerShot)}
    results = vars(tables.cpu.allocate(1, request)).values()
    words = sum(width for _, width in arrays) + len(steps) + 1
    return 4 * words + sum(array.nbytes for array in results if array is not None)


class Chunk:
    """`reset`, fill `shots`, `start`, then `finish`. All of it goes on the current stream.

    `room` is the most bytes for the warps' global memory.
    """

    def __init__(
        self, tables: DeviceTables, request: Request, steps: list[Step], *, rows: int, room: int
    ) -> None:
        self.tables = tables
        self.rows = rows
        self.count = 0
        self._request = request.kind
        self._runtime = runtime = tables.runtime
        self._with_weights: Request | None = None
        self._arrays: dict[Hashable, DeviceArray] = {}
        self._lists = [step.passes_on for step in steps if step.passes_on]
        turns = [self._turns(step, room) for step in steps]
        num_status = len(Status) + len(self._lists)
        num_launches = sum(map(len, turns))
        self._zeroed = runtime.empty(num_status + num_launches + len(steps) + rows, np.uint32)
        self.status = self._zeroed[:num_status]
        self.results = tables.cpu.allocate(rows, request, runtime)
        shapes = [
            step.warps.shape(runtime.device, rows, room)
            if step.warps
            else self._quick_shape(step.lanes)
            for step in steps
        ]
        global_bytes = max(
            shape.blocks * shape.warps * step.warps.global_bytes if step.warps else 0
            for step, shape in zip(steps, shapes, strict=True)
        )
        num_gaps = tables.cpu.num_gaps(request)
        self.arguments = tables.common | vars(self.results)
        self.arguments |= self._resolved(common_arrays(tables, num_gaps)) | {
            "num_gaps": num_gaps,
            "prediction_bytes": self.results.predictions.shape[1],
            "status": self.status,
            "needs_host": self._zeroed[-rows:],
            "global_workspaces": runtime.empty(global_bytes, np.uint8),
        }
        self.shots = self.arguments["shots"].reshape(rows, tables.words_per_shot)
        self._counted: list[Launch] = []
        self._launches: list[tuple[int, Launch, str]] = []
        for at, (step, shape, firsts) in enumerate(zip(steps, shapes, turns, strict=True)):
            arguments = self._resolved(step.arguments) | self._list_arguments(step)
            arguments["pool_used"] = self._zeroed[num_status + num_launches + at :]
            for first in firsts:
                tickets = self._zeroed[num_status + len(self._launches) :]
                arguments |= {
                    "first_ticket": first,
                    "most_tickets": firsts.step,
                    "tickets_taken": tickets,
                }
                launch = self._bind(step.kernel, shape, arguments)
                self._launches.append((first, launch, arguments.get("priors_for", "")))

    def launch(self, kernel: str, lanes_per_shot: int, more: dict[str, Any]) -> Launch:
        """A quick kernel that loops over the chunk's shots, however many it then has."""
        return self._bind(kernel, self._quick_shape(lanes_per_shot), more)

    def longest_list(self, status: list[int], kind: str) -> int:
        lengths = zip(self._lists, status[len(Status) :], strict=True)
        return max((length for listed, length in lengths if listed.kind == kind), default=0)

    def reset(self, count: int) -> None:
        if count != self.count:
            self.count = count
            for launch in self._counted:
                launch.struct["num_shots"] = count
        self._runtime.zero(self._zeroed)

    def set_weights(self, request: Request) -> None:
        """From a request that has just this chunk's shots."""
        self._with_weights, cpu = request, self.tables.cpu
        if request.weights is not None:
            rows = slice(0, self.count)
            lists = {"": override_tables(cpu.graph_plan.graph, request.weights, rows)}
        else:
            assert request.priors is not None
            lists = prior_tables(cpu.plan, request.priors)
        uploaded = {name: self.tables.uploaded(own) for name, own in lists.items()}
        for _, launch, name in self._launches:
            launch.update(uploaded[""] | uploaded[name])

    def start(self) -> None:
        for first, launch, _ in self._launches:
            if first < self.count:
                launch.run()

    def finish(self, status: list[int]) -> None:
        """Raises for the first bad shot, and has the CPU decode the shots left to it."""
        request, self._with_weights = self._with_weights or self._request, None
        for_host, uncorrected, bad = status[:3]
        if bad and bad >= uncorrected:
            raise bad_value(self.count - bad, packed=request.packed_shots)
        if uncorrected:
            raise no_correction(self.count - uncorrected)
        if for_host:
            self._decode_on_host(for_host, request)

    def _turns(self, step: Step, room: int) -> range:
        """The first ticket of each of the step's launches."""
        in_time = step.warps.shots_in_time(self._runtime.device, room) if step.warps else self.rows
        return range(0, self.rows, min(in_time, self.rows))

    def _quick_shape(self, lanes_per_shot: int) -> Shape:
        most = _QUICK_WARPS * self._runtime.device.multiprocessors // MOST_BLOCK_WARPS
        return Shape(min(-(-self.rows * lanes_per_shot // (32 * MOST_BLOCK_WARPS)), most))

    def _array(self, array: PerShot) -> DeviceArray:
        key = array.name, array.width
        if key not in self._arrays:
            size = self.rows * array.width + array.spare
            self._arrays[key] = self._runtime.empty(size, array.dtype)
        return self._arrays[key][array.offset :]

    def _resolved(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: self._array(value) if isinstance(value, PerShot) else value
            for name, value in arguments.items()
        }

    def _list_arguments(self, step: Step) -> dict[str, Any]:
        found = {}
        roles: dict[str, ShotList | None] = {"listed": step.takes, "passed_on": step.passes_on}
        for role, listed in roles.items():
            if listed:
                found[role] = self._array(PerShot(str(listed), 1, np.int32))
                found[f"num_{role}"] = self.status[len(Status) + self._lists.index(listed) :]
        return found

    def _bind(self, kernel: str, shape: Shape, more: dict[str, Any]) -> Launch:
        arguments = self.arguments | more | {"num_shots": self.count}
        self._counted.append(Launch(self._runtime, kernel, shape, arguments))
        return self._counted[-1]

    def _decode_on_host(self, count: int, whole: Request) -> None:
        runtime, cpu = self._runtime, self.tables.cpu
        shape = Shape(min(-(-count // 128), 8 * runtime.device.multiprocessors))
        gathered = runtime.empty((count, self.tables.words_per_shot), np.uint32)
        arguments = self.arguments | {"num_host_shots": count, "host_shots": gathered}
        Launch(runtime, "gather_host_shots", shape, arguments).run()
        rows = runtime.download(gathered).view(np.uint8)[
            :, : packed_width(cpu.layout.num_detectors)
        ]
        numbers = runtime.download(self.arguments["host_shot_numbers"][:count])
        request = replace(whole.of_shots(numbers), packed_shots=True)
        try:
            found = cpu.decode(rows, request)
        except ShotError as error:
            raise error.moved_by(int(numbers[error.shot]) - error.shot) from None
        if whole.weights is not None and request.weights is not None:
            whole.weights.needs_rebuilding[numbers] |= request.weights.needs_rebuilding
        for name, array in vars(found).items():
            arguments[f"host_{name}"] = None if array is None else runtime.upload(array)
        # Kept, so that the pool does not reuse its arrays while the kernel reads them.
        self._insertion = Launch(runtime, "insert_host_results", shape, arguments)
        self._insertion.run()

"""How much shared memory a shot gets, and how many shots a launch may take."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from gpudecode.backends.cuda.devices import DeviceInfo
from gpudecode.backends.cuda.runtime import Shape
from gpudecode.backends.cuda.source import MOST_BLOCK_WARPS
from gpudecode.backends.cuda.tables import Pass, edge_chances
from gpudecode.backends.protocol import Request
from gpudecode.model.decoding_graph import BOUNDARY

# Without asking for more, which not every device can give.
MOST_BLOCK_BYTES = 48 * 1024
# On a multiprocessor. The launch bounds in decode.cu hold registers down to allow the second.
MOST_WARPS, DECODING_WARPS = 32, 24
# A thread for each shot pays while most shots have only isolated events.
MOST_EVENTS_FOR_A_THREAD = 8
# Less would leave room for no more warps, and one spill holds up its launch.
_LEAST_CAPACITY = 64
# A fifth of a second at 1.25 GHz. A display's watchdog allows two seconds.
LAUNCH_CYCLES = 250_000_000


def _table_length(capacity: int) -> int:
    return (capacity + capacity // 2 + 34) & ~1


def workspace_bytes(capacity: int, index_bytes: int, change_capacity: int | None) -> int:
    """Mirrors Workspace and ChangingShot. `change_capacity` is None for a FixedShot."""
    exact = 256 + _table_length(capacity) * (4 + index_bytes) + capacity * (16 + 2 * index_bytes)
    if change_capacity is not None:
        exact += 12 * _table_length(change_capacity)
    return -(-exact // 16) * 16


@dataclass(frozen=True)
class PassSizes:
    settles_first: bool
    capacity: int  # Zero if the shots go straight to global memory.
    change_capacity: int | None
    all_nodes: int
    all_changes: int
    searches: int

    @property
    def shared_bytes(self) -> int:
        return workspace_bytes(self.capacity, 2, self.change_capacity)

    @property
    def global_bytes(self) -> int:
        return workspace_bytes(self.all_nodes, 4, self.all_changes)

    @property
    def may_spill(self) -> bool:
        return self.capacity < self.all_nodes or (self.change_capacity or 0) < self.all_changes

    def resident_warps(self, device: DeviceInfo, in_block: int) -> int:
        block_bytes = in_block * self.shared_bytes
        fitting = device.shared_bytes // device.allocated_bytes(block_bytes)
        blocks = min(fitting, 16, DECODING_WARPS // in_block)
        return blocks * in_block * (block_bytes <= MOST_BLOCK_BYTES)

    def shared_shape(self, device: DeviceInfo, rows: int) -> Shape:
        warps = max((MOST_BLOCK_WARPS, 2, 1), key=lambda count: self.resident_warps(device, count))
        blocks = max(1, self.resident_warps(device, warps) // warps) * device.multiprocessors
        return Shape(min(-(-rows // warps), blocks), warps, warps * self.shared_bytes)

    def filling(self, device: DeviceInfo) -> PassSizes:
        """Takes up the shared memory that is too little for another block."""
        sizes, warps = self, self.shared_shape(device, 1).warps
        resident = self.resident_warps(device, warps)
        while 0 < sizes.capacity < self.all_nodes and 0 < resident < DECODING_WARPS:
            changes = sizes.change_capacity and min(self.all_changes, sizes.change_capacity + 3)
            larger = replace(sizes, capacity=sizes.capacity + 1, change_capacity=changes)
            if larger.resident_warps(device, warps) < resident:
                break
            sizes = larger
        return sizes

    def most_shots(self, device: DeviceInfo, *, spilled: bool) -> int:
        """In one launch, if each fills its workspace. The cost is a pessimistic guess."""
        nodes = self.all_nodes if spilled else self.capacity
        cycles = nodes * (300 + nodes // 4) * (1 + self.searches) // 2
        return max(1, LAUNCH_CYCLES * device.multiprocessors // max(1, cycles))


def size_pass(one: Pass, request: Request, pressure: float) -> PassSizes:
    """`pressure` rises from 1 when shots spill, because they are busier than the model says."""
    graph, has_gap = one.graph, "gap" in one.arguments
    nodes = int(graph.decoded.sum()) + 1
    events = pressure * float(edge_chances(graph) @ (graph.edges[:, :2] != BOUNDARY).sum(axis=1))
    offers = pressure * one.expected_offers
    changes = request.weights is not None or "herald_mask" in one.arguments
    changes |= "partner_starts" in one.arguments
    if request.weights is not None:
        offers += pressure * request.weights.matrix.nnz / max(1, request.weights.matrix.shape[0])
    has_blocks = one.arguments["neighbor_blocks"] is not None
    is_fixed = has_blocks and not changes

    # The share of events that are not isolated, and the nodes that those engulf, as measured on
    # surface codes.
    crowded = min(1.0, 14 * events / nodes)
    holds_all = not is_fixed or (has_gap and (request.stats or request.gap == "extra"))
    slots = events * (1 + crowded if holds_all else min(2.6 * crowded, 1 + crowded))
    capacity = _with_margin(slots + offers / 32, spread=6 if is_fixed else 2)
    capacity = min(nodes, max(capacity, int(pressure * _LEAST_CAPACITY) * is_fixed))
    change_capacity = min(len(graph.edges), _with_margin(offers, spread=6)) if changes else 0
    while workspace_bytes(capacity, 2, None if is_fixed else change_capacity) > MOST_BLOCK_BYTES:
        capacity, change_capacity = capacity * 7 // 8, change_capacity * 7 // 8
    is_whole = has_gap and request.gap == "cluster"  # That search visits most of the graph.
    if is_whole:
        capacity = nodes if nodes <= 400 and change_capacity <= 400 else 0
    is_quiet = events <= MOST_EVENTS_FOR_A_THREAD and not is_whole
    can_answer = not has_gap or (not request.stats and one.arguments["layers_needed"] >= 0)
    return PassSizes(
        settles_first=has_blocks and is_quiet and can_answer,
        capacity=capacity if capacity >= min(slots, nodes) else 0,
        change_capacity=None if is_fixed else change_capacity,
        all_nodes=nodes,
        all_changes=len(graph.edges) if changes else 0,
        searches=one.arguments.get("num_terminals", 0) // 2,
    )


def _with_margin(mean: float, spread: float) -> int:
    """Slots come in clumps of about `spread`, so they vary more than a Poisson count."""
    return int(mean + 3 * math.sqrt(spread * mean)) + 28

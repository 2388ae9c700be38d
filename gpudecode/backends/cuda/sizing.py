"""How much memory Union-Find needs for a shot, and how long it takes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from gpudecode.backends.cuda.devices import DeviceInfo
from gpudecode.backends.cuda.steps import MOST_BLOCK_BYTES, Warps
from gpudecode.backends.cuda.tables import Pass, expected_events
from gpudecode.backends.protocol import Request

# On a multiprocessor.
SHARED_WARPS, GLOBAL_WARPS = 24, 16
# Fewer are slower than a full set in global memory, unless those must clear a table of changes.
_LEAST_SHARED_WARPS = 8
# A thread for each shot pays while most shots have only isolated events.
MOST_EVENTS_FOR_A_THREAD = 8
# Less would leave room for no more warps, and one spill holds up its launch.
_LEAST_CAPACITY = 64
_WIDE_DB = 25


def _table_length(capacity: int) -> int:
    return (capacity + capacity // 2 + 34) & ~1


def workspace_bytes(capacity: int, index_bytes: int, change_capacity: int | None) -> int:
    """Mirrors Workspace and ChangingShot. `change_capacity` is None for a FixedShot."""
    exact = 256 + _table_length(capacity) * (4 + index_bytes) + capacity * (16 + 2 * index_bytes)
    if change_capacity is not None:
        exact += 12 * _table_length(change_capacity)
    return -(-exact // 16) * 16


def growth_cycles(slots: float, items_read: float, *, is_global: bool) -> int:
    """Of a warp, for one growth or search. The factors bound what the cycle model gives a T4."""
    each = 5000 + 5 * slots if is_global else 1500 + 3 * slots
    return int(20_000 + slots * each + 20 * items_read)


@dataclass(frozen=True)
class PassSizes:
    settles_first: bool
    capacity: int  # Zero if the shots go straight to global memory.
    change_capacity: int | None
    all_nodes: int
    all_changes: int
    slots: int  # That a busy shot takes.
    searches: int
    words: int  # That any shot reads.

    @property
    def may_spill(self) -> bool:
        return self.capacity < self.all_nodes or (self.change_capacity or 0) < self.all_changes

    @property
    def in_shared_memory(self) -> Warps:
        cycles = growth_cycles(self.slots, self.words, is_global=False) * (1 + self.searches)
        size = workspace_bytes(self.capacity, 2, self.change_capacity)
        return Warps(SHARED_WARPS, cycles, shared_bytes=size)

    @property
    def in_global_memory(self) -> Warps:
        """A shot that has spilled is busier than expected."""
        slots = min(self.all_nodes, max(self.slots, 2 * self.capacity))
        cycles = growth_cycles(slots, self.words + self.all_changes, is_global=True)
        size = workspace_bytes(self.all_nodes, 4, self.all_changes)
        return Warps(GLOBAL_WARPS, cycles * (1 + self.searches), global_bytes=size)

    def filling(self, device: DeviceInfo) -> PassSizes:
        """Takes up the shared memory that is too little for another block, or does without."""
        sizes, warps = self, self.in_shared_memory.shape(device, 1, 0).warps
        resident = self.in_shared_memory.resident(device, warps)
        if resident < _LEAST_SHARED_WARPS and not self.all_changes:
            return replace(self, capacity=0)
        while 0 < sizes.capacity < self.all_nodes and 0 < resident < SHARED_WARPS:
            changes = sizes.change_capacity and min(self.all_changes, sizes.change_capacity + 3)
            larger = replace(sizes, capacity=sizes.capacity + 1, change_capacity=changes)
            if larger.in_shared_memory.resident(device, warps) < resident:
                break
            sizes = larger
        return sizes


def expected_slots(events: float, nodes: int, *, holds_all: bool = True) -> float:
    """From the share of events that are not isolated, and the nodes that those engulf, as measured
    on surface codes."""
    crowded = 14 * events / nodes
    return min(nodes, events * (1 + crowded if holds_all else min(2.6 * crowded, 1 + crowded)))


def size_pass(one: Pass, request: Request, pressure: float) -> PassSizes:
    """`pressure` rises from 1 when shots spill, because they are busier than the model says."""
    graph, has_gap = one.graph, "gap" in one.arguments
    nodes = int(graph.decoded.sum()) + 1
    events, updates = pressure * expected_events(graph), pressure * one.expected_updates
    changes = request.weights is not None or any(
        one.arguments.get(name) is not None
        for name in ("herald_mask", "partner_starts", "believed", "priors_for")
    )
    if request.weights is not None:
        updates += pressure * request.weights.matrix.nnz / max(1, request.weights.matrix.shape[0])
    has_blocks = one.arguments["neighbor_blocks"] is not None and not one.has_loops
    is_fixed = has_blocks and not changes

    holds_all = not is_fixed or (has_gap and (request.stats or request.gap == "extra"))
    slots = expected_slots(events, nodes, holds_all=holds_all)
    if has_gap:  # A search reveals the events near its start, and a wide one reaches more nodes.
        slots = max(slots, 1.3 * events * one.arguments.get("share_near_start", 0))
        is_wide = request.gap == "extra" or one.arguments["limit"] * graph.step_db > _WIDE_DB
        slots = min(nodes, slots * max(1, is_wide * (0.9 + 7 * events / nodes)))
    capacity = _with_margin(slots + updates / 32, spread=6 if is_fixed or one.has_loops else 2)
    busy = capacity = min(nodes, max(capacity, int(pressure * _LEAST_CAPACITY) * is_fixed))
    change_capacity = min(len(graph.edges), _with_margin(updates, spread=6)) if changes else 0
    while workspace_bytes(capacity, 2, None if is_fixed else change_capacity) > MOST_BLOCK_BYTES:
        capacity, change_capacity = capacity * 7 // 8, change_capacity * 7 // 8
    is_whole = has_gap and request.gap == "cluster"  # That search visits most of the graph.
    if is_whole:
        busy, capacity = nodes, nodes if nodes <= 400 and change_capacity <= 400 else 0
    is_quiet = events <= MOST_EVENTS_FOR_A_THREAD and not is_whole
    can_answer = not has_gap or (not request.stats and one.arguments["layers_needed"] >= 0)
    searches = one.arguments.get("num_terminals", 0) // 2
    if one.has_loops:  # One from each cluster and each changed edge.
        searches = int(1 + (events + updates) * (1 if is_whole else 30 / busy))
    return PassSizes(
        settles_first=has_blocks and is_quiet and can_answer,
        capacity=capacity if capacity >= min(slots, nodes) else 0,
        change_capacity=None if is_fixed else change_capacity,
        all_nodes=nodes,
        all_changes=len(graph.edges) if changes else 0,
        slots=busy,
        searches=searches,
        words=graph.num_detectors // 32 + len(graph.edges) // 32 * changes,
    )


def _with_margin(mean: float, spread: float) -> int:
    """Slots come in clumps of about `spread`, so they vary more than a Poisson count."""
    return int(mean + 3 * math.sqrt(spread * mean)) + 28

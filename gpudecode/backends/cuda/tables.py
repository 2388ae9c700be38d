"""The graph and what changes its lengths, laid out as the kernels read them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cuda.gap_tables import (
    gap_arguments,
    gaps_need_host,
    lacks_potentials,
    loop_groups,
    terminal_groups,
)
from gpudecode.backends.cuda.runtime import Runtime
from gpudecode.backends.protocol import Request
from gpudecode.model.graph.decoding_graph import BOUNDARY, DecodingGraph
from gpudecode.model.graph.plan import GraphPlan
from gpudecode.model.graph.reweighting import Reweighting
from gpudecode.model.lists import Lists, mixed

# The blocks' flags know this many words of observables.
_FLAGGED_WORDS = 2


def words_for(bits: int) -> int:
    return (bits + 31) // 32


def to_words(bits: NDArray[Any]) -> NDArray[np.uint32]:
    packed = np.packbits(bits, bitorder="little")
    return np.pad(packed, (0, -len(packed) % 4)).view(np.uint32)


def rows_to_words(sparse: Any, width: int) -> NDArray[np.uint32]:
    (row, bit), words = sparse.nonzero(), np.zeros((sparse.shape[0], width), np.uint32)
    np.bitwise_or.at(words, (row, bit // 32), np.uint32(1) << (bit % 32).astype(np.uint32))
    return words


@dataclass(frozen=True)
class Pass:
    """One decoding of every shot. Many observables take several, and a first pass is another."""

    graph: DecodingGraph
    arguments: dict[str, Any]
    flip_word: int | None  # None for a first pass, which writes corrections.
    expected_updates: float  # In a shot.
    has_loops: bool = False  # Its gaps are those of logical loops in the bulk.


class DeviceTables:
    """Uploads each table once, and gives the kernel arguments that do not depend on the shots."""

    def __init__(self, cpu: CpuBackend, runtime: Runtime) -> None:
        self.cpu = cpu
        self.runtime = runtime
        layout = cpu.layout
        self.words_per_shot = words_for(layout.num_detectors)
        self.flip_words = max(1, words_for(layout.num_observables))
        self._kept: dict[Hashable, dict[str, Any]] = {}
        self._plans: dict[Hashable, list[dict[str, Any]]] = {}
        self.common: dict[str, Any] = {
            "num_detectors": layout.num_detectors,
            "num_observables": layout.num_observables,
            "words_per_shot": self.words_per_shot,
            "flip_words": self.flip_words,
            "step_db": layout.step_db,
            "flipped_observables": runtime.upload(to_words(layout.flipped_observables)),
            "flipped_detectors": runtime.upload(to_words(layout.flipped_detectors)),
        }
        self.flips_events = bool(layout.flipped_detectors.any())
        self.flip_arguments: dict[str, Any] = {}
        self._first_pass: list[Pass] = []
        self._partners: dict[str, Any] = {}
        self._updates_of_heralds = self._updates_of_partners = 0.0
        if isinstance(cpu.plan, GraphPlan):
            graph = cpu.plan.graph
            self._graph = self.uploaded(graph_tables(graph, cpu.graph_engine.layout(False)))
            self._flips = [
                self.uploaded(_flip_tables(graph, word)) for word in range(self.flip_words)
            ]
            if cpu.plan.reweighting:
                self._add_reweighting(graph, cpu.plan.reweighting)

    @property
    def decoded_mask(self) -> Any:
        return self._graph["decoded_mask"]

    def passes(
        self, request: Request, *, correlates: bool = True, has_priors: bool = False
    ) -> list[Pass]:
        """Priors may lengthen any edge, which only the search for loops allows for."""
        survey = self.cpu.survey_for(request)
        searches: list[dict[str, Any]] = []
        has_loops = False
        if survey is not None and request.gap and not gaps_need_host(survey, request):
            has_loops = has_priors or lacks_potentials(survey)
            if (survey, has_loops) not in self._plans:
                groups = (loop_groups if has_loops else terminal_groups)(
                    survey, self.cpu.graph_plan.graph
                )
                self._plans[survey, has_loops] = [self.uploaded(group) for group in groups]
            searches = [
                group | gap_arguments(survey, group, request) | {"adds_to_stats": int(at > 0)}
                for at, group in enumerate(self._plans[survey, has_loops])
            ]
        passes = list(self._first_pass) if correlates else []
        common = self._graph | (self._partners if correlates else {})
        updates = self._updates_of_heralds + correlates * self._updates_of_partners
        for at in range(max(self.flip_words, len(searches))):
            word = min(at, self.flip_words - 1)
            arguments = common | self._flips[word] | (searches[at:] or [{}])[0]
            passes.append(Pass(self.cpu.graph_plan.graph, arguments, word, updates, has_loops))
        return passes

    def kept(self, key: Hashable, make: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """Tables that are made and uploaded when first needed."""
        if key not in self._kept:
            self._kept[key] = self.uploaded(make())
        return self._kept[key]

    def sampler_arguments(self, sampler: _native.Sampler) -> dict[str, Any]:
        names = "total_limits", "aliases", "coin_limits", "targets"
        tables = self.kept(sampler, lambda: {name: getattr(sampler, name)() for name in names})
        return tables | {
            "least_total": sampler.least_total,
            "num_totals": len(tables["total_limits"]),
            "num_rare": len(tables["aliases"]) // 2,
            "num_coins": len(tables["coin_limits"]),
        }

    def _add_reweighting(self, graph: DecodingGraph, tables: Reweighting) -> None:
        # How often heralds fire is not kept. If this is too low, spills will correct it.
        def heralded(lists: Lists) -> float:
            return 0.01 * len(lists.items)

        flips = by_herald(graph, tables, tables.herald_flips, "herald_flip_starts", "herald_flips")
        self.flip_arguments = self.uploaded(flips)
        self.flips_events |= bool(flips)
        self._graph |= self.uploaded(herald_updates(graph, tables, tables.herald_updates))
        self._updates_of_heralds = heralded(tables.herald_updates)
        if not len(tables.first.edges):
            return
        self._updates_of_partners = float(
            edge_chances(tables.first) @ np.diff(tables.partners.starts)
        )
        self._partners = self.uploaded(partner_updates(graph, tables.partners))
        words = words_for(len(tables.first.edges))
        self.common |= {"correction_words": words, "first_correction_words": words}
        first = graph_tables(tables.first, self.cpu.graph_engine.layout(True))
        first |= _flip_tables(tables.first, 0) | {"is_first_pass": 1}
        first |= herald_updates(tables.first, tables, tables.herald_first_updates)
        self._first_pass = [
            Pass(tables.first, self.uploaded(first), None, heralded(tables.herald_first_updates))
        ]

    def uploaded(self, tables: dict[str, Any]) -> dict[str, Any]:
        return {
            name: self.runtime.upload(table) if isinstance(table, np.ndarray) else table
            for name, table in tables.items()
        }


def by_herald(
    graph: DecodingGraph, tables: Reweighting, lists: Lists, starts: str, items: str
) -> dict[str, Any]:
    """Lists that are kept by herald, as lists by detector."""
    if not len(lists.items):
        return {}
    is_herald = np.isin(np.arange(graph.num_detectors), tables.heralds)
    spread = lists.starts[np.concatenate([[0], np.cumsum(is_herald)])]
    return {"herald_mask": to_words(is_herald), starts: spread, items: lists.items}


def herald_updates(graph: DecodingGraph, tables: Reweighting, lists: Lists) -> dict[str, Any]:
    rows = Lists(lists.starts, update_rows(graph, lists.items))
    return by_herald(graph, tables, rows, "herald_starts", "herald_updates")


def partner_updates(graph: DecodingGraph, lists: Lists) -> dict[str, Any]:
    return {"partner_starts": lists.starts, "partner_updates": update_rows(graph, lists.items)}


def update_rows(graph: DecodingGraph, updates: NDArray[np.int32]) -> NDArray[np.int32]:
    """Each row of an edge and a length, with the edge's ends."""
    return np.column_stack([updates, graph.edges[updates[:, 0], :2]])


def edge_chances(graph: DecodingGraph) -> NDArray[np.float64]:
    odds = 10.0 ** (-0.1 * graph.step_db * graph.edges[:, 2])
    return np.asarray(odds / (1 + odds))


def expected_events(graph: DecodingGraph) -> float:
    return float(edge_chances(graph) @ (graph.edges[:, :2] != BOUNDARY).sum(axis=1))


def graph_tables(graph: DecodingGraph, layout: tuple[NDArray[Any], ...]) -> dict[str, Any]:
    first_arc, arcs, first_block, blocks = layout
    arcs = arcs.reshape(-1, 3)
    ends = np.where(graph.edges[:, :2] == BOUNDARY, graph.num_detectors, graph.edges[:, :2])
    is_inner = graph.edges[:, 0] != BOUNDARY
    nearest = np.full(graph.num_detectors + 1, _native.FAR, np.int32)
    np.minimum.at(nearest, ends[is_inner].ravel(), graph.edges[is_inner, 2].repeat(2))
    return {
        "num_boundary_edges": int((~is_inner).sum()),
        "first_arc": first_arc,
        "arcs": np.column_stack([arcs, nearest[arcs[:, 0]]]),
        "edges": ends.astype(np.int32),
        "edge_lengths": graph.edges[:, 2].copy(),
        "decoded_mask": to_words(graph.decoded),
        "first_block": first_block,
        "neighbor_blocks": blocks if len(blocks) else None,
    }


def _flip_tables(graph: DecodingGraph, word: int) -> dict[str, Any]:
    masks = [sum(1 << k % 32 for k in label if k // 32 == word) for label in graph.labels]
    label_flips = np.array(masks, dtype=np.uint32)
    return {
        "label_flips": label_flips,
        "edge_flips": label_flips[graph.edges[:, 3]],
        "unflagged_lanes": np.uint32(0 if word < _FLAGGED_WORDS else 0xFFFFFFFF),
    }


def classes_of(flips: Any) -> NDArray[np.uint64]:
    """As a FaultTable has them, from a sparse row of observables for each fault."""
    row, flipped = flips.nonzero()
    bits = np.uint64(1) << (flipped % 64).astype(np.uint64)
    classes = np.zeros(flips.shape[0], np.uint64)
    np.bitwise_xor.at(classes, row, np.where(flipped < 64, bits, mixed(flipped)))
    return classes

"""The step that propagates beliefs on a graph, or on one tile of it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cuda.plans.ensemble import ensemble_tables
from gpudecode.backends.cuda.steps import PerShot, ShotList, Step, Warps, laid_out
from gpudecode.backends.cuda.tables import DeviceTables, update_rows
from gpudecode.model.graph.cascade import GraphCascade

_SHOTS, _WORKERS = 8, 4  # In a warp, and for a shot, as in edge_beliefs.cu.
_WARPS = 16  # On a multiprocessor.
_ROOM_FOR_EXPECTED, _SPARE_SHOTS = 2, 8


def believed_arrays(cascade: GraphCascade, expected: float) -> dict[str, PerShot]:
    """One pool holds the updates of all the shots, each of which has about `expected`."""
    edges = len(cascade.graph.edges)
    each = min(edges, int(_ROOM_FOR_EXPECTED * expected) + 8)
    pool = PerShot("believed", 4 * each, np.int32, spare=4 * _SPARE_SHOTS * edges)
    return {"believed": pool, "believed_spans": PerShot("believed_spans", 4, np.int32)}


def beliefs_step(
    tables: DeviceTables,
    cascade: GraphCascade,
    tile: int | None,
    takes: ShotList,
    more: dict[str, Any],
    spilled: ShotList,
) -> Step:
    whole = ensemble_tables(tables, cascade)
    heralds = {name: array for name, array in whole.items() if name.startswith("herald_")}
    own = tables.kept(("beliefs", tile), lambda: _belief_tables(tables, cascade, tile))
    links, has_own = len(own["link_weights"]), bool(heralds) or "priors_for" in more
    item_bytes = {"heard": 8, "told": 8, "own": 4 * has_own}
    places = laid_out({name: size * _SHOTS * links for name, size in item_bytes.items()})
    sizes = {
        "has_own_weights": int(has_own),
        "has_two_sides": whole["has_two_sides"],
        "room_for_each": more["believed"].width // 4,
        "spare_room": more["believed"].spare // 4,
    }
    # A rough estimate, which has not been fitted to the cycle model.
    turn = 400 * links + 40 * len(own["partners"]) * (1 + 3 * own["is_serial"])
    cycles = (cascade.schedule.belief_turns + 2) * turn
    warps = Warps(_WARPS, cycles, global_bytes=max(32, places["workspace_bytes"]))
    arguments = cascade.schedule._asdict() | heralds | own | places | sizes | more
    return Step("propagate_edge_beliefs", arguments, warps, takes=takes, passes_on=spilled)


def _belief_tables(tables: DeviceTables, cascade: GraphCascade, tile: int | None) -> dict[str, Any]:
    native = tables.kept("native", lambda: {"cascade": cascade.native()})["cascade"].belief_graph(
        tile
    )
    detectors, edges, end_starts, ends, weights, partner_starts, partners, levels = native
    graph, sides = cascade.graph, cascade.sides[cascade.graph.edges[edges, 1]]
    # The CPU has each weight and each place twice over.
    partners = np.pad(partners.reshape(-1, 3), ((0, 1), (0, 1)))
    partners[:, 1:] = partners[:, 1:].astype(np.int16)
    updates = np.column_stack([edges, graph.edges[edges, 2]])
    updates, decoded = update_rows(graph, updates), cascade.decoded_edge[edges]
    updates[decoded >= 0, 0] = decoded[decoded >= 0]
    link_of_edge = np.zeros(len(graph.edges) if tile is None else 1, np.int32)
    if tile is None:  # A tile has no weights of its own to place.
        link_of_edge[edges] = np.arange(len(edges))
    steps = [_steps_of(levels, cascade.sides[detectors] == side) for side in (0, 1)]
    return {
        "first_step": np.cumsum([0, *map(len, steps)], dtype=np.int32),
        "step_checks": np.concatenate(steps),
        "detector_of_check": detectors,
        "end_starts": end_starts,
        "ends": ends,
        "first_link": np.searchsorted(sides, range(3)).astype(np.int32),
        "link_weights": weights.reshape(-1, 2).astype(np.int16).astype(np.int32),
        "partner_starts": partner_starts,
        "partners": partners,
        "is_serial": int((sides.repeat(np.diff(partner_starts)) == sides[partners[:-1, 0]]).any()),
        "link_updates": updates,
        "is_decoded": (decoded >= 0).astype(np.uint8),
        "link_of_edge": link_of_edge,
    }


def _steps_of(levels: NDArray[np.int32], is_wanted: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Rows of a check for each worker, or -1. Those of a row are of one level."""
    checks = np.flatnonzero(is_wanted)
    checks = checks[np.argsort(levels[checks], kind="stable")]
    counts = np.bincount(levels[checks])
    gaps = -counts % _WORKERS
    steps = np.full((counts + gaps).sum(), -1, np.int32)
    steps[np.arange(len(checks)) + (np.cumsum(gaps) - gaps)[levels[checks]]] = checks
    return steps.reshape(-1, _WORKERS)

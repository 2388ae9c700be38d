"""The steps of the cascade on a model with hyperedges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cuda.plans.union_find import EVIDENCE, cascade_finish_step
from gpudecode.backends.cuda.steps import MOST_BLOCK_BYTES, PerShot, ShotList, Step, Warps, laid_out
from gpudecode.backends.cuda.tables import (
    DeviceTables,
    classes_of,
    rows_to_words,
    to_words,
    words_for,
)
from gpudecode.backends.protocol import Request
from gpudecode.model.hypergraph.part_tables import PartTables
from gpudecode.model.hypergraph.plan import HypergraphPlan, Part, Schedule
from gpudecode.model.lists import Lists

# A sum has a word in each lane, and two of those hold its class.
MOST_SLOTS = 30 * 32
# Past this, too few warps would be resident.
MOST_SHARED_POSTERIORS = MOST_BLOCK_BYTES // 4
_KEY_COUNT_BYTES = 4 * _native.NUM_KEYS


class _Tile(NamedTuple):
    """A part's, or all of it. Columns and checks are numbered from its own first."""

    checks: Any  # Sparse, with a row for each column.
    columns: slice  # Of the part.
    first_check: int
    first_of_buffer: int
    first_cut_column: int


def plan_hypergraph(tables: DeviceTables, plan: HypergraphPlan, request: Request) -> list[Step]:
    doubt, bound = plan.bounds
    unseen = tables.kept(plan, lambda: {"unseen_margins": plan.unseen_margins})
    common = unseen | EVIDENCE | {"doubt": doubt}
    steps: list[Step] = []

    def add(name: str, more: dict[str, Any], takes: ShotList | None = None) -> None:
        priors = {"priors_for": name} if request.priors else {}
        own = _part_steps(tables, plan.parts[name], more | priors)
        steps.extend(replace(step, takes=takes) for step in own)

    updates: dict[str, Any] = {}
    if plan.first:
        words = words_for(len(plan.first.tables.weights))
        updates = {"first_choices": PerShot("first_choices", words), "first_choice_words": words}
        add("first pass", updates)
        starts, items = plan.updates
        updates |= tables.kept("updates", lambda: {"update_starts": starts, "updates": items})
    add("main", common | updates)
    if plan.whole:
        steps[-1] = replace(steps[-1], passes_on=(doubtful := ShotList("doubtful", 1)))
        add("whole", common | {"is_whole": 1}, doubtful)
    return [*steps, cascade_finish_step(tables, request, bound + 1)]


def _tiles_of(part: PartTables) -> Iterator[_Tile]:
    """As Hypergraph::add_tile cuts them."""
    firsts, total = part.checks.indices[part.checks.indptr[:-1]], part.checks.shape[1]
    for low, buffer, cut, high in part.tiles.tolist() or [[0, total, total, total]]:
        first, first_cut, end = np.searchsorted(firsts, [low, cut, high]).tolist()
        checks = part.checks[first:end, low:high]
        yield _Tile(checks, slice(first, end), low, buffer - low, min(first_cut, end) - first)


def _part_steps(tables: DeviceTables, planned: Part, more: dict[str, Any]) -> Iterator[Step]:
    part, schedule = planned
    more = more | planned.fields() | tables.kept(part, partial(_herald_tables, tables, part))
    if len(part.tiles):
        more["events_left"] = PerShot("events_left", tables.words_per_shot)
        more["progress"] = PerShot("progress", 4, np.int32)
    for number, tile in enumerate(_tiles_of(part)):
        make = partial(_tile_tables, planned, tile, tables.flip_words)
        arguments = tables.kept((planned, number), make) | more
        (columns, checks), searches = tile.checks.shape, schedule.most_searches > 0
        posteriors, shares = 32 * words_for(columns), columns <= MOST_SHARED_POSTERIORS
        slots = min(MOST_SLOTS, 64 + 128 * -(-(checks - 64) // 128))  # Rows are read in fours.
        arguments |= laid_out(_arrays(part, tile, slots if searches else 0)) | {
            "is_first_tile": int(number == 0),
            "is_last_tile": int(number >= len(part.tiles) - 1),
            "shares_posteriors": int(shares),
            "shared_bytes": _KEY_COUNT_BYTES * searches + posteriors * shares,
            "matrix_words": 2 + slots // 32,
        }
        cycles = _cycles(tile.checks, part.chances[tile.columns], schedule)
        warps = Warps(
            16 if searches else 32, cycles, arguments["shared_bytes"], arguments["workspace_bytes"]
        )
        yield Step("search_clusters" if searches else "propagate_beliefs", arguments, warps)


def _cycles(matrix: Any, chances: NDArray[np.float64], schedule: Schedule) -> int:
    """Of a warp, for a shot. The factors bound what the cycle model gives a T4."""
    checks = matrix.shape[1]
    iteration = 1400 * checks + 14 * matrix.nnz + 2000
    fired = float(chances @ np.diff(matrix.indptr)) / max(1, checks)
    doubt = 1 if schedule.easy_iterations == 0 else min(1, (fired / 0.25) ** 2)
    most = schedule.first_iterations + schedule.most_searches * (6 + 100 * min(fired, 0.5) ** 2)
    return int(iteration * max(min(schedule.first_iterations, 8), doubt * most))


def _arrays(part: PartTables, tile: _Tile, slots: int) -> dict[str, int]:
    """With no slots, only those that beliefs need."""
    (columns, checks), observables = tile.checks.shape, part.faults.flips.shape[1]
    sizes = {
        "posteriors": 32 * words_for(columns),
        "paired_messages": 64 * (checks + 1),
        "messages": tile.checks.nnz,
        "weights": 4 * columns,
        "decided": 4 * words_for(columns),
        **dict.fromkeys(("fired", "unsatisfied"), 4 * words_for(checks)),
    }
    if not slots:
        return sizes
    return sizes | {
        **dict.fromkeys(("biases", "keys"), columns),
        **dict.fromkeys(("added", "dependent"), 4 * columns),
        **dict.fromkeys(("chosen", "is_added"), 4 * words_for(columns)),
        **dict.fromkeys(("violated", "late"), 4 * words_for(checks)),
        **dict.fromkeys(("checks", "pivots", "changes"), 4 * slots),
        **dict.fromkeys(("clusters", "next_columns", "wanted"), 4 * slots),
        **dict.fromkeys(("found_margins", "margins"), 4 * observables),
        "rival_flips": 4 * words_for(observables),
        "listed": 4 * max(checks, 3 * columns),
        "rivals": 16 * columns,
        "slots": 4 * checks,
        "matrix": 4 * slots * (2 + slots // 32),
        "regions": 16 * (checks // (2 * part.reach + 1) + 1),
        "lightest": 8 * observables,
    }


def _herald_tables(tables: DeviceTables, part: PartTables) -> dict[str, Any]:
    starts, items = part.herald_updates
    if not len(items):
        return {}
    mask = np.pad(np.diff(starts) > 0, (0, 32 * tables.words_per_shot + 1 - len(starts)))
    return {"herald_mask": to_words(mask), "herald_starts": starts, "herald_updates": items}


def _tile_tables(planned: Part, tile: _Tile, flip_words: int) -> dict[str, Any]:
    part, units = planned.tables, planned.fields()["units_per_step"]
    (columns, checks), by_column = tile.checks.shape, Lists.of_rows(tile.checks)
    rows, is_check = Lists.of_rows(tile.checks.T), part.check_of_detector >= 0
    detector_of_check = np.zeros(part.checks.shape[1], np.int32)
    detector_of_check[part.check_of_detector[is_check]] = np.flatnonzero(is_check)
    first_checks = by_column.items[by_column.starts[:-1], 0]
    sizes = np.diff(rows.starts)
    is_paired, check = (sizes > 1) & (sizes <= 64), np.repeat(np.arange(checks), sizes)
    entry = np.flatnonzero(is_paired[check])
    turn, lane = np.divmod(entry - rows.starts[check[entry]], 32)
    pairs = np.full(
        (checks + 1, 32, 2), -1, np.int16 if columns <= MOST_SHARED_POSTERIORS else np.int32
    )
    pairs[check[entry], lane, turn] = rows.items[entry, 0]
    weights, flips = part.weights[tile.columns], part.faults.flips[tile.columns]
    beliefs = [_native.prior_of(weight, units) for weight in weights.tolist()]
    num_kept = int(np.searchsorted(first_checks, tile.first_of_buffer))
    kept = Lists.of_rows(part.checks[tile.columns][: num_kept if len(part.tiles) else 0])
    return {
        "num_checks": checks,
        "num_columns": columns,
        "check_words": words_for(checks),
        "column_words": words_for(columns),
        "first_tile_column": tile.columns.start,
        "num_kept_columns": num_kept,
        "first_cut_column": tile.first_cut_column,
        "end_of_search": min(tile.first_of_buffer + part.reach, checks),
        "kept_starts": kept.starts,
        "kept_detectors": detector_of_check[kept.items],
        "detector_of_check": detector_of_check[tile.first_check :][:checks],
        "is_short": to_words(sizes <= 32),
        "row_starts": rows.starts,
        "row_columns": rows.items,
        "is_paired": to_words(is_paired),
        "column_pairs": pairs.view(np.uint8),
        "column_starts": by_column.starts,
        "column_checks": by_column.items,
        "first_column": np.searchsorted(first_checks, np.arange(checks + 1)).astype(np.int32),
        "column_weights": weights,
        "priors": np.pad(beliefs, (0, -columns % 32)).astype(np.uint8).view(np.uint32),
        "column_flips": rows_to_words(flips, flip_words),
        "classes": classes_of(flips),
    }

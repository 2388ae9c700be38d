"""The steps of the cascade on a model with hyperedges."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gpudecode import _native
from gpudecode.backends.cuda.plans.union_find import cascade_finish_step, evidence_for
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


def plan_hypergraph(tables: DeviceTables, plan: HypergraphPlan, request: Request) -> list[Step]:
    doubt, bound = plan.bounds
    unseen = tables.kept(plan, lambda: {"unseen_margins": plan.unseen_margins})
    common, steps = unseen | evidence_for(request) | {"doubt": doubt}, []
    updates: dict[str, Any] = {}
    if plan.first:
        words = words_for(len(plan.first.tables.weights))
        updates = {"first_choices": PerShot("first_choices", words), "first_choice_words": words}
        steps.append(_part_step(tables, plan.first, updates))
        starts, items = plan.updates
        updates |= tables.kept("updates", lambda: {"update_starts": starts, "updates": items})
    doubtful = ShotList("doubtful", 1) if plan.whole else None
    main = _part_step(tables, plan.main, common | updates)
    steps.append(replace(main, passes_on=doubtful))
    if plan.whole:
        whole = _part_step(tables, plan.whole, common | {"is_whole": 1})
        steps.append(replace(whole, takes=doubtful))
    return [*steps, cascade_finish_step(tables, request, bound + 1)]


def _part_step(tables: DeviceTables, planned: Part, more: dict[str, Any]) -> Step:
    part, schedule = planned
    arguments = (
        tables.kept(
            planned,
            lambda: _part_tables(part, tables.flip_words, planned.fields()["units_per_step"]),
        )
        | more
    )
    arguments |= planned.fields()
    (columns, checks), searches = part.checks.shape, schedule.most_searches > 0
    posteriors, shares = 32 * words_for(columns), columns <= MOST_SHARED_POSTERIORS
    slots = min(MOST_SLOTS, 64 + 128 * -(-(checks - 64) // 128))  # Rows are read in four words.
    arguments |= laid_out(part_arrays(part, slots if searches else 0)) | {
        "shares_posteriors": int(shares),
        "shared_bytes": _KEY_COUNT_BYTES * searches + posteriors * shares,
        "matrix_words": 2 + slots // 32,
    }
    cycles = _cycles(part, schedule)
    warps = Warps(
        16 if searches else 32, cycles, arguments["shared_bytes"], arguments["workspace_bytes"]
    )
    return Step("search_clusters" if searches else "propagate_beliefs", arguments, warps)


def _cycles(part: PartTables, schedule: Schedule) -> int:
    """Of a warp, for a shot. The factors bound what the cycle model gives a T4."""
    checks = part.checks.shape[1]
    iteration = 1400 * checks + 14 * part.checks.nnz + 2000
    fired = float(part.chances @ np.diff(part.checks.indptr)) / max(1, checks)
    doubt = 1 if schedule.easy_iterations == 0 else min(1, (fired / 0.25) ** 2)
    most = schedule.first_iterations + schedule.most_searches * (6 + 100 * min(fired, 0.5) ** 2)
    return int(iteration * max(min(schedule.first_iterations, 8), doubt * most))


def part_arrays(part: PartTables, slots: int) -> dict[str, int]:
    """With no slots, only those that beliefs need."""
    (columns, checks), observables = part.checks.shape, part.faults.flips.shape[1]
    sizes = {
        "posteriors": 32 * words_for(columns),
        "paired_messages": 64 * (checks + 1),
        "messages": part.checks.nnz,
        "decided": 4 * words_for(columns),
        **dict.fromkeys(("fired", "unsatisfied"), 4 * words_for(checks)),
    }
    if not slots:
        return sizes
    return sizes | {
        **dict.fromkeys(("biases", "keys"), columns),
        **dict.fromkeys(("weights", "added", "dependent"), 4 * columns),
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


def _part_tables(part: PartTables, flip_words: int, units: int) -> dict[str, Any]:
    (columns, checks), by_column = part.checks.shape, Lists.of_rows(part.checks)
    rows, is_check = Lists.of_rows(part.checks.T), part.check_of_detector >= 0
    detector_of_check = np.zeros(checks, np.int32)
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
    beliefs = [_native.prior_of(weight, units) for weight in part.weights.tolist()]
    return {
        "num_checks": checks,
        "num_columns": columns,
        "check_words": words_for(checks),
        "column_words": words_for(columns),
        "detector_of_check": detector_of_check,
        "row_starts": rows.starts,
        "row_columns": rows.items,
        "is_paired": to_words(is_paired),
        "column_pairs": pairs.view(np.uint8),
        "column_starts": by_column.starts,
        "column_checks": by_column.items,
        "first_column": np.searchsorted(first_checks, np.arange(checks + 1)).astype(np.int32),
        "column_weights": part.weights,
        "priors": np.pad(beliefs, (0, -columns % 32)).astype(np.uint8).view(np.uint32),
        "column_flips": rows_to_words(part.faults.flips, flip_words),
        "classes": classes_of(part.faults.flips),
    }

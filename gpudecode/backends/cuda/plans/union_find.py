"""The steps of Union-Find, plain or correlated."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpudecode.backends.cuda.gap_tables import gap_limit, gaps_need_host
from gpudecode.backends.cuda.sizing import size_pass
from gpudecode.backends.cuda.steps import PerShot, ShotList, Step
from gpudecode.backends.cuda.tables import DeviceTables, Pass
from gpudecode.backends.protocol import Request

EVIDENCE = {"evidence": PerShot("evidence", 2, np.int32)}


def plan_union_find(tables: DeviceTables, request: Request, pressure: float) -> list[Step]:
    passes = tables.passes(request)
    finish = {"all_gaps_on_host": int(gaps_need_host(tables.cpu.survey_for(request), request))}
    last = passes[-1].arguments
    if not last.get("is_two_sided", True) and not passes[-1].has_loops:
        finish |= {name: last[name] for name in ("num_terminals", "gap_of_pair")}
    steps: list[Step] = []
    add_passes(steps, tables, passes, request, pressure)
    return [*steps, finish_step(request, gap_limit(request), finish)]


def finish_step(request: Request, limit: int, more: dict[str, Any] | None = None) -> Step:
    """Gaps of `limit` steps or more are out of bounds."""
    arguments = {
        "gap": request.gap_code,
        "limit": limit,
        "bound_steps": request.bound_steps,
        "packs_predictions": int(request.packed_predictions),
    }
    return Step("finish_shots", arguments | (more or {}))


def step_to_host(request: Request) -> Step:
    return finish_step(request, 0, {"all_gaps_on_host": 1})


def cascade_finish_step(tables: DeviceTables, request: Request, limit: int) -> Step:
    if (rule := request.calibration) is None:
        return finish_step(request, limit)
    arrays = tables.kept(rule, lambda: {"most_gaps": rule.most_gaps, "offsets": rule.offsets})
    return finish_step(request, limit, rule.fields | arrays | EVIDENCE)


def add_passes(
    steps: list[Step],
    tables: DeviceTables,
    passes: list[Pass],
    request: Request,
    pressure: float,
    takes: ShotList | None = None,
    *,
    defers_failure: bool = False,
) -> None:
    """Each pass settles quiet shots, decodes the rest in shared memory, and redoes what spills."""
    corrections = PerShot("corrections", tables.common.get("correction_words", 0))
    for one in passes:
        sizes = size_pass(one, request, pressure).filling(tables.runtime.device)
        arguments, listed = one.arguments | {"defers_failure": int(defers_failure)}, takes
        if one.flip_word is None:
            arguments = {"corrections": corrections, "peels": 1} | arguments
        else:
            arguments["flips"] = PerShot("flips", tables.flip_words, np.uint32, one.flip_word)
        if arguments.get("partner_starts") is not None:
            arguments["first_corrections"] = corrections
        if sizes.settles_first and sizes.capacity and listed is None:
            listed = ShotList("pending", len(steps))
            steps.append(Step("settle_shots", arguments, passes_on=listed))
        if sizes.capacity:
            warps, spilled = sizes.in_shared_memory, ShotList("spilled", len(steps))
            own = {
                "capacity": sizes.capacity,
                "change_capacity": sizes.change_capacity or 0,
                "workspace_bytes": warps.shared_bytes,
            }
            kernel = "decode_fixed" if sizes.change_capacity is None else "decode_changing"
            kernel = "decode_loops" if one.has_loops else kernel
            steps.append(Step(kernel, arguments | own, warps, takes=listed, passes_on=spilled))
            listed = spilled
        if sizes.may_spill:
            warps = sizes.in_global_memory
            own = {
                "capacity": sizes.all_nodes,
                "change_capacity": sizes.all_changes,
                "workspace_bytes": warps.global_bytes,
            }
            kernel = f"decode_{'loops_' * one.has_loops}in_global_memory"
            steps.append(Step(kernel, arguments | own, warps, takes=listed))

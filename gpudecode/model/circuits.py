"""From a Stim circuit to its detector error model."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import stim

from gpudecode.model.model import check_size
from gpudecode.model.stim_model import MOST_NESTING, StimModel

# Stim looks for a period in each loop, at a cost that multiplies with every level of nesting.
_ALWAYS_FOLDED_DEPTH = 4
_MOST_ANALYSIS_WORK = 3e6


class _Extent(NamedTuple):
    unrolled: float
    folding_work: float
    depth: int


def circuit_model(circuit: stim.Circuit, *, stays_folded: bool = False) -> StimModel:
    """Decomposed only if it must be. Errors that cannot be are kept, to be refused or ignored.

    A model that `stays_folded` is never unrolled, so its repeat blocks may be of any length.
    """
    try:
        model = StimModel.of(decomposed_by_stim(circuit, stays_folded))
    except ValueError:  # Stim gives up past 64 observables, and on an error of many detectors.
        whole = StimModel.of(analyze(circuit, approximate_disjoint_errors=True))
        return StimModel.of(stim.DetectorErrorModel(whole.parsed.decomposed()))
    # Stim would split an edge whose ends both have an edge to the boundary.
    if "^" in model.text and model.is_graphlike and not has_heralded_gates(circuit):
        return StimModel.of(analyze(circuit, stays_folded, approximate_disjoint_errors=True))
    return model


def has_heralded_gates(circuit: stim.Circuit) -> bool:
    """Their heralds show only in a decomposed model, and only Stim samples them exactly."""
    return bool(re.search(r"^\s*HERALDED_", str(circuit), flags=re.MULTILINE))


def exact_text(circuit: stim.Circuit) -> str:
    """Stim prints a gate's arguments with six digits only."""
    lines = []
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            lines += [f"REPEAT {item.repeat_count} {{", exact_text(item.body_copy()), "}"]
            continue
        arguments = item.gate_args_copy()
        targets = str(stim.CircuitInstruction(item.name, item.targets_copy(), arguments))
        if arguments:
            targets = f"{item.name}({', '.join(map(repr, arguments))}){targets.partition(')')[2]}"
        lines.append(targets)
    return "\n".join(lines)


def decomposed_by_stim(
    circuit: stim.Circuit, stays_folded: bool = False
) -> stim.DetectorErrorModel:
    return analyze(
        circuit,
        stays_folded,
        decompose_errors=True,
        approximate_disjoint_errors=True,
        ignore_decomposition_failures=True,
    )


def analyze(
    circuit: stim.Circuit, stays_folded: bool = False, **options: Any
) -> stim.DetectorErrorModel:
    """Stim's analysis, which nothing can interrupt, once it is known to end."""
    if not isinstance(circuit, stim.Circuit):
        raise TypeError(
            f"Expected a stim.Circuit, and got {type(circuit).__name__}. Load a file with "
            "from_stim_circuit_file, or pass a model to from_detector_error_model."
        )
    extent = _extent(circuit, 0)
    is_long = (
        stays_folded
        and extent.depth <= _ALWAYS_FOLDED_DEPTH
        and circuit.num_detectors > _MOST_ANALYSIS_WORK
    )
    if is_long and _folds(circuit):
        return circuit.detector_error_model(**options)
    check_size(
        detectors=circuit.num_detectors,
        observables=circuit.num_observables,
        measurements=circuit.num_measurements,
        instructions=extent.unrolled,
    )
    folds = extent.depth <= _ALWAYS_FOLDED_DEPTH or extent.folding_work <= _MOST_ANALYSIS_WORK
    if not folds and extent.unrolled > _MOST_ANALYSIS_WORK:
        raise ValueError(
            f"The circuit's REPEAT blocks are nested {extent.depth} deep, and unroll to "
            f"{extent.unrolled:,.0f} instructions, which is too much to analyse. Merge the nested "
            "blocks into one."
        )
    return circuit.detector_error_model(flatten_loops=not folds, **options)


def _folds(circuit: stim.Circuit) -> bool:
    """Whether Stim finds the period of every long loop, as it must for the analysis to end."""

    def lines_with(most: int) -> int:
        def capped(found: re.Match[str]) -> str:
            return f"{found[1]} {min(most, int(found[2]))} {{"

        text = re.sub(r"(REPEAT\S*) (\d+) \{", capped, str(circuit))
        return str(analyze(stim.Circuit(text), approximate_disjoint_errors=True)).count("\n")

    # They differ by a multiple of every short period.
    return lines_with(184) <= lines_with(64)


def _extent(circuit: stim.Circuit, level: int) -> _Extent:
    if level > MOST_NESTING:
        raise ValueError(
            f"REPEAT blocks are nested over {MOST_NESTING} deep. Flatten the inner ones."
        )
    unrolled, work, depth = 0.0, 0.0, 0
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            body = _extent(item.body_copy(), level + 1)
            unrolled += item.repeat_count * max(1, body.unrolled)
            work += min(2.5 * item.repeat_count, 8) * max(1, body.folding_work)
            depth = max(depth, body.depth + 1)
        else:
            unrolled, work = unrolled + 1, work + 1
    return _Extent(unrolled, work, depth)

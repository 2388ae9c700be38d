"""Writes edges as a detector error model, which is how PyMatching and sinter take them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import stim

from gpudecode.model.graph.decoding_graph import BOUNDARY


def edge_text(ends: Iterable[int], observables: Iterable[int] = ()) -> str:
    targets = [f"D{end}" for end in ends if end != BOUNDARY] + [f"L{k}" for k in observables]
    return " ".join(targets)


def write_model(
    num_detectors: int, num_observables: int, errors: Iterable[Sequence[Any]]
) -> stim.DetectorErrorModel:
    """Each error is its chance, and then the text of each edge that it flips."""
    lines = [f"detector D{num_detectors - 1}"] * (num_detectors > 0)
    lines += [f"logical_observable L{num_observables - 1}"] * (num_observables > 0)
    lines += [f"error({float(chance)!r}) {' ^ '.join(parts)}" for chance, *parts in errors]
    return stim.DetectorErrorModel("\n".join(lines))

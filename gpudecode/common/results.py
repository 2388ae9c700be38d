"""What the decoder returns."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class ShotStats:
    """The work that each shot took. Every field has shape (shots,)."""

    growth_rounds: NDArray[np.int64]
    """Synchronous rounds until no cluster was active."""
    cluster_nodes: NDArray[np.int64]
    """Detectors in clusters."""
    extra_rounds: NDArray[np.int64]
    """Rounds of extra growth."""
    extra_nodes: NDArray[np.int64]
    """Other detectors within half the bound of a cluster or the boundary."""
    visited_nodes: NDArray[np.int64]
    """Nodes that a plain search visits for "cluster" and "bounded". 0 for the other gaps."""


STAT_NAMES = tuple(field.name for field in fields(ShotStats))


@dataclass(frozen=True)
class SoftResult:
    """Predictions, and how sure the decoder is of each."""

    predictions: NDArray[np.uint8]
    """Shape (shots, observables)."""
    gaps_db: NDArray[np.float64]
    """Shape (shots, observables), and inf where the gap is undefined."""
    stats: ShotStats | None
    """None unless `stats=True` was passed."""


@dataclass(frozen=True)
class PairGaps:
    """Predictions, and the gap between each pair of boundaries."""

    predictions: NDArray[np.uint8]
    """Shape (shots, observables)."""
    gaps_db: NDArray[np.float64]
    """Shape (shots, pairs), and inf where the gap is undefined."""
    pairs: tuple[tuple[int, int], ...]
    """For each column, two places in `Decoder.boundaries`."""

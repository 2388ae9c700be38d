"""Cuts a long or a disjoint model into tiles, so that a doubtful place costs only its own."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.faults import Faults
from gpudecode.model.weights import chances_of

_TILE_DISTANCES = 3  # The width of a tile, in code distances. Neighbours overlap by one.
_LEAST_DISTANCES = 7  # A part that is shorter stays whole.
_LEAST_ERRORS = 3  # In a usual shot. Parts with fewer share a tile.
_LEAST_TILES = 4  # Fewer would save less than cutting a shot costs.


class Tiling(NamedTuple):
    """A detector's layer is its distance, in errors, from one end of its part of the model.

    That needs no coordinates, and follows time or space, whichever is longer.
    """

    layers: NDArray[np.int32]  # By detector. Each part's follow those of the one before.
    tiles: NDArray[np.int32]  # Rows of a first layer, and the one past the last.

    @classmethod
    def whole(cls, num_detectors: int) -> Tiling:
        return cls(np.zeros(num_detectors, np.int32), np.array([[0, 1]], np.int32))


def find_tiling(faults: Faults, distance: int) -> Tiling:
    from scipy.sparse.csgraph import connected_components

    tiling, chances = Tiling.whole(faults.num_detectors), chances_of(faults.weight_db)
    if chances.sum() < _LEAST_ERRORS * _LEAST_TILES:
        return tiling
    incidence = faults.detectors.astype(bool)
    links = (incidence.T @ incidence).tocsr()
    used = np.flatnonzero(np.diff(links.indptr))
    links = links[used][:, used]
    part = connected_components(links, directed=False)[1]
    depth = _depths(links, part, _depths(links, part, np.zeros(len(used), np.int32)))
    lengths = np.zeros(part.max(initial=-1) + 1, np.int32)
    np.maximum.at(lengths, part, depth + 1)
    starts, overlap = np.cumsum(lengths) - lengths, max(3, distance)
    tiles: list[tuple[int, int]] = []
    errors = np.bincount(part, (incidence.T @ (chances / faults.sizes.clip(1)))[used]).round(6)
    held = _LEAST_ERRORS
    for start, length, size in zip(starts, lengths, errors, strict=True):
        if length >= _LEAST_DISTANCES * overlap:
            count = round((length - overlap) / ((_TILE_DISTANCES - 1) * overlap))
            lows = start + np.arange(count + 1) * int(length - overlap) // count
            tiles += zip(lows[:-1], lows[1:] + overlap, strict=True)
            held = _LEAST_ERRORS
        elif held < _LEAST_ERRORS:
            tiles[-1], held = (tiles[-1][0], start + length), held + size
        else:
            tiles.append((start, start + length))
            held = size
    if len(tiles) < _LEAST_TILES:
        return tiling
    tiling.layers[used] = starts[part] + depth
    return tiling._replace(tiles=np.array(tiles, np.int32))


def _depths(links: Any, part: NDArray[np.int32], earlier: NDArray[np.int32]) -> NDArray[np.int32]:
    """From each part's deepest detector so far. Twice over, that finds an end of it."""
    from scipy.sparse.csgraph import dijkstra

    order = np.lexsort((-earlier, part))
    sources = order[np.diff(part[order], prepend=-1) > 0]
    if not len(sources):
        return earlier
    found = dijkstra(links, indices=sources, unweighted=True, min_only=True)
    return np.asarray(found, dtype=np.int32)

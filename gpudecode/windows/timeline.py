"""A model in rounds, with its long repeat blocks cut short."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.core import Source, edges_of_source
from gpudecode.graph.check_matrix import Columns
from gpudecode.graph.distance import graphlike_distance
from gpudecode.graph.stim_model import load_model
from gpudecode.options import DecoderOptions

NO_ROUND = -1  # A herald's: each window hears those that speak of its edges.

_BLOCK = re.compile(r"^repeat(?:\[.*\])? (\d+) \{\n(.*?)^\}$\n?", flags=re.M | re.S)
# Its chance is summed over all the passes, so their number matters.
_UNDETECTED = re.compile(r"^ *error\S*( L\d+| \^)+$", flags=re.M)
_MOST_INLINED_CHARACTERS = 1 << 28
_FEWEST_PASSES = 8


class Loop(NamedTuple):
    """A repeat block, as it stands in the short model."""

    first_detector: int
    detectors_per_pass: int
    passes: int
    passes_left_out: int

    def first_round(self, rounds: NDArray[np.int64], of_pass: int) -> int:
        first = self.first_detector + of_pass * self.detectors_per_pass
        found = rounds[first : first + self.detectors_per_pass]
        return int(found[found != NO_ROUND].min(initial=len(rounds)))

    def rounds_per_pass(self, rounds: NDArray[np.int64]) -> int:
        middle = self.passes // 2
        return self.first_round(rounds, middle) - self.first_round(rounds, middle - 1)


# Takes a block's place among the model's and its passes, and gives how many to keep.
Keeper = Callable[[int, int], int]


@dataclass(frozen=True)
class Timeline:
    source: Source
    rounds: NDArray[np.int64]  # By detector.
    loops: dict[int, Loop]  # Those that were cut short, by their place among the blocks.

    @property
    def num_rounds(self) -> int:
        return max(1, int(self.rounds.max(initial=0)) + 1)


def make_timeline(
    source: Source, given_rounds: Any, options: DecoderOptions, keep: Keeper
) -> Timeline:
    """Given rounds have an entry for every detector, so with them nothing is cut."""
    loops: dict[int, Loop] = {}
    if isinstance(source, str) and given_rounds is None:
        source = _shortened(source, keep, loops)
    if isinstance(source, Columns):
        count, is_herald = source.num_detectors, np.zeros(source.num_detectors, bool)
    else:
        heralds = load_model(source).heralds()
        count, is_herald = len(heralds), heralds.astype(bool) & options.reads_heralds
    if given_rounds is not None:
        times = _checked_rounds(given_rounds, count)
    elif isinstance(source, str):
        found = stim.DetectorErrorModel(source).get_detector_coordinates()
        times = np.array([found[k][-1] if found[k] else np.nan for k in range(count)])
    elif source.repetitions > 1:
        times = np.arange(count) // (count // source.repetitions)
    else:
        times = np.full(count, np.nan)
    if (missing := np.flatnonzero(np.isnan(times) & ~is_herald)).size:
        raise ValueError(
            f"Detector {missing[0]} has no coordinates, so its round is unknown. Give each "
            "detector its time as its last coordinate, or pass detector_rounds= with a round for "
            "each."
        )
    rounds = np.full(count, NO_ROUND)
    rounds[~is_herald] = np.unique(times[~is_herald], return_inverse=True)[1]
    return Timeline(source, rounds, loops)


def probe_timeline(
    source: Source, given_rounds: Any, options: DecoderOptions, passes: int = _FEWEST_PASSES
) -> Timeline:
    """A few passes of each block, which are enough to show their rounds."""
    return make_timeline(source, given_rounds, options, lambda _, count: min(count, passes))


def usual_window_size(source: Source, given_rounds: Any, options: DecoderOptions) -> int:
    options = replace(options, correlated=False)
    probe = probe_timeline(source, given_rounds, options)
    distance = graphlike_distance(edges_of_source(probe.source, options))
    if probe.loops and distance:
        longer = probe_timeline(source, given_rounds, options, _FEWEST_PASSES + 4)
        if graphlike_distance(edges_of_source(longer.source, options)) != distance:
            distance = None
    if distance is None:
        raise ValueError(
            "The model has no logical error, or its shortest runs through all its rounds, so its "
            "distance is no guide to a window's size. Give both commit_rounds and buffer_rounds."
        )
    return distance


def _checked_rounds(given: Any, count: int) -> NDArray[Any]:
    times = np.asarray(given)
    if times.shape != (count,) or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise ValueError(
            f"detector_rounds must hold a finite number for each of the {count} detectors. It has "
            f"shape {times.shape} and type {times.dtype}."
        )
    return times


def _shortened(text: str, keep: Keeper, loops: dict[int, Loop]) -> str:
    text, parts, done, shift = _without_outer_blocks(text + "\n"), [], 0, 0
    for place, block in enumerate(_BLOCK.finditer(text)):
        before, count, body = text[done : block.start()], int(block[1]), block[2]
        shift += int(_native.Model(before).shift())
        per_pass = int(_native.Model(body).shift())
        kept = count if not per_pass or _UNDETECTED.search(body) else keep(place, count)
        if kept < count:
            loops[place] = Loop(shift, per_pass, kept, count - kept)
        parts += [before, f"repeat {kept} {{\n{body}}}\n"]
        done, shift = block.end(), shift + kept * per_pass
    return "".join([*parts, text[done:]])


def _without_outer_blocks(text: str) -> str:
    """Only the outermost blocks are cut, so one that holds a longer one is written out."""

    def inlined(block: re.Match[str]) -> str:
        count, body = int(block[1]), textwrap.dedent(block[2])
        longest = max(map(int, re.findall(r"^ *repeat\S* (\d+) \{", body, flags=re.M)), default=0)
        if longest <= count or count * len(body) > _MOST_INLINED_CHARACTERS:
            return block[0]
        return count * _without_outer_blocks(body)

    return _BLOCK.sub(inlined, text)

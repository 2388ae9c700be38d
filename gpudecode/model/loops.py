"""Cuts a model's long repeat blocks short."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

NO_ROUND = -1  # A herald's: each window hears those that speak of its edges.

_BLOCK = re.compile(r"^repeat(?:\[.*\])? (\d+) \{\n(.*?)^\}$\n?", flags=re.M | re.S)
# Its chance is summed over all the passes, so their number matters.
_UNDETECTED = re.compile(r"^ *error\S*( L\d+| \^)+$", flags=re.M)
_MOST_INLINED_CHARACTERS = 1 << 28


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


def cut_blocks(
    text: str, shifts: list[tuple[float, float]], keep: Keeper
) -> tuple[str, dict[int, Loop]]:
    """`shifts` has the detectors that are shifted before each outermost block, and in a pass."""
    loops: dict[int, Loop] = {}
    parts, done, shift = [], 0, 0
    for place, block in enumerate(_BLOCK.finditer(text)):
        before, count, body = text[done : block.start()], int(block[1]), block[2]
        shift, per_pass = shift + int(shifts[place][0]), int(shifts[place][1])
        kept = count if not per_pass or _UNDETECTED.search(body) else keep(place, count)
        if kept < count:
            loops[place] = Loop(shift, per_pass, kept, count - kept)
        parts += [before, f"repeat {kept} {{\n{body}}}\n"]
        done, shift = block.end(), shift + kept * per_pass
    return "".join([*parts, text[done:]]), loops


def without_outer_blocks(text: str) -> str:
    """Only the outermost blocks are cut, so one that holds a longer one is written out."""

    def inlined(block: re.Match[str]) -> str:
        count, body = int(block[1]), textwrap.dedent(block[2])
        longest = max(map(int, re.findall(r"^ *repeat\S* (\d+) \{", body, flags=re.M)), default=0)
        if longest <= count or count * len(body) > _MOST_INLINED_CHARACTERS:
            return block[0]
        return count * without_outer_blocks(body)

    return _BLOCK.sub(inlined, text)

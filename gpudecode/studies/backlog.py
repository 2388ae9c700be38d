"""Whether decoder switching keeps up with a quantum computer."""

from __future__ import annotations

import math
from dataclasses import dataclass

from gpudecode.common.options import check_count


@dataclass(frozen=True)
class Backlog:
    keeps_up: bool
    max_switching_rate: float
    margin: float
    """How many times higher the switching rate could be. Below 1, a backlog builds up."""


def backlog_check(
    switching_rate: float,
    *,
    round_us: float,
    weak_us: float,
    strong_us: float,
    commit_rounds: int | None = None,
    buffer_rounds: int | None = None,
) -> Backlog:
    """Applies the bound that follows from Theorem 1 of arXiv:2510.25222, for a buffer of d rounds.

    Args:
        switching_rate: The fraction of d-round windows that go to the strong decoder.
        round_us: The time that one round of measurements takes.
        weak_us: The weak decoder's time for each round, with its soft output.
        strong_us: The strong decoder's time for each round.
        commit_rounds: With `buffer_rounds`, which stands for d, the windows in use. The weak
            decoder must then keep up with them. By default, the shortest that it can.
        buffer_rounds: Give both or neither.

    >>> import gpudecode
    >>> check = gpudecode.backlog_check(0.02, round_us=1, weak_us=0.09, strong_us=10)
    >>> check.keeps_up, round(check.max_switching_rate, 3)
    (True, 0.048)
    """
    if not 0 <= switching_rate <= 1:
        raise ValueError(f"switching_rate must lie between 0 and 1, not {switching_rate!r}.")
    for name, time in {"round_us": round_us, "weak_us": weak_us, "strong_us": strong_us}.items():
        if not 0 < time < math.inf:
            raise ValueError(f"{name} must be a finite time above 0, not {time!r}.")
    load = weak_us / round_us
    falls_behind = load >= 1
    if (commit_rounds is None) != (buffer_rounds is None):
        raise ValueError("Give both commit_rounds and buffer_rounds, or neither.")
    if commit_rounds is not None and buffer_rounds is not None:
        check_count("commit_rounds", commit_rounds, least=1)
        check_count("buffer_rounds", buffer_rounds, least=1)
        falls_behind = load * (commit_rounds + buffer_rounds) > commit_rounds * (1 + 1e-12)
    if falls_behind:
        return Backlog(keeps_up=False, max_switching_rate=0.0, margin=0.0)
    most = (round_us / strong_us) * (1 - load) / (2 - load)
    if commit_rounds is not None and buffer_rounds is not None:
        most = (round_us / strong_us) * buffer_rounds / (commit_rounds + 2 * buffer_rounds)
    margin = most / switching_rate if switching_rate else math.inf
    return Backlog(bool(margin >= 1), most, float(margin))

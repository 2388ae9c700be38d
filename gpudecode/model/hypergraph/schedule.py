"""How long belief propagation runs, and how much is priced."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Schedule(NamedTuple):
    """The defaults are those of the main part at the default effort."""

    scaling: int = 96  # Of messages, in 128ths.
    easy_iterations: int = 1  # What these explain is not priced. With 0, everything is.
    first_iterations: int = 4
    leg_iterations: int = 4
    patience: int = 2  # A shot stops after this many pricings that find nothing lighter.
    most_pricings: int = 4
    candidates: int = 24  # The columns that a stretch takes in,
    candidates_per_trouble: int = 9  # and the more for each of its troubled checks.
    sure_db: float = 20  # A shot with no gap under this stops.
    rival_db: float = 60  # A rival within this is lightened in its turn.


FIRST_PASS = Schedule(easy_iterations=4, first_iterations=4, most_pricings=0)
QUICK_FIRST_PASS = Schedule(easy_iterations=3, first_iterations=3, most_pricings=0)
QUICK = Schedule(easy_iterations=6, first_iterations=10, most_pricings=1)
THOROUGH = Schedule(
    scaling=80, easy_iterations=0, patience=5, most_pricings=24, candidates=200, sure_db=35
)
TRIAL = Schedule(easy_iterations=0, most_pricings=1, candidates=150, candidates_per_trouble=0)
DOUBT_DB = 17  # At the most effort, a shot with a gap under this is decoded again, whole.
BOUND_DB = 100

_EXHAUSTIVE = THOROUGH._replace(patience=8)  # For a main part, which is far smaller than the whole.
_FEW_COLUMNS = 200
_LONG = 4  # In stretches.


def choose_schedule(
    effort: int, num_columns: int, trial_gaps_db: NDArray[np.float64], stretches: float
) -> Schedule:
    """For the default effort and the most. `stretches` is how many of them the model is long."""
    usual = Schedule()
    if effort == 2:
        usual = usual._replace(patience=4, most_pricings=12, candidates=60, sure_db=30)
    if num_columns <= _FEW_COLUMNS or (trial_gaps_db <= 25).mean() > 1 - 0.9**stretches:
        # Even plain shots are in doubt.
        return _EXHAUSTIVE if effort == 2 else usual._replace(easy_iterations=0, candidates=100)
    if (trial_gaps_db > 70).all():  # Only the hardest are, and beliefs settle most of those.
        return usual._replace(easy_iterations=3, first_iterations=30)
    if stretches > _LONG:  # Some stretch would keep the whole shot iterating, and is priced anyway.
        return usual._replace(first_iterations=2, leg_iterations=1)
    return usual

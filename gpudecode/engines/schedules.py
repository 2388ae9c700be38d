"""How long belief propagation runs, and how much is searched."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.hypergraph.part_tables import FEW_COLUMNS
from gpudecode.model.hypergraph.plan import Schedule

FIRST_PASS = Schedule(easy_iterations=4, first_iterations=4, most_searches=0)
QUICK_FIRST_PASS = Schedule(easy_iterations=3, first_iterations=3, most_searches=0)
QUICK = Schedule(easy_iterations=6, first_iterations=10, most_searches=1)
THOROUGH = Schedule(
    scaling=80, easy_iterations=0, patience=5, most_searches=24, candidates=200, sure_db=35
)
TRIAL = Schedule(easy_iterations=0, most_searches=1, candidates=150, candidates_per_violation=0)
SEARCH_ALL = Schedule(easy_iterations=0, candidates=100)

_EXHAUSTIVE = THOROUGH._replace(patience=8)  # For a main part, which is far smaller than the whole.
# For a model on which trial shots show that the usual schedule stops too soon.
CAREFUL_SCHEDULES = (
    Schedule(easy_iterations=0, patience=4, most_searches=12, candidates=100, sure_db=40),
    THOROUGH._replace(patience=32, most_searches=64, candidates=100, sure_db=60),
)
# By effort, for a small and sparse matrix, on which more care gains little.
FOR_SPARSE = QUICK, CAREFUL_SCHEDULES[0]._replace(most_searches=8, sure_db=25), CAREFUL_SCHEDULES[1]
DOUBT_DB = 25  # A trial shot with a gap within this is in doubt.
_TRUSTED = {"typical_belief": 11, "easy_iterations": 30, "first_iterations": 30}
BELIEFS_ALONE = Schedule(most_searches=1, **_TRUSTED)


def choose_schedule(
    effort: int, care: int, num_columns: int, trial_gaps_db: NDArray[np.float64], regions: float
) -> Schedule:
    """`care` counts from the usual schedule. `regions` is how many the model is long."""
    if effort == 0:
        return QUICK
    if care:
        return CAREFUL_SCHEDULES[min(care + effort - 1, len(CAREFUL_SCHEDULES)) - 1]
    usual = Schedule()
    if effort == 2:
        usual = usual._replace(patience=4, most_searches=12, candidates=60, sure_db=30)
    if not len(trial_gaps_db):
        return usual
    if num_columns <= FEW_COLUMNS or (trial_gaps_db <= DOUBT_DB).mean() > 1 - 0.9**regions:
        # Even plain shots are in doubt.
        return _EXHAUSTIVE if effort == 2 else SEARCH_ALL
    if (trial_gaps_db > 70).all():  # Only the hardest are, and beliefs settle most of those.
        return usual._replace(easy_iterations=3, first_iterations=30)
    return usual


def trusting_beliefs(schedule: Schedule) -> Schedule:
    """A shot on which beliefs settle is not searched, and only a suspect one is searched again."""
    usual = Schedule()
    return schedule._replace(
        scaling=usual.scaling,
        candidates=usual.candidates,
        restart_iterations=12,
        sure_db=35,
        **_TRUSTED,
    )


def with_heralds(schedule: Schedule) -> Schedule:
    """Trial shots have no heralds, and so show far more doubt than real ones do."""
    if schedule.easy_iterations:
        return schedule
    iterations = {"easy_iterations": 1, "first_iterations": 8, "restart_iterations": 8}
    return schedule._replace(candidates=80, candidates_per_violation=4, **iterations)


def damped(schedule: Schedule) -> Schedule:
    """For redundant checks, on which beliefs would soon settle on a heavy answer."""
    return schedule._replace(
        typical_belief=11,
        scaling=62,
        easy_iterations=schedule.easy_iterations and 4,
        first_iterations=60,
        restart_iterations=30,
        patience=max(3, schedule.patience),
        most_searches=schedule.most_searches + 2 * (schedule.most_searches > 1),
        sure_db=max(35, schedule.sure_db),
    )


def deepened(schedule: Schedule, depth_db: int, num_columns: int) -> Schedule:
    """Every shot is searched, and the further off a rival may be, the more columns it takes."""
    candidates = max(schedule.candidates, depth_db, min(num_columns // 10, 3 * depth_db))
    rival_db = max(schedule.rival_db, depth_db)
    return schedule._replace(easy_iterations=0, candidates=candidates, rival_db=rival_db)

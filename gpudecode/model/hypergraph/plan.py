"""The plan for belief propagation and its search, on a model with hyperedges."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.model.faults import Faults, fault_table
from gpudecode.model.hypergraph.part_tables import NO_UPDATES, PartTables
from gpudecode.model.layout import ShotLayout
from gpudecode.model.lists import Lists
from gpudecode.model.weights import weights_in_steps

DOUBT_DB = 17  # A shot with a gap under this is decoded again, if there is a `whole` part.
BOUND_DB = 100


class Schedule(NamedTuple):
    """The defaults are those of the main part at the default effort."""

    typical_belief: int = 22  # Of the errors that happen. A belief is a signed byte.
    scaling: int = 96  # Of messages, in 128ths.
    easy_iterations: int = 1  # What these explain is not searched. With 0, everything is.
    first_iterations: int = 4
    restart_iterations: int = 4
    patience: int = 2  # A shot stops after this many searches that find nothing lighter.
    most_searches: int = 4
    candidates: int = 24  # The columns that a region takes in,
    candidates_per_violation: int = 9  # and the more for each of its violated checks.
    sure_db: float = 20  # A shot with no gap under this stops.
    rival_db: float = 60  # A rival within this is lightened in its turn.


class Part(NamedTuple):
    tables: PartTables
    schedule: Schedule

    def fields(self) -> dict[str, int]:
        """By their names in a BeliefSchedule, and in the kernels' arguments."""
        tables, counts = self.tables, self.schedule._asdict()
        margins_db = np.array([counts.pop("sure_db"), counts.pop("rival_db")], float)
        sure, rival = weights_in_steps(margins_db, tables.step_db).tolist()
        units = max(1, round(2**16 * counts.pop("typical_belief") / tables.typical_weight))
        own = {"units_per_step": units, "reach": tables.reach}
        return counts | own | {"sure_margin": sure, "rival_margin": rival}

    def native(self) -> _native.Hypergraph:
        tables = self.tables
        columns = fault_table(tables.checks, tables.faults.flips, tables.weights)
        rows = Lists.of_rows(tables.checks.T)
        return _native.Hypergraph(
            self.fields(),
            columns,
            rows,
            tables.check_of_detector,
            tables.tiles,
            tables.herald_updates,
        )


@dataclass(frozen=True, eq=False)
class HypergraphPlan:
    faults: Faults  # Of the whole model.
    main: Part
    first: Part | None = None  # The other basis, whose beliefs come first.
    updates: Lists = NO_UPDATES  # By column of `first`: new weights for columns of `main`.
    whole: Part | None = None  # Both bases together, for the shots in doubt.
    has_stages = True

    @property
    def layout(self) -> ShotLayout:
        count, flipped = self.faults.num_detectors, self.faults.flipped
        return ShotLayout(
            num_detectors=count,
            step_db=self.main.tables.step_db,
            decoded=np.ones(count, bool),
            flipped_detectors=flipped[:count],
            flipped_observables=flipped[count:],
        )

    @property
    def parts(self) -> dict[str, Part]:
        named = {"first pass": self.first, "main": self.main, "whole": self.whole}
        return {name: part for name, part in named.items() if part}

    @property
    def bounds(self) -> tuple[int, int]:
        bounds_db = np.array([DOUBT_DB, BOUND_DB], float)
        doubt, bound = weights_in_steps(bounds_db, self.main.tables.step_db).tolist()
        return doubt, bound

    @property
    def unseen_margins(self) -> NDArray[np.int32]:
        """By observable: the least weight of an error that flips it and no detector."""
        unseen = self.faults.of_rows(self.faults.sizes == 0)
        row, flipped = unseen.flips.nonzero()
        margins = np.full(unseen.num_observables, _native.FAR, np.int32)
        weights = weights_in_steps(unseen.weight_db, self.main.tables.step_db)
        np.minimum.at(margins, flipped, weights[row])
        return margins

    def native(self) -> _native.Engine:
        return _native.HypergraphEngine(
            self.layout.native_layout(),
            self.main.native(),
            self.first.native() if self.first else None,
            self.updates,
            self.whole.native() if self.whole else None,
            *self.bounds,
            self.unseen_margins,
        )

    def syndromes(self) -> Any:
        return self.faults.detectors

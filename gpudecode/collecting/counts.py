"""Collected counts, read from the rows that sinter's format stores them in."""

from __future__ import annotations

import math
import re
from dataclasses import asdict, dataclass, fields
from typing import Any

import sinter

from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import check_choice, check_count
from gpudecode.common.results import STAT_NAMES

# Starts the `decoder` column, followed by the version of the rows' format and of the sampler.
FORMAT = "gpudecode-collect-"
# Named in that column only when they are on.
_METHODS = ("correlated", "use_heralds")
_OPTIONAL = (
    *_METHODS,
    "heralds",
    "cascade_revision",
    "cascade_method",
    "cascade_effort",
    "postselected",
    "without_stats",
)


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    """Everything but the model that changes what is counted."""

    gap: str
    max_gap_db: float
    step_db: float
    skip_unobserved: bool
    ignore_hyperedges: bool
    seed: int
    correlated: bool = False
    use_heralds: bool = False
    heralds: str = ""  # See Heralds.digest.
    cascade_revision: str = ""  # Empty for the first. See versions.py.
    cascade_method: str = ""  # Empty for "auto".
    cascade_effort: str = ""  # Empty for Union-Find alone.
    postselected: str = ""  # A hash of the mask of detectors, if there is one.
    without_stats: bool = False

    def __post_init__(self) -> None:
        if self.gaps.bound_steps >= 1 << 28:
            raise ValueError(
                'max_gap_db is too large to count with. Use gap="cluster" for no bound.'
            )
        check_count("seed", self.seed, least=0)
        if self.seed >= 1 << 64:
            raise ValueError("seed must be below 2**64.")

    @property
    def gaps(self) -> GapSettings:
        return GapSettings(self.gap, self.max_gap_db, self.step_db)

    def decoder_name(self, version: int) -> str:
        values = asdict(self) | {
            "max_gap_db": float(self.max_gap_db),
            "step_db": float(self.step_db),
        }
        flags = "skip_unobserved", "ignore_hyperedges", "without_stats", *_METHODS
        values |= {name: int(values[name]) for name in flags}
        named = [
            f"{name}={value}" for name, value in values.items() if value or name not in _OPTIONAL
        ]
        return " ".join([f"{FORMAT}{version}", *named])

    @staticmethod
    def from_decoder_name(name: str) -> RunSettings | None:
        pattern = f"{FORMAT}[12]" + "".join(
            rf"(?: {field.name}=(\S+))?" if field.name in _OPTIONAL else rf" {field.name}=(\S+)"
            for field in fields(RunSettings)
        )
        if not (found := re.fullmatch(pattern, name)):
            return None
        return RunSettings(
            gap=found[1],
            max_gap_db=float(found[2]),
            step_db=float(found[3]),
            skip_unobserved=found[4] == "1",
            ignore_hyperedges=found[5] == "1",
            seed=int(found[6]),
            correlated=bool(found[7]),
            use_heralds=bool(found[8]),
            heralds=found[9] or "",
            cascade_revision=found[10] or "",
            cascade_method=found[11] or "",
            cascade_effort=found[12] or "",
            postselected=found[13] or "",
            without_stats=bool(found[14]),
        )


@dataclass(frozen=True)
class Counts:
    """What was counted for one circuit and one choice of settings."""

    task_stats: sinter.TaskStats
    """The same counts as sinter sees them."""

    @property
    def metadata(self) -> Any:
        return self.task_stats.json_metadata

    @property
    def shots(self) -> int:
        return int(self.task_stats.shots)

    @property
    def errors(self) -> int:
        return int(self.task_stats.errors)

    @property
    def discards(self) -> int:
        """Shots in which a post-selected detector fired. They count among `shots`."""
        return int(self.task_stats.discards)

    @property
    def flagged(self) -> int:
        """Shots in which some observable's gap is within the bound."""
        return self._statistic("flagged")

    @property
    def correct_by_gap_db(self) -> dict[int, int]:
        """Shots by their smallest gap, in whole dB. Gaps above the bound share one bin."""
        return self._histogram("C")

    @property
    def errors_by_gap_db(self) -> dict[int, int]:
        return self._histogram("E")

    @property
    def shots_by_growth_rounds(self) -> dict[int, int]:
        return self._histogram("R")

    @property
    def shots_by_stage(self) -> dict[int, int]:
        """For a cascade, which counts no growth rounds."""
        return self._histogram("S")

    def mean(self, statistic: str) -> float:
        """The mean of one of the fields of `ShotStats`."""
        check_choice("statistic", statistic, STAT_NAMES)
        return self._statistic(f"{statistic}_sum") / self._decoded if self._decoded else math.nan

    def std(self, statistic: str) -> float:
        """Its standard deviation from shot to shot."""
        check_choice("statistic", statistic, STAT_NAMES)
        total, squares = (self._statistic(f"{statistic}_{part}") for part in ("sum", "sum_sq"))
        return (
            math.sqrt(self._decoded * squares - total**2) / self._decoded
            if self._decoded
            else math.nan
        )

    @property
    def _decoded(self) -> int:
        return self.shots - self.discards

    def _histogram(self, letter: str) -> dict[int, int]:
        counts = self.task_stats.custom_counts
        keys = [key for key in counts if re.fullmatch(letter + r"\d+", key)]
        return dict(sorted((int(key[1:]), counts[key]) for key in keys))

    def _statistic(self, key: str) -> int:
        if self.shots_by_stage and key != "flagged":
            raise ValueError("A cascade's rows hold no statistics. Collect without cascade=True.")
        if (settings := settings_of(self)) is None:
            raise ValueError(
                f"Rows of the decoder {self.task_stats.decoder!r} hold no statistics. "
                "Make them with `gpudecode collect`, and keep their custom_counts."
            )
        if settings.without_stats and key != "flagged":
            raise ValueError("These rows hold no statistics. Collect without stats=False.")
        return int(self.task_stats.custom_counts[key])


def settings_of(counts: Counts) -> RunSettings | None:
    """None for rows that `collect` did not write, or whose statistics have been stripped."""
    settings = RunSettings.from_decoder_name(counts.task_stats.decoder)
    counted = [*(counts.shots_by_growth_rounds or counts.shots_by_stage).values()]
    if settings and settings.without_stats:
        counted = [*counts.correct_by_gap_db.values(), *counts.errors_by_gap_db.values()]
    return settings if sum(counted) == counts.shots - counts.discards else None

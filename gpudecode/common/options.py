"""Checks on the options that users pass."""

from __future__ import annotations

import math
import os
import reprlib
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from gpudecode import _native

GAPS = tuple(_native.GAPS)
BACKENDS = ("auto", "cpu", "cuda")
EFFORTS = (0, 1, 2)
HERALD_CHANCES = ("auto", "joint", "conditional")

# The command line puts its flag in the place of what follows the colon.
USE_THE_CASCADE = (
    "The cascade takes it as it is, in whole shots: use CascadeDecoder, cascade=True, or in sinter "
    "gpudecode-cascade."
)

# Stands in for an infinite bound. No gap comes near it.
_MOST_BOUND_STEPS = 2**40


@dataclass(frozen=True, kw_only=True)
class DecoderOptions:
    backend: str = "auto"
    step_db: float = 0.1
    threads: int | None = None
    skip_unobserved: bool = True
    ignore_hyperedges: bool = False
    device: int | tuple[int, ...] | str = 0  # Or "all".
    correlated: bool = False
    use_heralds: bool | tuple[int, ...] = False
    herald_chances: str = "auto"
    effort: int | None = None  # Of the cascade. None is Union-Find alone.
    method: str = "auto"  # Of the cascade.

    @property
    def reads_heralds(self) -> bool:
        return bool(self.correlated or self.use_heralds)

    def keywords(self) -> dict[str, Any]:
        """As the constructors take them."""
        unset = {"effort": None, "method": "auto", "correlated": False, "use_heralds": False}
        return {
            name: value
            for name, value in asdict(self).items()
            if name not in unset or value != unset[name]
        }

    def __post_init__(self) -> None:
        check_choice("backend", self.backend, BACKENDS)
        if not (_is_number(self.step_db) and 0 < self.step_db < math.inf):
            raise ValueError(f"step_db must be a finite number above 0, not {self.step_db!r}.")
        if self.correlated not in (False, True):
            raise ValueError(f"correlated must be True or False, not {self.correlated!r}.")
        object.__setattr__(self, "use_heralds", _flag_or_indices(self.use_heralds))
        check_choice("herald_chances", self.herald_chances, HERALD_CHANCES)
        if self.method == "hypergraph" and self.ignore_hyperedges:
            raise ValueError(
                'method="hypergraph" keeps the hyperedges that ignore_hyperedges=True would leave '
                "out. Give one of the two."
            )
        object.__setattr__(self, "device", _devices(self.device))
        if self.threads is not None:
            check_count("threads", self.threads, least=1)


def with_cascade(options: DecoderOptions, cascade: object, effort: object) -> DecoderOptions:
    """From the `cascade=` and `effort=` of a call. A cascade always uses correlations."""
    if cascade not in (False, True):
        raise ValueError(f"cascade must be True or False, not {cascade!r}.")
    if not cascade:
        if effort is not None or options.method != "auto":
            name = "method" if effort is None else "effort"
            raise ValueError(
                f"{name} is the cascade's. Pass cascade=True with it, or leave it out."
            )
        return options
    effort = 1 if effort is None else effort
    if isinstance(effort, bool) or not isinstance(effort, Integral) or int(effort) not in EFFORTS:
        raise ValueError(f"effort must be 0, 1 or 2, not {effort!r}.")
    return replace(options, effort=int(effort), correlated=True)


def warn_if_overridden(keywords: Mapping[str, Any]) -> None:
    """Of the keywords that a user has passed to a cascade."""
    ways_out = {
        "correlated": "For no correlations, use Decoder.",
        "enable_correlations": "For no correlations, use Decoder.",
        "use_heralds": "For no heralds, pass use_heralds=[].",
    }
    for name, way_out in ways_out.items():
        if not np.iterable(value := keywords.get(name)) and value is not None and not value:
            warn(
                f"{name}=False has no effect: the cascade is always correlated, and always uses "
                f"heralds. {way_out}"
            )


def refuse_other_gaps(gap: str, cascade: bool) -> None:
    if cascade and gap != "bounded":
        raise ValueError(f"The cascade has a gap of its own, and no {gap!r} gap. Leave gap out.")


def _devices(given: Any) -> int | tuple[int, ...] | str:
    if isinstance(given, str) and given == "all":
        return given
    if isinstance(given, str) or not np.iterable(given):
        check_count('device, unless it is a list or "all",', given, least=0)
        return int(given)
    indices = list(given)
    for index in indices:
        check_count("Each device", index, least=0)
    if not 0 < len(indices) == len(set(indices)):
        raise ValueError(f"device must list at least one GPU, and each once, not {given!r}.")
    return tuple(map(int, indices))


def _flag_or_indices(given: Any) -> bool | tuple[int, ...]:
    if np.iterable(given) and not isinstance(given, str):
        indices = list(given)
        if all(
            isinstance(k, Integral) and not isinstance(k, bool) and int(k) >= 0 for k in indices
        ):
            return tuple(sorted(set(map(int, indices))))
    elif given in (False, True):
        return bool(given)
    raise ValueError(
        f"use_heralds must be True or False, or the heralds' indices, not {reprlib.repr(given)}. "
        "For a mask, pass numpy.flatnonzero(mask)."
    )


def check_choice(name: str, value: object, allowed: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")


def check_count(name: str, value: object, *, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def bound_steps(max_gap_db: float, step_db: float) -> int:
    if not (_is_number(max_gap_db) and max_gap_db >= 0):
        raise ValueError(f"max_gap_db must be a number of at least 0, not {max_gap_db!r}.")
    return math.floor(min(float(max_gap_db) / step_db + 1e-9, _MOST_BOUND_STEPS))


def usable_cores() -> int:
    """Read at each call, because sinter pins a worker after its decoder is made."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Points at the user's own line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gpudecode."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)

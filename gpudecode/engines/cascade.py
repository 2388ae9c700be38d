"""What the two cascades share: gaps that are calibrated on the model, to any depth."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.protocol import CountRequest, Decoded, Request
from gpudecode.engines.calibration import MOST_GAP_DB, calibration_of
from gpudecode.engines.calibration_shots import Costs, run_trials
from gpudecode.engines.protocol import NativeEngine
from gpudecode.model.faults import Faults
from gpudecode.model.layout import Calibration
from gpudecode.shots.arrays import NoCorrection


class CascadeEngine(NativeEngine):
    depth_db: float  # How far it looks for rivals.

    def decode(self, shots: Any, request: Request, priors: Any = None) -> Decoded:
        if not request.gap:
            return super().decode(shots, request, priors)
        engine = self.at_depth(request.bound_steps)
        request = replace(request, bound_steps=0, calibration=engine.calibration)
        return NativeEngine.decode(engine, shots, request, priors)

    def count(self, request: CountRequest) -> Counter[str]:
        engine = self.at_depth(request.settings.bound_steps)
        return NativeEngine.count(engine, replace(request, calibration=engine.calibration))

    def at_depth(self, bound_steps: int) -> CascadeEngine:
        """One that looks for rivals as far as the bound, in whole tens of dB."""
        bound_db = min(bound_steps * self.cpu.layout.step_db - 1e-6, MOST_GAP_DB)
        if bound_db <= self.depth_db:
            return self
        if (depth_db := 10 * math.ceil(bound_db / 10)) not in self._by_depth:
            self._by_depth[depth_db] = self._deeper(depth_db)
        return self._by_depth[depth_db]

    @cached_property
    def calibration(self) -> Calibration:  # type: ignore[override]
        outcomes, most_db = None, self._most_gaps_db()
        if np.isfinite(most_db).any() and (faults := self._sampled_faults()):
            with suppress(NoCorrection):  # Some of the model's errors are ignored.
                outcomes = run_trials(self.cpu, faults, self._costs())
        return calibration_of(outcomes, most_db, self.cpu.layout.step_db)

    @cached_property
    def _by_depth(self) -> dict[int, CascadeEngine]:
        return {}

    @abstractmethod
    def _deeper(self, depth_db: int) -> CascadeEngine: ...

    @abstractmethod
    def _most_gaps_db(self) -> NDArray[np.float64]:
        """By observable. It is inf for one that no explanation can flip."""

    @abstractmethod
    def _sampled_faults(self) -> Faults | None: ...

    @abstractmethod
    def _costs(self) -> Costs: ...

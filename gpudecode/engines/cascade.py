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

from gpudecode import _native
from gpudecode.backends.protocol import CountRequest, Decoded, Request
from gpudecode.engines.calibration import MOST_GAP_DB, calibration_of
from gpudecode.engines.calibration_shots import Costs, run_trials
from gpudecode.engines.protocol import NativeEngine
from gpudecode.model.faults import Faults
from gpudecode.model.layout import Calibration
from gpudecode.model.weights import DB_PER_NAT
from gpudecode.shots.arrays import NoCorrection, beside, numbered_from, on_the_host
from gpudecode.shots.priors import Changes, ShotPriors, changes_of, in_pieces
from gpudecode.shots.weights import flipped_by


class CascadeEngine(NativeEngine):
    depth_db: float  # How far it looks for rivals.

    def decode(self, shots: Any, request: Request, priors: Any = None) -> Decoded:
        if priors is None:
            engine, request = self._calibrated(request)
            return NativeEngine.decode(engine, shots, request)
        found, on_host = self.cpu.allocate(len(shots), request), on_the_host(shots)
        for rows, own in in_pieces(priors, len(shots), len(self.columns.weights)):
            with numbered_from(rows.start):
                piece = self._decode_with_priors(on_host[rows], request, own)
            for array, values in zip(vars(found).values(), vars(piece).values(), strict=True):
                if array is not None:
                    array[rows] = values
        return Decoded(*(a if a is None else beside(shots, a) for a in vars(found).values()))

    def _calibrated(self, request: Request) -> tuple[CascadeEngine, Request]:
        if not request.gap:
            return self, request
        engine = self.at_depth(request.bound_steps)
        return engine, replace(request, bound_steps=0, calibration=engine.calibration)

    def _decode_with_priors(self, shots: Any, request: Request, priors: Any) -> Decoded:
        engine, changes = self.taking(priors, len(shots))
        assert changes is not None
        engine, request = engine._calibrated(request)
        events = engine.events_under(changes, shots, request.packed_shots)
        try:
            found = engine.backend.decode(
                events, replace(request, priors=engine.priors_of(changes))
            )
        except NoCorrection as error:
            raise engine.explained(error) from None
        flips, packs = engine.columns.faults_matrix, request.packed_predictions
        return replace(
            found, predictions=flipped_by(changes.inverted, flips, found.predictions, packed=packs)
        )

    def taking(self, priors: Any, num_shots: int) -> tuple[CascadeEngine, Changes | None]:
        """The engine that has every column which these weights change, and how they change it."""
        if priors is None:
            return self, None
        changes, usual = changes_of(priors, num_shots, self.columns), self.columns.weights
        if np.isfinite(usual).all() or np.isfinite(usual[changes.sizes_db.indices]).all():
            return self, changes
        return self._with_every_column.taking(priors, num_shots)

    def events_under(self, changes: Changes, shots: Any, packed: bool) -> Any:
        """On the host, without what the columns that have become likelier than not explain."""
        return flipped_by(
            changes.inverted, self.columns.check_matrix, on_the_host(shots), packed=packed
        )

    def barred_steps(self, count: int) -> int:
        """What an infinite weight becomes. `count` of them must add up without overflow."""
        most = (1000 + 2 * DB_PER_NAT * self._heaviest) / self.cpu.layout.step_db
        return 2 * int(min(most, _native.FAR / 4 / (count + 2)) / 2)

    @cached_property
    def _heaviest(self) -> float:
        return float(np.abs(self.columns.weights[np.isfinite(self.columns.weights)]).max(initial=0))

    @cached_property
    def _with_every_column(self) -> CascadeEngine:
        from gpudecode.engines.building import build_engine

        weights = self.columns.weights.clip(-50 - self._heaviest, 50 + self._heaviest)
        model = replace(self.columns, weights=weights, weight_db=DB_PER_NAT * weights)
        engine = build_engine(model, replace(self.options, use_heralds=False), warns=False)
        assert isinstance(engine, CascadeEngine)
        return engine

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
    def priors_of(self, changes: Changes) -> ShotPriors: ...

    @abstractmethod
    def _deeper(self, depth_db: int) -> CascadeEngine: ...

    @abstractmethod
    def _most_gaps_db(self) -> NDArray[np.float64]:
        """By observable. It is inf for one that no explanation can flip."""

    @abstractmethod
    def _sampled_faults(self) -> Faults | None: ...

    @abstractmethod
    def _costs(self) -> Costs: ...

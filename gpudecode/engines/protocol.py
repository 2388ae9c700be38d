"""What the decoders, `collect` and the windows may ask of an engine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpudecode.backends.auto import make_backend
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import CountRequest, Decoded, Request
from gpudecode.common.options import DecoderOptions
from gpudecode.engines.counting import Tally, sampled_in_batches
from gpudecode.model.check_matrix import MatrixModel
from gpudecode.model.layout import Calibration
from gpudecode.model.model import Model
from gpudecode.shots.arrays import NoCorrection, ShotError, ShotShape
from gpudecode.shots.readout import ReadoutWeights


class Engine(ABC):
    """Takes shots, and perhaps priors for each, and gives predictions, gaps and corrections.

    A new engine needs only `correct`. The rest then follows from it, on the host.
    """

    has_statistics = False  # Growth rounds and the like. An engine without them has stages.
    backend_name = "cpu"
    reasons: tuple[str, ...] = ()  # Why it was chosen, and with which shortcuts.
    warnings: tuple[Callable[[], None], ...] = ()  # For the user who builds it.

    def __init__(self, model: Model, options: DecoderOptions) -> None:
        self.model, self.options = model, options

    @cached_property
    def shots(self) -> ShotShape:
        return ShotShape(
            self.model.num_detectors, self.model.repetitions, self.model.boundary_nodes
        )

    @property
    def num_observables(self) -> int:
        return self.model.num_observables

    @cached_property
    def columns(self) -> MatrixModel:
        """Those of a correction, and of the priors."""
        return self.model.as_matrix()[0]

    @abstractmethod
    def correct(self, shots: Any, packed: bool, priors: Any = None) -> Any:
        """A CSR matrix of shape (shots, columns) that explains every event."""

    def decode(self, shots: Any, request: Request, priors: Any = None) -> Decoded:
        """`shots` has passed `checked_shots`. A gap of 0 claims nothing."""
        corrections = self.correct(
            shots, request.packed_shots, priors[:] if isinstance(priors, ReadoutWeights) else priors
        )
        flips = (corrections @ self.columns.faults_matrix().T).toarray().astype(np.uint8) % 2
        gaps_db, stages = np.zeros(flips.shape), np.ones(len(flips), np.uint8)
        flips = np.packbits(flips, 1, "little") if request.packed_predictions else flips
        return Decoded(flips, gaps_db, None, stages) if request.gap else Decoded(flips, None, None)

    def predict_one(self, shot: Any) -> Any:
        """A short way for one shot, which has not been checked. None leaves it to `decode`."""
        return None

    def count(self, request: CountRequest) -> Counter[str]:
        """Samples, decodes and counts."""
        batches = sampled_in_batches(request, self.num_observables)
        mask = np.frombuffer(request.discarding, np.uint8) if request.discarding else None
        tally = Tally(request.settings, request.details, request.stats)
        return tally.count(self, batches, mask).counts

    def refuse_priors(self, priors: Any) -> None:
        if priors is not None:
            raise ValueError(f"The method {self.options.method!r} takes no edge_weights.")

    def describe(self, plain: DecoderOptions) -> Iterator[str]:
        """For `gpudecode inspect`. `plain` are the user's options, without the cascade's."""
        yield f"detectors: {self.shots.num_detectors}"
        yield f"observables: {self.num_observables}"
        yield f"cascade: {self.options.method}"

    def for_splitting(self) -> NativeEngine | None:
        """Itself, if its gaps can guide `estimate_rates` toward its errors."""
        return None


class NativeEngine(Engine):
    """One whose plan the back ends run."""

    calibration: Calibration | None = None

    def __init__(self, model: Model, options: DecoderOptions, cpu: CpuBackend) -> None:
        super().__init__(model, options)
        self.cpu = cpu
        self.backend = make_backend(cpu, options)

    @property
    def backend_name(self) -> str:  # type: ignore[override]
        return self.backend.name

    @cached_property
    def shots(self) -> ShotShape:
        count = self.cpu.layout.num_detectors
        return ShotShape(count, self.model.repetitions, self.model.boundary_nodes)

    @property
    def num_observables(self) -> int:
        return self.cpu.layout.num_observables

    def decode(self, shots: Any, request: Request, priors: Any = None) -> Decoded:
        self.refuse_priors(priors)
        try:
            return self.backend.decode(shots, request)
        except NoCorrection as error:
            raise self.explained(error) from None

    def predict_one(self, shot: Any) -> Any:
        is_integers = type(shot) is np.ndarray and shot.dtype.kind in "biu" and shot.dtype.isnative
        return self.cpu.predict_one(shot) if is_integers and self.backend.name == "cpu" else None

    def count(self, request: CountRequest) -> Counter[str]:
        stats, stages = request.stats and self.has_statistics, not self.has_statistics
        return self.backend.count(replace(request, stats=stats, stages=stages and request.details))

    def at_depth(self, bound_steps: int) -> NativeEngine:
        """The engine that finds gaps as far as this bound."""
        return self

    def explained(self, error: NoCorrection) -> ShotError:
        """With the likeliest cause."""
        return error

"""The C++ engine as a back end."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.protocol import CountRequest, Decoded, Request
from gpudecode.common.options import usable_cores
from gpudecode.common.results import STAT_NAMES
from gpudecode.model.boundaries import Boundary, find_boundaries
from gpudecode.model.graph.plan import GraphPlan
from gpudecode.model.hypergraph.plan import BOUND_DB
from gpudecode.model.layout import Plan
from gpudecode.model.lists import Lists
from gpudecode.shots.arrays import (
    bad_value,
    beside,
    byte_chunks,
    is_on_device,
    no_correction,
    on_the_host,
    packed_width,
)

NOT_A_BIT = 1  # A cause of failure, as in run/request.h.


def shortcut_bits(without: Collection[str]) -> int:
    return 0xFFFFFFFF - sum(1 << _native.SHORTCUTS.index(name) for name in without)


class CpuBackend:
    """`without` names shortcuts to leave out, which changes speed only. Tests show that."""

    name = "cpu"

    def __init__(
        self, plan: Plan, *, threads: int | None = None, without: Collection[str] = ()
    ) -> None:
        self.plan, self.layout, self.engine = plan, plan.layout, plan.native()
        self._threads, self._shortcuts = threads, shortcut_bits(without)

    @property
    def graph_plan(self) -> GraphPlan:
        assert isinstance(self.plan, GraphPlan)
        return self.plan

    @property
    def graph_engine(self) -> _native.GraphEngine:
        assert isinstance(self.engine, _native.GraphEngine)
        return self.engine

    @cached_property
    def observable_survey(self) -> _native.Survey:
        return self.graph_engine.survey_observables()

    @cached_property
    def boundaries(self) -> tuple[tuple[Boundary, ...], NDArray[np.int32]]:
        return find_boundaries(self.graph_plan.graph, self.observable_survey)

    @cached_property
    def pair_survey(self) -> _native.Survey:
        boundaries, boundary_of_edge = self.boundaries
        return self.graph_engine.survey_pairs(boundary_of_edge, len(boundaries))

    @property
    def threads(self) -> int:
        return min(int(self._threads), 1024) if self._threads else usable_cores()

    @property
    def counted_span(self) -> int:
        """In steps: past every gap and count of rounds. A cascade's gaps are not paths."""
        least = math.ceil(BOUND_DB / self.layout.step_db) + 3 if self.plan.has_stages else 0
        return max(self.graph_engine.span, least) if isinstance(self.plan, GraphPlan) else least

    def survey_for(self, request: Request) -> _native.Survey | None:
        if not (isinstance(self.plan, GraphPlan) and (request.gap or self.plan.has_stages)):
            return None
        return self.pair_survey if request.pairs else self.observable_survey

    def num_gaps(self, request: Request) -> int:
        """In a shot. A plan with stages finds them even if they are not asked for."""
        if request.pairs:
            return self.pair_survey.num_gaps
        return self.layout.num_observables if request.gap or self.plan.has_stages else 0

    def native_request(self, request: Request) -> _native.Request:
        return _native.Request(
            request.gap_code,
            self.survey_for(request),
            request.bound_steps,
            self.layout.step_db,
            self._shortcuts,
            request.calibration.native if request.calibration else None,
        )

    def allocate(self, count: int, request: Request, arrays: Any = np) -> Decoded:
        """Room for the results of `count` shots. `arrays` is NumPy or CuPy."""
        width = self.layout.num_observables
        if request.packed_predictions:
            width = packed_width(width)
        return Decoded(
            arrays.empty((count, width), dtype=np.uint8),
            arrays.empty((count, self.num_gaps(request)), np.float64) if request.gap else None,
            arrays.empty((count, len(STAT_NAMES)), dtype=np.int64) if request.stats else None,
            arrays.empty(count, dtype=np.uint8) if self.plan.has_stages and request.gap else None,
        )

    def decode(self, shots: Any, request: Request) -> Decoded:
        if not is_on_device(shots):
            return self._decode_on_host(shots, request)
        arrays = vars(self._decode_on_host(on_the_host(shots), request)).values()
        return Decoded(*(None if array is None else beside(shots, array) for array in arrays))

    @cached_property
    def _for_predictions(self) -> _native.Request:
        return self.native_request(Request())

    def predict_one(self, shot: NDArray[Any]) -> NDArray[np.uint8] | None:
        """For an array of integers. None leaves a bad one, or another shape, to `decode`."""
        flips = np.empty(self.layout.num_observables, np.uint8)
        return flips if self.engine.predict_one(self._for_predictions, shot, flips) else None

    def count(self, request: CountRequest) -> Counter[str]:
        span = self.counted_span
        failed, *arrays = self.engine.count(
            request.sampler,
            self.native_request(request.decoding),
            request.seed,
            request.shots.start,
            len(request.shots),
            request.stats,
            request.stages,
            request.settings.bound_db,
            request.above_bound_place(span),
            np.frombuffer(request.discarding, np.uint8),
            self.threads,
        )
        if failed >= 0:
            raise no_correction(request.shots[failed])
        return request.named_counts(span, *arrays)

    def gather_evidence(self, shots: NDArray[np.uint8]) -> tuple[Decoded, NDArray[np.int32]]:
        """For packed shots: a cascade's gaps as it finds them, and a row of Evidence for each."""
        request = Request(gap="bounded", packed_shots=True)
        evidence = np.empty((len(shots), 2), np.int32)
        return self._decode_on_host(shots, request, evidence=evidence), evidence

    def correct(self, shots: NDArray[Any], request: Request) -> tuple[Decoded, Lists]:
        """Also gives the columns of each shot's correction."""
        parts = [(np.zeros(1, np.int32), np.zeros(0, np.int32))]
        found = self._decode_on_host(shots, request, parts)
        sizes, columns = map(np.concatenate, zip(*parts, strict=True))
        return found, Lists(np.cumsum(sizes), columns[:, None])

    def _decode_on_host(
        self,
        shots: NDArray[Any],
        request: Request,
        corrections: list[Any] | None = None,
        evidence: NDArray[np.int32] | None = None,
    ) -> Decoded:
        results = self.allocate(len(shots), request)
        native_request = self.native_request(request)
        observables = self.layout.num_observables
        repack = request.packed_predictions and observables > 1
        weights = request.weights
        scratch = observables * repack + 64 * (corrections is not None)
        if weights is not None and weights.is_dense:
            is_copied = (
                weights.matrix.dtype != np.float64
                or weights.twins is not None
                or weights.has_negatives
            )
            scratch += 8 * len(weights.graph_edges) * is_copied
        for first, chunk in byte_chunks(
            shots, packed=request.packed_shots, extra_bytes_per_shot=scratch
        ):
            rows = slice(first, first + len(chunk))
            predictions = (
                np.empty((len(chunk), observables), np.uint8)
                if repack
                else results.predictions[rows]
            )
            cause, shot, listed = self.engine.decode(
                native_request,
                chunk,
                request.packed_shots,
                predictions,
                None if results.gaps_db is None else results.gaps_db[rows],
                None if results.stats is None else results.stats[rows],
                None if results.stages is None else results.stages[rows],
                self.threads if len(chunk) > 1 else 1,
                corrections is not None,
                None if weights is None else weights.native(rows),
                None if evidence is None else evidence[rows],
                request.priors.of_rows(rows) if request.priors else None,
            )
            if corrections is not None:
                corrections.append(listed)
            if cause == NOT_A_BIT:
                raise bad_value(first + shot, packed=False)
            if cause:
                raise no_correction(first + shot)
            if repack:
                results.predictions[rows] = np.packbits(predictions, axis=1, bitorder="little")
        return results

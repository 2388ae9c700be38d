"""The public decoder."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudecode.backends.protocol import Decoded, Request
from gpudecode.constructors import Constructors
from gpudecode.core import DecoderCore, Source
from gpudecode.gap_bins import GapSettings
from gpudecode.graph.boundaries import Boundary
from gpudecode.options import DecoderOptions
from gpudecode.pymatching_names import either, refuse_unknown
from gpudecode.results import PairGaps, ShotStats, SoftResult
from gpudecode.shot_arrays import as_batch_of_one, checked_shots

_PREDICT_ONLY = Request()


class Decoder(Constructors):
    """A Union-Find decoder for arrays of shots.

    >>> import gpudecode, stim
    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0 \\n error(0.1) D0 D1 \\n error(0.1) D1")
    >>> decoder = gpudecode.Decoder.from_detector_error_model(dem)
    >>> result = decoder.decode_soft([[1, 0], [0, 0]], gap="bounded", max_gap_db=20)
    >>> result.predictions.tolist(), result.gaps_db.round(1).tolist()
    ([[1], [0]], [[9.6], [inf]])
    """

    def _build(self, source: Source, options: DecoderOptions) -> None:
        self._core = DecoderCore.build(source, options)

    @property
    def num_detectors(self) -> int:
        return self._core.graph.num_detectors

    @property
    def num_observables(self) -> int:
        return self._core.graph.num_observables

    @property
    def num_fault_ids(self) -> int:
        """PyMatching's name for `num_observables`."""
        return self.num_observables

    @property
    def backend(self) -> str:
        """The back end in use, "cpu" or "cuda". Under "auto", that of the latest batch."""
        return self._core.backend.name

    @property
    def boundaries(self) -> tuple[Boundary, ...]:
        """The inequivalent boundaries. Raises ValueError if logical loops exist in the bulk."""
        return self._core.cpu.boundaries[0]

    def decode(self, shot: ArrayLike | None = None, **keywords: Any) -> NDArray[np.uint8]:
        """Predicts the observables, shape (observables,), for one shot of shape (detectors,).

        With `repetitions`, the shot may have shape (checks, repetitions).
        """
        shot = either("decode()", "shot", shot, keywords, "z")
        refuse_unknown("decode()", keywords, ["shot"])
        batch = as_batch_of_one(shot, self.num_detectors, self._core.repetitions)
        prediction: NDArray[np.uint8] = self._run(batch, _PREDICT_ONLY).predictions[0]
        return prediction

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        **keywords: Any,
    ) -> NDArray[np.uint8]:
        """Predicts the observables, shape (shots, observables), for shape (shots, detectors).

        Packed rows hold eight bits to a byte, lowest first, as in Stim.
        """
        refuse_unknown("decode_batch()", keywords, ["bit_packed_shots", "bit_packed_predictions"])
        request = Request(packed_shots=bit_packed_shots, packed_predictions=bit_packed_predictions)
        predictions: NDArray[np.uint8] = self._run(shots, request).predictions
        return predictions

    def decode_soft(
        self,
        shots: ArrayLike,
        *,
        gap: str = "bounded",
        max_gap_db: float = 20.0,
        stats: bool = False,
        bit_packed_shots: bool = False,
    ) -> SoftResult:
        """Predicts the observables, and gives a gap for each. A small gap means doubt.

        Args:
            shots: As in `decode_batch`.
            gap: "cluster", "bounded", "extra" or "extra_graph".
            max_gap_db: The bound, inclusive. The "cluster" gap has none.
            stats: Also count each shot's growth rounds and nodes.
            bit_packed_shots: As in `decode_batch`.
        """
        bound = GapSettings(gap, max_gap_db, self._core.graph.step_db).bound_steps
        request = Request(gap=gap, bound_steps=bound, stats=stats, packed_shots=bit_packed_shots)
        decoded = self._run(shots, request)
        shot_stats = ShotStats(*decoded.stats.T) if stats else None
        return SoftResult(decoded.predictions, decoded.gaps_db, shot_stats)

    def decode_pair_gaps(
        self,
        shots: ArrayLike,
        *,
        gap: str = "bounded",
        max_gap_db: float = 20.0,
        bit_packed_shots: bool = False,
    ) -> PairGaps:
        """Like `decode_soft`, with a gap for each pair of `boundaries` instead of each observable.

        A path between two boundaries may pass through a third.
        """
        bound = GapSettings(gap, max_gap_db, self._core.graph.step_db).bound_steps
        pairs = tuple(combinations(range(len(self.boundaries)), 2))
        request = Request(gap=gap, bound_steps=bound, pairs=True, packed_shots=bit_packed_shots)
        decoded = self._run(shots, request)
        return PairGaps(decoded.predictions, decoded.gaps_db, pairs)

    def _run(self, shots: ArrayLike, request: Request) -> Decoded:
        array, packed = checked_shots(shots, self.num_detectors, packed=request.packed_shots)
        if packed != request.packed_shots:
            request = replace(request, packed_shots=packed)
        return self._core.run(array, request)

    def __repr__(self) -> str:
        return (
            f"<gpudecode.Decoder: {self.num_detectors} detectors, "
            f"{self.num_observables} observables, backend={self._core.options.backend!r}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return self._core.state()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._core = DecoderCore.from_state(state)

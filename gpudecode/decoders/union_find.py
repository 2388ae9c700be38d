"""The public decoder."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudecode.backends.protocol import Decoded, Request
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import DecoderOptions
from gpudecode.common.results import PairGaps, ShotStats, SoftResult
from gpudecode.decoders.base import EngineDecoder
from gpudecode.decoders.pymatching_names import either, refuse_unknown
from gpudecode.engines.building import build_union_find
from gpudecode.engines.corrections import ends_of, total_weights
from gpudecode.engines.union_find import UnionFindEngine
from gpudecode.model.boundaries import Boundary
from gpudecode.model.model import Model
from gpudecode.shots.arrays import beside
from gpudecode.shots.weights import as_one_row


@cache
def _keywords_of(method: Any) -> tuple[str, ...]:
    return tuple(method.__kwdefaults__)


class Decoder(EngineDecoder):
    """A Union-Find decoder for arrays of shots.

    >>> import gpudecode, stim
    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0 \\n error(0.1) D0 D1 \\n error(0.1) D1")
    >>> decoder = gpudecode.Decoder.from_detector_error_model(dem)
    >>> result = decoder.decode_soft([[1, 0], [0, 0]], gap="bounded", max_gap_db=20)
    >>> result.predictions.tolist(), result.gaps_db.round(1).tolist()
    ([[1], [0]], [[9.6], [inf]])
    """

    _engine: UnionFindEngine

    def _build(self, model: Model, options: DecoderOptions) -> None:
        self._take(build_union_find(model, options), model.circuit)

    @property
    def boundaries(self) -> tuple[Boundary, ...]:
        """The inequivalent boundaries. Raises ValueError if logical loops exist in the bulk."""
        return self._engine.cpu.boundaries[0]

    def decode(
        self,
        shot: ArrayLike | None = None,
        *,
        return_weight: bool = False,
        enable_correlations: bool | None = None,
        edge_weights: Any = None,
        readout_errors: Any = None,
        **keywords: Any,
    ) -> Any:
        """Predicts the observables, shape (observables,), for one shot of shape (detectors,).

        With `repetitions`, the shot may have shape (checks, repetitions). The other arguments are
        `decode_batch`'s, for one shot.
        """
        if keywords:
            shot = either("decode()", "shot", shot, keywords, "z")
            refuse_unknown("decode()", keywords, _keywords_of(Decoder.decode))
        is_plain = not return_weight and edge_weights is None and readout_errors is None
        if (
            is_plain
            and (flips := self._engine_for(enable_correlations).predict_one(shot)) is not None
        ):
            return flips
        batch = self._shots.batch_of_one(shot)
        found = self.decode_batch(
            batch,
            return_weights=return_weight,
            enable_correlations=enable_correlations,
            edge_weights=as_one_row(edge_weights),
            readout_errors=as_one_row(readout_errors),
        )
        return (found[0][0], float(found[1][0])) if return_weight else found[0]

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        return_weights: bool = False,
        enable_correlations: bool | None = None,
        edge_weights: Any = None,
        readout_errors: Any = None,
        **keywords: Any,
    ) -> Any:
        """Predicts the observables, shape (shots, observables), for shape (shots, detectors).

        Args:
            shots: A row of detection events for each shot.
            bit_packed_shots: Rows hold eight bits to a byte, lowest first, as in Stim.
            bit_packed_predictions: The same for the result.
            return_weights: Also return the total weight of each shot's correction.
            enable_correlations: Overrides the constructor's `correlated` for this call.
            edge_weights: Shape (shots, edges), in the units and order of `weights`. A dense array
                gives every weight, and a sparse one overrides those that it stores, zeros included.
                inf removes an edge, and a negative weight makes it likelier than not.
            readout_errors: Shape (shots, measurements), for a decoder built from a circuit. The
                chance that each result was misread, in place of the circuit's own, as in M(p).
        """
        refuse_unknown("decode_batch()", keywords, _keywords_of(Decoder.decode_batch))
        engine = self._engine_for(enable_correlations)
        array, packed = self._shots.batch(shots, packed=bit_packed_shots)
        edge_weights = self._priors(len(array), edge_weights, readout_errors)
        request = Request(packed_shots=packed, packed_predictions=bit_packed_predictions)
        predictions = engine.decode(array, request, edge_weights).predictions
        if not return_weights:
            return predictions
        corrections = engine.correct(array, packed, edge_weights)
        return predictions, beside(array, total_weights(engine.columns, corrections, edge_weights))

    def decode_to_edges_array(
        self, syndrome: ArrayLike, *, enable_correlations: bool | None = None
    ) -> NDArray[np.int64]:
        """One shot's correction, as a row of two detectors for each edge. -1 is the boundary."""
        engine = self._engine_for(enable_correlations)
        batch = self._shots.batch_of_one(syndrome)
        array, packed = self._shots.batch(batch, packed=False)
        return ends_of(engine.columns, engine.correct(array, packed).indices)

    def decode_soft(
        self,
        shots: ArrayLike,
        *,
        gap: str = "bounded",
        max_gap_db: float = 20.0,
        stats: bool = False,
        bit_packed_shots: bool = False,
        edge_weights: Any = None,
        readout_errors: Any = None,
    ) -> SoftResult:
        """Predicts the observables, and gives a gap for each. A small gap means doubt.

        Args:
            shots: As in `decode_batch`.
            gap: "cluster", "bounded", "extra" or "extra_graph".
            max_gap_db: The bound, inclusive. The "cluster" gap has none.
            stats: Also count each shot's growth rounds and nodes.
            bit_packed_shots: As in `decode_batch`.
            edge_weights: As in `decode_batch`.
            readout_errors: As in `decode_batch`.
        """
        bound = GapSettings(gap, max_gap_db, self._engine.graph.step_db).bound_steps
        request = Request(gap=gap, bound_steps=bound, stats=stats, packed_shots=bit_packed_shots)
        decoded = self._run(shots, request, edge_weights, readout_errors)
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
        bound = GapSettings(gap, max_gap_db, self._engine.graph.step_db).bound_steps
        pairs = tuple(combinations(range(len(self.boundaries)), 2))
        request = Request(gap=gap, bound_steps=bound, pairs=True, packed_shots=bit_packed_shots)
        decoded = self._run(shots, request)
        return PairGaps(decoded.predictions, decoded.gaps_db, pairs)

    def _engine_for(self, correlated: bool | None) -> UnionFindEngine:
        engine = self._engine
        return engine if correlated is None else engine.union_find(correlated=correlated)

    def _run(
        self,
        shots: ArrayLike,
        request: Request,
        edge_weights: Any = None,
        readout_errors: Any = None,
    ) -> Decoded:
        array, packed = self._shots.batch(shots, packed=request.packed_shots)
        if packed != request.packed_shots:
            request = replace(request, packed_shots=packed)
        return self._engine.decode(
            array, request, self._priors(len(array), edge_weights, readout_errors)
        )

    def __repr__(self) -> str:
        return (
            f"<gpudecode.Decoder: {self.num_detectors} detectors, "
            f"{self.num_observables} observables, backend={self._engine.options.backend!r}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return self._with_circuit(self._engine.state())

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._take(UnionFindEngine.from_state(state), self._circuit_in(state))

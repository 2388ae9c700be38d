"""The decoder that spends effort only where there is doubt."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudecode.backends.protocol import Request
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import DecoderOptions, warn
from gpudecode.decoders.base import EngineDecoder
from gpudecode.decoders.constructors import read_cascade_options
from gpudecode.decoders.pymatching_names import refuse_unknown
from gpudecode.engines.building import build_engine
from gpudecode.model.check_matrix import MatrixModel
from gpudecode.model.model import Model, model_from_state
from gpudecode.model.weights import DB_PER_NAT
from gpudecode.shots.arrays import beside, on_the_host
from gpudecode.shots.weights import as_one_row

_PRIORS = "edge_weights", "readout_errors"
_CHANCES_FOR_WEIGHTS = {
    "weights": "error_probabilities",
    "timelike_weights": "measurement_error_probabilities",
}


@dataclass(frozen=True)
class CascadeResult:
    """Predictions, and the chance that each is wrong."""

    predictions: NDArray[np.uint8]
    """Shape (shots, observables)."""
    gaps_db: NDArray[np.float64]
    """Shape (shots, observables): the odds of being right, in dB. inf if it cannot be wrong."""
    error_probabilities: NDArray[np.float64]
    """`1 / (1 + 10 ** (gaps_db / 10))`."""
    stages: NDArray[np.uint8]
    """Shape (shots,): the last stage that each shot reached, from 1."""


class CascadeDecoder(EngineDecoder):
    """Decodes every shot quickly, and the doubtful ones with more and more care.

    It takes any model, with hyperedges or without. It has `Decoder`'s constructors and options, and
    always uses correlations and heralds. It has two more options:
        effort: 0 is the fastest, 1 the default, and 2 the most accurate.
        method: "graph" splits errors into edges, and "hypergraph" keeps them whole. "auto", the
            default, splits them if trial shots show that this loses little.

    >>> import gpudecode
    >>> circuit = gpudecode.six_layer_circuit(5, 0.001)
    >>> decoder = gpudecode.CascadeDecoder(circuit)
    >>> result = decoder.decode_soft(circuit.compile_detector_sampler(seed=1).sample(1000))
    >>> bool((result.stages == 1).mean() > 0.9), bool(result.error_probabilities.max() <= 0.5)
    (True, True)
    """

    @classmethod
    def _split(cls, call: str, options: dict[str, Any]) -> tuple[DecoderOptions, dict[str, Any]]:
        effort = options.pop("effort", None)
        return read_cascade_options(call, options, True, effort), {}

    @classmethod
    def _columns_of(cls, matrix: Any, given: dict[str, Any]) -> MatrixModel:
        """Users of `ldpc` pass chances in the place where PyMatching has weights."""
        columns = super()._columns_of(matrix, given)
        for name, chances in _CHANCES_FOR_WEIGHTS.items():
            values = np.asarray(given.get(name, 0), float)
            if chances not in given and values.any() and ((values >= 0) & (values < 0.5)).all():
                warn(
                    f"The {name} all lie below 0.5, as chances of error do. They are read as "
                    f"ln((1 - p) / p). If they are chances, pass them as {chances}."
                )
        return columns

    def _build(self, model: Model, options: DecoderOptions) -> None:
        self._take(build_engine(model, options), model.circuit)

    @property
    def effort(self) -> int:
        return self._engine.options.effort or 0

    def decode(self, shot: ArrayLike | None = None, **keywords: Any) -> Any:
        """As `decode_batch`, for one shot."""
        if not keywords and (flips := self._engine.predict_one(shot)) is not None:
            return flips
        rows = {name: as_one_row(keywords.pop(name, None)) for name in _PRIORS}
        return super().decode(shot, **keywords, **rows)

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        edge_weights: Any = None,
        readout_errors: Any = None,
        **keywords: Any,
    ) -> Any:
        """As `Decoder.decode_batch`, without `return_weights`.

        A shot's `edge_weights` or `readout_errors` work together with correlations and heralds.
        """
        refuse_unknown(
            "decode_batch()", keywords, ["bit_packed_shots", "bit_packed_predictions", *_PRIORS]
        )
        array, packed = self._shots.batch(shots, packed=bit_packed_shots)
        request = Request(packed_shots=packed, packed_predictions=bit_packed_predictions)
        priors = self._priors(len(array), edge_weights, readout_errors, in_pieces=True)
        return self._engine.decode(array, request, priors).predictions

    def decode_soft(
        self,
        shots: ArrayLike,
        *,
        max_gap_db: float = 20.0,
        bit_packed_shots: bool = False,
        edge_weights: Any = None,
        readout_errors: Any = None,
    ) -> CascadeResult:
        """Also gives each prediction's gap and chance of error, and each shot's last stage.

        The first call takes a second or two more, to calibrate the gaps on trial shots.

        Args:
            shots: As in `decode_batch`.
            max_gap_db: How far to look for another answer. Gaps beyond it are rough estimates.
                Above 22 it costs time, and a likelier answer that it finds becomes the prediction.
            bit_packed_shots: As in `decode_batch`.
            edge_weights: As in `decode_batch`.
            readout_errors: As in `decode_batch`.
        """
        settings = GapSettings("bounded", max_gap_db, float(self._engine.options.step_db))
        array, packed = self._shots.batch(shots, packed=bit_packed_shots)
        priors = self._priors(len(array), edge_weights, readout_errors, in_pieces=True)
        found = self._engine.decode(array, Request.of(settings, packed_shots=packed), priors)
        chances = (on_the_host(found.gaps_db)) / DB_PER_NAT
        np.exp(chances, out=chances)
        chances += 1
        np.reciprocal(chances, out=chances)
        return CascadeResult(
            found.predictions, found.gaps_db, beside(found.gaps_db, chances), found.stages
        )

    def __repr__(self) -> str:
        return (
            f"<gpudecode.CascadeDecoder: {self.num_detectors} detectors, "
            f"{self.num_observables} observables, effort={self.effort}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return self._with_circuit(
            {"source": self._engine.model.state(), "options": asdict(self._engine.options)}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        model, options = model_from_state(state["source"]), DecoderOptions(**state["options"])
        self._take(build_engine(model, options, warns=False), self._circuit_in(state))

"""The decoder that spends effort only where there is doubt."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudecode.backends.protocol import Decoded, Request
from gpudecode.common.options import DecoderOptions, with_cascade
from gpudecode.decoders.constructors import Constructors
from gpudecode.decoders.core import DecoderCore, Source
from gpudecode.decoders.corrections import find_corrections, find_whole_corrections
from gpudecode.decoders.pymatching_names import either, refuse_unknown
from gpudecode.model.check_matrix import Columns
from gpudecode.model.edge_columns import EdgeColumns
from gpudecode.shots.arrays import beside, is_on_device


@dataclass(frozen=True)
class CascadeResult:
    """Predictions, and the chance that each is wrong."""

    predictions: NDArray[np.uint8]
    """Shape (shots, observables)."""
    gaps_db: NDArray[np.float64]
    """Shape (shots, observables): the odds of being right, in dB. inf beyond the bounds."""
    error_probabilities: NDArray[np.float64]
    """`1 / (1 + 10 ** (gaps_db / 10))`. So 0 means too unlikely to weigh, and not impossible."""
    stages: NDArray[np.uint8]
    """Shape (shots,): the last stage that each shot reached, from 1."""


class CascadeDecoder(Constructors):
    """Decodes every shot quickly, and the doubtful ones with more and more care.

    It takes any model, with hyperedges or without. It has `Decoder`'s constructors and options, and
    always uses correlations and heralds. Its one more option is `effort`: 0 is the fastest, 1
    the default, and 2 the most accurate.

    >>> import gpudecode
    >>> circuit = gpudecode.six_layer_circuit(5, 0.001)
    >>> decoder = gpudecode.CascadeDecoder(circuit)
    >>> result = decoder.decode_soft(circuit.compile_detector_sampler(seed=1).sample(1000))
    >>> bool((result.stages == 1).mean() > 0.9), bool(result.error_probabilities.max() <= 0.5)
    (True, True)
    """

    _OWN_OPTIONS = ("effort",)

    def _build(self, source: Source, options: DecoderOptions, effort: int = 1) -> None:
        self._core = DecoderCore.build(source, with_cascade(options, True, effort))

    @property
    def num_detectors(self) -> int:
        return self._core.graph.num_detectors

    @property
    def num_observables(self) -> int:
        return self._core.graph.num_observables

    @property
    def num_fault_ids(self) -> int:
        return self.num_observables

    @property
    def backend(self) -> str:
        return self._core.backend.name

    @property
    def effort(self) -> int:
        return self._core.options.effort or 0

    @property
    def check_matrix(self) -> Any:
        """As `Decoder.check_matrix`: its columns are those of a correction."""
        return self._columns.check_matrix()

    @property
    def faults_matrix(self) -> Any:
        return self._columns.faults_matrix()

    @property
    def weights(self) -> NDArray[np.float64]:
        return self._columns.weights.copy()

    @property
    def _columns(self) -> Columns | EdgeColumns:
        return self._core.hypergraph.columns if self._core.hypergraph else self._core.columns

    def decode(self, shot: ArrayLike | None = None, **keywords: Any) -> NDArray[np.uint8]:
        """As `Decoder.decode`."""
        shot = either("decode()", "shot", shot, keywords, "z")
        batch = self._core.shots.batch_of_one(shot)
        prediction: NDArray[np.uint8] = self.decode_batch(batch, **keywords)[0]
        return prediction

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        **keywords: Any,
    ) -> NDArray[np.uint8]:
        """As `Decoder.decode_batch`, without `edge_weights` or `return_weights`."""
        refuse_unknown("decode_batch()", keywords, ["bit_packed_shots", "bit_packed_predictions"])
        found: NDArray[np.uint8] = self._run(
            shots, bit_packed_shots, packed_predictions=bit_packed_predictions
        ).predictions
        return found

    def decode_soft(self, shots: ArrayLike, *, bit_packed_shots: bool = False) -> CascadeResult:
        """Also gives each prediction's gap and chance of error, and each shot's last stage."""
        found = self._run(shots, bit_packed_shots, gap="bounded")
        gaps_db = found.gaps_db.get() if is_on_device(found.gaps_db) else found.gaps_db
        chances, doubtful = np.zeros(gaps_db.shape), np.flatnonzero(gaps_db < np.inf)
        chances.ravel()[doubtful] = 1 / (1 + 10 ** (gaps_db.ravel()[doubtful] / 10))
        return CascadeResult(
            found.predictions, found.gaps_db, beside(found.gaps_db, chances), found.stages
        )

    def decode_to_correction(self, shots: ArrayLike, *, bit_packed_shots: bool = False) -> Any:
        """The columns that explain each shot, as a sparse matrix of shape (shots, columns)."""
        find = find_whole_corrections if self._core.hypergraph else find_corrections
        return find(self._core, *self._core.shots.batch(shots, packed=bit_packed_shots))

    def _run(self, shots: ArrayLike, is_packed: bool, **asked: Any) -> Decoded:
        array, packed = self._core.shots.batch(shots, packed=is_packed)
        if not (self._core.options.skip_unobserved or self._core.hypergraph):
            # The other components change nothing but which shots are refused.
            self._core.variant(effort=None).run(array, Request(packed_shots=packed))
        return self._core.run(array, Request(packed_shots=packed, **asked))

    def __repr__(self) -> str:
        return (
            f"<gpudecode.CascadeDecoder: {self.num_detectors} detectors, "
            f"{self.num_observables} observables, effort={self.effort}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        source = self._core.source
        plain = dict(vars(source)) if isinstance(source, Columns) else source
        return {"source": plain, "options": asdict(self._core.options)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        source = (
            Columns(**state["source"]) if isinstance(state["source"], dict) else state["source"]
        )
        self._core = DecoderCore.build(source, DecoderOptions(**state["options"]), warns=False)

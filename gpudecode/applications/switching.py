"""Union-Find on every shot, and a strong decoder on the doubtful few."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray

from gpudecode.applications.strong_decoders import (
    CORRELATED,
    batches,
    compile_strong,
    model_of_edges,
    without_hyperedges,
)
from gpudecode.decoder import Decoder
from gpudecode.gap_bins import GapSettings
from gpudecode.graph.check_matrix import edges_of_check_matrix
from gpudecode.graph.stim_model import model_of_circuit
from gpudecode.shot_arrays import (
    as_array,
    as_batch_of_one,
    beside,
    check_layout,
    is_on_device,
    packed_rows,
    packed_width,
)


@dataclass(frozen=True)
class SwitchingResult:
    predictions: NDArray[np.uint8]
    """Shape (shots, observables): the strong decoder's where the shot switched."""
    gaps_db: NDArray[np.float64]
    """Shape (shots, observables): Union-Find's, which decided the switching."""
    switched: NDArray[np.bool_]
    """Shape (shots,)."""


class SwitchingDecoder:
    """Sends the shots with a gap within the bound to a strong decoder. Use a `from_` method.

    >>> import gpudecode
    >>> circuit = gpudecode.six_layer_circuit(5, 0.001)
    >>> decoder = gpudecode.SwitchingDecoder.from_stim_circuit(circuit, max_gap_db=20)
    >>> result = decoder.decode_soft(circuit.compile_detector_sampler(seed=1).sample(1000))
    >>> bool(result.switched.mean() < 0.05)
    True
    """

    def __init__(
        self, weak: Decoder, dem: stim.DetectorErrorModel, gap: str, max_gap_db: float, strong: Any
    ) -> None:
        self._state = {
            "weak": weak,
            "dem": dem,
            "gap": gap,
            "max_gap_db": max_gap_db,
            "strong": strong,
        }
        self._weak = weak
        self._settings = GapSettings(gap, max_gap_db, weak._graph.step_db)
        self._strong = compile_strong(strong, dem)
        self._strong_lock = threading.Lock()

    @classmethod
    def from_detector_error_model(
        cls,
        dem: stim.DetectorErrorModel,
        *,
        gap: str = "bounded",
        max_gap_db: float = 20.0,
        strong_decoder: Any = CORRELATED,
        **options: Any,
    ) -> SwitchingDecoder:
        """Makes a switching decoder for a graph-like model.

        Args:
            dem: The model, with its errors decomposed.
            gap: As in `Decoder.decode_soft`.
            max_gap_db: A shot switches if any observable's gap is at most this.
            strong_decoder: A `sinter.Decoder`, or the name of one that sinter has built in.
            **options: As in `Decoder.from_detector_error_model`.
        """
        weak = Decoder.from_detector_error_model(dem, **options)
        if weak._options.ignore_hyperedges and strong_decoder == CORRELATED:
            dem = without_hyperedges(dem)
        return cls(weak, dem, gap, max_gap_db, strong_decoder)

    @classmethod
    def from_stim_circuit(cls, circuit: stim.Circuit, **options: Any) -> SwitchingDecoder:
        return cls.from_detector_error_model(model_of_circuit(circuit), **options)

    @classmethod
    def from_check_matrix(
        cls,
        check_matrix: Any,
        weights: ArrayLike | None = None,
        error_probabilities: ArrayLike | None = None,
        *,
        faults_matrix: Any = None,
        **options: Any,
    ) -> SwitchingDecoder:
        """A matrix holds no correlations, so the default strong decoder is plain matching."""
        edges = edges_of_check_matrix(
            check_matrix,
            weights=weights,
            error_probabilities=error_probabilities,
            faults_matrix=faults_matrix,
            ignore_hyperedges=options.get("ignore_hyperedges", False),
        )
        options.setdefault("strong_decoder", "pymatching")
        return cls.from_detector_error_model(model_of_edges(edges), **options)

    @property
    def num_detectors(self) -> int:
        return self._weak.num_detectors

    @property
    def num_observables(self) -> int:
        return self._weak.num_observables

    @property
    def backend(self) -> str:
        return self._weak.backend

    def decode(self, shot: ArrayLike) -> NDArray[np.uint8]:
        """As `Decoder.decode`."""
        prediction: NDArray[np.uint8] = self.decode_batch(
            as_batch_of_one(shot, self.num_detectors)
        )[0]
        return prediction

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
    ) -> NDArray[np.uint8]:
        """As `Decoder.decode_batch`."""
        array = as_array(shots)
        predictions = self._decode_on_host(array, bit_packed_shots).predictions
        if bit_packed_predictions:
            predictions = np.packbits(predictions, axis=1, bitorder="little")
        placed: NDArray[np.uint8] = beside(array, predictions)
        return placed

    def decode_soft(self, shots: ArrayLike, *, bit_packed_shots: bool = False) -> SwitchingResult:
        """Also gives the gaps, and tells which shots switched."""
        array = as_array(shots)
        result = self._decode_on_host(array, bit_packed_shots)
        return SwitchingResult(*(beside(array, part) for part in vars(result).values()))

    def _decode_on_host(self, array: Any, packed: bool) -> SwitchingResult:
        shots = check_layout(
            array.get() if is_on_device(array) else array, self.num_detectors, packed=packed
        )
        weak = self._weak.decode_soft(
            shots,
            gap=self._settings.gap,
            max_gap_db=self._settings.max_gap_db,
            bit_packed_shots=packed,
        )
        switched = self._settings.flagged(weak.gaps_db)
        doubtful = np.flatnonzero(switched)
        for batch in batches(len(doubtful), self.num_detectors):
            rows = doubtful[batch]
            with self._strong_lock:
                found = self._strong(packed_rows(shots[rows], self.num_detectors, packed=packed))
            if found.shape != (len(rows), packed_width(self.num_observables)):
                raise ValueError(
                    f"The strong decoder returned shape {found.shape} for {len(rows)} shots of "
                    f"{self.num_observables} observables. Use one that does not discard shots."
                )
            weak.predictions[rows] = np.unpackbits(
                found, axis=1, count=self.num_observables, bitorder="little"
            )
        return SwitchingResult(weak.predictions, weak.gaps_db, switched)

    def __getstate__(self) -> dict[str, Any]:
        return self._state

    def __setstate__(self, state: dict[str, Any]) -> None:
        SwitchingDecoder.__init__(self, **state)

"""What all the public decoders share, beside their constructors."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray

from gpudecode.decoders.constructors import Constructors
from gpudecode.decoders.pymatching_names import either, refuse_unknown
from gpudecode.engines.protocol import Engine
from gpudecode.model.circuits import exact_text
from gpudecode.shots.arrays import ShotShape, beside
from gpudecode.shots.readout import Readout


class BaseDecoder(Constructors):
    """A subclass sets `_shots` and `_num_observables`, and gives `_predict`."""

    _shots: ShotShape
    _num_observables: int

    @property
    def num_detectors(self) -> int:
        return self._shots.num_detectors

    @property
    def num_observables(self) -> int:
        return self._num_observables

    @property
    def num_fault_ids(self) -> int:
        """PyMatching's name for `num_observables`."""
        return self._num_observables

    def decode(self, shot: ArrayLike | None = None, **keywords: Any) -> Any:
        """As `Decoder.decode`."""
        shot = either("decode()", "shot", shot, keywords, "z")
        return self.decode_batch(self._shots.batch_of_one(shot), **keywords)[0]

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        **keywords: Any,
    ) -> Any:
        """As `Decoder.decode_batch`, without `edge_weights` or `return_weights`."""
        refuse_unknown("decode_batch()", keywords, ["bit_packed_shots", "bit_packed_predictions"])
        array, packed = self._shots.batch(shots, packed=bit_packed_shots)
        return self._predict(array, packed, bit_packed_predictions)

    def _predict(self, shots: Any, packed: bool, packs_predictions: bool) -> Any:
        raise NotImplementedError

    @staticmethod
    def _handed_back(shots: Any, predictions: NDArray[np.uint8], packs: bool) -> Any:
        return beside(shots, np.packbits(predictions, 1, "little") if packs else predictions)


class EngineDecoder(BaseDecoder):
    """One that decodes whole shots with one engine, and so has corrections."""

    _engine: Engine
    _circuit: stim.Circuit | None = None

    def _take(self, engine: Engine, circuit: stim.Circuit | None) -> None:
        self._engine, self._shots, self._circuit = engine, engine.shots, circuit
        self._num_observables = engine.num_observables

    def decode_to_correction(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        edge_weights: Any = None,
        readout_errors: Any = None,
    ) -> Any:
        """The columns that explain each shot, as a sparse matrix of shape (shots, columns).

        On a graph a column is an edge. Found on the CPU. The arguments are as in `decode_batch`.
        """
        array, packed = self._shots.batch(shots, packed=bit_packed_shots)
        return self._engine.correct(
            array, packed, self._priors(len(array), edge_weights, readout_errors)
        )

    def _priors(
        self, num_shots: int, edge_weights: Any, readout_errors: Any, *, in_pieces: bool = False
    ) -> Any:
        """Either, as weights. An engine that takes them `in_pieces` gets them unmade."""
        if readout_errors is None:
            return edge_weights
        if edge_weights is not None:
            raise ValueError("readout_errors stands for edge_weights. Give only one of them.")
        weights = self._readout.weights(readout_errors, num_shots)
        return weights if in_pieces else weights[:]

    @cached_property
    def _readout(self) -> Readout:
        if self._circuit is None:
            raise ValueError(
                "readout_errors needs a decoder that was built from a circuit, since a model does "
                "not say which errors are measurements. Build it so, or pass edge_weights."
            )
        return Readout(self._circuit, self._engine.columns)

    def _with_circuit(self, state: dict[str, Any]) -> dict[str, Any]:
        return state if self._circuit is None else state | {"circuit": exact_text(self._circuit)}

    @staticmethod
    def _circuit_in(state: dict[str, Any]) -> stim.Circuit | None:
        return stim.Circuit(state["circuit"]) if "circuit" in state else None

    @property
    def backend(self) -> str:
        """The back end in use, "cpu" or "cuda". Under "auto", that of the latest batch."""
        return self._engine.backend_name

    @property
    def check_matrix(self) -> Any:
        """The model as a sparse matrix of shape (detectors, columns), as corrections have them."""
        return self._engine.columns.check_matrix()

    @property
    def faults_matrix(self) -> Any:
        """What each column flips, as a sparse matrix of shape (observables, columns)."""
        return self._engine.columns.faults_matrix()

    @property
    def weights(self) -> NDArray[np.float64]:
        """`ln((1 - p) / p)` for each column."""
        return self._engine.columns.weights.copy()

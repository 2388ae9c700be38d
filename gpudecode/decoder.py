"""The public decoder."""

from __future__ import annotations

from dataclasses import asdict
from itertools import combinations
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray

from gpudecode.backends.auto import make_backend
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Decoded, Request
from gpudecode.gap_bins import GapSettings
from gpudecode.graph.boundaries import Boundary
from gpudecode.graph.check_matrix import edges_of_check_matrix
from gpudecode.graph.decoding_graph import DecodingGraph, WeightedEdges, build_graph
from gpudecode.graph.stim_model import edges_of_model, model_of_circuit
from gpudecode.options import DecoderOptions
from gpudecode.results import PairGaps, ShotStats, SoftResult
from gpudecode.shot_arrays import as_array, as_batch_of_one, check_layout

_PREDICT_ONLY = Request()


class Decoder:
    """A Union-Find decoder for arrays of shots. Make one with a `from_` method.

    >>> import gpudecode, stim
    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0 \\n error(0.1) D0 D1 \\n error(0.1) D1")
    >>> decoder = gpudecode.Decoder.from_detector_error_model(dem)
    >>> result = decoder.decode_soft([[1, 0], [0, 0]], gap="bounded", max_gap_db=20)
    >>> result.predictions.tolist(), result.gaps_db.round(1).tolist()
    ([[1], [0]], [[9.6], [inf]])
    """

    def __init__(self, graph: DecodingGraph, options: DecoderOptions) -> None:
        if not isinstance(graph, DecodingGraph):
            raise TypeError("Make a Decoder with Decoder.from_detector_error_model(dem).")
        self._graph = graph
        self._options = options
        self._cpu = CpuBackend(graph, threads=options.threads)
        self._backend = make_backend(self._cpu, options)

    @classmethod
    def from_detector_error_model(
        cls,
        dem: stim.DetectorErrorModel,
        *,
        backend: str = "auto",
        step_db: float = 0.1,
        threads: int | None = None,
        skip_unobserved: bool = True,
        ignore_hyperedges: bool = False,
        device: int = 0,
    ) -> Decoder:
        """Makes a decoder for a graph-like model.

        Args:
            dem: The model, with its errors decomposed.
            backend: "auto", "cpu" or "cuda".
            step_db: Growth per round. Coarse steps emulate an FPGA's small weights.
            threads: CPU threads. None is every core that this process may use.
            skip_unobserved: Leave out components of the graph that flip no observable.
            ignore_hyperedges: Leave out parts of errors with over two detectors, instead of
                refusing the model.
            device: The GPU for shots on the host. Shots on a GPU are decoded where they are.
        """
        options = DecoderOptions(
            backend=backend,
            step_db=step_db,
            threads=threads,
            skip_unobserved=skip_unobserved,
            ignore_hyperedges=ignore_hyperedges,
            device=device,
        )
        return cls._from_edges(edges_of_model(dem, ignore_hyperedges=ignore_hyperedges), options)

    @classmethod
    def from_stim_circuit(cls, circuit: stim.Circuit, **options: Any) -> Decoder:
        """Makes a decoder for a noisy circuit. Options are as in `from_detector_error_model`."""
        DecoderOptions(**options)  # Refuses a bad option before the slow analysis.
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
    ) -> Decoder:
        """Makes a decoder with an edge for each column of a dense or sparse matrix.

        Args:
            check_matrix: Shape (detectors, errors), with at most two 1s in a column.
            weights: `ln((1 - p) / p)`, for all columns or for each. By default they follow from
                `error_probabilities`, and without those they are 1.
            error_probabilities: For all columns or for each.
            faults_matrix: Shape (observables, errors). By default the identity, so that a
                prediction is the correction itself.
            **options: As in `from_detector_error_model`.
        """
        checked = DecoderOptions(**options)
        edges = edges_of_check_matrix(
            check_matrix,
            weights=weights,
            error_probabilities=error_probabilities,
            faults_matrix=faults_matrix,
            ignore_hyperedges=checked.ignore_hyperedges,
        )
        return cls._from_edges(edges, checked)

    @classmethod
    def _from_edges(cls, edges: WeightedEdges, options: DecoderOptions) -> Decoder:
        graph = build_graph(
            edges, step_db=float(options.step_db), skip_unobserved=options.skip_unobserved
        )
        return cls(graph, options)

    @property
    def num_detectors(self) -> int:
        return self._graph.num_detectors

    @property
    def num_observables(self) -> int:
        return self._graph.num_observables

    @property
    def backend(self) -> str:
        """The back end in use, "cpu" or "cuda". Under "auto", that of the latest batch."""
        return self._backend.name

    @property
    def boundaries(self) -> tuple[Boundary, ...]:
        """The inequivalent boundaries. Raises ValueError if logical loops exist in the bulk."""
        return self._cpu.boundaries[0]

    def decode(self, shot: ArrayLike) -> NDArray[np.uint8]:
        """Predicts the observables, shape (observables,), for one shot of shape (detectors,)."""
        batch = as_batch_of_one(shot, self.num_detectors)
        prediction: NDArray[np.uint8] = self._run(batch, _PREDICT_ONLY).predictions[0]
        return prediction

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
    ) -> NDArray[np.uint8]:
        """Predicts the observables, shape (shots, observables), for shape (shots, detectors).

        Packed rows hold eight bits to a byte, lowest first, as in Stim.
        """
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
        bound = GapSettings(gap, max_gap_db, self._graph.step_db).bound_steps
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
        bound = GapSettings(gap, max_gap_db, self._graph.step_db).bound_steps
        pairs = tuple(combinations(range(len(self.boundaries)), 2))
        request = Request(gap=gap, bound_steps=bound, pairs=True, packed_shots=bit_packed_shots)
        decoded = self._run(shots, request)
        return PairGaps(decoded.predictions, decoded.gaps_db, pairs)

    def _run(self, shots: ArrayLike, request: Request) -> Decoded:
        array = check_layout(as_array(shots), self.num_detectors, packed=request.packed_shots)
        return self._backend.decode(array, request)

    def __repr__(self) -> str:
        return (
            f"<gpudecode.Decoder: {self.num_detectors} detectors, "
            f"{self.num_observables} observables, backend={self._options.backend!r}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        # Plain values only, so that a stored pickle names no private class.
        return {"graph": dict(vars(self._graph)), "options": asdict(self._options)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Decoder.__init__(self, DecodingGraph(**state["graph"]), DecoderOptions(**state["options"]))

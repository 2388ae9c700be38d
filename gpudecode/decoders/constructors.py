"""The constructors that all the decoders share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import fields
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import stim
from numpy.typing import ArrayLike

from gpudecode.common.options import DecoderOptions, warn_if_overridden, with_cascade
from gpudecode.decoders.pymatching_names import (
    NamesTheWayForward,
    either,
    missing_member,
    refuse_graph,
    refuse_unknown,
)
from gpudecode.engines.building import check_method
from gpudecode.model.check_matrix import MatrixModel, read_columns
from gpudecode.model.circuits import circuit_model
from gpudecode.model.files import blamed_on, read_circuit, read_dem
from gpudecode.model.model import Model
from gpudecode.model.networkx_graph import is_networkx_graph, read_networkx
from gpudecode.model.stim_model import StimModel

Made = TypeVar("Made", bound="Constructors")

_CORE_OPTIONS = tuple(
    field.name for field in fields(DecoderOptions) if field.name not in ("effort", "method")
)
# With PyMatching's other names for them.
MATRIX_ARGUMENTS = {
    "weights": ("spacelike_weights",),
    "error_probabilities": (),
    "repetitions": (),
    "timelike_weights": (),
    "measurement_error_probabilities": ("measurement_error_probability",),
    "faults_matrix": (),
}


class Constructors(metaclass=NamesTheWayForward):
    """A decoder names its further options in `_OWN_OPTIONS`, and takes them in `_build`."""

    _OWN_OPTIONS: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self,
        graph: Any = None,
        weights: ArrayLike | None = None,
        error_probabilities: ArrayLike | None = None,
        repetitions: int | None = None,
        timelike_weights: ArrayLike | None = None,
        measurement_error_probabilities: ArrayLike | None = None,
        *,
        faults_matrix: Any = None,
        **options: Any,
    ) -> None:
        """Takes a matrix, a model, a circuit or a graph, with its `from_` method's arguments."""
        call = f"{type(self).__name__}()"
        graph, given = matrix_arguments(call, graph, locals(), options)
        is_network = is_networkx_graph(graph)
        if given and (is_network or isinstance(graph, stim.Circuit | stim.DetectorErrorModel)):
            raise TypeError(
                f"{call} takes {', '.join(given)} only with a check matrix. A model, a circuit "
                "or a graph states its own rounds and noise."
            )
        least_fault_ids = options.pop("min_num_fault_ids", None) if is_network else None
        checked, own = self._split(call, options)
        if is_network:
            model: Model = read_networkx(graph, least_fault_ids)
        elif isinstance(graph, stim.Circuit):
            model = self._model_of(graph)
        elif isinstance(graph, stim.DetectorErrorModel):
            model = StimModel.of(graph)
        else:
            model = self._columns_of(graph, given)
        self._build(model, checked, **own)

    def _build(self, model: Model, options: DecoderOptions) -> None:
        raise NotImplementedError

    @classmethod
    def _model_of(cls, circuit: stim.Circuit) -> StimModel:
        model = circuit_model(circuit)
        model.circuit = circuit.copy()
        return model

    @classmethod
    def _columns_of(cls, matrix: Any, given: dict[str, Any]) -> MatrixModel:
        return read_columns(matrix, **given)

    @classmethod
    def _split(cls, call: str, options: dict[str, Any]) -> tuple[DecoderOptions, dict[str, Any]]:
        own = {name: options.pop(name) for name in cls._OWN_OPTIONS if name in options}
        return read_options(call, options, cls._OWN_OPTIONS), own

    @classmethod
    def _of_model(
        cls: type[Made], model: Model, options: DecoderOptions, own: dict[str, Any]
    ) -> Made:
        made = cls.__new__(cls)
        made._build(model, options, **own)
        return made

    @classmethod
    def from_detector_error_model(
        cls: type[Made], dem: stim.DetectorErrorModel = None, **options: Any
    ) -> Made:
        """Makes a decoder for a graph-like model, whose errors are decomposed.

        Options:
            backend: "auto" (the default), "cpu" or "cuda".
            step_db: Growth per round, 0.1 by default. Coarse steps emulate an FPGA's small weights.
            threads: CPU threads. None, the default, is every core that this process may use.
            skip_unobserved: Set aside the detectors whose errors flip no observable, such as the
                other basis. True by default.
            ignore_hyperedges: Leave out parts of errors with over two detectors, instead of
                refusing the model.
            device: The GPU for shots on the host, or a list or "all" to share them among. Shots on
                a GPU are decoded where they are.
            correlated: Decode twice, the second time with the edges shortened that go together
                with the first correction. About half the errors. Includes `use_heralds`.
            use_heralds: Let each shot's erasure heralds set the lengths of their edges. True finds
                the heralds, and a list gives their indices.
            herald_chances: "joint" as in Stim, "conditional" on the herald as in Deltakit-Stim, or
                "auto" (the default) to tell from the model.
        """
        call = f"{cls.__name__}.from_detector_error_model()"
        dem = either(call, "dem", dem, options, "model")
        split = cls._split(call, options)
        return cls._of_model(StimModel.of(dem), *split)

    @classmethod
    def from_stim_circuit(cls: type[Made], circuit: stim.Circuit, **options: Any) -> Made:
        """Makes a decoder for a noisy circuit. Options are as in `from_detector_error_model`."""
        split = cls._split(f"{cls.__name__}.from_stim_circuit()", options)
        return cls._of_model(cls._model_of(circuit), *split)

    @classmethod
    def from_detector_error_model_file(
        cls: type[Made], dem_path: str | PathLike[str], **options: Any
    ) -> Made:
        """As `from_detector_error_model`, for a .dem file."""
        split = cls._split(f"{cls.__name__}.from_detector_error_model_file()", options)
        dem = read_dem(dem_path)
        with blamed_on(str(dem_path)):
            return cls._of_model(StimModel.of(dem), *split)

    @classmethod
    def from_stim_circuit_file(
        cls: type[Made], stim_circuit_path: str | PathLike[str], **options: Any
    ) -> Made:
        """As `from_stim_circuit`, for a .stim file."""
        split = cls._split(f"{cls.__name__}.from_stim_circuit_file()", options)
        circuit = read_circuit(stim_circuit_path)
        with blamed_on(str(stim_circuit_path)):
            return cls._of_model(cls._model_of(circuit), *split)

    @classmethod
    def from_check_matrix(
        cls: type[Made],
        check_matrix: Any = None,
        weights: ArrayLike | None = None,
        error_probabilities: ArrayLike | None = None,
        repetitions: int | None = None,
        timelike_weights: ArrayLike | None = None,
        measurement_error_probabilities: ArrayLike | None = None,
        *,
        faults_matrix: Any = None,
        **options: Any,
    ) -> Made:
        """Makes a decoder with an edge for each column of a dense or sparse matrix.

        Args:
            check_matrix: Shape (detectors, errors), with at most two 1s in a column.
            weights: `ln((1 - p) / p)`, for all columns or for each. By default they follow from
                `error_probabilities`, and without those they are 1.
            error_probabilities: For all columns or for each.
            repetitions: Rounds of measurement. Check `i` of round `t` is detector
                `t * checks + i`, and an edge joins it to the same check in the next round.
            timelike_weights: Of those edges, for all checks or for each. By default they follow
                from `measurement_error_probabilities`, and without those they are 1. If either
                kind of edge has a weight of 1 throughout, the other's chances are not used.
            measurement_error_probabilities: For all checks or for each.
            faults_matrix: Shape (observables, errors). By default the identity, so that a
                prediction is the correction itself.
            **options: As in `from_detector_error_model`.
        """
        call = f"{cls.__name__}.from_check_matrix()"
        check_matrix, given = matrix_arguments(call, check_matrix, locals(), options)
        split = cls._split(call, options)
        return cls._of_model(cls._columns_of(check_matrix, given), *split)

    @classmethod
    def from_networkx(
        cls: type[Made], graph: Any, *, min_num_fault_ids: int | None = None, **options: Any
    ) -> Made:
        """Makes a decoder for a NetworkX graph whose nodes are detectors' indices.

        As in PyMatching, a node may have `is_boundary`, and an edge `fault_ids`, `weight` and
        `error_probability`. A shot's entries for boundary nodes are ignored, and those at its end
        may be left off. Options are as in `from_detector_error_model`.
        """
        split = cls._split(f"{cls.__name__}.from_networkx()", options)
        return cls._of_model(read_networkx(graph, min_num_fault_ids), *split)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            raise missing_member(type(self).__name__, name)


def read_options(call: str, keywords: dict[str, Any], others: Iterable[str] = ()) -> DecoderOptions:
    """`others` are the call's further keywords, which a message may suggest."""
    keywords = dict(keywords)
    correlated = either(
        call, "correlated", keywords.pop("correlated", None), keywords, "enable_correlations"
    )
    refuse_unknown(call, keywords, (*_CORE_OPTIONS, *others))
    return DecoderOptions(**keywords, correlated=False if correlated is None else correlated)


def read_cascade_options(
    call: str, keywords: dict[str, Any], cascade: object, effort: object
) -> DecoderOptions:
    """For a call that takes `cascade=` and `effort=` beside a decoder's options."""
    options = with_cascade(read_options(call, keywords, ["method", "effort"]), cascade, effort)
    check_method(options.method)
    if cascade:
        warn_if_overridden(keywords)
    return options


def matrix_arguments(
    call: str, graph: Any, arguments: dict[str, Any], keywords: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The graph, and the arguments given for a matrix. Takes other names out of `keywords`."""
    graph = either(
        call, "graph", graph, keywords, "H", "pcm", "check_matrix", "dem", "model", "circuit"
    )
    refuse_graph(call, graph)
    keywords.pop("use_virtual_boundary_node", None)  # Ours always is.
    if keywords.get("merge_strategy") == "independent":
        del keywords["merge_strategy"]
    named = {
        name: either(call, name, arguments[name], keywords, *aliases)
        for name, aliases in MATRIX_ARGUMENTS.items()
    }
    return graph, {name: value for name, value in named.items() if value is not None}

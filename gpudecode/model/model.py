"""What every engine is built from. A Stim model and a check matrix are its two kinds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode.common.options import DecoderOptions
from gpudecode.model.faults import Faults
from gpudecode.model.graph.decoding_graph import WeightedEdges
from gpudecode.model.heralds import Heralds

if TYPE_CHECKING:
    from gpudecode.model.check_matrix import MatrixModel
    from gpudecode.model.loops import Keeper, Loop
    from gpudecode.model.stim_model import StimModel

SIZE_LIMITS = {
    "detectors": 20_000_000,
    "observables": 1_000_000,
    "instructions": 300_000_000,
    "measurements": 300_000_000,
}


def check_size(**sizes: float) -> None:
    for name, size in sizes.items():
        if size > SIZE_LIMITS[name]:
            amount = f"{size:,.0f}" if size < 1e18 else "over 10^18"
            raise ValueError(
                f"The model is too large: unrolled, it has {amount} {name}, and the limit is "
                f"{SIZE_LIMITS[name]:,}. Use fewer rounds, or check its repeat counts and indices."
            )


class Decomposition(NamedTuple):
    model: Model | None  # With every error in edges. None if it would take too much force.
    forced_chance: float  # Of the errors that are no sum of the model's own edges.


class Model(ABC):
    """The defaults are those of a model that has no heralds, coordinates or repeat blocks."""

    has_parts: ClassVar[bool]  # Whether it can say that an error is several edges at once.
    num_detectors: int
    num_observables: int
    circuit: stim.Circuit | None = None  # If it was made from one. Soft readout needs that.
    repetitions: int = 1
    boundary_nodes: tuple[int, ...] = ()  # Rows of a user's graph that stand for the boundary.

    @property
    @abstractmethod
    def is_graphlike(self) -> bool:
        """Whether no error flips over two detectors, even with its parts taken together."""

    @abstractmethod
    def faults(self) -> Faults:
        """Its errors, each taken whole."""

    @abstractmethod
    def edges(self, options: DecoderOptions, *, for_cascade: bool = False) -> WeightedEdges:
        """Raises ValueError for a hyperedge, unless the options ignore those."""

    @abstractmethod
    def decomposed(self, options: DecoderOptions, most_forced_chance: float) -> Decomposition: ...

    @abstractmethod
    def as_matrix(self) -> tuple[MatrixModel, NDArray[np.intp]]:
        """With a column for each distinct whole error. Also gives each error's column."""

    @abstractmethod
    def as_stim(self, options: DecoderOptions) -> StimModel: ...

    @abstractmethod
    def state(self) -> Any:
        """Plain values only, so that a stored pickle names no private class."""

    def heralds(self, options: DecoderOptions) -> Heralds:
        """Whether or not the options say to use them."""
        return Heralds(np.zeros(0, np.bool_))

    def has_conditional_chances(self, options: DecoderOptions) -> bool:
        return False

    def coordinates(self) -> list[list[float]]:
        return [[]] * self.num_detectors

    def stated_rounds(self) -> NDArray[np.float64] | None:
        """By detector, and NaN where it has none. None if they are to be found from the model."""
        return None

    def shortened(self, keep: Keeper) -> tuple[Model, dict[int, Loop]]:
        """With its long repeat blocks cut short. Also gives those, by their place among all."""
        return self, {}


def model_from_state(state: Any) -> Model:
    from gpudecode.model.check_matrix import MatrixModel
    from gpudecode.model.stim_model import StimModel

    return MatrixModel(**state) if isinstance(state, dict) else StimModel(state)

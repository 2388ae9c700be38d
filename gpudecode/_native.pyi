import numpy as np
from numpy.typing import NDArray

FAR: int

def cpu_has_avx2() -> bool: ...

class ModelEdges:
    labels: list[list[int]]
    first_hyperedge: str
    def low(self) -> NDArray[np.int32]: ...
    def high(self) -> NDArray[np.int32]: ...
    def label(self) -> NDArray[np.int32]: ...
    def probability(self) -> NDArray[np.float64]: ...

class Model:
    def __init__(self, text: str, /) -> None: ...
    def size(self) -> tuple[float, float, float]: ...
    def edges(self) -> ModelEdges: ...

class Sampler:
    first_observable: int
    row_bytes: int
    least_total: int
    def __init__(self, model: Model, /) -> None: ...
    def total_limits(self) -> NDArray[np.uint64]: ...
    def aliases(self) -> NDArray[np.uint32]: ...
    def coin_limits(self) -> NDArray[np.uint32]: ...
    def targets(self) -> NDArray[np.uint32]: ...
    def sample(self, seed: int, first_shot: int, num_shots: int, /) -> NDArray[np.uint8]: ...

class Question:
    asks_loop: bool
    num_boundaries: int
    def bare(self) -> NDArray[np.int32]: ...
    def potentials(self) -> NDArray[np.int32]: ...
    def boundary_of_edge(self) -> NDArray[np.int32]: ...

class GapPlan:
    num_answers: int
    num_questions: int
    def question(self, at: int, /) -> Question: ...
    def boundary_distance(self) -> NDArray[np.int32]: ...

class Request:
    def __init__(
        self,
        gap: int,
        plan: GapPlan | None,
        bound_steps: int,
        step_db: float,
        use_shortcuts: bool,
        use_vectors: bool,
    ) -> None: ...

class Engine:
    span: int
    def __init__(
        self,
        num_detectors: int,
        edges: NDArray[np.int32],
        labels: tuple[tuple[int, ...], ...],
        decoded_mask: NDArray[np.uint8],
        flipped_detectors: NDArray[np.uint8],
        flipped_observables: NDArray[np.uint8],
        /,
    ) -> None: ...
    def decode(
        self,
        request: Request,
        shots: NDArray[np.uint8],
        packed: bool,
        predictions: NDArray[np.uint8],
        gaps_db: NDArray[np.float64] | None,
        stats: NDArray[np.int64] | None,
        threads: int,
    ) -> tuple[int, int]: ...
    def count(
        self,
        sampler: Sampler,
        request: Request,
        seed: int,
        first_shot: int,
        num_shots: int,
        with_stats: bool,
        bound_db: float,
        above_bound_place: int,
        threads: int,
        /,
    ) -> tuple[int, NDArray[np.uint64], NDArray[np.uint64], NDArray[np.uint64]]: ...
    def plan_observable_gaps(self) -> GapPlan: ...
    def plan_pair_gaps(
        self, boundary_of_edge: NDArray[np.int32], num_boundaries: int, /
    ) -> GapPlan: ...
    def first_arc(self) -> NDArray[np.int32]: ...
    def arcs(self) -> NDArray[np.int32]: ...

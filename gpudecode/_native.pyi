from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

FAR: int
GAPS: dict[str, bool]  # In order. True if the GPU's kernels know the gap.
SHORTCUTS: list[str]
WRONG: int

def cpu_has_avx2() -> bool: ...
def enforce_sigterm() -> None: ...
def stage_shots(
    shots: NDArray[np.uint8], packed: bool, rows: NDArray[np.uint32], threads: int
) -> int: ...

class PairChances:
    def keys(self) -> NDArray[np.int32]: ...
    def chance(self) -> NDArray[np.float64]: ...

class ModelEdges:
    joint: PairChances
    heralded: PairChances
    labels: list[list[int]]
    first_hyperedge: str
    def keys(self) -> NDArray[np.int32]: ...
    def probability(self) -> NDArray[np.float64]: ...

class MatchingModel:
    text: str
    def flipped_detectors(self) -> NDArray[np.uint8]: ...
    def flipped_observables(self) -> NDArray[np.uint8]: ...

class Model:
    def __init__(self, text: str, /) -> None: ...
    def size(self) -> tuple[float, float, float]: ...
    def shift(self) -> float: ...
    def whole_errors(self) -> tuple[NDArray[np.float64], NDArray[np.int32], NDArray[np.int64]]: ...
    def is_graphlike_whole(self) -> bool: ...
    def decomposed(self) -> str: ...
    def for_matching(self, rejoins: bool = True) -> MatchingModel: ...
    def detectors_apart(self) -> NDArray[np.bool_]: ...
    def find_heralds(self) -> NDArray[np.bool_]: ...
    def herald_chances(self, heralds: NDArray[np.bool_], /) -> NDArray[np.float64]: ...
    def with_heralds_apart(self, heralds: NDArray[np.bool_], /) -> str: ...
    def edges(
        self, correlated: bool, heralds: NDArray[np.bool_], are_conditional: bool, /
    ) -> ModelEdges: ...

class Sampler:
    first_observable: int
    row_bytes: int
    least_total: int
    def __init__(self, model: Model, format: int, /) -> None: ...
    def total_limits(self) -> NDArray[np.uint64]: ...
    def aliases(self) -> NDArray[np.uint32]: ...
    def coin_limits(self) -> NDArray[np.uint32]: ...
    def targets(self) -> NDArray[np.uint32]: ...
    def sample(self, seed: int, first_shot: int, num_shots: int, /) -> NDArray[np.uint8]: ...

class LogicalLoops:
    in_bulk: bool
    num_potentials: int
    num_boundaries: int
    def bare(self) -> NDArray[np.int32]: ...
    def potentials(self) -> NDArray[np.int32]: ...
    def boundary_of_edge(self) -> NDArray[np.int32]: ...

class Survey:
    num_gaps: int
    num_loop_sets: int
    has_bulk_loops: bool
    def bare(self) -> NDArray[np.int32]: ...
    def loops(self, at: int, /) -> LogicalLoops: ...
    def boundary_distance(self) -> NDArray[np.int32]: ...

class Request:
    def __init__(
        self,
        gap: int,
        survey: Survey | None,
        bound_steps: int,
        step_db: float,
        shortcuts: int = ...,
    ) -> None: ...

_Lists = tuple[NDArray[np.int32], NDArray[np.int32]]

class Graph:
    def __init__(
        self,
        num_detectors: int,
        edges: NDArray[np.int32],
        labels: tuple[tuple[int, ...], ...],
        decoded_mask: NDArray[np.uint8],
        flipped_detectors: NDArray[np.uint8],
        flipped_observables: NDArray[np.uint8],
        open_label: int,
        /,
    ) -> None: ...

class Reweighting:
    def __init__(
        self,
        first: Graph,
        partners: _Lists,
        heralds: NDArray[np.int32],
        herald_offers: _Lists,
        herald_first_offers: _Lists,
        herald_flips: _Lists,
        /,
    ) -> None: ...

class Cascade: ...

class FaultTable:
    def __init__(
        self, detectors: _Lists, observables: _Lists, weights: NDArray[np.int32], /
    ) -> None: ...
    def summands(self, rows: _Lists, /) -> NDArray[np.int32]: ...

class Hypergraph:
    def __init__(
        self,
        schedule: NDArray[np.int32],
        columns: FaultTable,
        rows: _Lists,
        check_of_detector: NDArray[np.int32],
        /,
    ) -> None: ...

def hypergraph_cascade(
    main: Hypergraph,
    first: Hypergraph | None,
    offers: _Lists,
    whole: Hypergraph | None,
    doubt: int,
    margin_bound: int,
    unseen_margins: NDArray[np.int32],
) -> Cascade: ...
def graph_cascade(
    schedule: NDArray[np.int32],
    graph: Graph,
    decoded_edge: NDArray[np.int32],
    sides: NDArray[np.uint8],
    partners: _Lists,
    herald_offers: _Lists,
    faults: FaultTable,
    fault_of_edge: NDArray[np.int32],
    pairs: _Lists,
    edges_of_fault: _Lists,
    /,
) -> Cascade: ...

class Engine:
    span: int
    def __init__(
        self, graph: Graph, reweighting: Reweighting | None, cascade: Cascade | None
    ) -> None: ...
    def decode(
        self,
        request: Request,
        shots: NDArray[np.uint8],
        packed: bool,
        predictions: NDArray[np.uint8],
        gaps_db: NDArray[np.float64] | None,
        stats: NDArray[np.int64] | None,
        stages: NDArray[np.uint8] | None,
        threads: int,
        with_corrections: bool,
        weights: tuple[object, ...] | None,
    ) -> tuple[int, int, _Lists | None]: ...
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
    def changed_lengths(self, shots: NDArray[np.uint8], /) -> NDArray[np.int32]: ...
    def survey_observables(self) -> Survey: ...
    def survey_pairs(
        self, boundary_of_edge: NDArray[np.int32], num_boundaries: int, /
    ) -> Survey: ...
    def layout(
        self, of_first_pass: bool, /
    ) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.uint32], NDArray[np.uint8]]: ...

class WindowShape:
    def __init__(
        self,
        engine: Engine,
        fates: NDArray[np.int32],
        first_fates: NDArray[np.int32],
        in_buffer: NDArray[np.uint8],
        matcher: Callable[[list[int]], list[int]] | None,
    ) -> None: ...

class Streams: ...

class Schedule:
    def __init__(
        self, shapes: list[WindowShape], windows: NDArray[np.int64], redone: int, /
    ) -> None: ...
    def advance(
        self,
        request: Request,
        streams: Streams | None,
        shots: NDArray[np.uint8],
        packed: bool,
        first_detector: int,
        width: int,
        first_window: int,
        num_windows: int,
        predictions: NDArray[np.uint8],
        gaps_db: NDArray[np.float64] | None,
        growth_rounds: NDArray[np.int64] | None,
        switched: NDArray[np.bool_] | None,
        threads: int,
    ) -> tuple[int, int]: ...

class StopSignal:
    def set(self) -> None: ...

class ErrorProcess:
    power: float
    total_rate: float
    def __init__(self, model: Model, engine: Engine, /) -> None: ...

class StageTally:
    tried: int
    accepted: int
    flagged: float
    wrong: float
    found_no_correction: bool
    def hits_by_chain(self) -> NDArray[np.uint32]: ...
    def scores(self) -> NDArray[np.int32]: ...
    def by_gap(self) -> NDArray[np.float64]: ...

class Particles:
    def __init__(
        self, engine: Engine, process: ErrorProcess, request: Request, bound_db: float, seed: int, /
    ) -> None: ...
    def advance(
        self,
        level: int,
        next_level: int,
        chains: int,
        moves: int,
        refresh: float,
        surveys: bool,
        stop: StopSignal,
        /,
    ) -> StageTally: ...

def decode_few_faults(
    engine: Engine,
    process: ErrorProcess,
    request: Request,
    bound_db: float,
    most_pairs: int,
    stop: StopSignal,
    /,
) -> tuple[tuple[float, float], tuple[float, float]]: ...

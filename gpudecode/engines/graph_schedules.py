"""How much the stages on a graph do. That follows how often plain Union-Find is in doubt."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.common.options import bound_steps
from gpudecode.engines.trial_shots import trial_gaps_db
from gpudecode.model.graph.cascade import NO_STAGE, GraphCascade, Schedule
from gpudecode.model.graph.decoding_graph import DecodingGraph, WeightedEdges
from gpudecode.model.graph.plan import GraphPlan, graphlike_distance
from gpudecode.model.graph.reweighting import Reweighting
from gpudecode.model.graph.tiles import Tiling, find_tiling
from gpudecode.model.weights import chances_of

_DB_PER_UNIT = 0.1956  # Of a belief. See rules.cuh.
_LEAST_DEPTH_DB = 20  # Gaps are found this far, even where predictions do not need that.
_TRIAL_SHOTS = 1024
_MOST_DOUBTFUL = 0.3  # A stage is skipped if it would pass on a larger share of its cases.
_MOST_FAULTS_OF_DETECTOR = 256  # The exact search costs the square of this, or more.
_MOST_TINY = 12  # With so few detectors every syndrome is remembered, so nothing need hurry.
_CLOSE_CALL_DB = 12
_LEAST_NOISY, _LEAST_BUSY = 0.02, 0.04  # Shares of doubtful cases, and of close calls.
# Beliefs cost the edges and passes cost the events, so below this mean chance passes are cheaper.
_LEAST_CHANCE_FOR_BELIEFS = 1 / 600
_LEAST_DENSE = 1 / 100  # With this mean chance, Union-Find misses more, and more passes pay.


class _Effort(NamedTuple):
    doubt_db: float
    most_passes: int = 64
    sure_db: float = 18
    belief_turns: int = 0
    belief_db: float = 0
    passes_per_event: int = 64
    more_plain_db: float = 0

    @property
    def is_hurried(self) -> bool:
        return self.passes_per_event < 64


# By effort, for a model whose doubtful shots are few. Its errors come from far into the bounds.
_QUIET = _Effort(20, most_passes=0), _Effort(22), _Effort(32, 192, 24, more_plain_db=12)
_NOISY = _Effort(18, sure_db=12, belief_turns=5, belief_db=13)
# The more close calls a model has, the more of its errors they hold.
_BUSY = _Effort(11.5, sure_db=6.4, belief_turns=5, belief_db=6, passes_per_event=3)
_DENSE = _BUSY._replace(doubt_db=14, sure_db=8, belief_db=8, passes_per_event=6)
_BUSIER = _DENSE._replace(
    most_passes=28, sure_db=9, belief_turns=9, belief_db=7, passes_per_event=3
)
_BUSIEST = _BUSIER._replace(doubt_db=10, most_passes=20, sure_db=6, belief_db=4)
_THOROUGH = _QUIET[2]._replace(sure_db=14, belief_turns=7, belief_db=24)


class _Trial(NamedTuple):
    """Shares of the cases, which are tiles if the model has any."""

    doubtful: float = 1
    close_calls: float = 0
    most_close_calls: float = 0  # For any one observable.
    is_noisy: bool = False


def plan_cascade(
    edges: WeightedEdges,
    graph: DecodingGraph,
    tables: Reweighting | None,
    effort: int,
    plain: CpuBackend | None = None,
    depth_db: float = 0,
) -> GraphPlan:
    """`plain` decodes the trial shots. Without it, a correlated cascade has no first stage.

    `depth_db` widens the effort's bounds, so that gaps are found that far.
    """

    def steps(length_db: float) -> int:
        return min(bound_steps(length_db, graph.step_db), _native.FAR // 8)

    cascade, quiet = GraphCascade(edges, graph, tables, effort > 0), _QUIET[effort]
    is_correlated = tables is not None and len(tables.first.edges) > 0
    distance = graphlike_distance(edges) or 0
    # The later stages mend more of plain decoding's errors as the distance grows, so ever fewer of
    # those may slip past the first bound.
    plain_db = 38 + 1.5 * max(0, distance - 11) + quiet.more_plain_db
    trial = _Trial()
    if plain and (effort or is_correlated):
        if effort and not (tables and len(tables.heralds)):
            cascade.tiling = find_tiling(cascade.faults, distance)
        trial = _run_trial(plain, cascade.tiling, steps(plain_db))
    chosen = _choose_effort(effort, trial, cascade.graph)
    skips_second = chosen in (_BUSIER, _BUSIEST)
    if (more_db := depth_db - quiet.doubt_db) > 0:
        plain_db, skips_second = plain_db + more_db, False
        chosen = _choose_effort(
            effort, trial._replace(close_calls=0, most_close_calls=0), cascade.graph
        )
        chosen = chosen._replace(doubt_db=depth_db, belief_db=2 * depth_db, sure_db=quiet.sure_db)
    most_faults = np.bincount(cascade.faults.detectors.indices).max(initial=0)
    gap_db = max(chosen.doubt_db, _LEAST_DEPTH_DB, depth_db)
    has_first = not is_correlated or trial.doubtful <= _MOST_DOUBTFUL
    num_tiles = len(cascade.tiling.tiles)
    sifts = num_tiles == 1 or 1 - (1 - trial.doubtful) ** num_tiles <= _MOST_DOUBTFUL
    cascade.schedule = Schedule(
        plain_bound=steps(plain_db if is_correlated else gap_db) if has_first else NO_STAGE,
        sifts_whole_shots=int(has_first and sifts),
        skips_second_stage=int(skips_second and not has_first and cascade.explains_every_shot),
        correlated_bound=steps(gap_db),
        doubt_bound=steps(chosen.doubt_db),
        margin_bound=steps(max(30, depth_db)),
        belief_turns=chosen.belief_turns,
        units_per_step=min(round(2**16 * graph.step_db / _DB_PER_UNIT), 2**30),
        steps_per_unit=min(round(2**8 * _DB_PER_UNIT / graph.step_db), 2**26),
        belief_bound=steps(chosen.belief_db),
        most_passes=chosen.most_passes,
        passes_per_event=chosen.passes_per_event,
        searches_exactly=int(not chosen.is_hurried and most_faults <= _MOST_FAULTS_OF_DETECTOR),
        noise=steps(3),
        sure_gap=steps(chosen.sure_db),
        margin_per_pass=steps(0.3),
        doubtful_gap=steps(8),
    )
    return GraphPlan(graph, tables, cascade)


def _choose_effort(effort: int, trial: _Trial, graph: DecodingGraph) -> _Effort:
    if effort == 0 or not trial.is_noisy or graph.decoded.sum() <= _MOST_TINY:
        return _QUIET[effort]
    is_busy = trial.close_calls >= _LEAST_BUSY
    mean_chance = _chances(graph).mean()
    if mean_chance < _LEAST_CHANCE_FOR_BELIEFS:
        return _BUSY._replace(belief_turns=0) if is_busy and effort == 1 else _QUIET[effort]
    if effort == 2:
        return _THOROUGH
    if trial.most_close_calls > _MOST_DOUBTFUL:
        return _BUSIEST if trial.most_close_calls > 2 * _MOST_DOUBTFUL else _BUSIER
    return (_DENSE if mean_chance >= _LEAST_DENSE else _BUSY) if is_busy else _NOISY


def _run_trial(plain: CpuBackend, tiling: Tiling, bound: int) -> _Trial:
    """On the tile with the most errors."""
    graph = plain.graph_plan.graph
    chances, syndromes = _chances(graph), plain.plan.syndromes()
    if len(tiling.tiles) > 1:
        layers = tiling.layers[graph.edges[:, 1]]
        before = np.cumsum(np.bincount(layers + 1, chances, tiling.tiles.max() + 1))
        low, high = tiling.tiles[np.argmax(np.diff(before[tiling.tiles]).round(6))]
        rows = np.flatnonzero((low <= layers) & (layers < high))
        chances, syndromes = chances[rows], syndromes[rows]
    gaps_db = trial_gaps_db(plain, syndromes, chances, _TRIAL_SHOTS, bound)
    doubtful, is_close = np.isfinite(gaps_db).any(axis=1).mean(), gaps_db <= _CLOSE_CALL_DB
    most = is_close.mean(axis=0).max(initial=0)
    return _Trial(doubtful, is_close.any(axis=1).mean(), most, doubtful >= _LEAST_NOISY)


def _chances(graph: DecodingGraph) -> NDArray[np.float64]:
    return chances_of(graph.edges[:, 2] * graph.step_db)

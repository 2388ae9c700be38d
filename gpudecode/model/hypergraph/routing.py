"""Whether a cascade goes the graph-like way."""

from __future__ import annotations

import numpy as np

from gpudecode import _native
from gpudecode.common.options import DecoderOptions
from gpudecode.model.cascade.faults import chances_of
from gpudecode.model.check_matrix import Columns
from gpudecode.model.decoding_graph import components
from gpudecode.model.heralds import Heralds, find_heralds
from gpudecode.model.hypergraph.whole_faults import WholeFaults, columns_of_model
from gpudecode.model.stim_model import load_model

_MOST_SHARE_FORCED = 0.005


def route(source: str | Columns, options: DecoderOptions) -> tuple[str | Columns, Columns | None]:
    """The source to build from, decomposed if need be, and its columns if it has hyperedges."""
    if options.ignore_hyperedges:
        return source, None
    if isinstance(source, Columns):
        return source, source if np.diff(source.check_starts).max(initial=0) > 2 else None
    model = load_model(source)
    if model.is_graphlike_whole():
        return source, None
    heralds = find_heralds(model, options)
    text, edges = source, _edges(model, heralds)
    if edges.first_hyperedge:
        text = model.decomposed()
        edges = _edges(load_model(text), heralds)
    if not edges.first_hyperedge and _share_forced(model, heralds, edges) <= _MOST_SHARE_FORCED:
        return text, None
    if heralds.are_conditional:
        raise ValueError(
            "The model's chances are conditional on its heralds, which works only if it is "
            "graph-like, and it has hyperedges. If they are as in Stim, pass "
            'herald_chances="joint".'
        )
    return source, columns_of_model(model)


def _edges(model: _native.Model, heralds: Heralds) -> _native.ModelEdges:
    if (heralds.mask & ~model.detectors_apart()).any():
        model = load_model(model.with_heralds_apart(heralds.mask))
    return model.edges(False, np.zeros(0, bool), False)


def _share_forced(model: _native.Model, heralds: Heralds, edges: _native.ModelEdges) -> float:
    """Of the errors, by chance: those that only a made-up edge to the boundary can split.

    Such an error is no sum of others, and has three, five or more detectors in one observed
    component. The made-up edge is a short cut for logical errors.
    """
    faults = WholeFaults.of_model(model, heralds.mask)
    sizes, chances = faults.detectors.getnnz(axis=1), chances_of(faults.weight_db)
    odd = np.flatnonzero((sizes > 2) & (sizes % 2 == 1) & faults.is_basic)
    if not len(odd):
        return 0
    low, high, label = edges.keys().reshape(-1, 3).T
    component = components(faults.num_detectors, low, high)
    own = faults.detectors[odd]
    least, most = (
        f.reduceat(component[own.indices], own.indptr[:-1]) for f in (np.minimum, np.maximum)
    )
    is_forced = (least == most) & np.isin(least, component[high[(label > 0) & (high >= 0)]])
    return float(chances[odd[is_forced]].sum() / chances.sum())

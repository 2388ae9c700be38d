"""From a model and a user's options to an engine."""

from __future__ import annotations

from collections.abc import Callable

from gpudecode.common.options import DecoderOptions, check_choice
from gpudecode.engines.choice import Chooser
from gpudecode.engines.protocol import Engine
from gpudecode.engines.split_errors import warn_if_split_errors_fail
from gpudecode.engines.union_find import UnionFindEngine
from gpudecode.model.heralds import warn_if_heralds_are_misread
from gpudecode.model.model import Model
from gpudecode.model.weights import warn_if_differences_are_lost

# The cascade's engines, by the `method` that users name. A new one is a line here.
METHODS: dict[str, Callable[[Model, DecoderOptions], Engine]] = dict.fromkeys(
    ("auto", "graph", "hypergraph"), lambda model, options: Chooser(model, options).choose()
)


def check_method(method: str) -> None:
    check_choice("method", method, tuple(METHODS))


def build_engine(model: Model, options: DecoderOptions, *, warns: bool = True) -> Engine:
    if options.effort is None:
        return build_union_find(model, options) if warns else UnionFindEngine.build(model, options)
    engine = METHODS[options.method](model, options)
    for give_warning in engine.warnings if warns else ():
        give_warning()
    return engine


def build_union_find(model: Model, options: DecoderOptions) -> UnionFindEngine:
    edges = model.edges(options)
    warn_if_differences_are_lost(edges.weight_db, options, is_scale_known=model.has_parts)
    warn_if_heralds_are_misread(model, edges.heralds, options)
    engine = UnionFindEngine.build(model, options, edges)
    if model.has_parts and not options.ignore_hyperedges:
        warn_if_split_errors_fail(model.as_stim(options), engine.cpu)
    return engine

"""Counts what is common, and splits for what is rare."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import stim

from gpudecode import _native
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import DecoderOptions, check_count, refuse_other_gaps, warn
from gpudecode.decoders.base import EngineDecoder
from gpudecode.decoders.constructors import MATRIX_ARGUMENTS, matrix_arguments, read_cascade_options
from gpudecode.engines.building import build_engine
from gpudecode.engines.counting import Tally, sampled
from gpudecode.engines.protocol import Engine
from gpudecode.estimating.results import Rate, RateEstimates, rate_of_count
from gpudecode.estimating.runs import Recipe, Splitter, added
from gpudecode.estimating.splitting import Splitting
from gpudecode.estimating.strata import NAMES, Strata
from gpudecode.model.check_matrix import read_columns
from gpudecode.model.circuits import analyze, circuit_model
from gpudecode.model.heralds import refuse_sampling_if_conditional
from gpudecode.model.sampler import make_sampler
from gpudecode.model.stim_model import StimModel
from gpudecode.shots.arrays import is_sparse
from gpudecode.shots.postselection import discarding_mask

# In detectors sampled: a fraction of a second.
COUNTING_BUDGET = 200_000_000
_COUNTING_STEPS = 32


def estimate_rates(
    circuit_or_model: Any,
    *,
    gap: str = "bounded",
    max_gap_db: float = 20,
    relative_error: float = 0.2,
    max_seconds: float | None = None,
    seed: int = 0,
    client: Any = None,
    show_progress: bool = False,
    cascade: bool = False,
    effort: int | None = None,
    postselected_detectors: Any = None,
    **decoder_options: Any,
) -> RateEstimates:
    """Estimates how often a shot is flagged, and how often it is mispredicted, however rarely.

    Args:
        circuit_or_model: The noise, which is also what the decoder believes. It may be a check
            matrix, with the arguments of `from_check_matrix`, or a built decoder with its options.
        gap: As in `Decoder.decode_soft`.
        max_gap_db: A shot is flagged if any observable's gap is at most this.
        relative_error: Stops once both 95% intervals are within this share of their values.
        max_seconds: Stops then anyway, with a warning.
        seed: The result depends only on this and on the number of runs made.
        client: A Dask client, to make the runs on.
        show_progress: Draws a bar on a terminal.
        cascade: Decode as `CascadeDecoder` does, and flag by its gap.
        effort: The cascade's.
        postselected_detectors: As in `collect`. The rates are then among the shots that are kept.
        **decoder_options: As in `Decoder.from_detector_error_model`.

    >>> import gpudecode
    >>> rates = gpudecode.estimate_rates(gpudecode.six_layer_circuit(3, 1e-6))
    >>> 1e-10 < rates.errors.low < rates.errors.high < 1e-8
    True
    """
    started = time.monotonic()
    check_count("seed", seed, least=0)
    for name, value in {
        "relative_error": relative_error,
        "max_seconds": 1 if max_seconds is None else max_seconds,
    }.items():
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise ValueError(f"{name} must be a finite number above 0, not {value!r}.")
    source, options = _source_and_options(circuit_or_model, decoder_options, cascade, effort)
    refuse_other_gaps(gap, options.effort is not None)
    if options.backend == "cuda":
        raise ValueError('Rates are estimated on the CPU only. Use backend="cpu" or "auto".')
    # Decoding what flips no observable would change neither rate.
    options = replace(options, backend="cpu", skip_unobserved=True)
    gaps = GapSettings(gap, max_gap_db, float(options.step_db))
    model, warnings = _model_of(source)
    refuse_sampling_if_conditional(model, options)
    discarding, deadline = (
        discarding_mask(postselected_detectors, model),
        started + (max_seconds or math.inf),
    )
    built = build_engine(model, options)
    if discarding is not None or (engine := built.for_splitting()) is None:
        strata = Strata(built, model.faults(), gaps, discarding, int(seed))
        strata.run(relative_error, deadline, show_progress)
        return _from_strata(strata, gaps, relative_error, warnings, started)
    if engine.cpu.observable_survey.bare().min(initial=_native.FAR) == _native.FAR:
        raise ValueError(
            "The model has no logical loop: no errors flip an observable and leave no event. So no "
            "shot has a gap to guide by. Check its noise and its OBSERVABLE_INCLUDE."
        )
    shots, counted, by_gap = _count(engine, model, gaps, seed, relative_error, deadline)
    rates = dict(counted)
    rare = [name for name, rate in counted.items() if rate.relative_error > relative_error]
    diagnostics: dict[str, Any] = {"counted_shots": shots, "runs": 0, "levels": []}
    if rare:
        recipe = Recipe(model, engine.options, gaps, int(seed))
        splitting = Splitting(Splitter(engine, gaps, int(seed)), rare, relative_error)
        splitting.make_runs(recipe, client, engine.cpu.threads, deadline, show_progress)
        warnings += splitting.warnings()
        if splitting.runs:
            rates |= splitting.rates()
            diagnostics |= {"runs": len(splitting.runs), "levels": splitting.levels(gaps.step_db)}
            by_gap = reduce(added, (run.by_gap for run in splitting.runs)) / len(splitting.runs)
    for name in counted:
        diagnostics[f"{name}_method"] = "counting" if rates[name] is counted[name] else "splitting"
    if rare and (floors := splitting.floors):
        diagnostics["floors"] = {name: floor.least for name, floor in floors.items()}
        for name, floor in floors.items():
            warnings += floor.warnings(name, rates[name])
            rates[name] = floor.applied_to(rates[name])
    for message in warnings:
        warn(message, RuntimeWarning)
    diagnostics |= {"seconds": time.monotonic() - started, "warnings": warnings}
    tail = _tail_of(by_gap, gaps)
    if "floors" in diagnostics and rates["flagged"].value > tail[-1] * (1 + 1e-9):
        at_bound = min(math.ceil(gaps.bound_db - 1e-9), len(tail) - 1)
        tail[at_bound:] = np.maximum(tail[at_bound:], rates["flagged"].value)
    return RateEstimates(rates["flagged"], rates["errors"], tail, diagnostics)


def _tail_of(by_gap: Any, gaps: GapSettings) -> Any:
    return np.cumsum(added(by_gap, np.zeros(min(int(gaps.bound_db + 1e-9), 1000) + 1)))


def _from_strata(
    strata: Strata, gaps: GapSettings, relative_error: float, warnings: list[str], started: float
) -> RateEstimates:
    rates = {name: strata.rate(name) for name in NAMES}
    warnings += [
        strata.why_not(name) for name in NAMES if strata.imprecision(name) > relative_error
    ]
    for message in warnings:
        warn(message, RuntimeWarning)
    diagnostics: dict[str, Any] = {"counted_shots": strata.shots, "runs": 0, "levels": []}
    diagnostics |= {f"{name}_method": "strata" for name in NAMES}
    diagnostics |= {
        "kept_share": strata.kept_share,
        "seconds": time.monotonic() - started,
        "warnings": warnings,
    }
    return RateEstimates(
        rates["flagged"], rates["errors"], _tail_of(strata.by_gap, gaps), diagnostics
    )


def _source_and_options(
    source: Any, keywords: dict[str, Any], cascade: bool, effort: int | None
) -> tuple[Any, DecoderOptions]:
    call = "estimate_rates()"
    if isinstance(source, EngineDecoder):
        options = source._engine.options
        if keywords or effort is not None or (cascade and options.effort is None):
            raise TypeError(f"{call} takes a built decoder with its own options, and no others.")
        return source._circuit or source._engine.model.as_stim(options), options
    if not (isinstance(source, list | np.ndarray) or is_sparse(source)):
        return source, read_cascade_options(call, keywords, cascade, effort)
    named = {name: keywords.pop(name, None) for name in MATRIX_ARGUMENTS}
    matrix, given = matrix_arguments(call, source, named, keywords)
    options = read_cascade_options(call, keywords, cascade, effort)
    return read_columns(matrix, **given).as_stim(options), options


def _model_of(source: Any) -> tuple[StimModel, list[str]]:
    if isinstance(source, StimModel):
        return source, []
    if not isinstance(source, stim.Circuit):
        return StimModel.of(source), []
    model = circuit_model(source)
    with suppress(ValueError):
        analyze(source)
        return model, []
    return model, [
        "The circuit has noise, such as heralded gates, that its model only approximates by "
        "independent errors. These are the model's rates, which may be far higher."
    ]


def _count(
    engine: Engine,
    model: StimModel,
    gaps: GapSettings,
    seed: int,
    relative_error: float,
    deadline: float,
) -> tuple[int, dict[str, Rate], Any]:
    """The shots counted, both rates, and the share of the shots at each gap."""
    sampler, tally, by_gap = make_sampler(model), Tally(gaps), np.zeros(0)
    size = max(256, COUNTING_BUDGET // _COUNTING_STEPS // (model.num_detectors + 100))
    seed = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    counts = np.zeros(2, int)
    for step in range(1, _COUNTING_STEPS + 1):
        numbers = range((step - 1) * size, step * size)
        least = tally.count(
            engine, [sampled(sampler, seed, numbers, model.num_observables)]
        ).least_gaps_db
        flagged = least <= gaps.bound_db
        counts[:] = counts[0] + flagged.sum(), tally.errors
        shown = least[np.isfinite(least) if gaps.gap == "cluster" else flagged]
        by_gap = added(by_gap, np.bincount(np.ceil(shown - 1e-9).astype(int)).astype(float))
        is_enough = counts.min() > 6 / relative_error**2
        is_hopeless = step >= 2 and counts.max() == 0
        if is_enough or is_hopeless or time.monotonic() > deadline:
            break
    rates = (rate_of_count(int(count), step * size) for count in counts)
    return step * size, dict(zip(["flagged", "errors"], rates, strict=True)), by_gap / (step * size)

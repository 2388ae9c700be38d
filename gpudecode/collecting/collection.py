"""Samples, decodes and counts, until a limit is reached."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from os import PathLike
from typing import Any

import sinter

from gpudecode.collecting.counts import Counts, RunSettings, settings_of
from gpudecode.collecting.counts_file import open_counts_file
from gpudecode.collecting.shot_ranges import Recipe, count_here, count_on_cluster, shot_ranges
from gpudecode.collecting.tasks import Task, TaskSource, load_tasks
from gpudecode.collecting.versions import CASCADE_REVISION, circuit_to_sample, find_row
from gpudecode.common.options import DecoderOptions, check_count, refuse_other_gaps, warn
from gpudecode.common.progress import progress_bar
from gpudecode.decoders.constructors import read_cascade_options
from gpudecode.model.files import blamed_on
from gpudecode.shots.postselection import discarding_mask

_MOST_UNSAVED_SECONDS = 60


@dataclass(frozen=True)
class _Limits:
    shots: int
    errors: int | None
    flagged: int | None

    def fraction_done(self, total: sinter.TaskStats) -> float:
        reached = total.shots, total.errors, total.custom_counts["flagged"]
        limits = self.shots, self.errors, self.flagged
        return float(max(n / limit for n, limit in zip(reached, limits, strict=True) if limit))


def collect(
    circuits: TaskSource | Iterable[TaskSource],
    *,
    max_shots: int,
    max_errors: int | None = None,
    max_flagged: int | None = None,
    gap: str = "bounded",
    max_gap_db: float = 20.0,
    seed: int = 0,
    save_resume_filepath: str | PathLike[str] | None = None,
    client: Any = None,
    show_progress: bool = False,
    cascade: bool = False,
    effort: int | None = None,
    postselected_detectors: Any = None,
    stats: bool = True,
    **options: Any,
) -> list[Counts]:
    """Counts errors, gaps and growth statistics for each circuit, and returns them in order.

    Args:
        circuits: Circuits, models, paths of .stim or .dem files, or `sinter.Task`s, which carry
            metadata. A file named like `d=7,p=0.001.stim` gives its own. A built `Decoder` or
            `CascadeDecoder` gives its model and its own options. Any of these may be paired with
            a dictionary of metadata.
        max_shots: Where to stop for each circuit, counting what the file already holds.
        max_errors: Stop sooner, at about this many logical errors.
        max_flagged: Stop sooner, at about this many shots with a gap within the bound.
        gap: As in `Decoder.decode_soft`.
        max_gap_db: As in `Decoder.decode_soft`.
        seed: A shot depends only on this and its number.
        save_resume_filepath: A CSV file in sinter's format, to resume from and append to.
        client: A `distributed.Client`. Without one, local threads do the work.
        show_progress: Draw a bar on stderr, if that is a terminal.
        cascade: Decode as `CascadeDecoder` does. Its stages are counted, and no statistics.
        effort: The cascade's.
        postselected_detectors: Indices, a mask, or a function of a detector's index, the metadata
            and its coordinates. A shot in which one fires is counted as a discard, and not decoded.
        stats: False counts only errors and gaps, which is faster. Such rows are kept apart.
        **options: As in `Decoder.from_detector_error_model`, and the cascade's `method`.

    >>> import gpudecode
    >>> (counts,) = gpudecode.collect(gpudecode.six_layer_circuit(3, 0.001), max_shots=5000)
    >>> sum(counts.shots_by_growth_rounds.values())
    5000
    """
    checked = read_cascade_options("collect()", options, cascade, effort)
    _settings_of(
        checked, gap, max_gap_db, seed, None, stats
    )  # Checks them, even if there is no task.
    check_count("max_shots", max_shots, least=1)
    for name, limit in ("max_errors", max_errors), ("max_flagged", max_flagged):
        check_count(name, 1 if limit is None else limit, least=1)
    limits = _Limits(int(max_shots), max_errors, max_flagged)
    tasks = load_tasks(circuits)

    with ExitStack() as stack:
        saved = None
        if save_resume_filepath is not None:
            saved = stack.enter_context(open_counts_file(save_resume_filepath))
        totals = saved.totals if saved else {}
        show = stack.enter_context(progress_bar(len(tasks), wanted=show_progress))
        found: list[Counts] = []
        for task in tasks:
            name = task.name
            with blamed_on(name):
                own = _options_of(
                    task, checked, is_chosen=bool(options) or effort is not None, cascade=cascade
                )
                if task.postselected is not None and postselected_detectors is not None:
                    raise ValueError(
                        "It has a postselection_mask. Leave postselected_detectors out."
                    )
                given = postselected_detectors if task.postselected is None else task.postselected
                mask = discarding_mask(given, task.model, task.metadata)
                settings = _settings_of(own, gap, max_gap_db, seed, mask, stats)
                version, model, nothing = find_row(task, settings, own, totals)
            total = totals.get(nothing.strong_id, nothing)
            if limits.fraction_done(total) < 1:
                if settings_of(Counts(total)) is None:
                    raise ValueError(
                        f"{save_resume_filepath}: the rows of {name} have lost their "
                        "custom_counts, and cannot be resumed. Use another file and another seed."
                    )
                recipe = Recipe(
                    model,
                    own,
                    settings.gaps,
                    int(seed),
                    version,
                    circuit_to_sample(task, version),
                    b"" if mask is None else mask.tobytes(),
                    not settings.without_stats,
                )
                ranges = shot_ranges(total.shots, limits.shots, model.num_detectors)
                parts = (
                    count_on_cluster(recipe, ranges, client)
                    if client
                    else count_here(recipe, ranges)
                )
                save = saved.append if saved else lambda row: None
                with (
                    blamed_on(name),
                    closing(parts),
                    closing(_saving(parts, nothing, save)) as rows,
                ):
                    for row in rows:
                        total += row
                        if (done := limits.fraction_done(total)) >= 1:
                            break
                        show(
                            len(found) + done,
                            f"{name}: {total.shots:,} shots, {total.errors:,} errors",
                        )
            totals[total.strong_id] = total
            found.append(Counts(total))
    return found


def _options_of(
    task: Task, given: DecoderOptions, *, is_chosen: bool, cascade: bool
) -> DecoderOptions:
    if task.options is None:
        return given
    if (is_chosen or (cascade and task.options.effort is None)) and task.options != given:
        warn(f"{task.name} is a built decoder, so it keeps its own options.")
    return task.options


def _settings_of(
    options: DecoderOptions, gap: str, max_gap_db: float, seed: int, mask: Any, stats: bool
) -> RunSettings:
    cascade = options.effort is not None
    refuse_other_gaps(gap, cascade)
    return RunSettings(
        gap=gap,
        max_gap_db=max_gap_db,
        step_db=options.step_db,
        skip_unobserved=options.skip_unobserved,
        ignore_hyperedges=options.ignore_hyperedges,
        seed=seed,
        correlated=options.correlated,
        use_heralds=bool(options.use_heralds) and not options.correlated,
        cascade_revision=str(CASCADE_REVISION) if cascade else "",
        cascade_method="" if options.method == "auto" else options.method,
        cascade_effort=str(options.effort) if cascade else "",
        postselected="" if mask is None else hashlib.sha256(mask).hexdigest()[:8],
        without_stats=not (stats or cascade),
    )


def _saving(
    parts: Iterator[sinter.AnonTaskStats],
    nothing: sinter.TaskStats,
    save: Callable[[sinter.TaskStats], None],
) -> Any:
    """Passes the parts on as rows, and saves them: often at first, and whenever it is closed."""
    unsaved = nothing
    started = last_saved = time.monotonic()
    try:
        for part in parts:
            row = nothing.with_edits(
                shots=part.shots,
                errors=part.errors,
                discards=part.discards,
                seconds=part.seconds,
                custom_counts=part.custom_counts,
            )
            unsaved += row
            now = time.monotonic()
            if now - last_saved > min(0.2 + (now - started) / 4, _MOST_UNSAVED_SECONDS):
                # Emptied first: a row that is lost is sampled again, but one saved twice is wrong.
                due, unsaved, last_saved = unsaved, nothing, now
                save(due)
            yield row
    finally:
        if unsaved.shots:
            save(unsaved)

"""What each version of the stored rows means: how a row is identified, and how it is sampled.

Version 1 hashes and samples the model as Stim prints it, with 16, 19 or 34 digits according to
the platform. Version 2 rounds the numbers first. A row stays in the version that it began in.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sinter

from gpudecode.collecting.counts import RunSettings
from gpudecode.collecting.tasks import Task
from gpudecode.common.options import DecoderOptions, warn
from gpudecode.model.circuits import decomposed_by_stim, exact_text, has_heralded_gates
from gpudecode.model.heralds import refuse_sampling_if_conditional
from gpudecode.model.sampler import with_digits
from gpudecode.model.stim_model import StimModel

VERSION = 2
# Goes up with every change to the cascade's results, so that unlike rows are never added together.
CASCADE_REVISION = 3

# Far fewer than any platform prints, so that an error in the last bit hardly ever carries over.
_ID_DIGITS = 8


def circuit_to_sample(task: Task, version: int = VERSION) -> str | None:
    """The text of the circuit, if only Stim can sample it. Version 1 always samples the model."""
    if version == 1 or task.circuit is None or not has_heralded_gates(task.circuit):
        return None
    return exact_text(task.circuit)


def find_row(
    task: Task,
    settings: RunSettings,
    options: DecoderOptions,
    stored: Mapping[str, sinter.TaskStats],
) -> tuple[int, StimModel, sinter.TaskStats]:
    """The version to count in, the model to count, and a row with no shots."""
    model = task.model
    sampled = with_digits(model.text + (circuit_to_sample(task) or ""), _ID_DIGITS)
    refuse_sampling_if_conditional(model, options)
    if options.reads_heralds:
        settings = replace(settings, heralds=model.heralds(options).digest(model.parsed))
    row = _empty_row(sampled, settings.decoder_name(VERSION), task.metadata)
    for other in () if row.strong_id in stored else stored.values():
        change = _change_of_decoder(other.decoder, settings)
        if (
            change
            and _empty_row(sampled, other.decoder, task.metadata).strong_id == other.strong_id
        ):
            warn(
                f"{task.name}: the file's row for these settings {change}, so its decoder is not "
                "this one. It is kept, and a new row is started."
            )
    first_name = replace(settings, heralds="").decoder_name(1)
    alike = [
        one
        for one in stored.values()
        if one.decoder == first_name
        and json.dumps(one.json_metadata) == json.dumps(row.json_metadata)
    ]
    if not alike:
        return VERSION, model, row
    try:
        first = model if task.circuit is None else StimModel.of(decomposed_by_stim(task.circuit))
    except ValueError:  # Version 1 could not count this circuit.
        return VERSION, model, row
    first_row = _empty_row(first.text, first_name, task.metadata)
    if first_row.strong_id in stored:
        return 1, first, first_row
    if row.strong_id not in stored:
        warn(
            f"{task.name}: the file has rows of {first_name.split()[0]} with these settings and "
            "metadata, but for another model, or from another platform or Stim. A new row is "
            "started. If the circuit is the same, use another seed: the shots would repeat."
        )
    return VERSION, model, row


def _change_of_decoder(name: str, settings: RunSettings) -> str | None:
    """How a stored row's decoder differs, if the user's own settings are the same."""
    before = RunSettings.from_decoder_name(name)
    unchosen: dict[str, Any] = {
        "heralds": settings.heralds,
        "cascade_revision": settings.cascade_revision,
    }
    if before is None or before == settings or replace(before, **unchosen) != settings:
        return None
    if before.cascade_revision != settings.cascade_revision:
        return f"was made by revision {before.cascade_revision or 1} of the cascade"
    return "took other detectors for heralds"


def _empty_row(model: str, decoder: str, metadata: Any) -> sinter.TaskStats:
    described = json.dumps([decoder, metadata], sort_keys=True)
    return sinter.TaskStats(
        strong_id=hashlib.sha256((described + model).encode()).hexdigest(),
        decoder=decoder,
        json_metadata=json.loads(described)[1],
    )

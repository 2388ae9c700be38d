"""The circuits and models that users hand over, loaded and named."""

from __future__ import annotations

import json
from copy import copy
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import sinter
import stim

from gpudecode.common.options import DecoderOptions
from gpudecode.decoders.base import EngineDecoder
from gpudecode.model.circuits import circuit_model
from gpudecode.model.files import blamed_on, read_circuit, read_dem
from gpudecode.model.stim_model import StimModel

TaskSource: TypeAlias = (
    str
    | PathLike[str]
    | stim.Circuit
    | stim.DetectorErrorModel
    | sinter.Task
    | EngineDecoder
    | tuple[Any, dict[str, Any]]
)


@dataclass(frozen=True)
class Task:
    name: str  # For messages.
    model: StimModel
    circuit: stim.Circuit | None
    metadata: Any
    options: DecoderOptions | None = None  # A built decoder's.
    postselected: Any = None  # A sinter task's, as a mask.


def load_tasks(sources: Any) -> list[Task]:
    one = str | PathLike | stim.Circuit | stim.DetectorErrorModel | sinter.Task | EngineDecoder
    listed = [sources] if isinstance(sources, one) or _has_metadata(sources) else list(sources)
    return [_load(source, at) for at, source in enumerate(listed)]


def _has_metadata(source: Any) -> bool:
    return isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], dict)


def _load(source: Any, place: int) -> Task:
    if _has_metadata(source):
        return replace(_load(source[0], place), name=json.dumps(source[1]), metadata=source[1])
    if isinstance(source, EngineDecoder):
        model, options = source._engine.model, source._engine.options
        return Task(f"decoder {place}", model.as_stim(options), source._circuit, None, options)
    if isinstance(source, sinter.Task) and source.postselection_mask is not None:
        plain = copy(source)
        plain.postselection_mask = None
        task = _load(plain, place)
        mask = np.unpackbits(
            source.postselection_mask, count=task.model.num_detectors, bitorder="little"
        )
        return replace(task, postselected=mask.astype(bool))
    name, metadata = f"circuit {place}", None
    if isinstance(source, sinter.Task):
        extras = (
            source.postselected_observables_mask,
            source.detector_error_model,
        )
        if any(extra is not None for extra in extras):
            raise ValueError(
                f"{name}: collect takes a task's circuit, metadata and detector mask. "
                "For post-selected observables or a separate model, use sinter with the "
                "gpudecode-gap sampler."
            )
        metadata = source.json_metadata
        name = name if metadata is None else json.dumps(metadata)
        source = read_circuit(source.circuit_path) if source.circuit is None else source.circuit
    elif isinstance(source, str | PathLike):
        name, path = str(source), Path(source)
        try:
            metadata = sinter.comma_separated_key_values(path.name)
        except ValueError:
            metadata = {"path": path.name}
        source = read_dem(path) if path.suffix == ".dem" else read_circuit(path)
    if isinstance(source, stim.DetectorErrorModel):
        return Task(name, StimModel.of(source), None, metadata)
    with blamed_on(name):
        return Task(name, circuit_model(source), source, metadata)

"""The circuits and models that users hand over, loaded and named."""

from __future__ import annotations

import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import sinter
import stim

from gpudecode.model.circuits import circuit_model
from gpudecode.model.files import blamed_on, read_circuit, read_dem
from gpudecode.model.stim_model import StimModel

TaskSource: TypeAlias = str | PathLike[str] | stim.Circuit | stim.DetectorErrorModel | sinter.Task


@dataclass(frozen=True)
class Task:
    name: str  # For messages.
    model: StimModel
    circuit: stim.Circuit | None
    metadata: Any


def load_tasks(sources: Any) -> list[Task]:
    one = str | PathLike | stim.Circuit | stim.DetectorErrorModel | sinter.Task
    listed = [sources] if isinstance(sources, one) else list(sources)
    return [_load(source, at) for at, source in enumerate(listed)]


def _load(source: Any, place: int) -> Task:
    name, metadata = f"circuit {place}", None
    if isinstance(source, sinter.Task):
        extras = (
            source.postselection_mask,
            source.postselected_observables_mask,
            source.detector_error_model,
        )
        if any(extra is not None for extra in extras):
            raise ValueError(
                f"{name}: collect takes only a task's circuit and metadata. For post-selection "
                "masks or a separate model, use sinter with the gpudecode-gap sampler."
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

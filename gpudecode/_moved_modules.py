"""Stored pickles name their classes by module, so the old paths live on here."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "applications": "decoders",
    "applications.backlog": "studies.backlog",
    "applications.complementary": "decoders.complementary",
    "applications.sinter_adapters": "adapters.sinter",
    "applications.switching": "decoders.switching.decoder",
    "decoder": "decoders.union_find",
    "gap_bins": "common.gap_bins",
    "graph": "model",
    "graph.boundaries": "model.boundaries",
    "options": "common.options",
    "results": "common.results",
    "shot_arrays": "shots.arrays",
    "studies.counts": "collecting.counts",
    "windows": "decoders.windows",
    "windows.decoder": "decoders.windows.decoder",
    "windows.stream": "decoders.windows.stream",
}


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        if package != "gpudecode" or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        moved = import_module(f"gpudecode.{MOVED[module.__name__.partition('.')[2]]}")
        vars(module).update({k: v for k, v in vars(moved).items() if not k.startswith("__")})


def install() -> None:
    sys.meta_path.insert(0, _Finder())

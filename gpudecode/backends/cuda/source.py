"""The kernels' source, and what the host learns by reading it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

COMPILE_OPTIONS = ("--std=c++17",)
MOST_BLOCK_WARPS = 4

_TYPES = {
    "int": np.int32,
    "unsigned": np.uint32,
    "unsigned char": np.uint8,
    "long long": np.int64,
    "unsigned long long": np.uint64,
    "double": np.float64,
}


@dataclass(frozen=True)
class Field:
    """A member of a kernel's argument struct."""

    name: str
    dtype: np.dtype[np.generic]
    is_pointer: bool
    is_const: bool


def kernel_folder() -> Path:
    here = Path(__file__).resolve().parent
    in_wheel = here / "kernels"
    return in_wheel if in_wheel.is_dir() else here.parents[2] / "kernels" / "cuda"


@cache
def whole_source() -> str:
    """Every kernel, with headers inlined, because CuPy's cache does not look at included files."""
    seen: set[str] = set()

    def inlined(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (kernel_folder() / name).read_text(encoding="utf-8").replace("#pragma once", "")
        return re.sub(r'^#include "(.+)"$', lambda found: inlined(found[1]), text, flags=re.M)

    folder = kernel_folder()
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.cu"))
    return "\n".join(map(inlined, names))


@cache
def kernel_fields() -> dict[str, tuple[Field, ...]]:
    """Each kernel's arguments, in order. Reading them here keeps one copy of the layout."""
    source = re.sub(r"//.*", "", whole_source())
    structs = {"": ""}
    pattern = r"struct (\w+Arguments) (?:: (\w+) )?\{(.*?)\};"
    for name, base, body in re.findall(pattern, source, flags=re.S):
        structs[name] = structs[base] + body  # A base ends in a pointer, and so has no padding.
    kernels = re.findall(r"__global__[^{]*?(\w+)\(const (\w+Arguments) args\)", source)
    return {
        kernel: tuple(
            Field(name, np.dtype(_TYPES[kind]), is_pointer=bool(star), is_const=bool(const))
            for const, kind, star, name in re.findall(
                r"^ *(const )?([a-z ]+?)(\*?) (\w+);", structs[struct], flags=re.M
            )
        )
        for kernel, struct in kernels
    }


@cache
def struct_type(kernel: str) -> np.dtype[np.void]:
    fields = kernel_fields()[kernel]
    return np.dtype([(f.name, np.uint64 if f.is_pointer else f.dtype) for f in fields], align=True)

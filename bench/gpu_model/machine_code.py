"""The kernels' machine code, from the product's own compiler and options."""

from __future__ import annotations

import hashlib
import re
import subprocess
from dataclasses import dataclass
from functools import cache
from importlib.metadata import files, version
from pathlib import Path

from filelock import FileLock

from bench.gpu_model.offline import compile_to_binary, resources_in
from gpudecode.backends.cuda.source import kernel_folder, whole_source

BUILD = Path(__file__).resolve().parents[2] / "build" / "gpu_model"
# Their time goes to whatever calls them.
_HELPER_FILES = "warp.cuh", "workspace.cuh", "hypergraph/solver_arguments.cuh"
_DEFINITION = re.compile(r"(?:DEVICE [^(=]*?|void (?:__launch\S+ \d+\)\s+)?)(\w+)\(")
_INSTRUCTION = re.compile(r"\s*/\*\w+\*/\s+(?:@(\S+) )?([^;]*);")


@dataclass(frozen=True)
class Kernel:
    listing: str  # A line for each instruction, as instruction.h reads them.
    functions: list[str]  # By instruction.
    registers: int


@cache
def kernels(architecture: int) -> dict[str, Kernel]:
    key = hashlib.sha256((whole_source() + version("nvidia-cuda-nvrtc")).encode()).hexdigest()[:12]
    binary = BUILD / f"{key}-{architecture}.cubin"
    BUILD.mkdir(parents=True, exist_ok=True)
    with FileLock(BUILD / f"{architecture}.lock"):
        if not binary.exists():
            code, log = compile_to_binary(architecture, "-lineinfo")
            binary.with_suffix(".log").write_text(log)
            binary.write_bytes(code)
    tool = next(path for path in files("nvidia-cuda-nvdisasm") or () if path.stem == "nvdisasm")
    command = [str(tool.locate()), "-hex", "-gi", str(binary)]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    resources = resources_in(binary.with_suffix(".log").read_text())
    sections = re.split(r"^\.text\.(\w+):$", text, flags=re.M)[1:]
    return {
        name: Kernel(
            *_read(_with_literals(body.split(".section\t")[0], text, name)),
            resources[name].registers,
        )
        for name, body in zip(sections[::2], sections[1::2], strict=True)
    }


def _with_literals(code: str, everything: str, kernel: str) -> str:
    """Writes out the numbers that the compiler keeps in a bank of constants."""
    bank = re.search(rf"^\.nv\.constant2\.{kernel}:$(.*?)^//-", everything, flags=re.M | re.S)
    rows = re.findall(r"\.byte\s(.*)", bank[1]) if bank else []
    data = bytes(int(item, 16) for row in rows for item in row.split(","))

    def literal(found: re.Match[str]) -> str:
        return hex(int.from_bytes(data[int(found[1], 16) :][:8], "little"))

    return re.sub(r"c\[0x2\]\[(0x\w+)\]", literal, code) if data else code


def _read(section: str) -> tuple[str, list[str]]:
    lines, places, listing, functions = iter(section.splitlines()), {}, [], []
    callers: list[str] = []
    function = ""
    for line in lines:
        if line.endswith(":"):
            places[line[:-1]] = len(listing)
        elif found := re.search(r'gpudecode\.cu", line (\d+)', line):
            callers.append(_function_of_line()[int(found[1]) - 1])
        elif found := _INSTRUCTION.match(line):
            control = int(next(lines).split()[1], 16)
            schedule = control >> 41 & 15, control >> 46 & 7, control >> 49 & 7, control >> 52 & 63
            body = re.sub(r"\.reuse|,|\(\*.*\*\)", "", found[2])
            listing.append(f"{' '.join(map(str, schedule))} {found[1] or 'PT'} {body}")
            function, callers = next(filter(None, callers), function), []
            functions.append(function)
    resolved = re.sub(r"`\((\S+)\)", lambda label: hex(places.get(label[1], 0)), "\n".join(listing))
    return resolved, functions


@cache
def _function_of_line() -> list[str]:
    helpers = "".join((kernel_folder() / name).read_text() for name in _HELPER_FILES)
    hidden, names = (
        {*_DEFINITION.findall(helpers), "bit_at", "saturated", "times", "magnitude"},
        [""],
    )
    for line in whole_source().splitlines():
        found = _DEFINITION.search(line) or re.search(r"(\w+)\(const \w+Arguments args", line)
        names.append(names[-1] if not found else "" if found[1] in hidden else found[1])
    return names[1:]

"""Compiles the kernels with NVRTC, which needs no driver, and reads what they use."""

from __future__ import annotations

import re
from dataclasses import dataclass

from gpudecode.backends.cuda.source import COMPILE_OPTIONS, whole_source

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)


@dataclass(frozen=True)
class KernelResources:
    registers: int
    spilled_bytes: int
    stack_bytes: int


def compile_offline(architecture: int) -> dict[str, KernelResources]:
    return resources_in(compile_to_binary(architecture)[1])


def resources_in(log: str) -> dict[str, KernelResources]:
    pattern = (
        r"Function properties for (\w+)\s.*?(\d+) bytes stack frame, (\d+) bytes spill stores, "
        r"(\d+) bytes spill loads.*?Used (\d+) registers"
    )
    return {
        name: KernelResources(int(registers), int(stores) + int(loads), int(stack))
        for name, stack, stores, loads, registers in re.findall(pattern, log, flags=re.S)
    }


def compile_to_binary(architecture: int, *options: str) -> tuple[bytes, str]:
    """The cubin, and the compiler's log."""
    from cuda.bindings import nvrtc

    flags = [*COMPILE_OPTIONS, *options, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    if nvrtc.nvrtcVersion()[1:] >= (12, 9):
        flags.append("--no-cache")  # A cached compilation would log nothing.
    _, program = nvrtc.nvrtcCreateProgram(whole_source().encode(), b"gpudecode.cu", 0, [], [])
    try:
        (status,) = nvrtc.nvrtcCompileProgram(program, len(flags), [f.encode() for f in flags])
        log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
        nvrtc.nvrtcGetProgramLog(program, log)
        binary = bytearray(nvrtc.nvrtcGetCUBINSize(program)[1] or 0)
        if status == 0:
            nvrtc.nvrtcGetCUBIN(program, binary)
    finally:
        nvrtc.nvrtcDestroyProgram(program)
    if status != 0:
        raise RuntimeError(f"NVRTC could not compile for sm_{architecture}:\n{log.decode()}")
    return bytes(binary), log.decode()

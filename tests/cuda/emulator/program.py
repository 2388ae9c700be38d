"""Builds the emulator, and runs one launch at a time on it."""

import functools
import os
import platform
import subprocess
from dataclasses import dataclass

import numpy as np

from gpudecode.backends.cuda.source import kernel_fields, struct_type
from tests import native_build
from tests.native_build import ADDRESS_AND_UNDEFINED

SUPPORTED = platform.system() == "Linux" and platform.machine() == "x86_64"

_HERE = "tests/cuda/emulator"
_SM_75, _SM_80 = "-D__CUDA_ARCH__=750", "-D__CUDA_ARCH__=800"
# Flags for the kernels, and for linking.
BUILDS = {
    "plain": (["-O1", _SM_80], []),
    "address": (["-O0", _SM_75, *ADDRESS_AND_UNDEFINED], ADDRESS_AND_UNDEFINED),
    "thread": (["-O1", _SM_80, "-fsanitize=thread"], ["-fsanitize=thread"]),
}


compile_once = functools.partial(native_build.compile_once, watch=("kernels/cuda", _HERE))


class KernelFault(AssertionError):
    pass


@dataclass
class Buffer:
    """The arguments at `fields` are offsets into `data`, an array of bytes."""

    fields: list
    data: np.ndarray
    is_output: bool


@functools.cache
def executable(build):
    kernel_flags, link_flags = BUILDS[build]
    objects = [
        compile_once(f"{name}.o", "-O2", "-c", f"{_HERE}/{name}.cpp")
        for name in ("scheduler", "launch_main")
    ]
    kernels = compile_once(
        f"kernels-{build}.o", *kernel_flags, "-Ikernels/cuda", "-c", f"{_HERE}/kernels.cpp"
    )
    return compile_once(f"emulator-{build}", kernels, *objects, *link_flags)


def run_launch(
    kernel, words, buffers, *, blocks, threads, shared_bytes, build, lane_order, most_steps=10**8
):
    """Updates the output buffers in place."""
    shape = [blocks, threads, shared_bytes, lane_order, most_steps, len(words)]
    parts = [np.uint64(shape), words, np.uint64([len(buffers)])]
    for buffer in buffers:
        header = [buffer.data.nbytes, buffer.is_output, len(buffer.fields), *buffer.fields]
        parts += [np.uint64(header), buffer.data]
    run = subprocess.run(
        [executable(build), kernel],
        input=b"".join(part.tobytes() for part in parts),
        capture_output=True,
        timeout=140,
        env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"},
    )
    if run.returncode != 0:
        raise KernelFault(f"{kernel} exited with {run.returncode}: {run.stderr.decode()}")
    output, at = np.frombuffer(run.stdout, np.uint8), 0
    for buffer in buffers:
        if buffer.is_output:
            buffer.data[:] = output[at : at + buffer.data.nbytes]
            at += buffer.data.nbytes


def holder_of(memory, address):
    """`memory` holds arrays of bytes, by address."""
    return next((at for at, array in list(memory.items()) if at <= address < at + len(array)), None)


def run_on(memory, kernel, struct, **launch):
    """Runs a launch whose pointers lead into `memory`. Returns the arrays that it was given."""
    words, buffers = np.frombuffer(struct, np.uint64).copy(), {}
    for field in kernel_fields()[kernel]:
        at = struct_type(kernel).fields[field.name][1] // 8
        if (field.is_pointer or field.name == "address") and words[at]:
            start = holder_of(memory, int(words[at]))
            assert start is not None, f"{field.name} is not on the device"
            buffer = buffers.setdefault(start, Buffer([], memory[start], False))
            buffer.is_output |= not field.is_const
            buffer.fields.append(at)
            words[at] = int(words[at]) - start
    run_launch(kernel, words, list(buffers.values()), **launch)
    return list(buffers)

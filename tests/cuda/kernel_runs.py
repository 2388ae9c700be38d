"""Runs the kernels on one chunk, below the streams and the public interface."""

from dataclasses import replace

import numpy as np

from gpudecode.backends.cuda.chunk import Chunk, Status
from gpudecode.backends.cuda.pipeline import sized_passes
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Decoded


def make_chunk(runtime, cpu, request, rows, **changes):
    """`changes` are to each pass's sizes. A change capacity is kept only where there is one."""
    tables, passes = DeviceTables(cpu, runtime), []
    for one, sizes in sized_passes(tables, request):
        own = {k: v for k, v in changes.items() if k != "change_capacity" or sizes.change_capacity}
        passes.append((one, replace(sizes, **own)))
    chunk = Chunk(tables, request, passes, rows=rows, spill_bytes=1 << 20)
    chunk.reset(rows)
    return chunk


def run_chunk(runtime, chunk):
    """Returns the status words by name. A counter is that of the last pass."""
    chunk.start()
    status = runtime.download(chunk.status).tolist()
    chunk.finish(status)
    return {name: (status[:4] + status[-4:])[name] for name in Status}


def decode_on(runtime, cpu, shots, request, **changes):
    """Returns the results for unpacked shots, and the status."""
    chunk = make_chunk(runtime, cpu, request, len(shots), **changes)
    # The padding must not matter.
    padded = np.pad(shots, ((0, 0), (0, -shots.shape[1] % 32)), constant_values=1)
    words = np.packbits(padded, axis=1, bitorder="little").view(np.uint32)
    getattr(chunk.shots, "set", lambda rows: np.copyto(chunk.shots, rows))(words)
    if request.weights is not None:
        chunk.set_weights(request.weights, slice(0, len(shots)))
    status = run_chunk(runtime, chunk)
    found = (None if a is None else runtime.download(a) for a in vars(chunk.results).values())
    return Decoded(*found), status

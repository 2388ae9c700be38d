"""Runs the kernels on one chunk, below the streams and the public interface."""

import numpy as np

from gpudecode.backends.cuda.chunk import Chunk, Status
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Decoded


def decode_on(runtime, cpu, shots, request):
    """Returns the results for unpacked shots, and the kernels' status words by name."""
    tables = DeviceTables(cpu, runtime)
    chunk = Chunk(tables, request, rows=len(shots), spill_bytes=1 << 20)
    padded = np.pad(shots, ((0, 0), (0, -shots.shape[1] % 32)))
    words = np.packbits(padded, axis=1, bitorder="little").view(np.uint32)
    chunk.arguments["shots"] = runtime.upload(words)
    results = cpu.allocate(len(shots), request, runtime)
    chunk.reset(len(shots))
    chunk.start(results)
    chunk.finish()
    found = Decoded(*(None if a is None else runtime.download(a) for a in vars(results).values()))
    return found, dict(zip(Status, runtime.download(chunk.status).tolist(), strict=True))

"""Runs the kernels on one chunk, below the streams and the public interface."""

from dataclasses import replace
from unittest import mock

import numpy as np

from gpudecode.backends.cuda.chunk import Chunk, Status
from gpudecode.backends.cuda.plans import union_find
from gpudecode.backends.cuda.plans.choice import plan_steps
from gpudecode.backends.cuda.sizing import PassSizes, size_pass
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Decoded


def make_chunk(runtime, cpu, request, rows, **changes):
    """`changes` are to each pass's sizes. A change capacity is kept only where there is one."""

    def resized(*arguments):
        sizes = size_pass(*arguments).filling(runtime.device)
        own = {k: v for k, v in changes.items() if k != "change_capacity" or sizes.change_capacity}
        return mock.Mock(PassSizes, filling=lambda _: replace(sizes, **own))

    tables = DeviceTables(cpu, runtime)
    with mock.patch.object(union_find, "size_pass", resized):
        chunk = Chunk(tables, request, plan_steps(tables, request), rows=rows, room=1 << 20)
    chunk.reset(rows)
    return chunk


def run_chunk(runtime, chunk):
    """Returns how many shots went to the host, and the longest list of each kind."""
    chunk.start()
    status = runtime.download(chunk.status).tolist()
    chunk.finish(status)
    lists = {kind: chunk.longest_list(status, kind) for kind in ("pending", "spilled", "doubtful")}
    return lists | {"for_host": status[Status.NUM_FOR_HOST]}


def decode_on(runtime, cpu, shots, request, **changes):
    """Returns the results for unpacked shots, and the status."""
    chunk = make_chunk(runtime, cpu, request, len(shots), **changes)
    # The padding must not matter.
    padded = np.pad(shots, ((0, 0), (0, -shots.shape[1] % 32)), constant_values=1)
    words = np.packbits(padded, axis=1, bitorder="little").view(np.uint32)
    getattr(chunk.shots, "set", lambda rows: np.copyto(chunk.shots, rows))(words)
    if request.has_own_weights:
        chunk.set_weights(request)
    status = run_chunk(runtime, chunk)
    found = (None if a is None else runtime.download(a) for a in vars(chunk.results).values())
    return Decoded(*found), status

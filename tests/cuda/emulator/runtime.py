"""The package's Runtime protocol, with NumPy arrays for memory and the emulator for a device."""

from collections import Counter

import numpy as np

from gpudecode.backends.cuda.runtime import check_launch
from gpudecode.backends.cuda.source import BLOCK_THREADS, kernel_fields
from tests.cuda.emulator.program import Buffer, run_launch


class EmulatedRuntime:
    def __init__(self, build="plain", lane_order=2):
        self.multiprocessors = 1
        self.build = build
        self.lane_order = lane_order
        self.counts = Counter()

    def empty(self, shape, dtype):
        array = np.empty(shape, dtype)
        array.view(np.uint8).fill(0xA5)
        return array

    def upload(self, array):
        return np.array(array, order="C")

    download = upload

    def zero(self, array):
        array.fill(0)

    def launch(self, kernel, blocks, arguments, shared_bytes=0):
        check_launch(kernel, blocks, arguments)
        fields = kernel_fields()[kernel]
        words, buffers = np.zeros(len(fields), np.uint64), []
        for at, field in enumerate(fields):
            value = arguments[field.name]
            if not field.is_pointer:
                words.view(field.dtype)[at] = value
            elif value is not None:
                buffers.append(Buffer([at], value.reshape(-1).view(np.uint8), not field.is_const))
        self.counts.update(
            run_launch(
                kernel,
                words,
                buffers,
                # The kernels loop over their work, and two blocks are enough to race.
                blocks=min(blocks, 2),
                threads=BLOCK_THREADS,
                shared_bytes=shared_bytes,
                build=self.build,
                lane_order=self.lane_order,
            )
        )

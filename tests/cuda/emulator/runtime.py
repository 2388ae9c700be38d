"""The package's Runtime protocol, with NumPy arrays for memory and the emulator for a device."""

import weakref

import numpy as np

from gpudecode.backends.cuda.devices import DeviceInfo
from tests.cuda.emulator.program import run_on


class EmulatedRuntime:
    device = DeviceInfo(0, "emulator", 80, multiprocessors=1, shared_bytes=164 * 1024)

    def __init__(self, build="plain", lane_order=2):
        self.build = build
        self.lane_order = lane_order
        self.launched = []
        self._memory = weakref.WeakValueDictionary()

    def empty(self, shape, dtype):
        memory = np.full(np.prod(shape, dtype=int) * np.dtype(dtype).itemsize, 0xA5, np.uint8)
        self._memory[memory.ctypes.data] = memory
        return memory.view(dtype).reshape(shape)

    def upload(self, array):
        copy = self.empty(array.shape, array.dtype)
        copy[...] = array
        return copy

    def download(self, array):
        return array.copy()

    def zero(self, array):
        array.fill(0)

    def address(self, array):
        return array.ctypes.data if array.size else 0  # As CuPy's is.

    def bind(self, kernel, shape, struct):
        def launch():
            self.launched.append(kernel)
            run_on(
                dict(self._memory),
                kernel,
                struct.tobytes(),
                # The kernels loop over their work, and two blocks are enough to race.
                blocks=min(shape.blocks, 2),
                threads=32 * shape.warps,
                shared_bytes=shape.shared_bytes,
                build=self.build,
                lane_order=self.lane_order,
            )

        return launch

"""Two GPUs, as CuPy's runtime and driver modules see them. Method names are theirs.

Queued work runs only when something waits for it, so a missing wait gives a wrong answer.
"""

import ctypes
import itertools
import threading
from collections import defaultdict, deque

import numpy as np

from gpudecode.backends.cuda.source import struct_type
from tests.cuda.emulator.program import holder_of, run_on

OUT_OF_MEMORY, UNAVAILABLE = 2, 46
HOST, DEVICE = 1, 2
# An sm_80 with one multiprocessor.
ATTRIBUTES = {1: 1024, 5: 2**31 - 1, 16: 1, 75: 8, 76: 0, 81: 164 * 1024}
COUNT = 2


class SimulatedDevice:
    def __init__(self):
        self.device_memory, self.pinned_memory = {}, {}  # Arrays of bytes, by address.
        self.owner = {}
        self.queues = defaultdict(deque)
        self.events, self.kernels = {}, {}
        self.handles = itertools.count(1000)
        self.thread = threading.local()
        self.running = threading.RLock()  # Queued work runs for one thread at a time.
        self.reset()

    @property
    def current(self):
        return getattr(self.thread, "device", 0)

    def reset(self):
        self.memory_limit = self.reported_free = 1 << 30
        self.full_devices = set()
        self.held_devices = set()  # By another process, in exclusive mode.
        self.no_room_for_context = set()
        self.most_pinned_bytes = 1 << 30  # In one allocation.
        self.opened = set()  # Since the reset.
        self.build = "plain"
        self.refused_allocations = 0
        self.log = []  # Of (what, stream), in the order that the host asked.
        self.after_launch = lambda kernel, arguments: None

    def getDeviceCount(self):
        return COUNT

    def getDevice(self):
        return self.current

    def setDevice(self, device):
        """Since CUDA 12 this opens a context."""
        if device in self.held_devices | self.no_room_for_context:
            _fail(UNAVAILABLE if device in self.held_devices else OUT_OF_MEMORY)
        self.opened.add(device)
        self.thread.device = device

    def _ensure_context(self):
        self.setDevice(self.current)

    def ctxGetCurrent(self):
        return int(hasattr(self.thread, "device"))

    def deviceGetAttribute(self, attribute, device):
        return ATTRIBUTES[attribute]

    def driverGetVersion(self):
        return 13000

    runtimeGetVersion = driverGetVersion

    def memGetInfo(self):
        return self.reported_free, 1 << 30

    def malloc(self, size):
        self._ensure_context()
        used = sum(map(len, list(self.device_memory.values())))
        if size + used > self.memory_limit or self.current in self.full_devices:
            self.refused_allocations += 1
            _fail(OUT_OF_MEMORY)
        address = _allocate(self.device_memory, size)
        self.owner[address] = self.current
        return address

    def free(self, address):
        self.deviceSynchronize()
        del self.device_memory[address]

    def hostAlloc(self, size, flags):
        self._ensure_context()
        if size > self.most_pinned_bytes:
            self.refused_allocations += 1
            _fail(OUT_OF_MEMORY)
        return _allocate(self.pinned_memory, size)

    def freeHost(self, address):
        self.deviceSynchronize()
        del self.pinned_memory[address]

    def pointerGetMemoryType(self, address):
        if holder_of(self.device_memory, address):
            return DEVICE
        return HOST if holder_of(self.pinned_memory, address) else 0

    def pointerGetAttributes(self, address):
        from cupy_backends.cuda.api.runtime import PointerAttributes

        owner = self.owner.get(holder_of(self.device_memory, address), -1)
        return PointerAttributes(owner, address, address, self.pointerGetMemoryType(address))

    def memcpyAsync(self, to, source, size, kind, stream):
        source_type, to_type = map(self.pointerGetMemoryType, (source, to))
        for address in to, source:
            if start := holder_of(self.device_memory, address):
                assert address + size <= start + len(self.device_memory[start])
        self.log.append(("copy from pinned" if source_type == HOST else "copy", stream))
        # As in CUDA, pageable memory is read at once, and written before the call returns.
        data = source if source_type else ctypes.string_at(source, size)
        self.queues[stream].append(lambda: ctypes.memmove(to, data, size))
        if not to_type:
            self.streamSynchronize(stream)

    def memcpy(self, to, source, size, kind):
        self.memcpyAsync(to, source, size, kind, 0)
        self.streamSynchronize(0)

    def memsetAsync(self, address, value, size, stream):
        self.queues[stream].append(lambda: ctypes.memset(address, value, size))

    def _new_handle(self, *_):
        self._ensure_context()
        return next(self.handles)

    streamCreateWithFlags = streamCreateWithPriority = _new_handle
    eventCreate = eventCreateWithFlags = moduleLoadData = _new_handle

    def _nothing(self, *_):
        return None

    streamDestroy = eventDestroy = moduleUnload = _nothing

    def streamIsCapturing(self, stream):
        return False

    def streamSynchronize(self, stream):
        self.log.append(("wait", stream))
        with self.running:
            while self.queues[stream]:
                self.queues[stream].popleft()()

    def deviceSynchronize(self):
        for stream in list(self.queues):
            self.streamSynchronize(stream)

    def eventRecord(self, event, stream):
        reached = []
        self.events[event] = stream, reached
        self.queues[stream].append(lambda: reached.append(True))

    def _run_until(self, stream, reached):
        with self.running:
            while not reached:
                self.queues[stream].popleft()()

    def eventSynchronize(self, event):
        self._run_until(*self.events[event])

    def eventQuery(self, event):
        return 0 if self.events[event][1] else 600

    def streamWaitEvent(self, stream, event, flags=0):
        recorded = self.events[event]
        self.queues[stream].append(lambda: self._run_until(*recorded))

    def moduleGetFunction(self, module, name):
        handle = next(self.handles)
        self.kernels[handle] = name, self.current
        return handle

    def launchKernel(self, function, blocks, _y, _z, threads, _ty, _tz, shared, stream, args, _):
        kernel, device = self.kernels[function]
        assert device == self.current
        size = struct_type(kernel).itemsize
        struct = ctypes.string_at(ctypes.c_void_p.from_address(args).value, size)
        self.log.append((kernel, stream))
        self.queues[stream].append(
            lambda: self._execute(kernel, device, struct, blocks, threads, shared)
        )

    def _execute(self, kernel, device, struct, blocks, threads, shared_bytes):
        given = run_on(
            self.device_memory,
            kernel,
            struct,
            blocks=blocks,
            threads=threads,
            shared_bytes=shared_bytes,
            build=self.build,
            lane_order=len(self.log),
        )
        assert all(self.owner[start] == device for start in given), "memory of another device"
        self.after_launch(kernel, np.frombuffer(struct, struct_type(kernel))[0])


def _fail(status):
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    raise CUDARuntimeError(status)


def _allocate(memory, size):
    padded = np.full(size + 512, 0xA5, np.uint8)
    aligned = padded[-padded.ctypes.data % 512 :][:size]
    memory[aligned.ctypes.data] = aligned
    return aligned.ctypes.data

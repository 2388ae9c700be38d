"""The devices modelled, and what is assumed of them.

Sizes, clocks and bandwidths are as NVIDIA lists them. DRAM latencies and instruction caches are
approximate, after published microbenchmarks, with Volta's instruction cache for later devices.
"""

from __future__ import annotations

from dataclasses import dataclass

from gpudecode.backends.cuda.devices import DeviceInfo
from gpudecode.backends.cuda.runtime import Shape

_REGISTERS = 65_536


@dataclass(frozen=True)
class Device:
    name: str
    architecture: int
    multiprocessors: int
    most_warps: int
    most_blocks: int
    cache_kb: int  # L1 and shared memory together.
    shared_kb_choices: tuple[int, ...]
    l2_latency: int
    shared_latency: int
    l2_mb: int
    dram_latency: int  # Beyond L2's.
    dram_gb_per_second: int
    instruction_kb: int
    clock_ghz: (
        float  # The boost clock. A T4 is taken to be held below its own by its limit of power.
    )
    memory_gb: int
    bus_gb_per_second: int  # About what PCIe 3 or 4 delivers, each way.

    @property
    def dram_figures(self) -> tuple[int, int, int]:
        """The rest of Figures in caches.h. A multiprocessor has its share of the bandwidth."""
        cycles = 1024 * self.multiprocessors * self.clock_ghz / self.dram_gb_per_second
        return self.multiprocessors, self.dram_latency, round(cycles)

    @property
    def latencies(self) -> tuple[int, ...]:
        """In the order of Latencies in memory.h."""
        return 33, self.l2_latency, self.shared_latency, 6, 18, 25, 8, 60, 10

    def info(self, multiprocessors: int) -> DeviceInfo:
        shared_bytes = 1024 * self.shared_kb_choices[-1]
        return DeviceInfo(0, self.name, self.architecture, multiprocessors, shared_bytes)

    def occupancy(self, shape: Shape, registers: int) -> tuple[int, int]:
        """The resident blocks, and the bytes of L1 that their shared memory leaves."""
        block_bytes = self.info(1).allocated_bytes(shape.shared_bytes)
        warps = min(self.most_warps, _REGISTERS // 4 // (-(-registers // 8) * 256) * 4)
        fitting = 1024 * self.shared_kb_choices[-1] // max(1, block_bytes)
        blocks = min(self.most_blocks, warps // shape.warps, fitting)
        shared_kb = min(kb for kb in self.shared_kb_choices if 1024 * kb >= blocks * block_bytes)
        return blocks, 1024 * (self.cache_kb - shared_kb)


DEVICES = {
    device.name: device
    for device in (
        Device("T4", 75, 40, 32, 16, 96, (32, 64), 200, 20, 4, 108, 320, 46, 1.25, 16, 12),
        Device(
            "A100",
            80,
            108,
            64,
            32,
            192,
            (0, 8, 16, 32, 64, 100, 132, 164),
            240,
            23,
            40,
            205,
            1555,
            128,
            1.41,
            40,
            25,
        ),
        Device(
            "RTX 4090",
            89,
            128,
            48,
            24,
            128,
            (0, 8, 16, 32, 64, 100),
            260,
            23,
            72,
            268,
            1008,
            128,
            2.52,
            24,
            25,
        ),
    )
}

"""Modelled shots a second from end to end, and what limits them. No GPU is used.

The kernels' time is modelled, the bus's is its bytes over its speed, and the host's is measured on
this machine, with one thread. The three overlap, so the slowest sets the rate.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import partial

import numpy as np

from bench import workloads
from bench.gpu_model.devices import DEVICES, Device
from bench.gpu_model.host import fastest
from bench.gpu_model.measure import CASES, Case, ModelledChunk, engine_of, workload_of
from bench.size import sized
from gpudecode.backends.cuda.chunk import Status
from gpudecode.backends.cuda.counting import ChunkCounter
from gpudecode.backends.cuda.jobs import pack_arguments, stage
from gpudecode.backends.protocol import CountRequest
from gpudecode.common.gap_bins import GapSettings
from gpudecode.model.sampler import make_sampler
from gpudecode.model.stim_model import StimModel


def packing_cycles(own: ModelledChunk, shots: workloads.Packed) -> float:
    """For unpacked shots that are on the device. Raises unless they come out packed."""
    given = own.runtime.empty((len(shots), own.cpu.layout.num_detectors), np.uint8)
    given[:] = workloads.unpacked(shots, given.shape[1])
    chunk, arguments = own.make(len(shots)), pack_arguments(given, packed=False)
    chunk.launch("pack_shots", 32, arguments | {"address": given.ctypes.data}).run()
    if not np.array_equal(chunk.shots.view(np.uint8)[:, : shots.shape[1]], shots):
        raise AssertionError("The machine code packs shots wrongly.")
    return own.runtime.launches[-1].cycles / len(shots)


def collecting_cycles(
    device: Device, case: Case, workload: workloads.Workload, count: int, stats: bool
) -> dict[str, float]:
    """By kernel, for `collect`. Empty if the CPU takes every shot. Raises on a wrong count."""
    request = CountRequest(
        sampler=make_sampler(StimModel.of(workload.dem)),
        seed=1,
        shots=range(count),
        settings=GapSettings(case.gap, 20, 0.1),
        details=True,
        stats=stats,
        stages=case.effort is not None,
    )
    decoding = replace(request.decoding, packed_predictions=True)
    own = ModelledChunk(device, engine_of(workload, case), decoding)
    chunk = own.make(count)
    counter = ChunkCounter(chunk, request)
    counter.sample(1, 0)
    chunk.start()
    if chunk.status[Status.NUM_FOR_HOST] == count:
        return {}
    chunk.finish(chunk.status.tolist())
    if counter.count() != own.cpu.count(request):
        raise AssertionError("The machine code gives other counts than the CPU.")
    cycles = [launch.cycles / count for launch in own.runtime.launches]
    return {"sampling": cycles[0], "decoding": sum(cycles[1:-1]), "counting": cycles[-1]}


def report(device: Device, case: Case, most_shots: int) -> None:
    workload = workload_of(case)
    own = ModelledChunk(device, engine_of(workload, case), case.request)
    count = own.share_to_run(most_shots)
    shots = workload.draw(count)[0]
    cycles = with_stats = collecting_cycles(device, case, workload, count, stats=False)
    if case.effort is None:
        with_stats = collecting_cycles(device, case, workload, count, stats=True)
    many = np.tile(shots, (sized(1 << 26, 1 << 16) // shots.nbytes + 1, 1))
    staging = np.ones((len(many), own.tables.words_per_shot), np.uint32)
    results = [a for a in vars(own.cpu.allocate(len(many), case.request)).values() if a is not None]
    # Results reach pageable memory by way of one more copy.
    copies = [partial(np.copyto, array, np.ones_like(array)) for array in results]
    host = sum(fastest(partial(stage, many, staging, True, 1), *copies))
    bus_bytes = max(staging.nbytes, sum(array.nbytes for array in results))
    cycles_a_second = 1e9 * device.clock_ghz * device.multiprocessors
    rates = {
        "kernels": cycles_a_second / cycles["decoding"],
        "bus": 1e9 * device.bus_gb_per_second * len(many) / bus_bytes,
        "host": len(many) / host,
    }
    limit = min(rates, key=rates.__getitem__)
    cells = [f"{rate / 1e6:.3g}" for rate in rates.values()]
    cells += [
        f"{rates[limit] / 1e6:.3g}, {limit}",
        *(
            f"{cycles_a_second / sum(one.values()) / 1e6:.3g}" if one else "CPU"
            for one in (with_stats, cycles)
        ),
    ]
    cells += [
        f"{n:.0f}" for n in (packing_cycles(own, shots), cycles["sampling"], cycles["counting"])
    ]
    print(f"| {case} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", choices=DEVICES, default="RTX 4090")
    args = parser.parse_args()
    print("| Millions of shots a second | Kernels | Bus | Host | decode_soft | collect ", end="")
    print("| stats=False | Cycles: packing | sampling | counting |")
    for one in sized(CASES, CASES[:1]):
        report(DEVICES[args.device], one, sized(8192, 64))

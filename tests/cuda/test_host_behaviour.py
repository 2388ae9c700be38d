"""Where CUDA, CuPy or sinter behave otherwise than one would guess."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
import sinter
from numpy.testing import assert_array_equal

import gpudecode
from gpudecode.adapters import sinter as adapters
from gpudecode.backends import auto
from gpudecode.backends.cuda import pipeline
from gpudecode.shots.arrays import on_the_host
from tests import cases
from tests.cuda.test_backend import CPU, DEM, SHOTS, assert_as_on_cpu, on_gpu

EXPECTED = CPU.decode_batch(SHOTS)


def in_new_thread(work):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result(timeout=100)


def test_a_gpu_that_another_process_holds_is_never_opened(simulated, cupy):
    with cupy.cuda.Device(1):
        on_device = cupy.asarray(SHOTS)
    foreign = mock.Mock([], __cuda_array_interface__=on_device.__cuda_array_interface__)
    simulated.held_devices, simulated.opened = {0}, set()
    found = [
        in_new_thread(lambda: on_gpu(device=1).decode_batch(SHOTS)),
        in_new_thread(lambda: on_gpu(device=1).decode_batch(foreign)),
        in_new_thread(lambda: CPU.decode_batch(on_device)),
    ]
    assert simulated.opened == {1}
    simulated.held_devices = set()
    for predictions in found:
        assert_array_equal(cupy.asnumpy(predictions), EXPECTED)


def test_the_callers_device_stays_current(simulated, cupy):
    cupy.cuda.Device(0).use()
    on_gpu(device=1).decode_batch(SHOTS)
    assert cupy.cuda.Device().id == 0


@pytest.mark.parametrize(("name", "device"), [("SpawnProcess-1:4", 1), ("SpawnProcess-2:1:3", 0)])
def test_the_workers_of_a_child_process_take_one_each(simulated, monkeypatch, name, device):
    monkeypatch.setattr(multiprocessing.current_process(), "name", name)
    compiled = gpudecode.SinterDecoder(backend="cuda").compile_decoder_for_dem(dem=DEM)
    assert compiled._decode.func.__self__._engine.options.device == device


def test_too_little_pinned_memory_cuts_the_chunks(simulated, cupy):
    cupy.get_default_pinned_memory_pool().free_all_blocks()
    simulated.most_pinned_bytes, shots = 2048, np.tile(SHOTS[:1], (600, 1))
    assert_array_equal(on_gpu().decode_batch(shots), CPU.decode_batch(shots))
    assert simulated.refused_allocations


def test_a_gpu_with_no_room_for_a_context_is_tried_again(simulated, monkeypatch):
    monkeypatch.setattr(pipeline, "MOST_CHUNK_ROWS", 8)
    decoder, simulated.no_room_for_context = on_gpu(device="all"), {1}
    with pytest.warns(RuntimeWarning, match="GPU 1 failed with MemoryError"):
        assert_array_equal(decoder.decode_batch(SHOTS), EXPECTED)
    simulated.no_room_for_context = set()
    assert_as_on_cpu(decoder, SHOTS)
    assert 1 in simulated.opened


@pytest.mark.filterwarnings("ignore:GPU 0 failed")
def test_auto_goes_on_if_the_first_gpu_is_full(simulated, fresh_pool, monkeypatch):
    monkeypatch.setattr(auto, "LEAST_GPU_SHOTS", 1)
    monkeypatch.setattr(auto, "_is_faster", lambda *_: True)
    simulated.full_devices = {0}
    decoder = gpudecode.Decoder.from_detector_error_model(DEM, backend="auto", device="all")
    assert_array_equal(decoder.decode_batch(SHOTS), EXPECTED)
    assert decoder.backend == "cuda"


def test_shots_are_padded_on_their_own_device(simulated, cupy, monkeypatch):
    def pad(shots, widths):  # CuPy's own needs kernels that only a real device runs.
        return cupy.asarray(np.pad(shots.get(), widths))

    monkeypatch.setattr(cupy, "pad", pad)
    checks = np.uint8([[1, 1, 0], [0, 1, 1], [1, 0, 1]])
    decoder = gpudecode.Decoder.from_check_matrix(checks, backend="cuda")
    decoder._shots = type(decoder._shots)(3, boundary_nodes=(2,))
    with cupy.cuda.Device(1):
        shots = cupy.asarray(np.uint8([[1, 1]]))
    assert decoder.decode_batch(shots).device.id == 1


def test_an_array_still_being_filled_on_another_device(simulated, cupy):
    with cupy.cuda.Device(1):
        shots, stream = cupy.asarray(SHOTS & False), cupy.cuda.Stream(non_blocking=True)
        simulated.deviceSynchronize()
        stream.use()
        simulated.memcpyAsync(shots.data.ptr, SHOTS.ctypes.data, SHOTS.nbytes, 1, stream.ptr)
    try:
        assert_array_equal(on_the_host(CPU.decode_batch(shots)), EXPECTED)
    finally:
        with cupy.cuda.Device(1):
            cupy.cuda.Stream.null.use()


def test_pinned_shots_still_being_filled_for_several_devices(simulated, cupy):
    import cupyx

    source, pinned = cupy.asarray(SHOTS), cupyx.zeros_pinned(SHOTS.shape, SHOTS.dtype)
    simulated.deviceSynchronize()
    with cupy.cuda.Stream(non_blocking=True) as stream:
        simulated.memcpyAsync(pinned.ctypes.data, source.data.ptr, pinned.nbytes, 2, stream.ptr)
        assert_array_equal(on_gpu(device="all").decode_batch(pinned), EXPECTED)


def test_batches_that_the_engine_samples_are_not_held_to_the_hosts_bytes(monkeypatch):
    monkeypatch.setattr(adapters, "_MOST_BATCH_BYTES", 1)
    monkeypatch.setattr(adapters, "_SECONDS_PER_BATCH", 1e9)
    task = sinter.Task(circuit=cases.surface_circuit(3, 0.001))
    sampler = gpudecode.SinterGapSampler().compiled_sampler_for_task(task)
    assert [sampler.sample(10**6).shots for _ in range(3)] == [256, 512, 1024]

"""`Decoder` with the CUDA back end, on real CuPy."""

import ctypes
import gc
import pickle

import numpy as np
import pytest
import sinter
import stim
from numpy.testing import assert_array_equal

from gpudecode import Decoder, SinterGapSampler, SwitchingDecoder
from gpudecode.backends import auto
from gpudecode.backends.cuda import backend, devices, jobs, pipeline
from tests import cases
from tests.cuda.conftest import REAL_DEVICE

DEM = cases.surface_model(4, 0.006)
SHOTS = cases.sample(DEM, 90)
PACKED = np.packbits(SHOTS, axis=1, bitorder="little")
CPU = Decoder.from_detector_error_model(DEM, backend="cpu")
WIDE = stim.DetectorErrorModel("\n".join(f"error(0.1) D{k} L{k}" for k in range(33)))


def on_gpu(dem=DEM, **options):
    return Decoder.from_detector_error_model(dem, backend="cuda", **options)


def assert_as_on_cpu(decoder, shots, to_host=np.asarray, gap="extra_graph", packed=False):
    found = decoder.decode_soft(shots, gap=gap, stats=True, bit_packed_shots=packed)
    expected = CPU.decode_soft(SHOTS, gap=gap, stats=True)
    assert_array_equal(to_host(found.predictions), expected.predictions)
    assert_array_equal(to_host(found.gaps_db), expected.gaps_db)
    for name, values in vars(expected.stats).items():
        column = getattr(found.stats, name)
        # Reading a strided view would need one of CuPy's own kernels.
        assert_array_equal(to_host(column.base)[:, list(vars(found.stats)).index(name)], values)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(pipeline, "MOST_CHUNK_ROWS", 25)
    monkeypatch.setattr(auto, "LEAST_GPU_SHOTS", 50)


@pytest.mark.parametrize("gap", cases.GAPS)
def test_several_chunks(cupy, gap):
    decoder = on_gpu()
    assert decoder.backend == "cuda"
    assert_as_on_cpu(decoder, SHOTS, gap=gap)


def test_packed_shots_and_predictions_and_pickling(cupy):
    dem = cases.model_in_db(*[(f"D{k} L{k}", 3) for k in range(11)])
    shots = cases.sample(dem, 40, bit_packed=True)
    decoder = pickle.loads(pickle.dumps(on_gpu(dem)))
    assert_array_equal(
        decoder.decode_batch(shots, bit_packed_shots=True, bit_packed_predictions=True), shots
    )
    assert decoder.decode([1] + [0] * 10).tolist() == [1] + [0] * 10


def test_empty_batch_and_empty_model(cupy):
    result = on_gpu().decode_soft(SHOTS[:0], stats=True)
    assert result.predictions.shape == result.gaps_db.shape == (0, 1)
    assert on_gpu().decode_batch(cupy.empty((0, 59), bool)).shape == (0, 1)
    assert on_gpu(stim.DetectorErrorModel()).decode_soft([[], []]).gaps_db.shape == (2, 0)


class OldTensor:
    def __init__(self, array):
        self.owner, self.__cuda_array_interface__ = array, array.__cuda_array_interface__


class Tensor:
    """Another library's device array."""

    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


@pytest.mark.parametrize(
    "form", ["bool", "i8", "f4", "packed", "packed i4", "strided", "transposed", "dlpack", "cai"]
)
def test_device_arrays_are_decoded_where_they_are(cupy, form):
    shots = {
        "packed": lambda: cupy.asarray(PACKED),
        "packed i4": lambda: cupy.asarray(PACKED.astype("i4")),
        "strided": lambda: cupy.asarray(np.repeat(SHOTS[::-1], 2, axis=1))[::-1, ::2],
        "transposed": lambda: cupy.asarray(SHOTS.T.copy()).T,
        "cai": lambda: OldTensor(cupy.asarray(SHOTS)),
        "dlpack": lambda: Tensor(cupy.asarray(SHOTS)),
    }.get(form, lambda: cupy.asarray(SHOTS.astype(form)))()
    assert_as_on_cpu(on_gpu(), shots, cupy.ndarray.get, packed="packed" in form)


def test_input_still_being_written_on_the_callers_stream(cupy):
    import cupyx

    decoder, pinned = on_gpu(), cupyx.empty_pinned(SHOTS.shape, bool)
    decoder.decode_soft(SHOTS[:1], gap="extra_graph")
    pinned[:] = SHOTS
    with cupy.cuda.Stream(non_blocking=True) as stream:
        shots = cupy.empty(SHOTS.shape, bool)
        shots.set(pinned, stream=stream)
        assert_as_on_cpu(decoder, shots, cupy.ndarray.get)


def test_switching_keeps_results_on_the_device(cupy):
    found = SwitchingDecoder.from_detector_error_model(DEM, backend="cuda").decode_soft(
        cupy.asarray(SHOTS)
    )
    expected = SwitchingDecoder.from_detector_error_model(DEM, backend="cpu").decode_soft(SHOTS)
    for name, values in vars(expected).items():
        assert_array_equal(getattr(found, name).get(), values)


def test_cpu_back_end_returns_results_to_the_device(cupy):
    assert_as_on_cpu(CPU, cupy.asarray(SHOTS), cupy.ndarray.get)


@pytest.mark.parametrize("on_device", [False, True])
@pytest.mark.parametrize(("value", "dtype"), [(2, "u1"), (256, "i8"), (np.nan, "f8")])
def test_bad_value_names_the_shot(cupy, on_device, value, dtype):
    shots = SHOTS.astype(dtype)
    shots[[61, 63, 80], 58] = value
    with pytest.raises(ValueError, match="Shot 61 holds a value other than 0 and 1"):
        on_gpu().decode_batch(cupy.asarray(shots) if on_device else shots)


def test_shot_with_no_correction(cupy):
    decoder = on_gpu(stim.DetectorErrorModel("error(0.1) D0 D1 L0"))
    shots = np.ones((90, 2), bool)
    shots[[56, 58, 80], 0] = False
    with pytest.raises(ValueError, match="Shot 56 has no correction"):
        decoder.decode_soft(shots)
    assert decoder.decode_batch(shots[:56]).all()


def test_copies_overlap_decoding_on_two_streams(simulated):
    decoder = on_gpu()
    decoder.decode_batch(SHOTS[:1])
    simulated.reset()
    decoder.decode_batch(SHOTS)
    steps = [step for step in simulated.log if step[0] in ("copy from pinned", "wait")]
    (_, first), (what, second) = steps[:2]
    assert what == "copy from pinned"
    assert first != second
    assert [stream for what, stream in steps if what != "wait"] == [first, second] * 2


def test_running_out_of_memory_cuts_the_chunks(simulated, cupy, fresh_pool, monkeypatch):
    monkeypatch.setattr(pipeline, "MOST_CHUNK_ROWS", 1000)
    decoder = on_gpu()
    decoder.decode_soft(SHOTS[:1], gap="extra_graph")

    def leave_free(size):
        gc.collect()
        cupy.get_default_memory_pool().free_all_blocks()
        fresh_pool.free_all_blocks()
        simulated.memory_limit = sum(map(len, simulated.device_memory.values())) + size

    leave_free(24_000)
    shots = np.tile(SHOTS, (4, 1))
    found = decoder.decode_soft(shots, gap="extra_graph", stats=True)
    assert_array_equal(found.gaps_db, CPU.decode_soft(shots, gap="extra_graph").gaps_db)
    assert simulated.refused_allocations > 0
    decoder = on_gpu()
    decoder.decode_soft(SHOTS[:0])
    leave_free(0)
    with pytest.raises(MemoryError, match="too little free memory"):
        decoder.decode_batch(SHOTS)


def test_second_device(simulated, cupy):
    assert_as_on_cpu(on_gpu(device=1), SHOTS)
    assert 1 in simulated.owner.values()
    with cupy.cuda.Device(1):
        shots = cupy.asarray(SHOTS)
    assert on_gpu().decode_batch(shots).device.id == 1
    assert simulated.current == 0
    with pytest.raises(RuntimeError, match="no CUDA device 2"):
        on_gpu(device=2)


@pytest.mark.slow
@pytest.mark.parametrize("build", ["address", "thread"])
def test_packing_under_sanitizers(simulated, cupy, build):
    simulated.build = build
    for shots, packed in (SHOTS[:9], False), (PACKED[:9], True):
        found = on_gpu().decode_batch(cupy.asarray(shots), bit_packed_shots=packed)
        assert_array_equal(found.get(), CPU.decode_batch(SHOTS[:9]))


@pytest.mark.parametrize(("gpu_seconds", "faster"), [(1, "cuda"), (3, "cpu")])
def test_auto_keeps_the_faster_back_end(cupy, monkeypatch, gpu_seconds, faster):
    clock = iter([0, gpu_seconds, 0, 2])  # And no more: the choice is kept.
    monkeypatch.setattr(auto, "perf_counter", lambda: next(clock))
    decoder = Decoder.from_detector_error_model(DEM)
    for _ in range(2):
        assert_as_on_cpu(decoder, SHOTS)
        assert decoder.backend == faster
    decoder.decode_batch(SHOTS[:10])
    assert decoder.backend == "cpu"


@pytest.mark.parametrize("cause", ["fault", "fork"])
def test_auto_falls_back_when_the_gpu_fails_later(simulated, monkeypatch, cause):
    monkeypatch.setattr(auto, "_is_faster", lambda *_: True)
    decoder = Decoder.from_detector_error_model(DEM)
    assert_as_on_cpu(decoder, SHOTS)
    assert decoder.backend == "cuda"
    if cause == "fork":
        monkeypatch.setattr(backend.os, "getpid", lambda: -1)
    else:
        monkeypatch.setattr(pipeline.Pipeline, "run", lambda *_: 1 / 0)
    with pytest.warns(RuntimeWarning, match="GPU FAILED.*(fork|ZeroDivisionError)"):
        assert_as_on_cpu(decoder, SHOTS)
    assert_as_on_cpu(decoder, SHOTS)
    assert decoder.backend == "cpu"


@pytest.mark.parametrize("shots", [SHOTS, PACKED])
def test_pinned_shots_are_not_staged(cupy, monkeypatch, shots):
    import cupyx

    monkeypatch.setattr(jobs, "stage", None)
    pinned = cupyx.empty_pinned(shots.shape, shots.dtype)
    pinned[:] = shots
    assert_as_on_cpu(on_gpu(), pinned, packed=shots is PACKED)


@pytest.mark.parametrize("width", [1, 7, 32, 59, 120, 130, 256, 1000, 1320])
def test_staging_packs_as_numpy_does(width):
    bits = np.random.default_rng(width).random((3_000_000 // (width + 20), width)) < 0.3
    packed = np.packbits(bits, axis=1, bitorder="little")
    for shots in bits, packed, bits.astype("i4"):
        rows = np.zeros((len(bits), (width + 31) // 32), np.uint32)
        jobs.stage(shots, rows, shots is packed, 2)
        assert_array_equal(np.unpackbits(rows.view(np.uint8), 1, width, "little"), bits)
    bad = bits.astype(np.uint8)
    bad[[1501, -1], 0] = 2
    with pytest.raises(ValueError, match="Shot 1501 "):
        jobs.stage(bad, rows, False, 2)


def test_streams_and_buffers_are_kept(simulated):
    decoder = on_gpu()
    assert_as_on_cpu(decoder, SHOTS, gap="bounded")
    streams = {stream for _, stream in simulated.log[-8:]}
    simulated.reset()
    simulated.memory_limit = 0
    assert_as_on_cpu(decoder, SHOTS, gap="bounded")
    assert {stream for _, stream in simulated.log} == streams


def test_shots_busier_than_the_model_get_more_room(simulated, monkeypatch):
    monkeypatch.setattr(pipeline, "MOST_CHUNK_ROWS", 14)
    quiet, shots = cases.surface_model(7, 0.0005), cases.sample(cases.surface_model(7, 0.06), 42)
    capacities = []
    simulated.after_launch = lambda kernel, arguments: (
        kernel == "decode_fixed" and capacities.append(arguments["capacity"])
    )
    assert_array_equal(on_gpu(quiet).decode_batch(shots), Decoder(quiet).decode_batch(shots))
    assert capacities[-1] > capacities[0]


def test_sinter_opens_the_gpu_only_when_asked(simulated):
    task = sinter.Task(circuit=cases.surface_circuit(3, 0.01))
    for options, launches in ({}, False), ({"backend": "cuda"}, True):
        assert SinterGapSampler(**options).compiled_sampler_for_task(task).sample(60).shots == 60
        assert bool(simulated.log) == launches


def test_auto_distrusts_a_gpu_that_differs(simulated):
    def corrupt(kernel, arguments):
        if kernel == "finish_shots":
            ctypes.c_uint8.from_address(int(arguments["predictions"])).value ^= 1

    simulated.after_launch = corrupt
    decoder = Decoder.from_detector_error_model(DEM)
    with pytest.warns(RuntimeWarning, match="GPU CHECK FAILED.*different predictions"):
        assert_as_on_cpu(decoder, SHOTS)
    simulated.reset()
    assert_as_on_cpu(decoder, SHOTS)
    assert decoder.backend == "cpu"
    assert not simulated.log


def test_model_past_a_gpu_limit(cupy):
    with pytest.raises(ValueError, match="larger step_db"):
        on_gpu(step_db=5e-6)
    decoder = Decoder.from_detector_error_model(DEM, step_db=5e-6)
    decoder.decode_batch(SHOTS)
    assert decoder.backend == "cpu"


def test_many_observables(cupy):
    shots = cases.sample(WIDE, 30)
    assert_array_equal(on_gpu(WIDE).decode_soft(shots).predictions, shots)


def test_missing_cupy_is_named(monkeypatch):
    monkeypatch.setattr(devices, "find_spec", lambda name: None)
    with pytest.raises(RuntimeError, match=r"CuPy is not installed.*pip install cupy-cuda13x"):
        on_gpu()


@pytest.mark.skipif(REAL_DEVICE is not None, reason="this machine has a GPU")
def test_missing_driver_is_named_and_auto_carries_on():
    with pytest.raises(RuntimeError, match=r"NVIDIA driver|CuPy is not installed"):
        on_gpu()
    assert_as_on_cpu(Decoder.from_detector_error_model(DEM), SHOTS)


def test_missing_device_is_named(simulated, monkeypatch):
    from cuda.bindings import driver

    monkeypatch.setattr(driver, "cuInit", lambda flags: (driver.CUresult.CUDA_ERROR_NO_DEVICE,))
    with pytest.raises(RuntimeError, match="found no CUDA device"):
        on_gpu()

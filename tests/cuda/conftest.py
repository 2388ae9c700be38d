from functools import cache

import pytest

from gpudecode.backends.cuda.devices import CudaUnavailable, find_device
from gpudecode.backends.cuda.runtime import CupyRuntime
from tests.cuda.emulator import program
from tests.cuda.emulator.runtime import EmulatedRuntime
from tests.cuda.simulated_device.device import ATTRIBUTES, COUNT, SimulatedDevice
from tests.cuda.simulated_device.patching import redirect_cupy
from tests.native_build import BUILD

try:
    REAL_DEVICE = find_device(0)
except CudaUnavailable:
    REAL_DEVICE = None


@pytest.fixture(scope="session")
def emulator():
    if not program.SUPPORTED:
        pytest.skip("the emulator's context switch is written for x86-64 Linux")


@pytest.fixture(scope="module", params=["emulated", "gpu"] if REAL_DEVICE else ["emulated"])
def runtime(request):
    if request.param == "gpu":
        return CupyRuntime(REAL_DEVICE)
    request.getfixturevalue("emulator")
    return EmulatedRuntime()


@cache
def simulation():
    pytest.importorskip("cupy_backends")
    device = SimulatedDevice()
    redirect_cupy(device)
    return device


@pytest.fixture
def simulated(request, monkeypatch):
    """The simulated device, for tests that need to control it."""
    if REAL_DEVICE:
        pytest.skip("this process has a real device; hide it with CUDA_VISIBLE_DEVICES=")
    request.getfixturevalue("emulator")
    device = simulation()
    from cuda.bindings import driver

    success = driver.CUresult.CUDA_SUCCESS
    answers = {
        "cuInit": lambda flags: (success,),
        "cuDriverGetVersion": lambda: (success, 13000),
        "cuDeviceGetCount": lambda: (success, COUNT),
        "cuDeviceGet": lambda index: (success, index),
        "cuDeviceGetName": lambda size, index: (success, b"simulated device\0"),
        "cuDeviceGetAttribute": lambda which, index: (success, ATTRIBUTES[int(which)]),
    }
    for name, answer in answers.items():
        monkeypatch.setattr(driver, name, answer)
    monkeypatch.setenv("CUPY_CACHE_DIR", str(BUILD / "cupy"))
    device.reset()
    return device


@pytest.fixture
def cupy(request):
    """CuPy, on a real device if there is one and otherwise on the simulated one."""
    if not REAL_DEVICE:
        request.getfixturevalue("simulated")
    import cupy

    return cupy


@pytest.fixture
def fresh_pool(cupy):
    """The default one keeps room in the blocks that earlier tests have split."""
    pool, before = cupy.cuda.MemoryPool(), cupy.cuda.get_allocator()
    cupy.cuda.set_allocator(pool.malloc)
    yield pool
    cupy.cuda.set_allocator(before)

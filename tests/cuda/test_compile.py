"""The real compilers accept the kernels. Neither needs a GPU."""

import shutil
import subprocess

import numpy as np
import pytest

from bench.gpu_model.offline import ARCHITECTURES, compile_offline
from gpudecode.backends.cuda.runtime import Launch, Shape
from gpudecode.backends.cuda.source import kernel_fields, kernel_folder
from tests.cuda.emulator.runtime import EmulatedRuntime


@pytest.mark.parametrize(
    "architecture", [pytest.param(a, marks=[pytest.mark.slow] * (a != 75)) for a in ARCHITECTURES]
)
def test_nvrtc_compiles_every_kernel_without_spills(architecture):
    pytest.importorskip("cuda.bindings.nvrtc")
    resources = compile_offline(architecture)
    assert resources.keys() == kernel_fields().keys()
    for used in resources.values():
        assert used.spilled_bytes == 0
        assert 0 < used.registers <= 128  # The most that lets 16 warps be resident.


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("nvcc") is None, reason="nvcc is not installed")
def test_each_file_compiles_alone_with_nvcc(tmp_path):
    for source in kernel_folder().rglob("*.cu"):
        command = ["nvcc", "-std=c++17", "-arch=sm_80", "-I", kernel_folder(), "-ptx", source]
        command += ["-o", tmp_path / "out.ptx"]
        run = subprocess.run(command, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr


@pytest.mark.parametrize(
    ("blocks", "change", "message"),
    [
        (0, {}, "at least one block"),
        (1, {"num_gaps": 1.5}, "num_gaps to be int32"),
        (1, {"gaps_db": np.zeros(2, np.float32)}, "array of float64"),
        (1, {"gaps_db": np.zeros(4)[::2]}, "contiguous"),
    ],
)
def test_launches_are_checked(blocks, change, message):
    fields = kernel_fields()["insert_host_results"]
    arguments = {field.name: None if field.is_pointer else 1 for field in fields}
    Launch(EmulatedRuntime(), "insert_host_results", Shape(1), arguments)
    with pytest.raises((TypeError, ValueError), match=message):
        Launch(EmulatedRuntime(), "insert_host_results", Shape(blocks), arguments | change)

"""The engine gives the same bits under sanitizers, other compilers and other platforms."""

import os
import shutil
import subprocess

import numpy as np
import pytest

from gpudecode import _native
from gpudecode.backends.protocol import Request
from gpudecode.decoders.core import DecoderCore
from gpudecode.model.stim_model import load_model
from tests import cases
from tests.native_build import ADDRESS_AND_UNDEFINED, BUILD, compile_once


def packed(bits):
    return np.packbits(bits, axis=-1, bitorder="little")


def graph_arrays(graph):
    flipped = packed(graph.flipped_detectors)
    return [
        np.uint32([graph.num_detectors, len(graph.labels)]),
        *map(np.uint32, graph.labels),
        graph.edges,
        packed(graph.decoded),
        flipped if flipped.any() else flipped[:0],
        graph.flipped_observables,
    ]


def input_and_output(dem, shots, step_db, is_packed, method):
    core = DecoderCore.of_model(
        dem, step_db=step_db, backend="cpu", correlated=method == "correlated"
    )
    bound, tables = int(20 / step_db + 1e-9), core.cpu.reweighting
    arrays = [
        np.frombuffer(str(dem).encode(), np.uint8),
        np.uint32([len(shots), is_packed, bound, tables is not None]),
        *graph_arrays(core.graph),
    ]
    if tables:
        arrays += [*graph_arrays(tables.first), tables.heralds, *tables.partners]
        arrays += [*tables.herald_offers, *tables.herald_first_offers, *tables.herald_flips]
    weights, columns = None, core.columns
    if method == "weights" and columns.is_plain.all():
        weights = np.random.default_rng(0).uniform(0, 3, (len(shots), len(columns.weights)))
    arrays.append(packed(shots) if is_packed else shots)
    arrays += [
        np.zeros(0) if weights is None else weights / step_db,
        columns.graph_edges(core.graph),
    ]
    model = load_model(dem)
    apart = model.detectors_apart()
    expected = [model.edges(both, apart, False).probability() for both in (False, True)]
    expected.append(model.find_heralds())
    for text in load_model(dem).for_matching().text, load_model(dem).decomposed():
        expected.append(np.frombuffer(text.encode(), np.uint8))
    for gap in cases.GAPS:
        result = core.run(shots, Request(gap=gap, bound_steps=bound), weights)
        expected += [result.predictions, np.round(result.gaps_db / step_db)] * 2
    request = core.cpu.native_request(Request(gap="bounded", bound_steps=bound))
    counted = core.cpu.engine.count(
        _native.Sampler(load_model(dem), 2), request, 0, 0, len(shots), True, 0, 1, 1
    )
    expected.append(counted[1])
    return (
        b"".join(np.uint64(array.nbytes).tobytes() + array.tobytes() for array in arrays),
        b"".join(array.tobytes() for array in expected),
    )


# The compiler, its flags, and what runs the program.
BUILDS = {
    "sanitized": ("g++", ["-O0", "-D_GLIBCXX_ASSERTIONS", *ADDRESS_AND_UNDEFINED], []),
    "plain": ("g++", ["-O1", "-DGPUDECODE_PLAIN"], []),
    "clang": ("clang++-16", ["-O2", "-stdlib=libc++"], []),
    "aarch64": ("aarch64-linux-gnu-g++", ["-O2", "-static"], ["qemu-aarch64"]),
    "windows.exe": ("x86_64-w64-mingw32-g++-posix", ["-O2", "-static"], ["wine"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("build", BUILDS)
def test_build_gives_the_same_bits(build):
    compiler, flags, runner = BUILDS[build]
    if missing := [tool for tool in (compiler, *runner) if not shutil.which(tool)]:
        assert build not in os.environ.get("REQUIRED_BUILDS", "").split()
        pytest.skip(f"{missing[0]} is not installed")
    sources = sorted((cases.ROOT / "kernels" / "cpu").rglob("*.cpp"))
    listed = "".join(f'#include "{path}"\n' for path in sources if path.parent.name != "bindings")
    (BUILD / build).mkdir(parents=True, exist_ok=True)
    (BUILD / build / "engine_sources.h").write_text(listed)
    driver = compile_once(
        f"engine-{build}",
        *("-Wno-psabi", "-ffp-contract=off", "-Ikernels/cpu", f"-I{BUILD / build}", *flags),
        "tests/backends/engine_driver.cpp",
        watch=("kernels/cpu", "tests/backends"),
        compiler=compiler,
    )
    many_observables = cases.model_in_db(*[(f"D{k} D{(k + 1) % 70} L{k}", 4) for k in range(70)])
    models = [(cases.random_model(seed), 20, 0.5) for seed in range(150)]
    models += [(cases.surface_model(7, 0.006), 200, step_db) for step_db in (0.1, 1e-4)]
    models += [(cases.surface_model(11, 0.001), 100, 0.1), (many_observables, 10, 0.1)]
    models += [(cases.surface_model(5, 0.002, 1500), 3, 0.1)]
    models = [(*model, None) for model in models]
    for method in "correlated", "weights":
        models += [(cases.reweighting_model(seed), 20, 0.5, method) for seed in range(80)]
        models += [(cases.surface_model(7, 0.004), 60, 0.1, method)]
    pairs = [
        input_and_output(dem, cases.sample(dem, count), step_db, at % 2, method)
        for at, (dem, count, step_db, method) in enumerate(models)
    ]
    stdin, expected = (b"".join(side) for side in zip(*pairs, strict=True))
    run = subprocess.run([*runner, driver], input=stdin, capture_output=True, timeout=400)
    assert run.returncode == 0, run.stderr.decode()
    assert run.stdout == expected

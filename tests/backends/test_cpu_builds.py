"""The engine gives the same bits under sanitizers, other compilers and other platforms."""

import os
import shutil
import subprocess
from functools import cache
from unittest import mock

import numpy as np
import pytest

from bench import workloads
from bench.codes.circuits import bicycle_circuit, colour_circuit
from bench.workloads import union_find_engine
from gpudecode import CascadeDecoder, _native
from gpudecode.backends.protocol import Request
from gpudecode.model.graph.decoding_graph import DecodingGraph
from gpudecode.model.stim_model import StimModel
from tests import cases
from tests.native_build import ADDRESS_AND_UNDEFINED, BUILD, compile_once


def packed(bits):
    return np.packbits(bits, axis=-1, bitorder="little")


def graph_arrays(graph):
    return [
        *layout_arrays(graph),
        np.uint32([len(graph.labels)]),
        *map(np.uint32, graph.labels),
        graph.edges,
    ]


def layout_arrays(layout):
    flipped = packed(layout.flipped_detectors)
    return [
        np.uint32([layout.num_detectors]),
        packed(layout.decoded),
        flipped if flipped.any() else flipped[:0],
        layout.flipped_observables,
    ]


def reweighting_arrays(tables):
    if not tables:
        return []
    lists = tables.partners, tables.herald_updates, tables.herald_first_updates, tables.herald_flips
    return [*graph_arrays(tables.first), tables.heralds, *flattened(lists)]


def flattened(argument):
    if isinstance(argument, tuple | list):
        return [array for item in argument for array in flattened(item)]
    if isinstance(argument, dict):  # A schedule, which the driver reads in this order.
        order = ["units_per_step", "reach"] if "reach" in argument else []
        return [np.int32([argument[name] for name in dict.fromkeys([*order, *argument])])]
    if argument is None:
        return [np.int32([])]
    return [np.int32(argument) if type(argument) is int else argument]


def as_bytes(arrays, expected):
    return (
        b"".join(np.uint64(array.nbytes).tobytes() + array.tobytes() for array in arrays),
        b"".join(array.tobytes() for array in expected),
    )


def cascade_input_and_output(decoder, shots):
    """The bindings are made to hand back their arguments."""
    plan, is_hypergraph = decoder._engine.cpu.plan, cases.keeps_hyperedges(decoder)
    names = "FaultTable", "Hypergraph", "HypergraphEngine", "graph_cascade"
    with (
        mock.patch.multiple(_native, **dict.fromkeys(names, lambda *arguments: arguments)),
        mock.patch.object(DecodingGraph, "native", graph_arrays),
    ):
        if is_hypergraph:
            tables, arrays = None, [*layout_arrays(plan.layout), *flattened(plan.native()[1:])]
        else:
            tables, arrays = plan.reweighting, graph_arrays(plan.graph)
            arrays += [*reweighting_arrays(tables), *flattened(plan.cascade.native())]
    arrays.insert(0, np.uint32([len(shots), tables is not None, is_hypergraph]))
    found = cases.uncalibrated(decoder, shots)
    expected = [found.predictions, np.round(found.gaps_db / plan.layout.step_db), found.stages]
    return as_bytes([*arrays, np.uint8(shots)], expected * 2)


@cache
def cascade_cases():
    made = []
    for seed in range(60):
        checks, options, shots = cases.random_hypergraph(seed)
        made.append((CascadeDecoder(checks, effort=seed % 3, **options), shots))
        dem = cases.reweighting_model(seed)
        made.append(
            (
                CascadeDecoder(dem, effort=int(seed % 4 > 0), step_db=0.5, ignore_hyperedges=True),
                cases.sample(dem, 10),
            )
        )
    circuits = [bicycle_circuit(18, 3, 0.003), colour_circuit(5, 40, 0.002)]
    models = [circuit.detector_error_model() for circuit in circuits]
    models += [cases.surface_model(5, p) for p in (0.003, 0.01)]
    for dem in models:
        made += [(CascadeDecoder(dem, effort=effort), cases.sample(dem, 40)) for effort in (1, 2)]
    for one in workloads.whole_corpus():
        if one.has_hyperedges:
            made.append((CascadeDecoder(one.dem), cases.sample(one.dem, 20)))
    for circuit in cases.surface_circuit(3, 0.01, 40), colour_circuit(3, 150, 0.003):  # With tiles.
        dem = workloads.model_of_circuit(circuit)
        made.append((CascadeDecoder(dem), cases.sample(dem, 20)))
    return [cascade_input_and_output(*case) for case in made]


def input_and_output(dem, shots, step_db, is_packed, method):
    engine = union_find_engine(
        dem, step_db=step_db, backend="cpu", correlated=method == "correlated"
    )
    bound, tables = int(20 / step_db + 1e-9), engine.cpu.plan.reweighting
    arrays = [
        np.frombuffer(str(dem).encode(), np.uint8),
        np.uint32([len(shots), is_packed, bound, tables is not None]),
        *graph_arrays(engine.graph),
    ]
    arrays += reweighting_arrays(tables)
    weights, columns = None, engine.edge_columns
    if method == "weights" and columns.is_plain.all():
        weights = np.random.default_rng(0).uniform(0, 3, (len(shots), len(engine.columns.weights)))
    arrays.append(packed(shots) if is_packed else shots)
    arrays += [
        np.zeros(0) if weights is None else weights / step_db,
        columns.graph_edges(engine.graph),
    ]
    model = StimModel.of(dem).parsed
    apart = model.detectors_apart()
    expected = [model.edges(both, apart, False).probability() for both in (False, True)]
    expected.append(model.find_heralds())
    for text in model.for_matching().text, model.decomposed(forces=True):
        expected.append(np.frombuffer(text.encode(), np.uint8))
    for gap in cases.GAPS:
        result = engine.decode(shots, Request(gap=gap, bound_steps=bound), weights)
        expected += [result.predictions, np.round(result.gaps_db / step_db)] * 2
    request = engine.cpu.native_request(Request(gap="bounded", bound_steps=bound))
    counted = engine.cpu.engine.count(
        _native.Sampler(model, 2), request, 0, 0, len(shots), True, False, 0, 1, np.uint8([]), 1
    )
    return as_bytes(arrays, [*expected, counted[1]])


# The compiler, its flags, and what runs the program.
BUILDS = {
    "sanitized": ("g++", ["-O0", "-D_GLIBCXX_ASSERTIONS", *ADDRESS_AND_UNDEFINED], []),
    "plain": ("g++", ["-O1", "-DGPUDECODE_PLAIN"], []),
    "clang": ("clang++-16", ["-O2", "-stdlib=libc++"], []),
    "aarch64": ("aarch64-linux-gnu-g++", ["-O2", "-static"], ["qemu-aarch64"]),
    "windows.exe": ("x86_64-w64-mingw32-g++-posix", ["-O2", "-static"], ["wine"]),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(step_db|may be conditional)")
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
    for arguments, own in ([], pairs), (["cascades"], cascade_cases()):
        stdin, expected = (b"".join(side) for side in zip(*own, strict=True))
        command = [*runner, driver, *arguments]
        run = subprocess.run(command, input=stdin, capture_output=True, timeout=400)
        assert run.returncode == 0, run.stderr.decode()
        assert run.stdout == expected

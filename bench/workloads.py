"""Models with a source of shots."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from bench.codes import checks
from bench.size import sized
from gpudecode.common.options import DecoderOptions
from gpudecode.engines.union_find import UnionFindEngine
from gpudecode.model.circuits import circuit_model
from gpudecode.model.stim_model import StimModel
from gpudecode.model.writing import edge_text, write_model

Packed = NDArray[np.uint8]

CORPUS = Path(__file__).resolve().parents[2] / "shared" / "corpus"


def model_of_circuit(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """The model that the decoders make of it."""
    return stim.DetectorErrorModel(circuit_model(circuit).text)


def union_find_engine(dem: stim.DetectorErrorModel, **options: Any) -> UnionFindEngine:
    return UnionFindEngine.build(StimModel.of(dem), DecoderOptions(**options))


@dataclass(frozen=True)
class Workload:
    name: str
    dem: stim.DetectorErrorModel
    draw: Callable[[int], tuple[Packed, Packed]]  # Packed shots and their packed observables.

    @property
    def has_hyperedges(self) -> bool:
        model = StimModel.of(self.dem).parsed
        return bool(model.edges(False, np.zeros(0, bool), False).first_hyperedge)


def unpacked(rows: Packed, width: int) -> NDArray[np.uint8]:
    return np.unpackbits(rows, axis=1, count=width, bitorder="little")


def surface_circuit(distance: int, p: float, rounds: int | None = None) -> stim.Circuit:
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=sized(distance, 3),
        rounds=sized(rounds or distance, min(rounds or 3, 40)),
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )


def with_erasure(
    circuit: stim.Circuit, chance: float, gate: str = "HERALDED_ERASE"
) -> stim.Circuit:
    """Erases each qubit of each CX with this chance, and gives each herald a detector."""
    arguments = [chance] if gate == "HERALDED_ERASE" else [chance / 2, chance / 4, 0, chance / 4]
    made = stim.Circuit()
    places: list[int] = []  # Of the circuit's own measurements, among those of the new one.
    total, now = 0, -1.0
    for item in circuit.flattened():
        targets = item.targets_copy()
        if item.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            targets = [stim.target_rec(places[target.value] - total) for target in targets]
        made.append(item.name, targets, item.gate_args_copy())
        places += range(total, total + item.num_measurements)
        total += item.num_measurements
        if item.name == "DETECTOR":
            now = (item.gate_args_copy() or [now])[-1]
        if item.name == "CX":
            made.append(gate, targets, arguments)
            total += len(targets)
            for back in range(-len(targets), 0):
                made.append("DETECTOR", [stim.target_rec(back)], [now + 1])
    return made


def from_circuit(name: str, circuit: stim.Circuit, seed: int = 1) -> Workload:
    sampler = circuit.compile_detector_sampler(seed=seed)
    return Workload(
        name,
        model_of_circuit(circuit),
        lambda count: sampler.sample(count, bit_packed=True, separate_observables=True),
    )


def from_model(name: str, dem: stim.DetectorErrorModel, seed: int = 1) -> Workload:
    sampler = dem.compile_sampler(seed=seed)
    return Workload(name, dem, lambda count: sampler.sample(count, bit_packed=True)[:2])


def surface(distance: int, p: float, seed: int = 1) -> Workload:
    return from_circuit(f"d={distance} p={100 * p:g}%", surface_circuit(distance, p), seed)


def long_memory(distance: int, p: float, rounds: int) -> Workload:
    name = f"d={distance} p={100 * p:g}%, {rounds:,} rounds"
    return from_circuit(name, surface_circuit(distance, p, rounds))


def torus(side: int, p: float) -> Workload:
    """The toric code with no rounds, whose two logical loops lie in the bulk."""
    lines = [
        f"error({p * (1 + (x + 2 * y + axis) % 5 / 10)}) D{x * side + y} "
        f"D{(x + 1 - axis) % side * side + (y + axis) % side}"
        + f" L{axis}"
        * ((y if axis else x) == 0)
        for x, y, axis in np.ndindex(side, side, 2)
    ]
    return from_model(f"torus d={side}", stim.DetectorErrorModel("\n".join(lines)))


def code_capacity(name: str, code: checks.Checks, p: float) -> Workload:
    """Z errors on the qubits, seen by perfect X checks."""
    logicals = checks.z_logicals(code[1], code[0])
    columns = zip(code[0].T, logicals.T, strict=True)
    errors = [(p, edge_text(np.flatnonzero(own), np.flatnonzero(flips))) for own, flips in columns]
    return from_model(f"{name}, p={100 * p:g}%", write_model(len(code[0]), len(logicals), errors))


def whole_corpus() -> Iterator[Workload]:
    for path in sorted(CORPUS.glob("*/")):
        if [*path.glob("*.stim"), *path.glob("*.dem")]:
            yield corpus(path.name)


def graphlike_corpus() -> Iterator[Workload]:
    """Every case of 100 detectors or more that has no hyperedge."""
    return (
        one for one in whole_corpus() if one.dem.num_detectors >= 100 and not one.has_hyperedges
    )


def corpus(name: str) -> Workload:
    """Hardware shots where the case has them, at most as many as were recorded."""
    folder = CORPUS / name
    if not (folder / "model.dem").exists():
        return from_circuit(name, stim.Circuit.from_file(folder / "circuit.stim"))
    dem = stim.DetectorErrorModel.from_file(folder / "model.dem")
    if not name.startswith("sycamore"):
        return from_model(name, dem)
    shots = stim.read_shot_data_file(
        path=folder / "dets.b8", format="b8", num_detectors=dem.num_detectors, bit_packed=True
    )
    flips = stim.read_shot_data_file(
        path=folder / "obs.01", format="01", num_observables=dem.num_observables, bit_packed=True
    )
    rng = np.random.default_rng(1)

    def draw(count: int) -> tuple[Packed, Packed]:
        rows = rng.permutation(len(shots))[:count]
        return shots[rows], flips[rows]

    return Workload(name, dem, draw)


def gate_noise(name: str) -> float | None:
    """Of the first two-qubit gate in a corpus case's circuit, if there is one."""
    path = CORPUS / name / "circuit.stim"
    found = re.search(r"DEPOLARIZE2\((.*?)\)", path.read_text()) if path.exists() else None
    return float(found[1]) if found else None


def with_gate_noise(name: str, p: float) -> Workload:
    """A corpus circuit, with all its noise scaled so that its two-qubit gates have this much."""
    text = (CORPUS / name / "circuit.stim").read_text()
    scale = p / (gate_noise(name) or p)
    noise = r"^(\s*(?:DEPOLARIZE\d|[XYZ]_ERROR|MPP|MR?[XYZ]?))\((.*?)\)"
    text = re.sub(noise, lambda found: f"{found[1]}({scale * float(found[2])})", text, flags=re.M)
    return from_circuit(f"{name} at {100 * p:g}%", stim.Circuit(text))


def with_observables(dem: stim.DetectorErrorModel, count: int) -> stim.DetectorErrorModel:
    """The same graph, with its first observables only."""
    text = re.sub(r" L(\d+)", lambda found: found[0] * (int(found[1]) < count), str(dem))
    return stim.DetectorErrorModel(re.sub(r"(?m)^logical_observable$| \^$|\^ (?=\^)", "", text))


def side_by_side(dem: stim.DetectorErrorModel, count: int) -> stim.DetectorErrorModel:
    """Independent copies, each with observables of its own."""
    whole = stim.DetectorErrorModel()
    for copy in range(count):
        first = copy * dem.num_observables
        text = re.sub(
            r"L(\d+)", lambda k, first=first: f"L{first + int(k[1])}", str(dem.flattened())
        )
        whole += stim.DetectorErrorModel(f"{text}\nshift_detectors {dem.num_detectors}")
    return whole


def many_boundaries(count: int, side: int, p: float) -> stim.DetectorErrorModel:
    """A square grid whose rim is divided among `count` boundaries, with space between them."""
    rng = np.random.default_rng(0)
    grid = np.arange(side * side).reshape(side, side)
    neighbors = (grid[:, :-1], grid[:, 1:]), (grid[:-1], grid[1:])
    edges = [
        f"D{a} D{b}" for low, high in neighbors for a, b in zip(low.flat, high.flat, strict=True)
    ]
    rim = np.concatenate([np.rot90(grid, turn)[0, :-1] for turn in range(4)])
    for boundary, stretch in enumerate(np.array_split(rim, count)):
        flips = f" L{boundary - 1}" if boundary else ""
        edges += [f"D{detector}{flips}" for detector in stretch[: len(stretch) // 2]]
    return stim.DetectorErrorModel(
        "\n".join(f"error({p * rng.uniform(0.5, 1.5)}) {edge}" for edge in edges)
    )

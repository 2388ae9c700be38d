"""Models and shots that several test files use."""

import csv
import functools
import math
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import stim
from hypothesis import strategies as st

from bench.workloads import model_of_circuit, surface_circuit
from gpudecode import _native
from gpudecode.backends.protocol import Request
from gpudecode.cli.hard_cases import made_up_calibration
from gpudecode.engines.evidence import Evidence, Verdict
from gpudecode.engines.hypergraph import HypergraphEngine
from gpudecode.model.sampler import make_sampler
from gpudecode.model.stim_model import StimModel

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"

GAPS = tuple(_native.GAPS)
PAPER_OPTIONS = {"step_db": 2.5 / math.log(10), "skip_unobserved": False}
PAPER_CASES = ("d3_p0.01", "d5_p0.005", "d7_p0.001", "d9_p0.005")
MATCHABLE = (
    "bloq_y_memory_d5",
    "deltakit_equiv_logicals",
    "deltakit_off_boundary",
    "deltakit_surgery_5x5",
    "deltakit_unobservable",
    "floquet_bolza_em3",
    "floquet_k66",
    "heavyhex_d5",
    "pm_negative_tiny",
    "pm_surface_d13_negative",
    "pm_toric_d5",
    "sycamore_d3_r01",
    "sycamore_d5_r05",
    "sycamore_d5_r15",
    "tess_si1000_d11",
    "tqec_cnot",
    "tqec_steane_encoding",
    "willow_d7_r30",
)


@contextmanager
def taking_shortcuts():
    """For tests of a shortcut itself, on models so small that trials might turn it down."""
    with (
        mock.patch.object(Evidence, "judge", return_value=Verdict(False, "a test says so")),
        mock.patch.object(Evidence, "gains_nothing", return_value=False),
    ):
        yield


def shared(*parts):
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"the public data ../shared/{'/'.join(parts)} is not beside this checkout")
    return path


def model_of(circuit):
    return circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)


def read_b8(path, dem):
    return stim.read_shot_data_file(path=path, format="b8", num_detectors=dem.num_detectors)


def sample(dem, count, seed=1, **options):
    return dem.compile_sampler(seed=seed).sample(count, **options)[0]


def engine_shots(dem, count, seed=0, first=0):
    """Detectors and observables from the engine's own sampler."""
    sampler = make_sampler(StimModel.of(dem))
    bits = np.unpackbits(
        sampler.sample(seed, first, count).reshape(count, -1), 1, bitorder="little"
    )
    return bits[:, : dem.num_detectors], bits[:, sampler.first_observable :][
        :, : dem.num_observables
    ]


def corpus_case(name, count):
    """The model, and its published shots or else sampled ones."""
    folder = shared("corpus", name)
    if (folder / "model.dem").exists():
        dem = stim.DetectorErrorModel.from_file(folder / "model.dem")
        return dem, read_b8(folder / "dets.b8", dem)[:count]
    dem = model_of_circuit(stim.Circuit.from_file(folder / "circuit.stim"))
    return dem, sample(dem, count)


def paper_case(name):
    folder = shared("paper-reference", name)
    dem = model_of(stim.Circuit.from_file(folder / "circuit.stim"))
    with open(folder / "expected.csv") as file:
        rows = list(csv.DictReader(file))
    expected = {key: np.array([int(row[key]) for row in rows]) for key in rows[0]}
    return dem, read_b8(folder / "dets.b8", dem), expected


@functools.cache
def surface_model(d, p, rounds=None):
    return model_of(surface_circuit(d, p, rounds))


def model_in_db(*edges):
    """A model from pairs of targets and a length in dB."""
    lines = [f"error({1 / (1 + 10 ** (db / 10))!r}) {targets}" for targets, db in edges]
    return stim.DetectorErrorModel("\n".join(lines))


def chain(length, p=0.01):
    """A repetition code with `length` detectors."""
    return stim.DetectorErrorModel(f"""
        error({p}) D0 L0
        repeat {length - 1} {{
            error({p}) D0 D1
            shift_detectors 1
        }}
        error({p}) D0
    """)


def random_model(seed, compound=0.1, heralds=0):
    """Covers loops in the bulk, parallel edges, ties, high degrees and p from 0 to 1."""
    rng = np.random.default_rng(seed)
    detectors, observables = rng.integers(1, rng.choice([6, 16, 40])), rng.integers(1, 4)
    reach = rng.choice([2, 4, detectors])
    probabilities = rng.uniform(0.02, 0.4, size=rng.choice([1, 3, 30]))
    if rng.random() < 0.3:
        probabilities = np.append(probabilities, [0, 0.5, 0.8, 1])
    # Sides hide a planar observable in the bulk. Stray flips make true loops there.
    sides = rng.random((detectors, observables)) < rng.choice([0, 0.4])
    stray = rng.choice([0, 0, 0.15])
    lines = [f"detector D{detectors - 1}", f"logical_observable L{observables - 1}"]
    for _ in range(rng.integers(1, rng.choice([2, 4, 10]) * detectors + 2)):
        parts = []
        for _ in range(rng.choice([1, 2], p=[1 - compound, compound])):
            u = rng.integers(detectors)
            v = (u + rng.integers(1, reach + 1)) % detectors
            ends = [[u, v], [u], []][rng.choice(3, p=[0.82, 0.17, 0.01])]
            flips = rng.random(observables) < (stray if len(ends) == 2 else 0.5)
            flips ^= np.logical_xor.reduce(sides[ends])
            targets = [f"D{end}" for end in ends] + [f"L{k}" for k in np.flatnonzero(flips)]
            parts.append(" ".join(targets or ["L0"]))
        if heralds and rng.random() < 0.3 and "D" in parts[0]:
            parts.append(f"D{detectors + rng.integers(heralds)}")
        lines.append(f"error({rng.choice(probabilities)}) {' ^ '.join(parts)}")
    return stim.DetectorErrorModel("\n".join(lines))


def reweighting_model(seed):
    """Two random models side by side, or one alone, with many compound errors and some heralds."""
    rng = np.random.default_rng(seed)
    dem = random_model(seed, compound=0.5, heralds=rng.choice([0, 3, 12]))
    if rng.random() < 0.5:
        return dem
    first = dem.num_detectors
    lines = [
        f"error(0.05) D{first}",
        *(f"error(0.1) D{first + k} D{first + k + 1}" for k in range(5)),
    ]
    for error in (error for error in dem if error.type == "error" and rng.random() < 0.5):
        k, targets = first + rng.integers(5), str(error).partition(") ")[2]
        lines.append(f"error(0.03) D{k} D{k + 1} ^ {targets}")
    return dem + stim.DetectorErrorModel("\n".join(lines))


def random_shots(dem, count, seed):
    """Shots that some correction explains, from sparse to dense."""
    lines = str(dem).splitlines()
    thinned = [
        f"error(0.04){line[line.index(')') + 1 :]}"
        if line.startswith("error") and 0 < float(line[6 : line.index(")")]) < 0.5
        else line
        for line in lines
    ]
    sparse = stim.DetectorErrorModel("\n".join(thinned))
    return np.concatenate([sample(sparse, count // 2, seed), sample(dem, count // 2, seed)])


random_cases = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 2**32),
        "step_db": st.sampled_from([0.1, 0.5, 2.0, 50.0]),
        "max_gap_db": st.sampled_from([0, 2.1, 5, 9.5, 20, 100]),
        "skip_unobserved": st.booleans(),
    }
)


def damaged(data, seed):
    """Cuts, repeats, overwrites or inserts a few bytes."""
    rng, data = np.random.default_rng(seed), bytearray(data)
    splices = [
        b"",
        b"\0",
        b"\xff",
        b"\n",
        b" ",
        b"9" * 25,
        b"[",
        b"{",
        b"}",
        b"(",
        b"^",
        b"-",
        b",",
    ]
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(data) + 1)
        splice = [splices[rng.integers(len(splices))], rng.bytes(1), data[at : at + 9]]
        data[at : at + rng.choice([0, 1, 5, len(data)])] = splice[rng.integers(3)]
    return bytes(data)


def random_hypergraph(seed):
    """A check matrix, the other arguments of a decoder, and shots. Some are long and banded."""
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([4, 9, 30, 110]))
    count = int(rows * rng.uniform(0.7, 2.6))
    distance = abs(np.arange(rows)[:, None] - rng.integers(rows, size=count))
    checks = (distance < 6) & (rng.random((rows, count)) < rng.uniform(0.2, 0.5))
    checks[:3, 0], checks[:, -1] = True, checks[:, 1]
    chances = rng.uniform(0.001, rng.choice([0.02, 0.2]), count)
    is_odd = rng.random(count) < rng.choice([0, 0.1])
    chances[is_odd] = rng.choice([0, 0.5, 0.8, 1], is_odd.sum())
    faults = rng.random((rng.choice([0, 1, 3, 70]), count)) < rng.choice([0.02, 0.3])
    errors = rng.random((40, count)) < np.where(
        chances * (1 - chances) > 0, chances + 0.04, chances
    )
    options = {"error_probabilities": chances, "faults_matrix": faults}
    return checks, options, np.uint8(errors.astype(int) @ checks.T % 2)


def keeps_hyperedges(decoder):
    return isinstance(decoder._engine, HypergraphEngine)


def with_made_up_calibration(decoder):
    decoder._engine.calibration = made_up_calibration(decoder._engine)
    return decoder


def uncalibrated(decoder, shots):
    """A cascade's results, with the gaps that it has found."""
    return decoder._engine.cpu.decode(np.asarray(shots, np.uint8), Request(gap="bounded"))

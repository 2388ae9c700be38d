"""Records what a release stores and answers. Run it with that release installed:

    python tests/released/record.py tests/released/stored

The files that it wrote for commit 4549283 must never be made again.
"""

import contextlib
import dataclasses
import hashlib
import inspect
import io
import json
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import stim

import gpudecode
from gpudecode.cli.main import main

COMMANDS = ("predict", "count_mistakes", "inspect", "collect", "plot", "fpga", "selftest")
CHECKS = [[1, 1, 0, 1], [0, 1, 1, 1]]


def circuit(code, distance=3, p=0.02):
    return stim.Circuit.generated(
        code,
        distance=distance,
        rounds=2,
        after_clifford_depolarization=p,
        before_measure_flip_probability=p,
    )


# The second is graph-like whole, and so is no longer decomposed.
CIRCUITS = {
    "surface.stim": circuit("surface_code:rotated_memory_z"),
    "repetition.stim": circuit("repetition_code:memory"),
}


def shots_for(num_detectors):
    return np.random.default_rng(0).random((200, num_detectors)) < 0.15


def objects():
    memory = CIRCUITS["surface.stim"]
    decoder = gpudecode.Decoder.from_stim_circuit(memory, step_db=0.5, threads=1)
    (counts,) = gpudecode.collect(memory, max_shots=500)
    return {
        "decoder": decoder,
        "matrix": gpudecode.Decoder.from_check_matrix(CHECKS, [1, 2, -1, 3]),
        "switching": gpudecode.SwitchingDecoder.from_stim_circuit(memory, strong_decoder="vacuous"),
        "adapters": gpudecode.sinter_decoders(),
        "counts": counts,
        "results": [
            decoder.decode_soft(shots_for(decoder.num_detectors)[:2], stats=True),
            decoder.boundaries,
            gpudecode.postselection_curve(counts),
            gpudecode.fpga_timing(counts.shots_by_growth_rounds),
            gpudecode.backlog_check(0.01, round_us=1, weak_us=0.1, strong_us=10),
        ],
    }


def digest(*arrays):
    return hashlib.sha256(b"".join(np.asarray(a).tobytes() for a in arrays)).hexdigest()[:16]


def answers(made):
    found = {}
    for name in "decoder", "matrix":
        shots = shots_for(made[name].num_detectors)
        for gap in "cluster", "bounded", "extra", "extra_graph":
            result = made[name].decode_soft(shots, gap=gap, max_gap_db=15, stats=True)
            stats = vars(result.stats).values()
            found[f"{name} {gap}"] = digest(result.predictions, result.gaps_db, *stats)
    shots = shots_for(made["decoder"].num_detectors)
    found["pairs"] = digest(made["decoder"].decode_pair_gaps(shots).gaps_db)
    found["switching"] = digest(*vars(made["switching"].decode_soft(shots)).values())
    dem = CIRCUITS["surface.stim"].detector_error_model(decompose_errors=True)
    packed = np.packbits(shots, axis=1, bitorder="little")
    for name in "gpudecode", "gpudecode-postselect":
        compiled = made["adapters"][name].compile_decoder_for_dem(dem=dem)
        found[name] = digest(
            compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        )
    found["counts"] = digest(made["counts"].errors, made["counts"].mean("growth_rounds"))
    return found


def surface(commands=COMMANDS):
    """Each public name's members, each call's parameters in order, and each command's flags."""
    found = {}
    for name in gpudecode.__all__:
        value = getattr(gpudecode, name)
        calls = {name: value}
        if inspect.isclass(value):
            members = [member for member in dir(value) if not member.startswith("_")]
            calls |= {f"{name}.{member}": getattr(value, member) for member in members}
            if dataclasses.is_dataclass(value):
                members += [field.name for field in dataclasses.fields(value)]
            found[f"{name} members"] = sorted(members)
        for call, function in calls.items():
            if callable(function) and call not in ("Decoder", "SwitchingDecoder"):
                found[call] = [
                    [one.name, one.kind.name, repr(one.default)]
                    for one in inspect.signature(function).parameters.values()
                ]
    for command in commands:
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([command, "--help"])
        found[f"{command} flags"] = sorted(set(re.findall(r"--\w+", text.getvalue())))
    return found


def collect(folder, file, shots):
    for name, made in CIRCUITS.items():
        made.to_file(folder / name)
    paths = [folder / name for name in CIRCUITS]
    return gpudecode.collect(paths, max_shots=shots, seed=5, save_resume_filepath=folder / file)


if __name__ == "__main__":
    out, made = Path(sys.argv[1]), objects()
    (out / "objects.pickle").write_bytes(pickle.dumps(made))
    (out / "expected.json").write_text(json.dumps({"answers": answers(made), "surface": surface()}))
    collect(out, "begun.csv", 1000)
    collect(out, "finished.csv", 3000)
    for name in CIRCUITS:
        (out / name).unlink()

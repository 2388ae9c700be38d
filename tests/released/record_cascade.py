"""Records what commit bf3f0b3 added: the cascade, heralds by name, and floors under rare rates.

    python -m tests.released.record_cascade tests/released/stored/bf3f0b3

The files that it wrote with that commit installed must never be made again.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import stim

import gpudecode
from tests.released import record, record_windows
from tests.released.record import digest
from tests.released.record_windows import COMMANDS, MEMORY, NOISE, RARE, erased_chain

COLOUR = stim.Circuit.generated("color_code:memory_xyz", distance=5, rounds=3, **NOISE)
SHORT = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=3, **NOISE)
HAMMING = [[column >> row & 1 for column in range(1, 8)] for row in range(3)]

# By file of counts: a model and options.
COUNTED = {
    "graph": (SHORT, {"cascade": True}),
    "hyperedges": (COLOUR, {"cascade": True, "effort": 0}),
    "named": (erased_chain(), {"use_heralds": [3, 4]}),
}


def cascades():
    """Their results may improve, so a stored one is held to one that is built today."""
    make = gpudecode.CascadeDecoder
    return {
        "graph": make(SHORT),
        "undecomposed": make(SHORT.detector_error_model(), effort=2),
        "hyperedges": make(COLOUR, effort=0, threads=1),
        "heralds": make(erased_chain(), herald_chances="joint"),
        "matrix": make(HAMMING, error_probabilities=0.05, skip_unobserved=False),
        "switching": gpudecode.SwitchingDecoder(SHORT, strong_decoder="gpudecode-cascade"),
        "windows": gpudecode.WindowedDecoder(MEMORY, strong_decoder="gpudecode-cascade"),
    }


def adapters():
    return {
        "cascade": gpudecode.SinterCascadeDecoder(effort=0),
        "postselect": gpudecode.SinterPostselectingDecoder(cascade=True, max_gap_db=10),
    }


def objects():
    return {
        "cascades": cascades(),
        "adapters": adapters(),
        "sampler": gpudecode.SinterGapSampler(cascade=True),
        "named heralds": gpudecode.Decoder(erased_chain(), use_heralds=[3, 4], device="all"),
        "result": gpudecode.CascadeDecoder(SHORT).decode_soft(record.shots_for(24)[:3]),
        "counts": gpudecode.collect(SHORT, max_shots=300, cascade=True)[0],
        "rates": gpudecode.estimate_rates(RARE, max_gap_db=30, seed=1, threads=1),
    }


def cascade_answers(made):
    found = {}
    for name, decoder in made["cascades"].items():
        result = decoder.decode_soft(record.shots_for(decoder.num_detectors))
        found[name] = digest(result.predictions, result.gaps_db)
    dem = SHORT.detector_error_model(decompose_errors=True)
    packed = np.packbits(record.shots_for(24), 1, "little")
    for name, adapter in made["adapters"].items():
        compiled = adapter.compile_decoder_for_dem(dem=dem)
        found[name] = digest(
            compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        )
    return found


def answers(made):
    """These never change."""
    heard = made["named heralds"].decode_soft(record.shots_for(7))
    counts = made["counts"]
    return {"named heralds": digest(heard.predictions, heard.gaps_db), "shots": counts.shots}


def stored_values(made):
    values = digest(*vars(made["result"]).values())
    return [values, made["counts"].task_stats.to_csv_line(), repr(made["rates"].errors)]


def count_errors(decoders):
    errors = {}
    for name, circuit in {"graph": SHORT, "undecomposed": SHORT, "hyperedges": COLOUR}.items():
        # Stim's seeds give other shots on other processors, and NumPy's do not.
        model, rng = circuit.detector_error_model().flattened(), np.random.default_rng(0)
        bits = np.zeros((4000, model.num_detectors + 1), np.uint8)
        for error in (one for one in model if one.type == "error"):
            flipped = [t.val if t.is_relative_detector_id() else -1 for t in error.targets_copy()]
            bits[:, flipped] ^= rng.random((4000, 1)) < error.args_copy()[0]
        shots, flips = bits[:, :-1], bits[:, -1:]
        errors[name] = int((decoders[name].decode_batch(shots) != flips).sum())
    return errors


def collect(name, path, shots):
    source, options = COUNTED[name]
    return gpudecode.collect(source, max_shots=shots, seed=5, save_resume_filepath=path, **options)


if __name__ == "__main__":
    out, made = Path(sys.argv[1]), objects()
    (out / "objects.pickle").write_bytes(pickle.dumps(made))
    expected = {
        "answers": answers(made),
        "values": stored_values(made),
        "errors": count_errors(made["cascades"]),
        "surface": record.surface(COMMANDS),
    }
    (out / "expected.json").write_text(json.dumps(expected))
    record_windows.estimate_json(out)
    for name in COUNTED:
        collect(name, out / f"{name}-begun.csv", 1000)
    collect("named", out / "named-finished.csv", 3000)

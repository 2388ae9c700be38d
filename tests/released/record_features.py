"""Records what commit 3ef3fc8 added: circuits in pickles, post-selected rows, and fitted models.

    python -m tests.released.record_features tests/released/stored/3ef3fc8

The files that it wrote with that commit installed must never be made again.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np

import gpudecode
from tests.released import record
from tests.released.record import digest
from tests.released.record_cascade import COLOUR, SHORT
from tests.released.record_windows import COMMANDS, MEMORY

COUNTED = {"cascade": {"cascade": True}, "postselected": {"postselected_detectors": [0, 5]}}


def objects():
    strong = gpudecode.CascadeDecoder(MEMORY, effort=0, method="graph")
    return {
        "plain": gpudecode.Decoder(SHORT),
        "cascade": gpudecode.CascadeDecoder(COLOUR, method="hypergraph"),
        "windows": gpudecode.WindowedDecoder(MEMORY, strong_decoder=strong),
        "fitted": gpudecode.fit_model(SHORT, record.shots_for(24)),
    }


def answers(made):
    """Those that no later release may change."""
    shots = record.shots_for(24)
    errors = np.random.default_rng(1).uniform(0, 0.2, (len(shots), SHORT.num_measurements))
    return {
        "readout": digest(made["plain"].decode_batch(shots, readout_errors=errors)),
        "fitted": made["fitted"].model.num_errors,
    }


def cascade_answers(made):
    decoders = made["cascade"], made["windows"]
    return [digest(one.decode_batch(record.shots_for(one.num_detectors))) for one in decoders]


def collect(name, path, shots):
    options = COUNTED[name]
    return gpudecode.collect(SHORT, max_shots=shots, seed=5, save_resume_filepath=path, **options)


if __name__ == "__main__":
    out, made = Path(sys.argv[1]), objects()
    (out / "objects.pickle").write_bytes(pickle.dumps(made))
    expected = {"answers": answers(made), "surface": record.surface([*COMMANDS, "fit"])}
    (out / "expected.json").write_text(json.dumps(expected))
    for name in COUNTED:
        collect(name, out / f"{name}-begun.csv", 1000)
    collect("postselected", out / "postselected-finished.csv", 3000)

"""Records the cascade's results, so that no change to them goes unnoticed.

    python -m tests.engines.pinned

Run it only for a change that is meant to alter them. Show first that errors have not risen, and
raise CASCADE_REVISION if the old results were released.
"""

import json
from pathlib import Path

import numpy as np

from bench import workloads
from bench.codes import checks
from bench.codes.circuits import bicycle_circuit, colour_circuit
from bench.codes.family import Noise, css, memory
from bench.workloads import model_of_circuit
from gpudecode import CascadeDecoder, WindowedDecoder
from tests import cases
from tests.released.record import digest

FILE = Path(__file__).with_suffix(".json")
MODELS = {
    "quiet memory": lambda: cases.surface_model(5, 0.002),
    "noisy memory": lambda: cases.surface_model(5, 0.008),
    "undecomposed": lambda: cases.surface_circuit(5, 0.004).detector_error_model(),
    "erasure": lambda: model_of_circuit(
        workloads.with_erasure(cases.surface_circuit(3, 0.003), 0.02)
    ),
    "torus": lambda: workloads.torus(6, 0.05).dem,
    "odd chances": lambda: cases.reweighting_model(11),
    "colour": lambda: model_of_circuit(colour_circuit(5, 8, 0.002)),
    "bicycle": lambda: model_of_circuit(bicycle_circuit(72, 4, 0.002)),
    "Y-biased": lambda: model_of_circuit(
        memory(css(*checks.gross()), 1, Noise((0.003, 0.07, 0.003)))
    ),
}


def results_of(name):
    dem, found = MODELS[name](), {}
    shots = cases.engine_shots(dem, 400)[0]
    for effort in range(3):
        decoder = CascadeDecoder(dem, effort=effort)
        result, corrections = (
            cases.uncalibrated(decoder, shots),
            decoder.decode_to_correction(shots),
        )
        found[f"effort={effort}"] = {
            "predictions": digest(result.predictions, result.stages),
            "gaps": digest(np.round(result.gaps_db, 6)),
            "corrections": digest(corrections.toarray(), np.round(decoder.weights, 6)),
        }
    if "memory" in name:
        windows = WindowedDecoder(dem, strong_decoder="gpudecode-cascade", commit_rounds=2)
        found["windows"] = digest(windows.decode_batch(shots))
    return found


if __name__ == "__main__":
    FILE.write_text(json.dumps({name: results_of(name) for name in MODELS}, indent=1) + "\n")

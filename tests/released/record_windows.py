"""Records what commit 511f3da added: correlations, heralds, weights, windows and rare rates.

    python -m tests.released.record_windows tests/released/stored/511f3da

The files that it wrote with that commit installed must never be made again.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import stim
from scipy import sparse

import gpudecode
from gpudecode.cli.main import main
from tests.released import record
from tests.released.record import digest

COMMANDS = (*record.COMMANDS, "estimate")
NOISE = {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.01}
MEMORY = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=30, **NOISE)
CHAIN = np.eye(3, 4, dtype=int) + np.eye(3, 4, 1, dtype=int)
RARE = stim.DetectorErrorModel(
    "\n".join(f"error(0.002) {ends}" for ends in ["D0 L0", "D0 D1", "D1 D2", "D2 D3", "D3"])
)


def erased_chain():
    edges = ["D0 L0", "D0 D1", "D1 D2", "D2"]
    lines = [f"error(0.02) {edge}" for edge in edges]
    for herald, edge in enumerate(edges, start=3):
        lines += [f"error(0.05) D{herald}", f"error(0.05) {edge} ^ D{herald}"]
    return stim.DetectorErrorModel("\n".join(lines))


# By file of counts: a model and options. That release took corner checks of "short" for heralds.
COUNTED = {
    "plain": (MEMORY, {}),
    "correlated": (MEMORY, {"correlated": True}),
    "heralds": (erased_chain(), {"use_heralds": True}),
    "short": (record.CIRCUITS["surface.stim"], {"correlated": True}),
}


def objects():
    chances = {"error_probabilities": 0.1, "measurement_error_probabilities": 0.02}
    windows = gpudecode.WindowedDecoder
    return {
        "correlated": gpudecode.Decoder(MEMORY, enable_correlations=True),
        "heralds": gpudecode.Decoder(erased_chain(), use_heralds=True),
        "plain": gpudecode.Decoder(MEMORY),
        "repeated": gpudecode.Decoder(CHAIN, repetitions=4, **chances),
        "switching": gpudecode.SwitchingDecoder(MEMORY, correlated=True),
        "switching to ours": gpudecode.SwitchingDecoder(
            MEMORY, strong_decoder="gpudecode-correlated"
        ),
        "switching matrix": gpudecode.SwitchingDecoder(CHAIN, [1, 2, 3, 5], repetitions=2),
        "windows": windows(MEMORY),
        "windows correlated": windows(MEMORY, correlated=True, commit_rounds=2, buffer_rounds=4),
        "windows strong": windows(MEMORY, strong_decoder="pymatching-correlated", gap="extra"),
        "windows listed": windows(MEMORY, detector_rounds=np.arange(240) // 16, buffer_rounds=2),
        "windows matrix": windows(CHAIN, repetitions=20),
        "adapters": gpudecode.sinter_decoders(),
        "rates": gpudecode.estimate_rates(RARE, max_gap_db=30, seed=1, threads=1),
        "counts": gpudecode.collect(MEMORY, max_shots=300, correlated=True)[0],
        "results": [
            windows(MEMORY).decode_soft(record.shots_for(240)[:1]),
            gpudecode.backlog_check(
                0, round_us=1, weak_us=0.1, strong_us=9, commit_rounds=3, buffer_rounds=3
            ),
        ],
    }


def answers(made):
    found = {}
    for name, decoder in made.items():
        if hasattr(decoder, "decode_soft"):
            shots = record.shots_for(decoder.num_detectors)
            result = decoder.decode_soft(shots)
            parts = [getattr(result, part, 0) for part in ("predictions", "gaps_db", "switched")]
            found[name] = digest(*parts, decoder.decode(shots[0]))
    for name in "plain", "correlated", "heralds", "repeated":
        decoder = made[name]
        shots = record.shots_for(decoder.num_detectors)
        found[f"{name} corrections"] = digest(
            decoder.decode_to_correction(shots).toarray(),
            decoder.decode_batch(shots, return_weights=True)[1].round(6),
            decoder.decode_to_edges_array(shots[0]),
            decoder.check_matrix.toarray(),
            decoder.faults_matrix.toarray(),
        )
    shots, rng = record.shots_for(240), np.random.default_rng(1)
    dense = rng.uniform(0, 6, (len(shots), len(made["plain"].weights)))
    for name, weights in {"dense": dense, "sparse": sparse.csr_matrix(dense * (dense < 1))}.items():
        found[name] = digest(made["plain"].decode_soft(shots, edge_weights=weights).gaps_db)
    stream = made["windows"].stream(len(shots))
    found["stream"] = digest(
        stream.push(shots[:, :99]).gaps_db, stream.push(shots[:, 99:]).predictions
    )
    dem, packed = (
        MEMORY.detector_error_model(decompose_errors=True),
        np.packbits(shots, 1, "little"),
    )
    for name in "correlated", "heralds", "switching", "windowed":
        compiled = made["adapters"][f"gpudecode-{name}"].compile_decoder_for_dem(dem=dem)
        found[f"sinter {name}"] = digest(
            compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        )
    rates = made["rates"]
    found["rates"] = [
        f"{x:.9g}" for rate in (rates.flagged, rates.errors) for x in vars(rate).values()
    ]
    found["counts"] = digest(made["counts"].errors, made["counts"].mean("growth_rounds"))
    return found


def collect(name, path, shots):
    source, options = COUNTED[name]
    return gpudecode.collect(source, max_shots=shots, seed=5, save_resume_filepath=path, **options)


def estimate_json(folder):
    RARE.to_file(folder / "d=5.dem")
    flags = [
        "--circuits",
        folder / "d=5.dem",
        "--max_gap_db",
        30,
        "--out",
        folder / "estimate.json",
    ]
    main(["estimate", *map(str, flags)])
    (folder / "d=5.dem").unlink()
    return (folder / "estimate.json").read_text()


if __name__ == "__main__":
    out, made = Path(sys.argv[1]), objects()
    (out / "objects.pickle").write_bytes(pickle.dumps(made))
    expected = {"answers": answers(made), "surface": record.surface(COMMANDS)}
    (out / "expected.json").write_text(json.dumps(expected))
    estimate_json(out)
    for name in COUNTED:
        collect(name, out / f"{name}-begun.csv", 1000)
        collect(name, out / f"{name}-finished.csv", 3000)

"""Windows, rare rates and single shots on models with hyperedges. Targets in brackets."""

from __future__ import annotations

import argparse
import tracemalloc
import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.sparse import csc_matrix

import gpudecode
from bench import workloads
from bench.codes import checks
from bench.codes.circuits import bicycle_circuit, colour_circuit
from bench.hyperedges import peers
from bench.size import IS_TINY, sized
from bench.timing import against, timed
from gpudecode import CascadeDecoder, WindowedDecoder

_PACKED = {"bit_packed_shots": True, "bit_packed_predictions": True}
_MEMORIES = {
    "Bicycle code of 72 qubits": (partial(bicycle_circuit, sized(72, 18)), 120),
    "Colour code, d=5": (partial(colour_circuit, sized(5, 3)), 100),
}


def report_windows() -> None:
    print("| Circuit, p=0.2% | Errors, whole | In windows | Ratio | µs a round: 100; 10,000 | MB |")
    for name, (make, rounds) in _MEMORIES.items():
        workload = workloads.from_circuit("", circuit := make(sized(rounds, 30), 0.002))
        shots, flips = workload.draw(sized(10_000, 20))
        whole, own = (
            (decoder.decode_batch(shots, **_PACKED) != flips).any(axis=1).sum()
            for decoder in (
                CascadeDecoder(circuit),
                WindowedDecoder(circuit, strong_decoder="gpudecode-cascade"),
            )
        )
        times, peaks = [], []
        for count in sized((100, 10_000), (30, 60)):
            circuit = make(count, 0.002)
            shots = circuit.compile_detector_sampler(seed=1).sample(sized(128, 2), bit_packed=True)
            tracemalloc.start()
            decoder = WindowedDecoder(circuit, strong_decoder="gpudecode-cascade", threads=1)
            decoder.decode_batch(shots[:8], **_PACKED)
            peaks.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}")
            tracemalloc.stop()
            seconds = timed(partial(decoder.decode_batch, **_PACKED), shots)[0]
            times.append(f"{1e6 * seconds / len(shots) / count:.2g}")
        ratio = against(own / max(1, whole), 1.15, at_most=True)
        print(
            f"| {name} | {whole} | {own} | {ratio} | {'; '.join(times)} | {'; '.join(peaks)} |",
            flush=True,
        )


def report_rare_rates() -> None:
    print("| Circuit | Counted | Estimated | |")
    for name, (make, _) in _MEMORIES.items():
        for p in 0.0012, 0.002:
            circuit = make(sized(6, 2), p)
            counts = gpudecode.collect(
                circuit, max_shots=sized(5_000_000, 100), max_errors=600, cascade=True, seed=1
            )[0]
            rate = gpudecode.estimate_rates(
                circuit, cascade=True, max_seconds=sized(100, 0.1)
            ).errors
            counted = counts.errors / counts.shots
            verdict = "covered" if rate.low <= counted <= rate.high else "MISSED"
            print(
                f"| {name}, p={100 * p:g}% | {counted:.2g} | {interval(rate)} | {verdict} |",
                flush=True,
            )


def report_gross_code() -> None:
    circuit = bicycle_circuit(sized(144, 18), sized(12, 2), 0.001, depth_7=True)
    found = gpudecode.estimate_rates(
        circuit, cascade=True, relative_error=1, max_seconds=sized(590, 0.1)
    )
    print(
        f"| Gross code, p=0.1% | {interval(found.errors)} | {found.diagnostics['seconds']:.0f} s |"
    )
    print(*found.diagnostics["warnings"], sep="\n")


def interval(rate: gpudecode.Rate) -> str:
    return f"{rate.value:.2g} ({rate.low:.2g} to {rate.high:.2g})"


def report_single_shots() -> None:
    print("| Workload | `decode`, µs | Over BP+LSD |")
    for workload in (one for one in workloads.whole_corpus() if one.has_hyperedges):
        decoder, packed = CascadeDecoder(workload.dem, threads=1), workload.draw(sized(300, 2))[0]
        shots = workloads.unpacked(packed, decoder.num_detectors)
        decoder.decode(shots[0])
        own, peer = timed(list, map(decoder.decode, shots))[0], np.nan
        if find_spec("ldpc"):
            lsd = peers.lsd(peers.OneBasis(workload.dem))
            peer = timed(lsd.run, lsd.prepare(packed))[0]
        print(
            f"| {workload.name} | {1e6 * own / len(shots):.3g} | {against(peer / own, 5)} |",
            flush=True,
        )
        if IS_TINY:
            return


def report_code_capacity() -> None:
    print("| Code | Built in, ms | Errors | BP+OSD's | Speed of `decode_batch` | Of `decode` |")
    codes = [("Gross", checks.gross(), (0.02, 0.08))]
    codes += sized(
        [
            ("Lifted product", checks.lifted_product(), (0.04, 0.06, 0.08)),
            ("3D toric, L=8", checks.toric_3d(8), (0.1, 0.2)),
        ],
        [],
    )
    for name, (matrix, other), noises in codes:
        logicals, matrix = csc_matrix(checks.z_logicals(other, matrix)), csc_matrix(matrix)
        for p in noises:
            errors = np.uint8(np.random.default_rng(1).random((sized(600, 4), matrix.shape[1])) < p)
            shots, flips = errors @ matrix.T % 2, errors @ logicals.T % 2
            built, decoder = timed(
                partial(CascadeDecoder, error_probabilities=p, faults_matrix=logicals, threads=1),
                matrix,
            )
            seconds, found = timed(decoder.decode_batch, shots)
            alone, peer, peer_found = timed(list, map(decoder.decode, shots))[0], np.nan, flips
            if find_spec("ldpc"):
                from ldpc import BpOsdDecoder

                osd = BpOsdDecoder(
                    matrix, error_rate=p, max_iter=30, bp_method="ms", ms_scaling_factor=0.75
                )
                peer, corrections = timed(list, map(osd.decode, shots))
                peer_found = np.array(corrections) @ logicals.T % 2
            wrong = " | ".join(str((one != flips).any(axis=1).sum()) for one in (found, peer_found))
            print(
                f"| {name}, p={100 * p:g}% | {1e3 * built:.0f} | {wrong} | "
                f"{against(peer / seconds, 1)} | {peer / alone:.2g} |",
                flush=True,
            )


if __name__ == "__main__":
    parts = {"windows": report_windows, "rare": report_rare_rates, "gross": report_gross_code}
    parts |= {"single": report_single_shots, "capacity": report_code_capacity}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    warnings.simplefilter("ignore")
    parts[parser.parse_args().part]()

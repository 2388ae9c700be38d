"""Soft readout, and heralds with hyperedges. Targets in brackets."""

from __future__ import annotations

import argparse
import re
from functools import partial
from importlib.util import find_spec

import numpy as np
import stim
from numpy.typing import NDArray
from scipy.special import expit, ndtri

from bench import workloads
from bench.codes import checks
from bench.codes.circuits import bicycle_circuit
from bench.codes.family import Noise, css, memory
from bench.size import sized
from bench.timing import against, timed
from gpudecode import CascadeDecoder, Decoder
from gpudecode.model.weights import chances_of
from gpudecode.shots.readout import _own_chances

_MEASUREMENT = r"(?m)^(\s*MR?[XYZ]?)(?:\(.*?\))? "


def with_readout(circuit: stim.Circuit, chance: float) -> stim.Circuit:
    argument = f"({chance})" if chance else ""
    return stim.Circuit(re.sub(_MEASUREMENT, rf"\1{argument} ", str(circuit)))


def soft_shots(circuit: stim.Circuit, chance: float, count: int) -> tuple[NDArray, ...]:
    """Events, true flips and readout errors, with Gaussian noise that misreads this often."""
    results = with_readout(circuit, 0).compile_sampler(seed=1).sample(count)
    deviation = -1 / ndtri(chance)
    signal = 1 + deviation * np.random.default_rng(1).standard_normal(results.shape)
    signal[:, _own_chances(with_readout(circuit, chance)) == 0] = np.inf  # Products stay noiseless.
    converter = circuit.compile_m2d_converter()
    events, flips = converter.convert(
        measurements=results ^ (signal < 0), separate_observables=True
    )
    return events, flips, expit(-2 * np.abs(signal) / deviation**2)


def report_readout(count: int) -> None:
    print("| Circuit | Decoder | Errors, hard | Soft | Ratio | Time, over hard readout's |")
    gates = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=sized(5, 3),
        rounds=sized(5, 3),
        after_clifford_depolarization=0.003,
    )
    bicycle = memory(css(*checks.gross()), sized(6, 1), Noise((0.05 / 3,) * 3))
    for name, circuit, chance, most, shots, kinds in (
        ("Surface code, d=5", gates, 0.025, 0.3, count, (CascadeDecoder, Decoder)),
        ("Gross code", bicycle, 0.05, 0.65, count // 50, (CascadeDecoder,)),
    ):
        events, flips, errors = soft_shots(circuit, chance, shots)
        for kind in kinds:
            decoder = kind(with_readout(circuit, chance), backend="cpu", threads=1)
            decoder.decode_batch(events[:2], readout_errors=errors[:2])
            hard_seconds, hard = timed(decoder.decode_batch, events)
            soft_seconds, soft = timed(partial(decoder.decode_batch, readout_errors=errors), events)
            hard, soft = ((found != flips).any(axis=1).sum() for found in (hard, soft))
            ratio = against(soft / max(1, hard), most, at_most=True)
            time = against(soft_seconds / hard_seconds, 3, at_most=True)
            print(f"| {name} | {kind.__name__} | {hard} | {soft} | {ratio} | {time} |", flush=True)


def report_heralds(count: int) -> None:
    """BP+OSD takes the observed basis, with the priors that each shot's heralds give."""
    circuit = workloads.with_erasure(bicycle_circuit(sized(72, 18), sized(6, 2), 0.003), 0.002)
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(
        count // 50, separate_observables=True
    )
    decoder = CascadeDecoder(circuit, backend="cpu", threads=1)
    decoder.decode_batch(shots[:2])
    seconds, found = timed(decoder.decode_batch, shots)
    wrong = (found != flips).any(axis=1)
    print(
        f"| The cascade | {wrong.sum()} of {len(shots):,} | {1e6 * seconds / len(shots):.3g} µs |"
    )
    if not find_spec("ldpc"):
        return
    from ldpc import BpOsdDecoder

    main = decoder._engine.plan.main.tables
    detectors, (starts, items) = np.flatnonzero(main.check_of_detector >= 0), main.herald_updates
    peer = BpOsdDecoder(
        main.checks.T.tocsc(), error_rate=0.1, max_iter=30, bp_method="ms", ms_scaling_factor=0.75
    )
    own, peer_seconds, peer_wrong = len(shots) // 4, 0.0, 0
    for shot, actual in zip(shots[:own], flips, strict=False):
        weights, syndrome = main.weights.copy(), np.zeros(len(detectors), np.uint8)
        for herald in np.flatnonzero(shot):
            np.minimum.at(weights, *items[starts[herald] : starts[herald + 1]].T)
        peer.update_channel_probs(chances_of(weights * main.step_db))
        syndrome[main.check_of_detector[detectors]] = shot[detectors]
        elapsed, correction = timed(peer.decode, syndrome)
        peer_seconds += elapsed
        peer_wrong += (correction @ main.faults.flips % 2 != actual).any()
    speed = against(peer_seconds / own / (seconds / len(shots)), 20)
    print(f"| BP+OSD | {peer_wrong} of {own:,}, where we make {wrong[:own].sum()} | {speed} |")


if __name__ == "__main__":
    parts = {"readout": report_readout, "heralds": report_heralds}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part](sized(100_000, 400))

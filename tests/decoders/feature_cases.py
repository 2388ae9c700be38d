"""A graph-like circuit and one with hyperedges, on which each feature is tried."""

from functools import cache

import pytest

from bench.codes.circuits import bicycle_circuit
from bench.priors import with_readout
from bench.workloads import with_erasure
from gpudecode import CascadeDecoder, WindowedDecoder
from tests import cases

CASCADE = "gpudecode-cascade"
KINDS = {
    "graph": lambda rounds, p=0.004: with_readout(cases.surface_circuit(3, p, rounds), 0.02),
    "hyperedges": lambda rounds, p=0.001: with_readout(bicycle_circuit(18, rounds, p), 0.02),
}
POSTSELECTED = [0, 5]
both_kinds = pytest.mark.parametrize("kind", KINDS)


@cache
def circuit_of(kind, feature=None):
    circuit = KINDS[kind](24 if feature == "windows" else 2)
    return with_erasure(circuit, 0.01) if feature == "heralds" else circuit


@cache
def decoder_of(kind, feature=None, threads=1):
    if feature == "windows":
        return WindowedDecoder(circuit_of(kind, feature), strong_decoder=CASCADE, threads=threads)
    return CascadeDecoder(circuit_of(kind, feature), threads=threads)


def shots_of(circuit, count):
    return circuit.compile_detector_sampler(seed=1).sample(count, separate_observables=True)


def failures(predictions, flips):
    return int((predictions != flips).any(axis=1).sum())

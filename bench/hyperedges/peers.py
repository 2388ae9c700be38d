"""Other decoders for hyperedges: pip install ldpc relay-bp tesseract-decoder chromobius."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import stim

from bench import contenders
from bench.timing import Contender
from bench.workloads import Packed, unpacked
from gpudecode.model.faults import Faults
from gpudecode.model.hypergraph.bases import split_bases
from gpudecode.model.stim_model import StimModel
from gpudecode.model.weights import chances_of


class OneBasis:
    """The detectors of the observed basis, and each column's whole chance. It is far faster."""

    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        faults = StimModel.of(dem).faults()
        bases = split_bases(faults)
        self._kept = bases.main.detectors if bases else np.ones(dem.num_detectors, bool)
        columns = np.append(self._kept, np.ones(dem.num_observables, bool))
        merged = Faults.merging(self._kept.sum(), faults.symptoms[:, columns], faults.weight_db)
        self.checks, self.chances = merged.detectors.T.tocsr(), chances_of(merged.weight_db)
        self.flips = merged.symptoms[:, merged.num_detectors :].T.tocsr()

    def events(self, shots: Packed) -> Packed:
        return np.ascontiguousarray(unpacked(shots, len(self._kept))[:, self._kept])

    def model(self) -> stim.DetectorErrorModel:
        targets = zip(self.checks.T.tolil().rows, self.flips.T.tolil().rows, strict=True)
        return stim.DetectorErrorModel(
            "\n".join(
                " ".join([f"error({p})", *(f"D{k}" for k in checks), *(f"L{k}" for k in flips)])
                for p, (checks, flips) in zip(self.chances, targets, strict=True)
            )
        )


def lsd(basis: OneBasis) -> Contender:
    import ldpc

    decoder = ldpc.BpLsdDecoder(
        basis.checks,
        error_channel=list(basis.chances),
        max_iter=5,
        bp_method="minimum_sum",
        ms_scaling_factor=0.75,
        schedule="parallel",
        lsd_order=0,
    )
    return Contender(
        lambda shots: [decoder.decode(shot) for shot in shots],
        basis.events,
        lambda found: np.array(found) @ basis.flips.T % 2,
    )


def relay(basis: OneBasis) -> Contender:
    import relay_bp

    decoder = relay_bp.RelayDecoderF32(
        basis.checks,
        basis.chances,
        gamma0=0.1,
        pre_iter=80,
        num_sets=100,
        set_max_iter=60,
        stop_nconv=1,
    )
    return Contender(decoder.decode_batch, basis.events, lambda found: found @ basis.flips.T % 2)


def tesseract(basis: OneBasis) -> Contender:
    own = contenders.tesseract(basis.model(), beam=5)
    return replace(own, prepare=lambda shots: basis.events(shots).view(bool))


def chromobius(dem: stim.DetectorErrorModel) -> Contender:
    import chromobius

    return Contender(
        chromobius.compile_decoder_for_dem(dem).predict_obs_flips_from_dets_bit_packed,
        predictions=lambda found: unpacked(found, dem.num_observables),
    )


def installed(dem: stim.DetectorErrorModel, *, is_colour_code: bool) -> dict[str, Contender]:
    basis = OneBasis(dem)
    makers: dict[tuple[str, str], Callable[[], Contender]] = {
        ("BP+LSD", "ldpc"): lambda: lsd(basis),
        ("Relay", "relay_bp"): lambda: relay(basis),
        ("Tesseract", "tesseract_decoder"): lambda: tesseract(basis),
    }
    if is_colour_code:
        makers["Chromobius", "chromobius"] = lambda: chromobius(dem)
    return {name: make() for (name, module), make in makers.items() if find_spec(module)}

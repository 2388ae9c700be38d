"""Our decoder and its peers, ready to race on packed shots."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymatching
import stim

from bench.timing import Contender
from bench.workloads import Packed, union_find_engine, unpacked
from gpudecode import CascadeDecoder, Decoder
from gpudecode.model.graph.decoding_graph import DecodingGraph


def soft_decoding(decoder: Decoder, gap: str = "bounded", max_gap_db: float = 20) -> Contender:
    return Contender(
        lambda shots: decoder.decode_soft(
            shots, gap=gap, max_gap_db=max_gap_db, bit_packed_shots=True
        ),
        predictions=lambda result: result.predictions,
    )


def soft_decoding_on_device(decoder: Decoder, gap: str, max_gap_db: float) -> Contender:
    """Without transfers. `decode_soft` returns only once the device has finished."""
    import cupy

    def upload(shots: Packed) -> object:
        on_device = cupy.asarray(shots)
        cupy.cuda.get_current_stream().synchronize()
        return on_device

    run = soft_decoding(decoder, gap, max_gap_db).run
    return Contender(run, upload, predictions=lambda result: result.predictions.get())


def one_thread(dem: stim.DetectorErrorModel, **options: Any) -> Decoder:
    return Decoder(dem, backend="cpu", threads=1, **options)


def cascade(dem: stim.DetectorErrorModel, effort: int = 1, threads: int | None = 1) -> Contender:
    """With its gap."""
    decoder = CascadeDecoder(dem, backend="cpu", threads=threads, effort=effort)
    return Contender(
        lambda shots: decoder.decode_soft(shots, bit_packed_shots=True),
        predictions=lambda result: result.predictions,
    )


def tesseract(dem: stim.DetectorErrorModel, beam: int) -> Contender:
    """With the detectors in their own order. Its default of many orders takes 20 times as long."""
    from tesseract_decoder import tesseract

    decoder = tesseract.TesseractConfig(
        dem=dem, det_beam=beam, det_orders=[list(range(dem.num_detectors))]
    ).compile_decoder()
    return Contender(
        decoder.decode_batch, lambda shots: unpacked(shots, dem.num_detectors).view(bool)
    )


def predicting(decoder: Any) -> Contender:
    return Contender(lambda shots: decoder.decode_batch(shots, bit_packed_shots=True))


def graph_of(dem: stim.DetectorErrorModel, **options: Any) -> DecodingGraph:
    return union_find_engine(dem, backend="cpu", **options).graph


def matching(dem: stim.DetectorErrorModel, *, correlated: bool = False) -> Contender:
    matcher = pymatching.Matching.from_detector_error_model(dem, enable_correlations=correlated)
    return Contender(
        lambda shots: matcher.decode_batch(
            shots, bit_packed_shots=True, enable_correlations=correlated
        )
    )


def matching_on_observed_basis(dem: stim.DetectorErrorModel) -> Contender:
    """PyMatching with the events that we skip cleared beforehand, outside the timing."""
    keep = np.packbits(graph_of(dem).decoded, bitorder="little")

    def clear_others(shots: Packed) -> Packed:
        return shots & keep

    return Contender(matching(dem).run, prepare=clear_others)

"""From a model and a device's shots to a fitted model."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray

from gpudecode import _native
from gpudecode.common.options import DecoderOptions
from gpudecode.common.progress import progress_bar
from gpudecode.fitting import anomalies
from gpudecode.fitting.equations import Equations
from gpudecode.fitting.result import FittedModel
from gpudecode.fitting.solving import Sample, solve
from gpudecode.model.circuits import circuit_model
from gpudecode.model.lists import Lists, first_of_equal_rows, one_in_each_row
from gpudecode.model.rates import rates_of_chances
from gpudecode.model.stim_model import StimModel
from gpudecode.shots.arrays import ShotShape, bad_value, byte_chunks, on_the_host, packed_width

_LEAST_CHANCE, _MOST_RATE = 1e-15, 10
_MOST_PAIRS = 1 << 22  # On a larger model, a detector is compared only with those that follow soon.
_CHUNK_DETECTORS = 1 << 24
_FEWEST_TO_BE_STUCK = 30  # Shots.
_CHANCE = re.compile(r"^(error(?:\[.*?\])?)\((.*?)\)", flags=re.M)

Packed = NDArray[np.uint8]


def fit_model(
    circuit_or_model: stim.Circuit | stim.DetectorErrorModel,
    shots: ArrayLike,
    bit_packed_shots: bool = False,
    *,
    show_progress: bool = False,
) -> FittedModel:
    """Learns the chances of a model's errors from detection events alone.

    With few shots the result stays near the given model. Errors that flip the same detectors
    cannot be told apart, so they keep their proportions.

    Args:
        circuit_or_model: It says which errors there are, and roughly how likely.
        shots: A row of detection events for each shot. A memory-mapped array is read in pieces.
        bit_packed_shots: Rows hold eight bits to a byte, lowest first, as in Stim.
        show_progress: Draws a bar on a terminal.

    >>> import gpudecode
    >>> device = gpudecode.six_layer_circuit(3, 0.004).compile_detector_sampler(seed=1)
    >>> fitted = gpudecode.fit_model(gpudecode.six_layer_circuit(3, 0.002), device.sample(20_000))
    >>> print(round(fitted.seen_rates.sum() / fitted.expected_rates.sum()))
    2
    """
    is_circuit = isinstance(circuit_or_model, stim.Circuit)
    model = circuit_model(circuit_or_model) if is_circuit else StimModel.of(circuit_or_model)
    return fit(model, shots, bit_packed_shots, show_progress)


def fit(model: StimModel, shots: Any, packed: bool, show_progress: bool) -> FittedModel:
    array, packed = ShotShape(model.num_detectors, 1, ()).batch(shots, packed=packed)
    if not len(array):
        raise ValueError("There are no shots to fit the model to. Give at least one.")
    given = _GivenErrors(model)
    events = _Events(on_the_host(array), packed, model.num_detectors, given.assumed)
    with progress_bar(3 * len(array), wanted=show_progress) as show:
        sizes = events.count_in_each_shot(lambda done: show(done, "finding busy shots"))
        by_events = np.bincount(sizes)
        is_busy = sizes >= anomalies.fewest_events_of_a_burst(by_events, given.errors, given.rates)
        equations = Equations(given.errors)
        halves, together = events.count_parities(
            equations.subsets, ~is_busy, lambda done: show(len(array) + done, "counting")
        )
        show(2 * len(array), "fitting")
        rates = solve(equations, given.rates, halves)
    count, fired = int((~is_busy).sum()), events.fired
    expected = anomalies.firing_rates(given.errors, given.rates)
    return FittedModel(
        given.with_rates(rates),
        count,
        np.abs(given.assumed - fired / count),
        np.abs(given.assumed - expected),
        anomalies.odd_detectors(fired, count, expected),
        *anomalies.unexplained_pairs(together, fired, count, given.errors),
        np.flatnonzero(is_busy),
        by_events,
    )


class _GivenErrors:
    """Errors with the same detectors are one. One that is likelier than not is assumed."""

    def __init__(self, model: StimModel) -> None:
        if model.has_conditional_chances(DecoderOptions()):
            raise ValueError(
                "The model's chances are conditional on its heralds, and only joint chances, as "
                "Stim has them, can be fitted. Give a model from Stim."
            )
        self._text = str(stim.DetectorErrorModel(model.text).flattened())
        chances = np.array([chance for _, chance in _CHANCE.findall(self._text)], np.float64)
        # The engine leaves out an impossible error, so each is given a chance first.
        possible = StimModel(_CHANCE.sub(r"\1(0.1)", self._text))
        detectors = possible.errors()[0][:, : model.num_detectors]
        self._is_likely, self._is_seen = chances > 0.5, np.diff(detectors.indptr) > 0
        if not np.minimum(chances, 1 - chances)[self._is_seen].any():
            raise ValueError(
                "The model has no errors that flip a detector, so there is nothing to fit. Is it "
                "the noiseless circuit? Give a noisy one: rough chances will do."
            )
        self.assumed = detectors.T @ self._is_likely.astype(np.int64) % 2
        self._own = rates_of_chances(np.minimum(chances, 1 - chances).clip(_LEAST_CHANCE)).clip(
            0, _MOST_RATE
        )
        firsts, self._group = first_of_equal_rows(detectors[self._is_seen])
        self.errors = detectors[self._is_seen][firsts]
        self.rates = np.bincount(self._group, self._own[self._is_seen]).astype(np.float64)

    def with_rates(self, rates: NDArray[np.float64]) -> stim.DetectorErrorModel:
        own = self._own.copy()
        own[self._is_seen] *= (rates / self.rates)[self._group]
        chances = (-np.expm1(-own.clip(0, _MOST_RATE)) / 2).clip(_LEAST_CHANCE)
        each = iter(np.where(self._is_likely, 1 - chances, chances).tolist())
        return stim.DetectorErrorModel(
            _CHANCE.sub(lambda found: f"{found[1]}({next(each)!r})", self._text)
        )


class _Events:
    """The shots, in pieces and without what the assumed errors flip."""

    def __init__(self, shots: Any, packed: bool, count: int, assumed: NDArray[np.int64]) -> None:
        self._shots, self._packed, self._count = shots, packed, count
        self._assumed = np.packbits(assumed, bitorder="little")
        self.fired = np.zeros(count, np.int64)  # By detector, in the shots that were kept.

    def count_in_each_shot(self, show: Callable[[int], None]) -> NDArray[np.int32]:
        sizes, fired = np.empty(len(self._shots), np.int32), np.zeros(self._count, np.int64)
        bits_in = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(1, np.uint8)
        for rows, piece in self._pieces(show):
            sizes[rows] = bits_in[piece].sum(axis=1)
            _native.count_odd_parities(piece, self._singles, fired)
        if not sizes.any():
            raise ValueError(
                "No detector fires in any shot, so there is nothing to learn from. Check that "
                "these are detection events from a noisy run, or give more shots."
            )
        if len(sizes) >= _FEWEST_TO_BE_STUCK and len(
            stuck := np.flatnonzero(fired > 0.95 * len(sizes))
        ):
            raise ValueError(
                f"Detector D{stuck[0]} fires in {fired[stuck[0]] / len(sizes):.0%} of the shots, "
                "which noise cannot do. Check that these are detection events and not "
                "measurements, and that the circuit's gates and sweep bits are the device's."
            )
        return sizes

    def count_parities(
        self, subsets: Lists, is_kept: NDArray[np.bool_], show: Callable[[int], None]
    ) -> tuple[list[Sample], NDArray[np.uint32]]:
        """For the even and the odd shots. Also how often each two detectors fire together."""
        counts, shots = np.zeros((2, len(subsets.starts) - 1), np.int64), [0, 0]
        together = np.zeros(
            (self._count, max(1, min(self._count, _MOST_PAIRS // self._count))), np.uint32
        )
        for rows, piece in self._pieces(show):
            kept, before = piece[is_kept[rows]], sum(shots)
            _native.count_coincidences(kept, together)
            _native.count_odd_parities(kept, self._singles, self.fired)
            for half in 0, 1:
                own = np.ascontiguousarray(kept[(half + before) % 2 :: 2])
                _native.count_odd_parities(own, subsets, counts[half])
                shots[half] += len(own)
        return list(map(Sample, counts.astype(np.float64), shots)), together

    @property
    def _singles(self) -> Lists:
        return Lists.of_rows(one_in_each_row(np.arange(self._count), self._count))

    def _pieces(self, show: Callable[[int], None]) -> Iterator[tuple[slice, Packed]]:
        step = max(4096, _CHUNK_DETECTORS // self._count)
        for start in range(0, len(self._shots), step):
            for first, chunk in byte_chunks(self._shots[start : start + step], packed=self._packed):
                if not self._packed and chunk.max(initial=0) > 1:
                    raise bad_value(
                        start + first + int(np.argmax(chunk.max(axis=1) > 1)), packed=False
                    )
                piece = (
                    chunk[:, : packed_width(self._count)]
                    if self._packed
                    else np.packbits(chunk, 1, "little")
                )
                piece = piece ^ self._assumed
                piece[:, -1] &= (
                    0xFF >> -self._count % 8
                )  # Bits past the last detector mean nothing.
                yield slice(start + first, start + first + len(piece)), piece
            show(start + step)

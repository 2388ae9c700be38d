"""The public decoder for long experiments."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike

from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import DecoderOptions, check_choice, check_count, usable_cores
from gpudecode.decoders.base import BaseDecoder
from gpudecode.decoders.cascade import CascadeDecoder
from gpudecode.decoders.windows.hyperedges import HyperedgeScheduler
from gpudecode.decoders.windows.schedule import Scheduler
from gpudecode.decoders.windows.stream import WindowedResult, WindowedStream, empty_result, failure
from gpudecode.decoders.windows.timeline import FEWEST_PASSES, TimedModel
from gpudecode.engines.building import check_method
from gpudecode.engines.hypergraph_windows import engine_for_windows
from gpudecode.engines.strong import CASCADE, CORRELATED, OUR_CORRELATED
from gpudecode.model.circuits import circuit_model
from gpudecode.model.heralds import hearing_heralds
from gpudecode.model.model import Model, model_from_state
from gpudecode.model.stim_model import StimModel
from gpudecode.shots.arrays import ShotShape, beside, byte_chunks, on_the_host


@dataclass(frozen=True, kw_only=True)
class WindowOptions:
    commit_rounds: int | None = None
    buffer_rounds: int | None = None
    detector_rounds: Any = None
    strong_decoder: str | None = None
    method: str = "auto"
    effort: int = 1  # A CascadeDecoder's, if one was given as the strong decoder.
    gap: str = "bounded"
    max_gap_db: float = 20.0

    def settings(self, options: DecoderOptions) -> GapSettings:
        """Also checks the rest."""
        if options.backend == "cuda":
            raise ValueError('Windows are decoded on the CPU only. Use backend="cpu" or "auto".')
        for name in "commit_rounds", "buffer_rounds":
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least=int(name == "commit_rounds"))
        if self.strong_decoder is not None:
            check_choice(
                "strong_decoder", self.strong_decoder, (CASCADE, OUR_CORRELATED, CORRELATED)
            )
        check_method(self.method)
        if self.method != "auto" and self.strong_decoder != CASCADE:
            raise ValueError(f'method is the cascade\'s. Pass strong_decoder="{CASCADE}" with it.')
        return GapSettings(self.gap, self.max_gap_db, float(options.step_db))


class WindowedDecoder(BaseDecoder):
    """Decodes in overlapping windows of rounds, with a gap for each, on the CPU.

    It has `Decoder`'s constructors, with more options:
        commit_rounds: The rounds whose correction a window keeps.
        buffer_rounds: The rounds that it looks ahead. Both default to the rounds that a path
            as long as the graph-like distance can cross.
        detector_rounds: Each detector's time, a coordinate's index, or a function of a detector's
            coordinates. By default, time is found from the model.
        strong_decoder: "gpudecode-cascade", "gpudecode-correlated" or "pymatching-correlated". It
            decodes again the windows that have a gap within the bound. A `CascadeDecoder` stands
            for the first, with its effort and method. With the cascade, the model may have
            hyperedges, and then the cascade takes every window.
        method: The cascade's, if that is the strong decoder.
        gap: As in `Decoder.decode_soft`.
        max_gap_db: The bound, 20 by default.

    >>> import gpudecode
    >>> circuit = gpudecode.six_layer_circuit(3, 0.001, rounds=20)
    >>> decoder = gpudecode.WindowedDecoder(circuit)
    >>> decoder.decode_soft(circuit.compile_detector_sampler().sample(100)).gaps_db.shape
    (100, 6, 1)
    """

    _OWN_OPTIONS = tuple(field.name for field in fields(WindowOptions) if field.name != "effort")
    _without: Collection[str] = ()  # As in CpuBackend.
    backend = "cpu"

    @classmethod
    def _model_of(cls, circuit: stim.Circuit) -> StimModel:
        return circuit_model(circuit, stays_folded=True)

    def _build(self, model: Model, options: DecoderOptions, **own: Any) -> None:
        if isinstance(strong := own.get("strong_decoder"), CascadeDecoder):
            own |= {"strong_decoder": CASCADE, "effort": strong.effort}
            own.setdefault("method", strong._engine.options.method)
        chosen = WindowOptions(**own)
        self._settings = chosen.settings(options)
        given, commit, buffer = chosen.detector_rounds, chosen.commit_rounds, chosen.buffer_rounds
        whole = None
        if chosen.strong_decoder == CASCADE:
            probe = _probe_of(model, options)
            whole = engine_for_windows(probe, replace(options, method=chosen.method), chosen.effort)
        if chosen.strong_decoder and not whole:
            options = _hearing_heralds(model, chosen, options)
        timed = TimedModel(model, given, options, keeps_errors_whole=whole is not None)
        if commit is None or buffer is None:
            usual = timed.usual_window_size()
            commit, buffer = (usual if count is None else count for count in (commit, buffer))
        if callable(given):  # It may not pickle, and its rounds do.
            given = timed.probe.rounds.clip(0)
        self._source, self._options = model, options
        self._chosen = replace(
            chosen,
            commit_rounds=int(commit),
            buffer_rounds=int(buffer),
            detector_rounds=given if np.ndim(given) == 0 else np.array(given),
        )
        sizes = replace(options, method=chosen.method), int(commit), int(buffer)
        scheduler = (
            HyperedgeScheduler(*sizes, whole)
            if whole
            else Scheduler(*sizes, chosen.strong_decoder, chosen.effort)
        )
        self._schedule = scheduler.build(timed)
        self._shots = ShotShape(
            self._schedule.num_detectors, model.repetitions, model.boundary_nodes
        )
        self._num_observables = self._schedule.num_observables
        is_chosen = chosen.commit_rounds is not None or chosen.buffer_rounds is not None
        timed.warn_of_poor_windows(
            int(commit + buffer), is_chosen=is_chosen, whole=self._schedule.only_window
        )

    @property
    def num_windows(self) -> int:
        return len(self._schedule.rounds)

    @property
    def commit_rounds(self) -> int:
        return self._chosen.commit_rounds or 0

    @property
    def buffer_rounds(self) -> int:
        return self._chosen.buffer_rounds or 0

    def _predict(self, shots: Any, packed: bool, packs_predictions: bool) -> Any:
        predictions = np.zeros((len(shots), self.num_observables), np.uint8)
        settings = self._settings if self._chosen.strong_decoder else None
        self._run(shots, packed, settings, predictions, None, None, None)
        return self._handed_back(shots, predictions, packs_predictions)

    def decode_soft(
        self,
        shots: ArrayLike,
        *,
        gap: str | None = None,
        max_gap_db: float | None = None,
        bit_packed_shots: bool = False,
    ) -> WindowedResult:
        """Also gives each window's gaps. `gap` and `max_gap_db` default to the decoder's own."""
        settings = self._settings_with(gap, max_gap_db)
        array, packed = self._shots.batch(shots, packed=bit_packed_shots)
        predictions = np.zeros((len(array), self.num_observables), np.uint8)
        found = empty_result(predictions, self._schedule.rounds)
        self._run(
            array, packed, settings, predictions, found.gaps_db, found.growth_rounds, found.switched
        )
        return WindowedResult(*(beside(array, getattr(found, part.name)) for part in fields(found)))

    def stream(
        self, num_shots: int = 1, *, gap: str | None = None, max_gap_db: float | None = None
    ) -> WindowedStream:
        """Starts shots whose detectors come a piece at a time. Streams share only the graphs."""
        check_count("num_shots", num_shots, least=0)
        request = self._request(self._settings_with(gap, max_gap_db))
        return WindowedStream(self._schedule, request, int(num_shots), self._threads())

    def _settings_with(self, gap: str | None, max_gap_db: float | None) -> GapSettings:
        own = self._settings
        bound = own.max_gap_db if max_gap_db is None else max_gap_db
        return GapSettings(own.gap if gap is None else gap, bound, own.step_db)

    def _threads(self) -> int:
        return min(int(self._options.threads or usable_cores()), 1024)

    def _request(self, settings: GapSettings | None) -> Any:
        return self._schedule.walker.request(settings, self._settings.step_db, self._without)

    def _run(self, array: Any, packed: bool, settings: GapSettings | None, *results: Any) -> None:
        request, whole = self._request(settings), (0, self.num_detectors, 0, self.num_windows)
        for first, chunk in byte_chunks(on_the_host(array), packed=packed):
            flips, gaps, rounds, switched = (
                None if a is None else a[first : first + len(chunk)] for a in results
            )
            assert flips is not None
            cause, shot = self._schedule.walker.advance(
                request, None, chunk, packed, *whole, flips, gaps, rounds, switched, self._threads()
            )
            if cause:
                raise failure(cause, first + shot)

    def __getstate__(self) -> dict[str, Any]:
        source = self._source.state()
        return {"source": source, "options": asdict(self._options), "windows": asdict(self._chosen)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        source = model_from_state(state["source"])
        self._build(source, DecoderOptions(**state["options"]), **state["windows"])


def _probe_of(model: Model, options: DecoderOptions) -> Model:
    if isinstance(options.use_heralds, tuple):
        return model
    return model.shortened(lambda _, count: min(count, FEWEST_PASSES))[0]


def _hearing_heralds(
    model: Model, chosen: WindowOptions, options: DecoderOptions
) -> DecoderOptions:
    model = _probe_of(model, options)
    if chosen.strong_decoder == CORRELATED and model.heralds(options):
        raise ValueError(
            "The model has heralds, which PyMatching cannot take in windows. "
            f'Use strong_decoder="{OUR_CORRELATED}".'
        )
    return hearing_heralds(model, options)

"""Models and shots that reach every kernel, with ties, saturation, heralds, priors and tiles.

`selftest` takes them to a device. The tests show that they catch bugs planted in the kernels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cross_check import differences, probe_shots
from gpudecode.backends.protocol import CountRequest, Request
from gpudecode.cli.report import Maker, memory_circuit
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import GAPS, DecoderOptions, bound_steps, with_cascade
from gpudecode.engines.building import build_engine
from gpudecode.engines.calibration import calibration_of
from gpudecode.engines.cascade import CascadeEngine
from gpudecode.engines.counting import sampled
from gpudecode.engines.protocol import NativeEngine
from gpudecode.model.circuits import circuit_model
from gpudecode.model.layout import Calibration
from gpudecode.model.sampler import make_sampler
from gpudecode.model.stim_model import StimModel
from gpudecode.shots.arrays import packed_width
from gpudecode.shots.priors import changes_of

_BOUNDED = (("bounded", False),)


@dataclass(frozen=True)
class HardCase:
    name: str
    model: StimModel
    options: DecoderOptions
    shots: int
    kinds: tuple[tuple[str, bool], ...] = _BOUNDED  # Gaps, each with or without statistics.
    bound_db: float = 20
    has_priors: bool = False
    is_counted: bool = False  # Then the device also samples, packs and post-selects.

    @cached_property
    def engine(self) -> NativeEngine:
        engine = build_engine(self.model, self.options, warns=False)
        assert isinstance(engine, NativeEngine)
        if isinstance(engine, CascadeEngine):
            engine.calibration = made_up_calibration(engine)
        return engine

    def find_problem(self, make: Maker, scale: int) -> str | None:
        """Compares a back end with the CPU's plainest path."""
        engine, count, sampler = self.engine, scale * self.shots, make_sampler(self.model)
        plain = CpuBackend(engine.cpu.plan, threads=1, without=_native.SHORTCUTS)
        settings = GapSettings("bounded", 20, self.options.step_db)
        request = Request(calibration=engine.calibration)
        if isinstance(engine, CascadeEngine):
            shots = sampled(sampler, 1, range(count), 0).shots
            shots = np.ascontiguousarray(shots[:, : packed_width(engine.shots.num_detectors)])
            if self.has_priors:
                changes = changes_of(varied(engine.columns.weights, count), count, engine.columns)
                request = replace(request, priors=engine.priors_of(changes))
        else:
            shots = probe_shots(plain, count)
            request = replace(request, bound_steps=bound_steps(self.bound_db, settings.step_db))
        counting = CountRequest(
            sampler=sampler,
            seed=2,
            shots=range(count),
            settings=settings,
            details=True,
            stats=self.kinds[0][1],
            stages=engine.cpu.plan.has_stages,
            discarding=b"\x05",
            calibration=engine.calibration,
        )
        try:
            backend = make(engine.cpu)
            for at, (gap, stats) in enumerate(self.kinds):
                own, packs = replace(request, gap=gap, stats=stats), self.is_counted and at == 0
                if wrong := differences(backend, plain, own, shots, packs=packs):
                    return f"Wrong {', '.join(wrong)} for {self.name}, gap={gap}."
            if self.is_counted and backend.count(counting) != plain.count(counting):
                return f"Wrong counts for {self.name}."
        except Exception as error:  # Whatever a driver raises belongs in the report.
            return f"{type(error).__name__} for {self.name}: {error}"
        return None


@cache
def hard_cases() -> list[HardCase]:
    def memory(distance: int, p: float, rounds: int | None = None) -> StimModel:
        return circuit_model(memory_circuit(distance, p, rounds))

    def cascade(effort: int, **changes: Any) -> DecoderOptions:
        return with_cascade(replace(plain, **changes), True, effort)

    plain = DecoderOptions(backend="cpu")
    coarse, correlated = replace(plain, step_db=50.0), replace(plain, correlated=True)
    every = (*((gap, True) for gap in GAPS), *_BOUNDED)  # Statistics switch some shortcuts off.
    distances = (*_BOUNDED, ("cluster", False))
    erased, two_bases = _with_heralds(memory(3, 0.008), " ^ "), _two_bases()
    beliefs = cascade(1, method="hypergraph")
    return [
        HardCase("d=3", memory(3, 0.005), plain, 100, every, is_counted=True),
        HardCase("ties", memory(5, 0.005), coarse, 40, every),
        HardCase("correlations", memory(5, 0.005), correlated, 20, every),
        HardCase("heralds", erased, replace(plain, use_heralds=True), 30, every[:1]),
        HardCase("d=11", memory(11, 0.005), plain, 6, every),  # It outgrows shared memory.
        HardCase("a ring of 6", _ring(6), plain, 8, distances, 40),
        HardCase("a ring of 401", _ring(401), plain, 4, distances, 400),
        HardCase("the cascade", memory(3, 0.006), cascade(1), 200, is_counted=True),
        HardCase("the cascade on quiet shots", memory(5, 0.002), cascade(1), 100),
        HardCase("the cascade with ties", memory(5, 0.007), cascade(2, step_db=1.0), 40),
        HardCase("the cascade on busy shots", memory(5, 0.015), cascade(1), 20),
        HardCase("the ensemble", _mostly_quiet(), cascade(2), 40),
        HardCase("the cascade with heralds", erased, cascade(2), 60),
        HardCase("the cascade with priors", erased, cascade(2), 60, has_priors=True),
        HardCase("the cascade with tiles", memory(3, 0.006, 45), cascade(1), 16),
        HardCase("tiles and priors", memory(5, 0.0015, 60), cascade(1), 6, has_priors=True),
        HardCase("hyperedges", two_bases, cascade(2), 20),
        HardCase("hyperedges with ties", _colour(5, 5, 0.003), replace(beliefs, step_db=3.0), 30),
        HardCase("hyperedges with heralds", _with_heralds(two_bases, " "), cascade(1), 30),
        HardCase("hyperedges with priors", two_bases, cascade(1), 30, has_priors=True),
        HardCase("hyperedges with tiles", _colour(3, 400, 0.002), beliefs, 6),
        HardCase("wide hyperedges", _wide(), beliefs, 8),
    ]


def made_up_calibration(engine: CascadeEngine) -> Calibration:
    """Every term of it shows in the gaps, and it takes no trial shots."""
    usual = calibration_of(None, engine._most_gaps_db(), engine.cpu.layout.step_db)
    ceiling = usual.fields["easy_ceiling"]
    fields = {"rival_slope": 70_000, "floor": ceiling // 20, "ceiling": 2 * ceiling}
    fields |= {"per_doubt": 3000 * ceiling, "per_size": 70_000, "easy_per_size": 20_000}
    fields |= {"near_gap": ceiling // 2, "for_near_rival": ceiling // 5}
    offsets = np.arange(len(usual.offsets), dtype=np.int32) // 7
    return Calibration(usual.fields | fields, usual.most_gaps, offsets)


def varied(usual: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """In three shots of four, some weights are lighter, heavier, erased or barred."""
    rng = np.random.default_rng(count)
    factors = rng.choice([1, 0, 0.5, 0.9, 1.6, np.inf], (count, len(usual)), p=[0.9, *[0.02] * 5])
    factors[::4] = 1
    with np.errstate(invalid="ignore"):
        sizes = np.nan_to_num(np.abs(usual) * factors, posinf=np.inf)
    return np.asarray(np.copysign(sizes, usual))


def _with_heralds(model: StimModel, joiner: str) -> StimModel:
    """Some errors get a herald, and some of those are then likelier than not."""
    errors = [one for one in stim.DetectorErrorModel(model.text).flattened() if one.type == "error"]
    targets = [str(one).partition(") ")[2] for one in errors]
    lines = [model.text]
    for at, own in enumerate([own for own in targets if "^" not in own][::3]):
        herald = f"D{model.num_detectors + at}"
        lines += [
            f"error(0.02) {herald}",
            f"error({0.02 if at % 4 else 0.05}) {herald}{joiner}{own}",
        ]
    return StimModel("\n".join(lines))


def _colour(distance: int, rounds: int, p: float) -> StimModel:
    noise = {"after_clifford_depolarization": p, "before_measure_flip_probability": p}
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=distance, rounds=rounds, **noise
    )
    return StimModel.of(circuit.detector_error_model())


def _wide(checks: int = 70) -> StimModel:
    """With errors of over 32 checks, a check of over 64 errors, and over 64 observables."""
    rng, lines = np.random.default_rng(0), []
    for at in range(210):
        own = {*rng.choice(checks, 36 if at % 15 == 0 else 3, replace=False).tolist()}
        named = " ".join(f"D{k}" for k in sorted(own | {0} if at % 2 else own))
        lines.append(f"error({rng.choice([0.02, 0.04])}) {named} L{at % 70}")
    return StimModel("\n".join(lines))


def _mostly_quiet() -> StimModel:
    """One noisy corner fills the third stage, and the rest is too quiet for beliefs."""
    ends = "D0 L0", "D0 D1", "D1 D2", "D0 D2", "D2", "D1"
    lines = [f"error({0.1 + at / 100}) {own}" for at, own in enumerate(ends)]
    return StimModel("\n".join([*lines, *(f"error(1e-5) D{at} D{at + 1}" for at in range(2, 600))]))


def _ring(size: int) -> StimModel:
    """Its logical loop lies in the bulk, and one of its errors is likelier than not."""
    lines = [f"error(0.3) D{at - 1} D{at}" for at in range(1, size)]
    return StimModel("\n".join([*lines, f"error(0.6) D0 D{size - 1} L0"]))


def _two_bases(size: int = 64) -> StimModel:
    """Two cyclic codes, with errors on three checks of either, or of both."""
    shapes = [(0, 1, 3), (0, 4, 9), (0, 6, 13), (0, 8, 18)]
    lines = []
    for at, shape in product(range(size), shapes):
        own, other = (" ".join(f"D{(at + k) % size + first}" for k in shape) for first in (0, size))
        own += " L0" * (at < 8 and shape[1] == 1)
        lines += [f"error(0.004) {own}", f"error(0.004) {other}", f"error(4e-5) {own} {other}"]
    return StimModel("\n".join(lines))

"""Models and shots that reach every kernel, with ties, saturation, heralds, priors and tiles.

`selftest` takes them to a device. The tests show that they catch bugs planted in the kernels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cross_check import differences, probe_shots
from gpudecode.backends.protocol import CountRequest, Request
from gpudecode.cli import hard_models as models
from gpudecode.cli.report import Maker, memory_circuit
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import GAPS, DecoderOptions, bound_steps, with_cascade
from gpudecode.engines.building import build_engine
from gpudecode.engines.calibration import calibration_of
from gpudecode.engines.cascade import CascadeEngine
from gpudecode.engines.counting import sampled
from gpudecode.engines.protocol import NativeEngine
from gpudecode.model.circuits import circuit_model
from gpudecode.model.hypergraph.plan import HypergraphPlan
from gpudecode.model.layout import Calibration
from gpudecode.model.sampler import make_sampler
from gpudecode.model.stim_model import StimModel
from gpudecode.shots.arrays import packed_width
from gpudecode.shots.priors import changes_of

_BOUNDED = (("bounded", False),)
_BLIND: tuple[tuple[str, int], ...] = (
    ("belief_turns", 0),
    ("noise", 6),
    ("searches_exactly", 1),
    ("most_passes", 8),
)
_BLIND += ("skips_second_stage", 0), ("doubt_bound", 200), ("correlated_bound", 200)
_FEW_CANDIDATES = ("candidates", 1), ("candidates_per_violation", 0), ("first_iterations", 2)
_GROWING = *_FEW_CANDIDATES, ("first_iterations", 1), ("most_searches", 1)


@dataclass(frozen=True)
class HardCase:
    name: str
    model: StimModel
    options: DecoderOptions
    shots: int
    kinds: tuple[tuple[str | None, bool], ...] = _BOUNDED  # Gaps, each with or without statistics.
    bound_db: float = 20
    has_priors: bool = False
    weakened: tuple[tuple[str, int], ...] = ()  # Changes to the schedule, so that rare paths count.
    rare_shots: tuple[int, ...] = ()  # Numbers of sampled shots that are known to meet a rare tie.
    is_counted: bool = False  # Then the device also samples, packs and post-selects.

    @cached_property
    def engine(self) -> NativeEngine:
        engine = build_engine(self.model, self.options, warns=False)
        assert isinstance(engine, NativeEngine)
        if isinstance(engine, CascadeEngine):
            engine.calibration = made_up_calibration(engine)
        plan, changes = engine.cpu.plan, dict(self.weakened)
        if changes and isinstance(plan, HypergraphPlan):
            main = plan.main._replace(schedule=plan.main.schedule._replace(**changes))
            engine.cpu = CpuBackend(replace(plan, main=main))
        elif changes and (cascade := engine.cpu.graph_plan.cascade):
            cascade.schedule = cascade.schedule._replace(**changes)
            engine.cpu = CpuBackend(plan)
        return engine

    def hard_shots(self, request: Request, count: int) -> tuple[NDArray[np.uint8], Request]:
        """In thirds: with errors chosen evenly, as they come, and the least sure of many."""
        engine, even = self.engine, count // 3
        drawn = max(min(12 * count, count + 2000), 1 + max(self.rare_shots, default=0))
        shots = sampled(make_sampler(self.model), 1, range(drawn), 0).shots
        shots = np.ascontiguousarray(shots[:, : packed_width(engine.shots.num_detectors)])
        shots[:even] = probe_shots(engine.cpu, even)
        if self.has_priors:
            assert isinstance(engine, CascadeEngine)
            changes = changes_of(varied(engine.columns.weights, drawn), drawn, engine.columns)
            request = replace(request, priors=engine.priors_of(changes))
        gaps_db = engine.cpu.decode(shots, request).gaps_db.min(axis=1)
        gaps_db[: 2 * even] = 0
        gaps_db[list(self.rare_shots)] = -1
        rows = np.random.default_rng(0).permutation(np.argsort(gaps_db, kind="stable")[:count])
        return shots[rows], request.of_shots(rows)

    def find_problem(self, make: Maker, scale: int) -> str | None:
        """Compares a back end with the CPU's plainest path."""
        engine, count, sampler = self.engine, scale * self.shots, make_sampler(self.model)
        plain = CpuBackend(engine.cpu.plan, threads=1, without=_native.SHORTCUTS)
        settings = GapSettings("bounded", 20, self.options.step_db)
        bound = 0 if engine.calibration else bound_steps(self.bound_db, settings.step_db)
        request = Request(
            gap="bounded", bound_steps=bound, packed_shots=True, calibration=engine.calibration
        )
        shots, request = self.hard_shots(request, count)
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
    erased, two_bases = models.with_heralds(memory(3, 0.008), " ^ "), models.two_bases()
    beliefs = cascade(1, method="hypergraph")
    return [
        HardCase("d=3", memory(3, 0.005), plain, 100, every, is_counted=True),
        HardCase("ties", memory(5, 0.005), coarse, 40, every),
        HardCase("correlations", memory(5, 0.005), correlated, 20, every),
        HardCase(
            "heralds", erased, replace(plain, use_heralds=True), 60, (*_BOUNDED, (None, False))
        ),
        HardCase("d=11", memory(11, 0.005), plain, 6, every),  # It outgrows shared memory.
        HardCase("a ring of 6", models.ring(6), plain, 30, distances, 40),
        HardCase("a ring of 401", models.ring(401), plain, 4, distances, 400),
        HardCase("the cascade", memory(3, 0.006), cascade(1), 60, is_counted=True),
        HardCase("quiet shots", memory(5, 0.002), cascade(1), 40),
        HardCase("busy shots", memory(5, 0.015), cascade(1), 20),
        HardCase("the cascade with ties", memory(3, 0.006), cascade(1, step_db=2.0), 100),
        HardCase("the cascade with heralds", erased, cascade(2), 90),
        HardCase("the cascade with priors", erased, cascade(2), 60, has_priors=True),
        HardCase("the ensemble", models.mostly_quiet(), cascade(2), 60, has_priors=True),
        HardCase("a weak ensemble", memory(3, 0.01), cascade(2, step_db=2.0), 80, weakened=_BLIND),
        HardCase("many partners", models.many_partners(), cascade(1), 40, weakened=_BLIND),
        HardCase("tiles", memory(3, 0.006, 45), cascade(1), 12),
        HardCase("tiles with priors", memory(5, 0.0015, 60), cascade(1), 4, has_priors=True),
        HardCase("patches", models.patches(), cascade(1), 40),
        HardCase("hyperedges", two_bases, cascade(2), 20),
        HardCase(
            "hyperedges with ties", models.colour(5, 5, 0.003), replace(beliefs, step_db=3.0), 150
        ),
        HardCase("hyperedges with heralds", models.with_heralds(two_bases, " "), cascade(2), 30),
        HardCase("hyperedges with priors", two_bases, cascade(1), 90, has_priors=True),
        HardCase(
            "hyperedges with tiles",
            models.colour(3, 400, 0.003),
            beliefs,
            15,
            weakened=_FEW_CANDIDATES,
        ),
        HardCase("regions", models.colour(3, 400, 0.003), beliefs, 6, weakened=_FEW_CANDIDATES),
        HardCase("a wide check", models.dense(), cascade(2, method="hypergraph"), 30),
        HardCase(
            "a wide error",
            models.random(150, 400, 34, 5),
            beliefs,
            9,
            weakened=_GROWING,
            rare_shots=(5, 6, 257),
        ),
        HardCase(
            "tied rivals",
            models.random(40, 210, 3, 1),
            cascade(2, method="hypergraph"),
            9,
            weakened=(("candidates", 200), ("most_searches", 1)),
            rare_shots=(170, 250, 252),
        ),
        HardCase(
            "tied classes",
            models.repetition(),
            cascade(2, step_db=2.0),
            9,
            weakened=(*_BLIND, ("sure_gap", 1000), ("searches_exactly", 0)),
            rare_shots=(78, 164, 204),
        ),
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

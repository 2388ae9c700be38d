"""The longest launch of a full chunk, modelled for a T4. No GPU is used. Targets in brackets."""

from __future__ import annotations

from bench.gpu_model.devices import DEVICES
from bench.gpu_model.measure import Case, ModelledChunk, engine_of, workload_of
from bench.size import sized
from bench.timing import against

CASES = (
    *(Case(d, p) for d in (5, 11, 17, 25) for p in (0.0001, 0.001, 0.004, 0.008, 0.01)),
    *(Case(11, p, rounds=rounds) for p in (0.0001, 0.002, 0.01) for rounds in (100, 3000)),
    *(Case(11, p, gap) for p in (0.001, 0.01) for gap in ("cluster", "extra")),
    *(Case(d, p, correlated=True) for d in (5, 11) for p in (0.001, 0.01)),
    *(Case(d, p, effort=1) for d in (5, 11) for p in (0.001, 0.005, 0.01)),
    *(Case(name) for name in ("pm_toric_d5", "floquet_k66")),
    *(Case(name, effort=k) for name in ("tess_colour_d5", "tess_bb_72_noisier") for k in range(3)),
    *(Case("bicycle", p, effort=k) for p in (0.0001, 0.005, 0.01) for k in (0, 1)),
    Case("tess_bb_144_noisier", effort=1),
    Case("sycamore_d5_r05", effort=1),
)
_MOST_CYCLES = sized(4_000_000, 100_000)  # To run on the model, as the host expects them.


def report(case: Case) -> None:
    """Runs a few waves on one multiprocessor, and scales each launch up to the host's size."""
    device, workload = DEVICES["T4"], workload_of(case)
    own = ModelledChunk(device, engine_of(workload, case), case.request)
    first = next(step.warps for step in own.steps if step.warps)
    wave = first.wave(own.whole, own.room)
    cells = [case, f"{own.rows:,}", against(own.rows / wave, 1)]
    if own.rows <= wave:
        print("|", " | ".join(map(str, cells)), "| One wave | |", flush=True)
        return
    waves = max(1, min(own.rows // wave, _MOST_CYCLES // first.cycles, 16))
    count = -(-waves * wave // device.multiprocessors)
    spilled = own.decode(workload.draw(count)[0])["spilled_shots"]
    longest = 0.0
    starts = [launch for launch in own.runtime.launches if launch.first_ticket == 0]
    for step, launch in zip(own.steps, starts, strict=False):
        if not step.warps or not launch.shots:
            continue
        in_time = step.warps.shots_in_time(own.whole, own.room)
        taken = min(in_time, own.rows * launch.shots / count) / step.warps.wave(own.whole, own.room)
        for_a_wave = launch.cycles / max(1, launch.shots / launch.resident_warps)
        if taken > 1:
            longest = max(longest, taken * for_a_wave / device.clock_ghz / 1e9)
    cells += [against(longest, 0.3, at_most=True), f"{spilled / count:.1%}"]
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    print("| Case | Shots in a chunk | Waves | Longest launch of several waves, s | Spilled |")
    for one in sized(CASES, CASES[:1]):
        report(one)

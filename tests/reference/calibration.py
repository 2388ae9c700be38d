"""From what a cascade has found to its gaps, in plain Python."""

import math

from gpudecode import _native


def calibrated(calibration, found, evidence):
    """In steps. The doubt in `evidence` is None for an easy shot."""
    rule, (doubt, size) = calibration.fields, evidence
    if doubt is None:
        missed = rule["easy_ceiling"] - rule["easy_per_size"] * size // 2**16
    else:
        fall = rule["per_doubt"] * math.isqrt(doubt) + rule["per_size"] * size
        missed = rule["ceiling"] - fall // 2**16
        if min(found, default=math.inf) < rule["near_gap"]:
            missed -= rule["for_near_rival"]
    gaps = []
    for gap, most in zip(found, calibration.most_gaps.tolist(), strict=True):
        of_rival = rule["rival_slope"] * gap // 2**16 if gap < most else most
        own = min(of_rival, max(rule["floor"], min(missed, rule["widest"])))
        if own < most < _native.FAR:
            own += int(calibration.offsets[own >> rule["offset_shift"]])
        gaps.append(math.inf if most == _native.FAR else min(own, most))
    return gaps

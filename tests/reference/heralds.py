"""The rule that finds heralds, in plain Python."""

import itertools
import math
from collections import Counter, defaultdict

from tests.reference.union_find import odd_ones

ALONE = ((), ())


def total(*parts):
    return tuple(odd_ones(itertools.chain(*side)) for side in zip(*parts, strict=True))


def standing_apart(errors):
    candidates, others = set(), set()
    for _, parts in errors:
        for ends, flips in parts:
            if len(ends) != 1 or flips:
                others.update(ends)
            elif sum(bool(part[0]) for part in parts) > 1:
                candidates.update(ends)
    return candidates - others


def is_wide(remainders):
    return any(len(ends) > 1 for ends, _ in remainders)


def is_one_gate(remainders):
    if len(remainders) > 16 or set(remainders) == {ALONE}:
        return False
    if len(remainders) == 3 and ALONE in remainders and is_wide(remainders):
        return True
    return all(total(a, b) in remainders for a, b in itertools.combinations(remainders, 2))


def is_link_of_chain(remainders):
    if len(remainders) != 3 or ALONE not in remainders:
        return False
    a, b = (set(rest[0]) for rest in remainders if rest != ALONE)
    return bool(a & b and a - b and b - a)


def find_heralds(errors, num_detectors):
    errors = [(p, parts) for p, parts in errors if p]
    apart, chances, remainders = standing_apart(errors), Counter(), defaultdict(Counter)
    listings = Counter(end for _, parts in errors for ends, _ in parts for end in ends)
    for p, parts in errors:
        chances[total(*parts)] += p
    for symptoms, p in chances.items():
        for detector in symptoms[0]:
            remainders[detector][total(symptoms, ((detector,), ()))] += p
    candidates = {
        detector: own
        for detector, own in remainders.items()
        if detector in apart
        or (listings[detector] <= 48 and is_one_gate(own) and all(e or not f for e, f in own))
    }
    has_distance_two = len({ends for ends, _ in chances}) < len(chances)

    def is_sure(detector):
        own, share = candidates[detector], len(apart) / num_detectors
        is_telling = 2 * len(candidates) > num_detectors or len(own) > 4
        if is_link_of_chain(own) or (detector not in apart and not (is_wide(own) and is_telling)):
            return False
        others = {rest: p for rest, p in own.items() if rest != ALONE}
        if any(2 * chances[rest] < p for rest, p in others.items()):
            return True
        is_even = ALONE in own and all(abs(p / own[ALONE] - 1) < 0.01 for p in others.values())
        is_erasure = is_even and is_one_gate(own)
        if has_distance_two:
            mirrors = all(abs(chances[rest] / p - 1) < 0.01 for rest, p in others.items())
            return (is_erasure and not mirrors) or share > 2 / 3
        return is_erasure or len(own) <= 4 or share > 1 / 3

    rivals = {
        d: {e for ends, _ in own for e in ends} & set(candidates) for d, own in candidates.items()
    }
    rank = {d: (is_sure(d), -len(rivals[d])) for d in candidates}
    found = {
        d
        for d in candidates
        if (
            2 * len(candidates) > num_detectors
            or d in apart
            or is_wide(candidates[d])
            or all(rest == ALONE or rest in chances for rest in candidates[d])
        )
        and all(
            rank[d] > rank[other] or (rank[d] == rank[other] and rank[d][0] and d in apart)
            for other in rivals[d]
        )
    }
    return found if any(rank[d][0] for d in found) else set()


def are_conditional(errors, heralds):
    alone, others = Counter(), defaultdict(list)
    for p, parts in errors:
        ends = total(*parts)[0]
        for herald in heralds.intersection(ends) if p else ():
            if len(ends) == 1:
                alone[herald] += p
            else:
                others[herald].append(p)
    likeliest = {herald: max(chances) for herald, chances in others.items()}
    coins = sum(math.isclose(p, 0.5) and 2 * alone[h] < p for h, p in likeliest.items())
    return 4 * coins >= len(others) > 0 and max(likeliest.values()) <= 0.5

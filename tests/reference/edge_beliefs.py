"""Belief propagation on a matching graph in plain Python, one shot at a time."""

from collections import defaultdict

from tests.reference.union_find import BOUNDARY


def either(a, b):
    """About -log(exp(-a) + exp(-b)), with 22.2 units to a nat."""
    return min(a, b) - (max(0, 89 - abs(a - b)) ** 2 + 256 >> 9)


def gathered(weights, least, others):
    """The least weight and its place, or those given, and the weight of any of the others."""
    place = None
    for at, weight in enumerate(weights):
        others = either(others, max(least, weight))
        if weight < least:
            least, place = weight, at
    return least, place, others


def shortened_lengths(cascade, edges, events, heralded):
    """By edge's key, for those of `edges` that beliefs make shorter."""
    schedule = cascade.schedule

    def belief(weight):
        return min(2000, weight * schedule.units_per_step + 32768 >> 16)

    usual, partners, touching = (
        {e[:3]: e.length for e in edges},
        defaultdict(list),
        defaultdict(list),
    )
    for way, fault in cascade.fault_of.items():
        for own, other in [way, way[::-1]] if len(way) == 2 and set(way) <= set(usual) else ():
            partners[own].append((other, belief(cascade.weights[fault])))
    alone = {key: belief(cascade.weights[cascade.fault_of[key,]]) for key in usual}
    prior = {key: belief(length) for key, length in usual.items()}
    for key, length in heralded.items():
        if belief(length) < alone[key]:
            alone[key], prior[key] = belief(length), min(prior[key], belief(length))
    given = dict(prior)
    for key in usual:
        for end in set(key[:2]) - {BOUNDARY}:
            touching[end].append(key)
    said, told = defaultdict(int), defaultdict(int)
    likeliest, without_it = {}, dict(prior)

    def from_checks(key):
        return said[key, key[0]] + said[key, key[1]]

    for turn in range(schedule.belief_turns):
        side = (schedule.belief_turns - turn) % cascade.num_sides
        own = [key for key in usual if cascade.side[key[1]] == side]
        for key in own if turn else ():
            weights = [told[other, key] + weight for other, weight in partners[key]]
            least, place, without_it[key] = gathered(weights, alone[key], 4000)
            likeliest[key] = None if place is None else partners[key][place][0]
            prior[key] = either(without_it[key], least)
        for check in 2 * sorted(end for end in touching if cascade.side[end] == side):
            heard = [prior[key] + from_checks(key) - said[key, check] for key in touching[check]]
            least, _, others = gathered(map(abs, heard), 500, 589)
            others = max(0, others)
            of_all = max(0, either(others, least) - either(0, others + least))
            negatives = (check in events) + sum(one < 0 for one in heard)
            for key, one in zip(touching[check], heard, strict=True):
                size = others if abs(one) == least else of_all
                said[key, check] = size * (-1) ** (negatives - (one < 0))
        for key in own:
            for other, _ in partners[key]:
                rest = without_it[key] if likeliest.get(key) == other else prior[key]
                told[key, other] = from_checks(key) - either(0, from_checks(key) + rest)
    lengths = {}
    for key, length in usual.items():
        unlikely = -either(0, -min(prior[key] + from_checks(key), 2000))
        mixed = 5 * unlikely + 9 * max(0, prior[key]) >> 4
        own_length = 2 + 2 * (mixed * schedule.steps_per_unit >> 9)
        if mixed + 20 < given[key] and own_length < length:
            lengths[key] = own_length
    return lengths

"""The cascade for graph-like models in plain Python, on top of the other references."""

import copy
import math
from collections import Counter, defaultdict
from typing import NamedTuple

from tests.reference import union_find
from tests.reference.edge_beliefs import shortened_lengths
from tests.reference.union_find import BOUNDARY, INF, Forest, odd_ones

MASK = 2**64 - 1
MOST_CLASSES = 6


def mixed(value):
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & MASK
    value = (value ^ value >> 27) * 0x94D049BB133111EB & MASK
    return value ^ value >> 31


class Explanations:
    """`faults` has each fault's detectors and observables, and `weights` its weight."""

    def __init__(self, faults, weights):
        self.faults, self.weights, self.kept, self.at_best = faults, weights, [], 0

    @property
    def best(self):
        return self.kept[self.at_best]

    def weight(self, chosen):
        return sum(self.weights[fault] for fault in chosen)

    def flips(self, chosen):
        return odd_ones(k for fault in chosen for k in self.faults[fault][1])

    def consider(self, chosen):
        classes = [self.flips(one) for one in self.kept] + [self.flips(chosen)]
        at = classes.index(classes[-1])
        if at == MOST_CLASSES:
            rivals = [(self.weight(one), k) for k, one in enumerate(self.kept) if k != self.at_best]
            at = max(rivals)[1]
        if at < len(self.kept) and self.weight(self.kept[at]) <= self.weight(chosen):
            return
        if not self.kept or self.weight(chosen) < self.weight(self.best):
            self.at_best = at
        self.kept[at : at + 1], self.is_changed = [chosen], True

    def merge(self, base, other):
        forest, pieces = Forest(), defaultdict(set)
        for fault in base ^ other:
            for detector in self.faults[fault][0]:
                forest.join(fault, -1 - detector)
        for fault in sorted(base ^ other):
            pieces[forest.root(fault)].add(fault)
        merged = base
        for piece in pieces.values():
            if self.weight(base ^ piece) < self.weight(base):
                merged = merged ^ piece
        self.consider(merged)
        for piece in filter(self.flips, pieces.values()):
            self.consider(merged ^ piece)

    def add(self, chosen):
        self.is_changed = False
        for at in range(len(self.kept)):
            self.merge(self.kept[at], chosen)
        self.consider(chosen)
        for at in range(MOST_CLASSES):
            if self.is_changed and at < len(self.kept) and at != self.at_best:
                self.merge(self.best, self.kept[at])


def share_of(gap, parts, whole):
    return gap if gap == INF else gap * parts // whole


def joint_gap(believed, second, agrees, bound):
    if agrees and min(believed, second) > bound:
        return INF
    return max(0, min(believed, bound) + (1 if agrees else -1) * (min(second, bound) * 3 // 10))


class Outcome(NamedTuple):
    prediction: list
    gaps: list  # As they were found, in steps.
    stage: int
    evidence: tuple
    correction: list  # Keys of edges.


class Cascade:
    """`model` is a reweighting.Model. The schedule, in steps, and the tiling are the decoder's."""

    def __init__(self, dem, model, schedule, tiling):
        self.model, self.schedule = model, schedule
        self.layers, self.tiles = (array.tolist() for array in tiling)
        component, covered = model.graph.component, model.graph.decoded | model.first.decoded
        whole = union_find.Graph(dem, model.step_db, False, model.p)
        self.graph = whole.keeping({component[node] for node in covered})
        self.place = {edge[:3]: at for at, edge in enumerate(self.graph.edges)}
        self._find_faults()
        self._choose_sides()

    def _find_faults(self):
        p, place = self.model.p, self.place
        pairs = {
            (a, b): chance
            for (a, b), chance in self.model.joint.items()
            if a in place and b in place and place[a] < place[b]
        }
        ways = {(key,): min(p[key], 1 - p[key]) for key in place}
        for (key,), chance in ways.items():
            shared = sum(together for pair, together in pairs.items() if key in pair)
            ways[key,] = max(chance - shared, chance / 100)
        ways |= dict(sorted(pairs.items()))
        chances, self.fault_of = Counter(), {}
        for way, chance in ways.items():
            ends = odd_ones(end for key in way for end in key[:2] if end != BOUNDARY)
            symptoms = ends, odd_ones(k for key in way for k in key[2])
            chances[symptoms] += chance
            self.fault_of[way] = list(chances).index(symptoms)
        self.faults, self.faults_of = list(chances), defaultdict(list)
        for fault, (ends, _) in enumerate(self.faults):
            for end in ends:
                self.faults_of[end].append(fault)
        # A certain error is never absent, so the fault of its absence has no chance.
        odds = [1 / min(max(chance, 1e-300), 0.5) - 1 for chance in chances.values()]
        self.weights = [
            max(1, math.floor(10 * math.log10(x) / self.model.step_db + 0.5)) for x in odds
        ]

    def _choose_sides(self):
        """Each component in turn, the observed first, goes opposite most of its partners."""
        component, partners, sign = self.graph.component, defaultdict(list), Counter()
        for way in self.fault_of:
            for a, b in [way, way[::-1]] if len(way) == 2 else ():
                partners[component[a[1]]].append(component[b[1]])
        order = sorted(
            self.graph.decoded, key=lambda node: (node not in self.model.graph.decoded, node)
        )
        for own in dict.fromkeys(component[node] for node in order if component[node] in partners):
            sign[own] = -1 if sum(sign[other] for other in partners[own]) > 0 else 1
        self.num_sides = 1 + (-1 in sign.values())
        self.side = {
            node: int(self.num_sides == 2 and sign[component[node]] >= 0) for node in order
        }

    def decode(self, fired):
        """The prediction, the gaps found in steps, the stage and the evidence."""
        first = (
            self.model.shot(fired, with_first_pass=False)
            if self.schedule.sifts_whole_shots
            else None
        )
        if first and min(first.cluster, default=INF) > self.schedule.plain_bound:
            return first.prediction, [INF] * len(first.prediction), 1, (None, 0)
        if len(self.tiles) > 1:
            return self.in_tiles(fired)
        return self.later_stages(fired, first, self.graph.edges, self.graph.observables)[:4]

    def in_tiles(self, fired):
        graph, observed, outcomes = self.graph, self.model.graph, []
        correction = [edge[:3] for edge in union_find.Clusters(graph, fired).correction()]
        for low, high in self.tiles:
            nodes = {node for node in graph.decoded if low <= self.layers[node] < high}
            wanted = {k for node in nodes for edge in graph.touching[node] for k in edge.flips}
            if low == 0:
                wanted |= {k for edge in observed.edges if edge.v == BOUNDARY for k in edge.flips}
            nodes.add(BOUNDARY)
            inside = [key for key in correction if set(key[:2]) <= nodes]
            events = set(odd_ones(end for key in inside for end in key[:2])) - {BOUNDARY}
            own, first = events ^ graph.flipped_detectors, None
            if self.schedule.plain_bound >= 0:
                first = self.model.shot(own, with_first_pass=False)
                if min((first.cluster[k] for k in wanted), default=INF) > self.schedule.plain_bound:
                    continue
            edges = [edge for edge in graph.edges if set(edge[:2]) <= nodes]
            outcomes.append(self.later_stages(own, first, edges, wanted))
            correction = [
                key for key in correction if key not in inside or key[1] not in observed.decoded
            ] + outcomes[-1].correction
        flips = set(odd_ones(k for key in correction for k in key[2])) ^ graph.flipped_observables
        events = (set(fired) ^ graph.flipped_detectors) & observed.decoded
        return (
            [int(k in flips) for k in graph.observables],
            [min((one.gaps[k] for one in outcomes), default=INF) for k in graph.observables],
            max((one.stage for one in outcomes), default=1),
            (max(one.evidence[0] for one in outcomes), len(events)) if outcomes else (None, 0),
        )

    def later_stages(self, fired, first, edges, wanted):
        """`first` is the first stage's shot, if there was one. Beliefs keep to `edges`."""
        schedule, model = self.schedule, self.model

        def gaps_of(shot, bound=schedule.correlated_bound):
            return [g if g <= bound and k in wanted else INF for k, g in enumerate(shot.cluster)]

        def correction_of(shot):
            return [edge[:3] for edge in shot.correction()]

        least = min(gaps_of(first, schedule.plain_bound)) if first else INF
        events = (set(fired) ^ model.graph.flipped_detectors) & model.graph.decoded
        evidence = max(0, schedule.plain_bound - least), len(events)
        shot, believed = model.shot(fired), {}
        gaps = [share_of(gap, 4, 5) for gap in gaps_of(shot)]
        leans = gaps_of(shot, schedule.doubt_bound)
        is_doubtful = min(leans, default=INF) < INF or (
            first and first.prediction != shot.prediction
        )
        if not (schedule.skips_second_stage or (is_doubtful and schedule.most_passes)):
            stage = 1 + bool(model.first.edges)
            return Outcome(shot.prediction, gaps, stage, evidence, correction_of(shot))
        if schedule.belief_turns:
            believed = shortened_lengths(self, edges, *self.hear(fired)[:2])
            shot, second = model.shot(fired, False, believed), shot
            second = shot if schedule.skips_second_stage else second
            agree = [a == b for a, b in zip(shot.prediction, second.prediction, strict=True)]
            both = list(zip(gaps_of(shot), gaps_of(second), agree, strict=True))
            gaps = [share_of(joint_gap(*one, schedule.correlated_bound), 3, 5) for one in both]
            joint = [joint_gap(*one, schedule.doubt_bound) for one in both]
            if min(joint, default=INF) > schedule.belief_bound:
                return Outcome(shot.prediction, gaps, 3, evidence, correction_of(shot))
            leans = [share_of(gap, 3, 10) for gap in joint]
        most = min(schedule.most_passes, 4 + max(1, len(events)) * schedule.passes_per_event)
        for done, (found, flips) in enumerate(self.passes(fired, believed), start=1):
            if done < 4:
                continue
            chosen, prediction, margins = self.choose(found, flips, shot.prediction, leans)
            own, settled = self.weigh(prediction, margins, shot.prediction, leans, done)
            if settled * most >= schedule.sure_gap * (most - done):
                break
        ways = {fault: way for way, fault in reversed(self.fault_of.items())}
        keys = odd_ones(
            key for fault in chosen for key in ways[fault] if key[1] in model.graph.decoded
        )
        gaps = [gap if new == INF else new for gap, new in zip(gaps, own, strict=True)]
        return Outcome(prediction, gaps, 3, evidence, list(keys))

    def choose(self, found, flips, earlier, leans):
        """The lightest explanation, with its prediction and its margins."""
        most = self.schedule.doubt_bound * 3 // 10 if self.schedule.belief_turns else 0
        weighed = []
        for one in found.best, *found.kept:
            bits = [int(k in set(found.flips(one)) ^ flips) for k in self.graph.observables]
            lean = sum(min(leans[k], most) for k, bit in enumerate(bits) if bit != earlier[k])
            weighed.append((found.weight(one) + lean, one, bits))
        least, chosen, prediction = min(weighed, key=lambda row: row[0])
        margins = [
            min((weight - least for weight, _, bits in weighed if bits[k] != bit), default=INF)
            for k, bit in enumerate(prediction)
        ]
        return chosen, prediction, margins

    def weigh(self, prediction, margins, earlier, earlier_gaps, passes):
        schedule, gaps, settled = self.schedule, [], INF
        for k, gap in enumerate(earlier_gaps):
            loops = [e.length for e in self.model.graph.edges if e.v == BOUNDARY and k in e.flips]
            margin, agrees = min([margins[k], *loops]), prediction[k] == earlier[k]
            if agrees and gap == INF and margin >= schedule.margin_bound:
                gaps.append(INF)
                continue
            gap = min(gap, schedule.doubt_bound)
            most = max(gap, schedule.doubtful_gap + gap // 3) if agrees else schedule.doubtful_gap
            gaps.append(min(share_of(margin, 2, 3), most))
            unseen = gap + schedule.margin_per_pass * passes
            margin = min(margin if margin < INF else unseen, schedule.margin_bound)
            settled = min(settled, max(0, margin + (gap if agrees else -gap)) * 9 // 20)
        return gaps, settled

    def hear(self, fired):
        """The events, the lengths that heralds shorten, and what is flipped besides."""
        fired, flips, updated = self.model.hear(fired)
        usual = {edge[:3]: edge.length for edge in self.graph.edges}
        heralded = {key: n for key, n in updated.items() if n < usual.get(key, 0)}
        events = (fired ^ self.graph.flipped_detectors) & self.graph.decoded
        return events, heralded, flips ^ self.graph.flipped_observables

    def passes(self, fired, believed=()):
        """Yields the explanations after each pass, and what is flipped besides."""
        events, heralded, flips = self.hear(fired)
        usual, weights = {edge[:3]: edge.length for edge in self.graph.edges}, list(self.weights)
        for key, length in heralded.items():
            weights[self.fault_of[key,]] = min(weights[self.fault_of[key,]], length)
        found, corrections = Explanations(self.faults, weights), [[], []]
        for number in range(self.schedule.most_passes):
            own = number % self.num_sides
            lengths = {key: usual[key] for key in usual if events & set(key[:2])} | heralded
            updates = [
                (key, union_find.length_of(p, self.model.step_db))
                for first_choice in set(corrections[0] + corrections[1]) - set(heralded)
                for key, p in self.model.partners[first_choice].items()
            ]
            is_believed = self.schedule.belief_turns and number % 4 < 2
            for key, length in dict(believed).items() if is_believed else updates:
                if length < usual.get(key, 0):
                    lengths[key] = min(length, lengths.get(key, length))
            graph = copy.copy(self.graph)
            graph.decoded = {node for node in graph.decoded if self.side[node] == own}
            graph.edges = [
                edge._replace(length=max(2, lengths[edge[:3]] + self.noise(at, number)))
                if edge[:3] in lengths
                else edge
                for at, edge in enumerate(graph.edges)
            ]
            clusters = union_find.Clusters(graph._index(), events ^ graph.flipped_detectors)
            corrections[own] = [edge[:3] for edge in clusters.correction()]
            if number + 1 >= self.num_sides:
                found.add(self.lifted(corrections[0] + corrections[1], weights))
            if number == 3 and self.schedule.searches_exactly:
                weight, few = min(self.explanations(events, 3), default=(INF, ()))
                if few and weight < found.weight(found.best):
                    found.add(frozenset(few))
            yield found, flips

    def explanations(self, events, most):
        """All those by up to `most` faults, each as its weight and its sorted faults."""
        if not events:
            yield 0, ()
        elif len(events) <= 4 * most:
            for fault in self.faults_of[min(events)]:
                for weight, rest in self.explanations(
                    events ^ set(self.faults[fault][0]), most - 1
                ):
                    yield weight + self.weights[fault], tuple(sorted((fault, *rest)))

    def noise(self, edge, number):
        centered = sum(mixed(number << 32 | edge).to_bytes(8, "little")[:4]) - 510
        return 2 * (centered * self.schedule.noise * 222 + 2**15 >> 16) * (number >= 2)

    def lifted(self, keys, weights):
        def weight(*way):
            return weights[self.fault_of[way]]

        left, faults = set(keys), []
        pairs = [(a, b) for a in keys for b in keys if (a, b) in self.fault_of]
        for cost, a, b in sorted((weight(a, b) - weight(a) - weight(b), a, b) for a, b in pairs):
            if cost < 0 and {a, b} <= left:
                left -= {a, b}
                faults.append(self.fault_of[a, b])
        return frozenset(odd_ones(faults + [self.fault_of[key,] for key in left]))

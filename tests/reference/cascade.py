"""The cascade for graph-like models in plain Python, on top of the other references."""

import copy
import math
from collections import Counter, defaultdict

from tests.reference import union_find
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

    def margin(self, k):
        own = k in self.flips(self.best)
        rivals = [self.weight(one) for one in self.kept if (k in self.flips(one)) != own]
        return min(rivals, default=INF) - self.weight(self.best)


class Cascade:
    """`model` is a reweighting.Model. The schedule, in steps, is the one that the decoder chose."""

    def __init__(self, dem, model, schedule):
        self.model, self.schedule = model, schedule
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
            if a in place and b in place and place[a] < place[b] and max(p[a], p[b]) <= 0.5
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
        self.faults = list(chances)
        odds = [(1 - min(chance, 0.5)) / min(chance, 0.5) for chance in chances.values()]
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
        schedule, model = self.schedule, self.model
        shot, first, stage = model.shot(fired, with_first_pass=False), None, 1
        if schedule.plain_bound >= 0:
            first = shot.prediction
            if min(shot.cluster, default=INF) > schedule.plain_bound:
                return first, [INF] * len(first), 1, (None, 0)
        shortfall = 0 if first is None else schedule.plain_bound - min(shot.cluster)
        events = (set(fired) ^ model.graph.flipped_detectors) & model.graph.decoded
        evidence = shortfall, len(events)
        if model.first.edges:
            shot, stage = model.shot(fired), 2
        second = [gap if gap <= schedule.correlated_bound else INF for gap in shot.cluster]
        is_doubtful = min(second, default=INF) < INF or first not in (None, shot.prediction)
        if not (is_doubtful and schedule.most_passes):
            gaps = [gap if gap == INF else gap * 4 // 5 for gap in second]
            return shot.prediction, gaps, stage, evidence
        for done, (found, flips) in enumerate(self.passes(fired), start=1):
            if done < 4:
                continue
            prediction, gaps, settled = self.weigh(found, flips, shot.prediction, second, done)
            left = schedule.most_passes - done
            if settled * schedule.most_passes >= schedule.sure_gap * left:
                break
        return prediction, gaps, 3, evidence

    def weigh(self, found, flips, second_prediction, second_gaps, passes):
        flipped, schedule = set(found.flips(found.best)) ^ flips, self.schedule
        prediction, gaps, settled = [int(k in flipped) for k in self.graph.observables], [], INF
        for k, gap in enumerate(second_gaps):
            loops = [e.length for e in self.model.graph.edges if e.v == BOUNDARY and k in e.flips]
            margin, agrees = min([found.margin(k), *loops]), prediction[k] == second_prediction[k]
            if agrees and gap == INF and margin >= schedule.margin_bound:
                gaps.append(INF)
                continue
            gap = min(gap, schedule.correlated_bound)
            most = max(gap, schedule.doubtful_gap + gap // 3) if agrees else schedule.doubtful_gap
            gaps.append(most if margin == INF else min(margin * 2 // 3, most))
            unseen = gap + schedule.margin_per_pass * passes
            margin = min(margin if margin < INF else unseen, schedule.margin_bound)
            settled = min(settled, max(0, margin + (gap if agrees else -gap)) * 9 // 20)
        return prediction, gaps, settled

    def passes(self, fired):
        """Yields the explanations after each pass, and what is flipped besides."""
        fired, flips, updated = self.model.hear(fired)
        usual = {edge[:3]: edge.length for edge in self.graph.edges}
        heralded = {key: n for key, n in updated.items() if n < usual.get(key, 0)}
        weights = list(self.weights)
        for key, length in heralded.items():
            weights[self.fault_of[key,]] = min(weights[self.fault_of[key,]], length)
        events = (fired ^ self.graph.flipped_detectors) & self.graph.decoded
        found, corrections = Explanations(self.faults, weights), [[], []]
        for number in range(self.schedule.most_passes):
            own = number % self.num_sides
            lengths = {key: usual[key] for key in usual if events & set(key[:2])} | heralded
            for first_choice in set(corrections[0] + corrections[1]) - set(heralded):
                for key, p in self.model.partners[first_choice].items():
                    length = union_find.length_of(p, self.model.step_db)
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
            corrections[own] = [
                e[:3] for e in union_find.Clusters(graph._index(), fired).correction()
            ]
            if number + 1 >= self.num_sides:
                found.add(self.lifted(corrections[0] + corrections[1], weights))
            yield found, flips ^ self.graph.flipped_observables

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

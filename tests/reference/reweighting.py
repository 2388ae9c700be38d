"""Correlated decoding and heralds in plain Python, on top of the plain reference."""

import itertools
from collections import defaultdict

from tests.reference import union_find as reference
from tests.reference.heralds import are_conditional, find_heralds
from tests.reference.union_find import BOUNDARY, key_of, odd_chance, odd_ones


def rejoined(parts, known):
    """While two parts add up to an edge that the model has, the first such pair becomes it."""
    for i, j in itertools.combinations(range(len(parts)), 2):
        total = tuple(odd_ones(a + b) for a, b in zip(parts[i], parts[j], strict=True))
        if len(total[0]) in (1, 2) and key_of(total) in known:
            return rejoined([*parts[:i], total, *parts[i + 1 : j], *parts[j + 1 :]], known)
    return parts


class Model:
    def __init__(
        self,
        dem,
        step_db=0.1,
        skip_unobserved=True,
        correlated=True,
        heralds=None,
        for_cascade=False,
    ):
        def rare(p):
            """The cascade assumes a likely error, and correlates its absence."""
            return min(p, 1 - p) if for_cascade else p

        self.step_db = step_db
        errors = list(reference.errors_of(dem))
        self.heralds = find_heralds(errors, dem.num_detectors) if heralds is None else set(heralds)
        conditional = are_conditional(errors, self.heralds)
        known = {key for p, parts in errors if p for key in reference.edges_of(parts)}
        self.p, self.joint = defaultdict(float), defaultdict(float)
        self.total, self.with_herald = defaultdict(float), defaultdict(lambda: defaultdict(float))
        for p, parts in errors:
            keys = reference.edges_of(parts)
            if correlated and any(ends for ends, _ in parts):
                keys = [key_of(part) for part in rejoined(parts, known) if part[0]]
            heralds = [key for key in keys if key[1] in self.heralds and p]
            for key in heralds or keys:
                self.p[key] = odd_chance(self.p[key], p)
            for _, herald, _ in heralds:
                self.total[herald] = 1 if conditional else self.total[herald] + p
                for key in (key for key in keys if key not in heralds):
                    so_far = self.with_herald[herald][key]
                    self.with_herald[herald][key] = (
                        odd_chance(so_far, p) if conditional else so_far + p
                    )
            for a, b in itertools.permutations(keys, 2) if correlated and p and not heralds else ():
                if a != b:
                    self.joint[a, b] = odd_chance(self.joint[a, b], rare(p))
        if correlated and not self.joint:
            self.__init__(dem, step_db, skip_unobserved, False, self.heralds, for_cascade)
            return
        for herald, chances in self.with_herald.items():
            for key, p in chances.items():
                cancelling = min(
                    max(0 if conditional else p * (self.total[herald] - p), 1e-15), 0.25
                )
                self.p[key] = odd_chance(self.p[key], cancelling)

        self.graph = reference.Graph(dem, step_db, skip_unobserved, self.p)
        self.partners = defaultdict(dict)
        for (a, b), together in self.joint.items():
            if all(0 < rare(self.p[key]) <= 0.5 and key[1] != BOUNDARY for key in (a, b)):
                self.partners[a][b] = min(0.5, rare(self.p[b]) + 0.5 * together / rare(self.p[a]))
        component = self.graph.component
        observed = {component[edge.v] for edge in self.graph.edges if edge.flips}
        telling = {
            component[a[1]]
            for a, partners in self.partners.items()
            if any(component[b[1]] in observed for b in partners)
        }
        self.first = reference.Graph(dem, step_db, False, self.p).keeping(telling)

    def hear(self, fired):
        """The detectors and the observables with the heralds' flips, and the lengths updated."""
        fired, flips, lengths = set(fired), set(), {}
        for herald in (fired ^ self.graph.flipped_detectors) & self.heralds:
            for key, p in self.with_herald[herald].items():
                chance = odd_chance(self.p[key], min(1, p / self.total[herald]))
                if self._update(lengths, key, chance) > 2 and (chance > 0.5) != (self.p[key] > 0.5):
                    fired ^= set(key[:2]) - {BOUNDARY}
                    flips ^= set(key[2])
        return fired, flips, lengths

    def _update(self, lengths, key, p):
        length = reference.length_of(min(p, 1 - p), self.step_db)
        lengths[key] = min(length, lengths.get(key, length))
        return length

    def shot(self, fired, with_first_pass=True, shortened=()):
        fired, flips, lengths = self.hear(fired)
        for key, length in dict(shortened).items():
            lengths[key] = min(length, lengths.get(key, length))
        usual = set(self.first.edges if with_first_pass else ())
        for edge in reference.Clusters(self.first.shortened(lengths), fired).correction():
            if edge in usual:  # An edge that a herald shortened makes no updates.
                for key, p in self.partners[edge[:3]].items():
                    self._update(lengths, key, p)
        graph = self.graph.shortened(lengths)
        graph.flipped_observables = graph.flipped_observables ^ flips
        return reference.Shot(graph, fired)

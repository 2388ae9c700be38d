"""The cascade for models with hyperedges in plain Python: one shot at a time, with sets."""

import copy
from collections import defaultdict
from types import SimpleNamespace

from tests.reference.cascade import mixed
from tests.reference.union_find import INF, Forest, odd_ones


def saturated(value):
    return max(-128, min(127, value))


def times(value, in_128ths):
    return value * in_128ths + 64 >> 7


class Part:
    """Each column's checks, observables and weight, and a schedule in steps."""

    def __init__(self, planned):
        tables, self.schedule = planned.tables, SimpleNamespace(**planned.fields())
        self.checks = [sorted(row) for row in tables.checks.tolil().rows]
        self.flips = [set(row) for row in tables.faults.flips.tolil().rows]
        self.rows = [sorted(row) for row in tables.checks.T.tolil().rows]
        self.weights, self.width = tables.weights.tolist(), tables.faults.flips.shape[1]
        self.check_of_detector = tables.check_of_detector.tolist()
        self.tiles, self.buffer, self.cut = tables.tiles.tolist(), INF, INF

    def tile(self, low, buffer, cut, high):
        """The columns that start in these checks, cut off at their end. Also the first of them."""
        own = copy.copy(self)
        columns = [at for at, checks in enumerate(self.checks) if low <= checks[0] < high]
        own.checks = [[check - low for check in self.checks[at] if check < high] for at in columns]
        own.flips, own.weights = ([one[at] for at in columns] for one in (self.flips, self.weights))
        first = sum(checks[0] < low for checks in self.checks)
        own.rows = [[at - first for at in row if at >= first] for row in self.rows[low:high]]
        own.buffer, own.cut = buffer - low, cut - low
        return own, first

    def solve(self, fired, updates=()):
        """The chosen columns or None, the gaps, the number of searches, and the most disbelief."""
        events = {self.check_of_detector[detector] for detector in fired} - {-1}
        chosen, gaps, searches, disbeliefs = set(), [INF] * self.width, 0, []
        for low, buffer, cut, high in self.tiles:
            tile, first = self.tile(low, buffer, cut, high)
            left = {check - low for check in events ^ self.syndrome(chosen) if low <= check < high}
            own = [(at - first, new) for at, new in updates if 0 <= at - first < len(tile.checks)]
            found, own_gaps, own_searches = (shot := Shot(tile, left, own)).solve()
            if found is None:
                break
            chosen |= {first + at for at in found if tile.checks[at][0] < tile.buffer}
            gaps, searches = list(map(min, gaps, own_gaps)), max(searches, own_searches)
            disbeliefs += shot.disbeliefs.values()
        else:
            if self.tiles:
                return chosen, gaps, searches, max(disbeliefs, default=None)
        shot = Shot(self, events, updates)
        return *shot.solve(), max(shot.disbeliefs.values(), default=None)

    def belief(self, weight):
        return max(1, min(100, weight * self.schedule.units_per_step + 32768 >> 16))

    def syndrome(self, columns):
        return set(odd_ones(check for column in columns for check in self.checks[column]))

    def flipped(self, columns):
        return set(odd_ones(k for column in columns for k in self.flips[column]))


class Shot:
    def __init__(self, part, events, updates):
        self.part, self.schedule, self.weights = part, part.schedule, list(part.weights)
        self.events = events
        for column, weight in updates:
            self.weights[column] = min(self.weights[column], weight)
        self.priors = [part.belief(weight) for weight in self.weights]
        self.posteriors = list(self.priors)

    def restart(self, number):
        """Returns the decision, and the checks that each iteration left unsatisfied."""
        self.number, messages, biases, unsatisfied = number, defaultdict(int), None, []
        beliefs, schedule = self.posteriors, self.schedule
        for _ in range(schedule.restart_iterations if number else schedule.first_iterations):
            if number:
                before, biases = biases, [self.bias(at, number) for at in range(len(beliefs))]
                for at, bias in enumerate(biases):
                    heard = saturated(beliefs[at] - before[at]) if before else 0
                    beliefs[at] = saturated(bias + heard)
            for check, row in enumerate(self.part.rows):
                heard = [saturated(beliefs[at] - messages[check, at]) for at in row]
                first, second = sorted([32 if len(row) > 1 else 127] * 2 + [*map(abs, heard)])[:2]
                negatives = (check in self.events) + sum(one < 0 for one in heard)
                for at, own in zip(row, heard, strict=True):
                    size = times(second if abs(own) == first else first, schedule.scaling)
                    beliefs[at] = saturated(own + size * (-1) ** (negatives - (own < 0)))
                    messages[check, at] = beliefs[at] - own
            decided = [at for at, belief in enumerate(beliefs) if belief < 0]
            unsatisfied.append(self.events ^ self.part.syndrome(decided))
            if not unsatisfied[-1]:
                break
        return decided, unsatisfied

    def bias(self, column, restart):
        hashed, prior = mixed(column + 1), self.priors[column]
        strength = min((79 * restart + hashed ^ hashed >> 8) & 127, 115) - 31
        return saturated(prior + times(saturated(self.posteriors[column] - prior), strength))

    def key(self, column):
        checks = self.part.checks[column]
        pull = 4 * min(len(checks), 12) - 8 * len(self.events.intersection(checks))
        noise = (mixed(self.number << 32 | column) >> 60) - 8 if self.number else 0
        usual = max(self.priors[column] // 2 + pull, -12)
        return usual + (self.posteriors[column] >> 1) + noise, column

    def regions(self, unsatisfied):
        """Each is its first and last violated check, its candidates, and its violations."""
        easy, reach, found = self.schedule.easy_iterations, self.schedule.reach, []
        late = unsatisfied[easy] | unsatisfied[-1]
        left, first = late | (unsatisfied[easy - 1] if easy else set()), 0
        end = min(self.part.buffer + reach, len(self.part.rows))
        left = {check for check in left if check < end}
        while left if easy else first < end:
            first = min(left) if easy else first
            own = {check for check in left if check <= first + 2 * reach}
            if not easy or len(own) >= 3 or own & late:
                more = self.schedule.candidates_per_violation * len(own)
                wanted = self.schedule.candidates + more
                last = max(own) if easy else min(first + 2 * reach, end - 1)
                found.append((first, last, wanted << bool(own & unsatisfied[-1]), len(own)))
            left, first = left - own, first + 2 * reach + 1
        return found

    def solve(self):
        """The chosen columns or None, each observable's gap, and the number of searches."""
        schedule, sure = self.schedule, [INF] * self.part.width
        self.disbeliefs = {}  # By region, as its latest search left it.
        if not self.events and schedule.easy_iterations:
            return set(), sure, 0
        decided, unsatisfied = self.restart(0)
        self.chosen, lightest, weights = set(decided), defaultdict(lambda: INF), []
        is_easy = not unsatisfied[-1] and len(unsatisfied) <= schedule.easy_iterations
        if is_easy or not schedule.most_searches or not (doubtful := self.regions(unsatisfied)):
            return self.chosen, sure, 0
        violations, least = max(region[3] for region in doubtful), dict.fromkeys(doubtful, INF)
        while True:
            margins = [self.improve(decided, *one[:3]) for one in doubtful]
            if None in margins:
                return None, sure, 0
            weights.append(self.weight(self.chosen))
            has_settled = not unsatisfied[-1] or not schedule.easy_iterations
            rival = schedule.rival_margin
            most = INF if has_settled else rival // 2 + 2 * rival // (violations + 1)

            def gap(margin, most=most):
                return min(
                    most, margin if margin == INF else margin * 30 // (32 + min(violations, 12))
                )

            flipped, gaps = self.part.flipped(self.chosen), []
            for k in range(self.part.width):
                lightest[k, k in flipped] = weights[-1]
                rival = min(lightest[k, k not in flipped], *(weights[-1] + m[k] for m in margins))
                lightest[k, k not in flipped] = rival
                gaps.append(gap(max(0, rival - weights[-1])))
            for one, own in zip(doubtful, margins, strict=True):
                least[one] = min([least[one], *own])
            doubtful = [
                one
                for one in doubtful
                if gap(least[one]) < schedule.sure_margin or self.disbeliefs[one[0]] >= 200
            ]
            is_stale = weights.count(weights[-1]) > schedule.patience
            if not doubtful or is_stale or len(weights) == schedule.most_searches:
                return self.chosen, gaps, len(weights)
            decided, unsatisfied = self.restart(len(weights))

    def weight(self, columns):
        return sum(self.weights[column] for column in columns)

    def improve(self, decided, first, last, wanted):
        """Searches one region. Returns its margins, or None if nothing explains it."""
        part, checks = self.part, range(first - self.schedule.reach, last + self.schedule.reach + 1)
        own = [at for at, its in enumerate(part.checks) if its[0] in checks]
        unexplained = self.events ^ part.syndrome(self.chosen)
        touched, added = unexplained.intersection(checks), []
        more = [
            *sorted(self.chosen.intersection(own)),
            *sorted(set(decided).intersection(own)),
            *sorted(own, key=self.key)[: wanted << bool(self.number)],
        ]
        while True:
            added = list(dict.fromkeys(added + more))
            touched.update(check for column in added for check in part.checks[column])
            target = unexplained & touched ^ part.syndrome(self.chosen.intersection(added))
            basis, forest, clusters = Basis(part, added), Forest(), defaultdict(set)
            for column in added:
                for check in part.checks[column]:
                    forest.join(check, part.checks[column][0])
            for check in touched:
                clusters[forest.root(check)].add(check)
            frontiers = [
                {column for check in cluster for column in part.rows[check]}.difference(added)
                for cluster in clusters.values()
                if basis.solve(target & cluster) is None
            ]
            if not all(frontiers):
                return None
            if not (more := sorted({min(one, key=self.key) for one in frontiers}, key=self.key)):
                break
        best, margins = Descent(self, basis, added, target).run()
        self.chosen = self.chosen.difference(added) | best
        self.disbeliefs[first] = sum(max(0, self.posteriors[column]) for column in best)
        return margins


class Basis:
    """Those of these columns that no earlier ones add up to."""

    def __init__(self, part, columns):
        self.part, self.by_lead, self.columns = part, {}, []
        for column in columns:
            left, used = self.reduce(part.checks[column])
            if left:
                self.by_lead[max(left)] = left, used ^ {column}
                self.columns.append(column)

    def reduce(self, checks):
        left, used = set(checks), set()
        while left and max(left) in self.by_lead:
            its_checks, its_columns = self.by_lead[max(left)]
            left, used = left ^ its_checks, used ^ its_columns
        return left, used

    def solve(self, checks):
        left, used = self.reduce(checks)
        return None if left else used


class Descent:
    def __init__(self, shot, basis, added, target):
        self.shot, self.part, self.basis, self.takes = shot, shot.part, basis, len(added)
        self.chosen = basis.solve(target)
        self.others = [column for column in added if column not in basis.columns]

    def cycle(self, at):
        return self.basis.solve(self.part.checks[self.others[at]]) | {self.others[at]}

    def take(self, at):
        cycle = self.cycle(at)
        lost, self.chosen = min(cycle & self.chosen), self.chosen ^ cycle
        self.basis = Basis(self.part, {*self.basis.columns, self.others[at]} - {lost})
        self.others[at] = lost

    def descend(self, may_change_class):
        """Returns the cycles to other classes, each as its cost, its place and its flips."""
        rivals, at, quiet = [], 0, 0
        while quiet < len(self.others):
            cycle, quiet = self.cycle(at), quiet + 1
            cost = self.shot.weight(self.chosen ^ cycle) - self.shot.weight(self.chosen)
            flips = self.part.flipped(cycle)
            is_cut = self.part.checks[max(cycle)][0] >= self.part.cut
            if cost < 0 < self.takes and (may_change_class or not (flips or is_cut)):
                self.take(at)
                rivals, quiet, self.takes = [], 0, self.takes - 1
            elif flips and not is_cut:
                rivals.append((max(0, cost), at, flips))
            at = (at + 1) % len(self.others)
        return rivals

    def run(self):
        while True:
            rivals, best = self.descend(True), self.chosen
            margins = [
                min((cost for cost, _, flips in rivals if k in flips), default=INF)
                for k in range(self.part.width)
            ]
            cost, at, flips = min(rivals, default=(INF, 0, ()))
            if cost >= self.shot.schedule.rival_margin or not self.cycle(at) & best:
                return best, margins
            self.take(at)
            before = self.shot.weight(self.chosen)
            self.descend(False)
            cost += self.shot.weight(self.chosen) - before
            if cost >= 0:
                return best, [cost if k in flips else margin for k, margin in enumerate(margins)]


class Cascade:
    def __init__(self, plan):
        self.plan, self.main = plan, Part(plan.main)
        self.first, self.whole = (part and Part(part) for part in (plan.first, plan.whole))

    def decode(self, shot):
        """The prediction, the gaps found, the stage and the evidence. None if there is none."""
        plan, (doubt, bound), part = self.plan, self.plan.bounds, self.main
        flipped, (starts, items) = plan.faults.flipped.tolist(), plan.updates
        fired = [at for at, bit in enumerate(shot.tolist()) if bit != flipped[at]]
        first_choices = self.first.solve(fired)[0] if self.first else ()
        updates = [
            one for at in first_choices for one in items[starts[at] : starts[at + 1]].tolist()
        ]
        chosen, gaps, searches, disbelief = part.solve(fired, updates)
        if chosen is None:
            return None
        stage = 1 + min(searches, 2)
        if self.whole and min(gaps, default=INF) < doubt:
            again = self.whole.solve(fired)
            if again[0] is not None:
                part, stage, (chosen, gaps, _, disbelief) = self.whole, 3, again
        weight = sum(part.weights[column] for column in chosen)
        evidence = disbelief, weight
        flips = part.flipped(chosen)
        prediction = [bit ^ (k in flips) for k, bit in enumerate(flipped[len(shot) :])]
        gaps = map(min, gaps, plan.unseen_margins.tolist())
        return prediction, [gap if gap <= bound else INF for gap in gaps], stage, evidence

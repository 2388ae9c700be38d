"""The definitions in plain Python, one round at a time. Shares no code with the package."""

import copy
import functools
import heapq
import itertools
import math
from collections import Counter, defaultdict, namedtuple

BOUNDARY = -1
INF = math.inf

Edge = namedtuple("Edge", "u v flips length")


class NoCorrection(Exception):
    pass


def odd_ones(values):
    return tuple(sorted(value for value, count in Counter(values).items() if count % 2))


def odd_chance(p1, p2):
    return p1 + p2 - 2 * p1 * p2


def length_of(p, step_db):
    return 2 * max(1, math.floor(10 * math.log10((1 - p) / p) / (2 * step_db) + 0.5))


def errors_of(dem):
    """Each error's chance, and its parts as detectors and observables."""
    for error in dem.flattened():
        if error.type == "error":
            parts = [
                (
                    odd_ones(t.val for t in group if t.is_relative_detector_id()),
                    odd_ones(t.val for t in group if t.is_logical_observable_id()),
                )
                for group in error.target_groups()
            ]
            yield error.args_copy()[0], parts


def key_of(part):
    ends, flips = part
    assert len(ends) <= 2
    return (*(BOUNDARY, BOUNDARY, *ends)[-2:], flips)


def edges_of(parts):
    undetected = ((), odd_ones(k for _, flips in parts for k in flips))
    return [key_of(part) for part in [part for part in parts if part[0]] or [undetected]]


def merged_probabilities(dem):
    merged = defaultdict(float)
    for p, parts in errors_of(dem):
        for key in edges_of(parts):
            merged[key] = odd_chance(merged[key], p)
    return merged


class Forest:
    """Union-Find in which each node knows the observables flipped on the way to its root."""

    def __init__(self):
        self.parent = {}

    def find(self, node):
        flips = frozenset()
        while node in self.parent:
            node, step = self.parent[node]
            flips ^= step
        return node, flips

    def root(self, node):
        return self.find(node)[0]

    def join(self, u, v, flips=()):
        """Returns the observables flipped by the loop that the edge closes, if it closes one."""
        (a, to_a), (b, to_b) = sorted([self.find(u), self.find(v)], key=lambda found: found[0])
        around = to_a ^ to_b ^ frozenset(flips)
        if a == b:
            return around
        self.parent[b] = (a, around)
        return frozenset()


def distances(arcs, starts, limit=INF):
    """Dijkstra, where `arcs(node)` gives pairs of a neighbor and a length."""
    found, queue = {}, [(0, start) for start in starts]
    heapq.heapify(queue)
    while queue:
        distance, node = heapq.heappop(queue)
        if node not in found and distance <= limit:
            found[node] = distance
            for other, length in arcs(node):
                heapq.heappush(queue, (distance + length, other))
    return found


def adjacency(edges):
    arcs = defaultdict(list)
    for u, v, flips, length in edges:
        arcs[u].append((v, flips, length))
        arcs[v].append((u, flips, length))
    return arcs


def plain(edges):
    arcs = adjacency(edges)
    return lambda node: [(other, length) for other, _, length in arcs[node]]


def two_copies(edges, k):
    """Arcs between (node, copy), changing copy on each edge that flips observable k."""
    arcs = adjacency(edges)
    return lambda at: [((to, at[1] ^ (k in flips)), length) for to, flips, length in arcs[at[0]]]


def seam(edges, k):
    return {edge.u for edge in edges if k in edge.flips}


def shortest_loop(edges, k):
    arcs, best = two_copies(edges, k), INF
    for node in seam(edges, k):
        best = distances(arcs, [(node, 0)], best).get((node, 1), best)
    return best


class Graph:
    def __init__(self, dem, step_db=0.1, skip_unobserved=True, probabilities=None):
        self.observables = range(dem.num_observables)
        self.flipped_detectors, self.flipped_observables = set(), set()
        self.edges = []
        for (u, v, flips), p in sorted((probabilities or merged_probabilities(dem)).items()):
            if p > 0.5:
                self.flipped_detectors ^= {u, v} - {BOUNDARY}
                self.flipped_observables ^= set(flips)
                p = 1 - p
            if p > 0:
                self.edges.append(Edge(u, v, flips, length_of(p, step_db)))

        inner = Forest()
        for edge in self.edges:
            if edge.u != BOUNDARY:
                inner.join(edge.u, edge.v)
        self.component = {node: inner.root(node) for node in range(BOUNDARY, dem.num_detectors)}
        self.decoded = set(range(dem.num_detectors))
        if skip_unobserved:
            observed = {self.component[edge.v] for edge in self.edges if edge.flips}
            self.decoded = {node for node in self.decoded if self.component[node] in observed}
            self.edges = [e for e in self.edges if e.v in self.decoded or e.v == BOUNDARY]
        self._index()

    def _index(self):
        self.touching = defaultdict(list)
        for edge in self.edges:
            self.touching[edge.u].append(edge)
            self.touching[edge.v].append(edge)
        vars(self).pop("bare", None)
        return self

    @functools.cached_property
    def bare(self):
        return [shortest_loop(self.edges, k) for k in self.observables]

    @functools.cached_property
    def sides(self):
        return [self._sides(k) for k in self.observables]

    def shortened(self, lengths):
        """A copy in which each edge takes the length under its ends and flips, if that is less."""
        graph = copy.copy(self)
        graph.edges = [
            e._replace(length=min(e.length, lengths.get(e[:3], INF))) for e in self.edges
        ]
        return graph._index()

    def keeping(self, components):
        graph = copy.copy(self)
        graph.decoded = {node for node in self.decoded if self.component[node] in components}
        graph.edges = [edge for edge in self.edges if edge.v in graph.decoded]
        return graph._index()

    def _sides(self, k):
        """Each detector's side of observable k's cut, or None if there are loops in the bulk."""
        forest = Forest()
        if any(k in forest.join(*edge[:3]) for edge in self.edges if edge.u != BOUNDARY):
            return None
        side = {node: k in forest.find(node)[1] for node in self.component}
        votes = Counter()
        for node, root in self.component.items():
            votes[root] += 1 if side[node] else -1
        return {node: side[node] ^ (votes[root] > 0) for node, root in self.component.items()}


class Clusters:
    def __init__(self, graph, fired):
        self.graph = graph
        events = (set(fired) ^ graph.flipped_detectors) & graph.decoded
        radius, forest, members = Counter(), Forest(), set(events)
        self.growth_rounds, self.events, self.tree = 0, events, []

        def left(edge):
            return max(0, edge.length - radius[edge.u] - radius[edge.v])

        while active := set(odd_ones(map(forest.root, events))) - {BOUNDARY}:
            growing = [node for node in members if forest.root(node) in active]
            open_edges = {edge for node in growing for edge in graph.touching[node] if left(edge)}
            if not open_edges:
                raise NoCorrection
            # Activity cannot change until an edge completes.
            while all(map(left, open_edges)):
                radius.update(growing)
                self.growth_rounds += 1
            for edge in sorted(edge for edge in open_edges if not left(edge)):
                if forest.root(edge.u) != forest.root(edge.v):
                    self.tree.append(edge)
                forest.join(*edge[:3])
                members |= {edge.u, edge.v}

        flipped = set(graph.flipped_observables)
        for event in events:
            flipped ^= forest.find(event)[1]
        self.prediction = [int(k in flipped) for k in graph.observables]
        self.sources = members | {BOUNDARY}
        self.edges = [edge._replace(length=left(edge)) for edge in graph.edges]

    def correction(self):
        """An edge of the tree is used if the side of it away from the boundary is odd."""
        tree, odd, used = list(self.tree), set(self.events), []
        while tree:
            degree = Counter(node for edge in tree for node in edge[:2])
            edge, leaf = next(
                (e, n) for e in tree for n in e[:2] if n != BOUNDARY and degree[n] == 1
            )
            tree.remove(edge)
            if leaf in odd:
                used.append(edge)
                odd ^= {edge.u, edge.v}
        return used


class Shot(Clusters):
    def __init__(self, graph, fired):
        super().__init__(graph, fired)
        self.to_source = distances(plain(self.edges), self.sources)
        self.cluster = [shortest_loop(self.edges, k) for k in graph.observables]

    def bare(self, k, bound):
        return self.graph.bare[k] if self.graph.bare[k] <= bound else INF

    def covered_at(self, edge):
        return self.to_source.get(edge.u, INF) + edge.length + self.to_source.get(edge.v, INF)

    def gap(self, kind, k, bound):
        if kind == "cluster":
            return self.cluster[k]
        if kind == "bounded":
            return self.cluster[k] if self.cluster[k] <= bound else INF
        if kind == "extra":
            forest = Forest()
            for edge in sorted(self.edges, key=self.covered_at):
                if self.covered_at(edge) <= bound and k in forest.join(*edge[:3]):
                    return min(self.covered_at(edge), self.bare(k, bound))
            return self.bare(k, bound)
        arcs = two_copies(self.edges, k)
        hops = [
            Edge(source, end, (k,) if flipped else (), length)
            for source in self.sources
            for (end, flipped), length in distances(arcs, [(source, 0)], bound).items()
            if end in self.sources and source <= end
        ]
        return min(shortest_loop(hops, k), self.bare(k, bound))

    def visited(self, k, limit):
        """For distances below `limit`. With loops in the bulk, searches meet half way."""
        side = self.graph.sides[k]
        if side is None:
            component = self.graph.component
            covered = {component[edge.v] for edge in self.edges if k in edge.flips}
            arcs = plain(edge for edge in self.edges if component[edge.v] in covered)
            searches = [distances(arcs, [start], limit / 2) for start in seam(self.edges, k)]
            return sum(1 + sum(2 * d < limit for d in found.values()) for found in searches)
        b1 = -2
        edges = [
            edge._replace(u=b1) if edge.u == BOUNDARY else edge
            for edge in self.edges
            if edge.u != BOUNDARY or (edge.v != BOUNDARY and (k in edge.flips) != side[edge.v])
        ]
        return 1 + sum(d < limit for d in distances(plain(edges), [b1], limit).values())

    def answer(self, kind, bound):
        """The gaps in steps, and the five statistics."""
        gaps = [self.gap(kind, k, bound) for k in self.graph.observables]
        grown = max(gaps) if kind == "extra" and gaps and max(gaps) < INF else bound
        limits = {"cluster": gaps, "bounded": [min(gap, bound + 1) for gap in gaps]}.get(kind, [])
        return gaps, {
            "growth_rounds": self.growth_rounds,
            "cluster_nodes": len(self.sources) - 1,
            "extra_rounds": math.ceil(grown / 2),
            "extra_nodes": sum(
                node not in self.sources and 2 * d <= bound for node, d in self.to_source.items()
            ),
            "visited_nodes": sum(self.visited(k, limit) for k, limit in enumerate(limits)),
        }

    def pair_gaps(self, kind, bound):
        """The gap between each pair of boundaries, which are separate nodes here."""
        graph, classes = self.graph, defaultdict(set)

        def class_of(edge):
            flips = tuple(
                k for k in graph.observables if (k in edge.flips) != graph.sides[k][edge.v]
            )
            return graph.component[edge.v], flips

        edges = [edge for edge in self.edges if edge.v != BOUNDARY]
        for component, flips in (class_of(edge) for edge in edges if edge.u == BOUNDARY):
            classes[component].add(flips)
        listed = sorted((c, flips) for c in classes if len(classes[c]) > 1 for flips in classes[c])
        node_of = {boundary: -2 - at for at, boundary in enumerate(listed)}
        edges = [
            edge if edge.u != BOUNDARY else edge._replace(u=node_of.get(class_of(edge), BOUNDARY))
            for edge in edges
        ]
        sources, arcs = self.sources | set(node_of.values()), plain(edges)
        to_source = distances(arcs, sources)
        hops = {
            source: [hop for hop in distances(arcs, [source], bound).items() if hop[0] in sources]
            for source in sources
        }

        def gap(a, b):
            if kind != "extra":
                network = hops.__getitem__ if kind == "extra_graph" else arcs
                return distances(network, [a], bound if kind == "bounded" else INF).get(b, INF)
            forest = Forest()
            for growth, u, v in sorted(
                (to_source.get(u, INF) + length + to_source.get(v, INF), u, v)
                for u, v, _, length in edges
            ):
                forest.join(u, v)
                if growth <= bound and forest.root(a) == forest.root(b):
                    return growth
            return INF

        return [gap(a, b) for a, b in itertools.combinations(node_of.values(), 2)]

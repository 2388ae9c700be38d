"""Windows in plain Python, on the plain reference's graph."""

import copy

from tests.reference.union_find import (
    BOUNDARY,
    Edge,
    Shot,
    distances,
    odd_ones,
    plain,
    shortest_loop,
)

OPEN = (-1,)  # In place of an edge's flips.


class WindowShot(Shot):
    """No logical loop may use the open face."""

    def __init__(self, graph, fired):
        super().__init__(graph, fired)
        self.edges = [edge for edge in self.edges if edge.flips != OPEN]
        self.to_source = distances(plain(self.edges), self.sources)
        self.cluster = [shortest_loop(self.edges, k) for k in graph.observables]


def window_graph(graph, rounds, start, end):
    window, edges = copy.copy(graph), set()
    for edge in graph.edges:
        ends = [node for node in edge[:2] if node != BOUNDARY]
        inside = [node for node in ends if start <= rounds[node] < end]
        if inside == ends:
            edges.add(edge)
        elif inside and all(rounds[node] >= start for node in ends):
            edges.add(Edge(BOUNDARY, inside[0], OPEN, edge.length))
    window.edges = sorted(edges)
    window.decoded = {node for node in graph.decoded if start <= rounds[node] < end}
    window.flipped_detectors, window.flipped_observables = set(), set()
    closed = [edge for edge in window._index().edges if edge.flips != OPEN]
    window.bare = [shortest_loop(closed, k) for k in graph.observables]
    return window


def decode_in_windows(graph, rounds, fired, commit, buffer, kind, bound):
    """The prediction, and each window's gaps and growth rounds."""
    events, flips = set(fired) ^ graph.flipped_detectors, list(graph.flipped_observables)
    total, gaps, growth = max(rounds, default=0) + 1, [], []
    for start in range(0, total, commit):
        is_last = start + commit + buffer >= total
        shot = WindowShot(window_graph(graph, rounds, start, start + commit + buffer), events)
        gaps.append([shot.gap(kind, k, bound) for k in graph.observables])
        growth.append(shot.growth_rounds)
        for edge in shot.correction():
            ends = {edge.u, edge.v} - {BOUNDARY}
            if is_last or min(rounds[node] for node in ends) < start + commit:
                events ^= ends
                flips += edge.flips
        if is_last:
            break
    assert not events & graph.decoded
    return [int(k in odd_ones(flips)) for k in graph.observables], gaps, growth

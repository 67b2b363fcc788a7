"""Shortest paths by Dijkstra's method, between terminals: the nodes where trips begin and end.

It takes a forward star and link costs of 0 or more. Paths are exact, and pass through no closed node.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.jit import kernel
from luti.parallel import in_blocks
from luti.transport.road.heap import pop, push


class ForwardStar(NamedTuple):
    tail: Ints
    head: Ints
    first_out: Ints
    """`(nodes + 1,)`: where each node's links start in `out_links`."""
    out_links: Ints
    passable: Bools
    """`(nodes,)`: may a path pass through?"""
    terminals: Ints


def build_graph(tail: Ints, head: Ints, is_open: Bools, passable: Bools, terminals: Ints) -> ForwardStar:
    links = np.flatnonzero(is_open)
    links = links[np.argsort(tail[links], kind="stable")]
    first_out = np.searchsorted(tail[links], np.arange(len(passable) + 1))
    return ForwardStar(tail, head, first_out, links, passable, terminals)


def skim(graph: ForwardStar, cost: Floats, length: Floats) -> tuple[Floats, Floats]:
    """Cost and length of the cheapest path between each two terminals; infinite where there is none."""
    count = len(graph.terminals)
    costs, lengths = np.empty((count, count)), np.empty((count, count))
    in_blocks(count, lambda first, stop: _skim(graph, cost, length, first, stop, costs, lengths))
    return costs, lengths


@kernel
def _skim(
    graph: ForwardStar, cost: Floats, length: Floats, first: int, stop: int, costs: Floats, lengths: Floats
) -> None:
    distance = np.empty(len(graph.passable))
    for origin in range(first, stop):
        label, arrival, order = dijkstra(graph, cost, graph.terminals[origin])
        distance[:] = np.inf
        distance[order[0]] = 0.0
        for node in order[1:]:
            distance[node] = distance[graph.tail[arrival[node]]] + length[arrival[node]]
        for end, node in enumerate(graph.terminals):
            costs[origin, end], lengths[origin, end] = label[node], distance[node]


@kernel
def dijkstra(graph: ForwardStar, cost: Floats, source: int) -> tuple[Floats, Ints, Ints]:
    """Each node's cost and the link that reaches it, and the nodes reached, each after its parent."""
    nodes = len(graph.passable)
    label, arrival = np.full(nodes, np.inf), np.full(nodes, -1)
    order, reached = np.empty(nodes, np.int64), 0
    keys, queued = np.empty(len(cost) + 1), np.empty(len(cost) + 1, np.int64)
    label[source], keys[0], queued[0], size = 0.0, 0.0, source, 1
    while size:
        key, node = keys[0], queued[0]
        size = pop(keys, queued, size)
        if key > label[node]:
            continue
        order[reached] = node
        reached += 1
        if node != source and not graph.passable[node]:
            continue
        for out in range(graph.first_out[node], graph.first_out[node + 1]):
            link = graph.out_links[out]
            head, reached_at = graph.head[link], key + cost[link]
            if reached_at < label[head]:
                label[head], arrival[head] = reached_at, link
                size = push(keys, queued, size, reached_at, head)
    return label, arrival, order[:reached]

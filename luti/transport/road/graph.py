"""Shortest paths between terminals, the nodes where trips begin and end."""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from luti.parallel import in_blocks, inner_kernel, kernel


class Graph(NamedTuple):
    tail: Ints
    head: Ints
    first_out: Ints
    """`(nodes + 1,)`: where each node's links start in `out_links`."""
    out_links: Ints
    passable: Bools
    """`(nodes,)`: may a path pass through?"""
    terminals: Ints


def build_graph(tail: Ints, head: Ints, is_open: Bools, passable: Bools, terminals: Ints) -> Graph:
    links = np.flatnonzero(is_open)
    links = links[np.argsort(tail[links], kind="stable")]
    first_out = np.searchsorted(tail[links], np.arange(len(passable) + 1))
    return Graph(tail, head, first_out, links, passable, terminals)


def skim(graph: Graph, cost: Floats, length: Floats) -> tuple[Floats, Floats]:
    """Cost and length of the cheapest path between each two terminals; infinite where there is none."""
    count = len(graph.terminals)
    costs, lengths = np.empty((count, count)), np.empty((count, count))
    in_blocks(count, lambda first, stop: _skim(graph, cost, length, first, stop, costs, lengths))
    return costs, lengths


@kernel
def _skim(
    graph: Graph, cost: Floats, length: Floats, first: int, stop: int, costs: Floats, lengths: Floats
) -> None:
    far = np.empty(len(graph.passable))
    for origin in range(first, stop):
        label, arrival, order = dijkstra(graph, cost, graph.terminals[origin])
        far[:] = np.inf
        far[order[0]] = 0.0
        for node in order[1:]:
            far[node] = far[graph.tail[arrival[node]]] + length[arrival[node]]
        for end, node in enumerate(graph.terminals):
            costs[origin, end], lengths[origin, end] = label[node], far[node]


@kernel
def dijkstra(graph: Graph, cost: Floats, source: int) -> tuple[Floats, Ints, Ints]:
    """Each node's cost and the link that reaches it, and the nodes reached, each after its parent."""
    nodes = len(graph.passable)
    label, arrival = np.full(nodes, np.inf), np.full(nodes, -1)
    order, reached = np.empty(nodes, np.int64), 0
    keys, queued = np.empty(len(cost) + 1), np.empty(len(cost) + 1, np.int64)
    label[source], keys[0], queued[0], size = 0.0, 0.0, source, 1
    while size:
        key, node = keys[0], queued[0]
        size -= 1
        _sink(keys, queued, size)
        if key > label[node]:
            continue
        order[reached] = node
        reached += 1
        if node != source and not graph.passable[node]:
            continue
        for out in range(graph.first_out[node], graph.first_out[node + 1]):
            link = graph.out_links[out]
            head, offer = graph.head[link], key + cost[link]
            if offer < label[head]:
                label[head], arrival[head] = offer, link
                _rise(keys, queued, size, offer, head)
                size += 1
    return label, arrival, order[:reached]


@inner_kernel
def _sink(keys: Floats, queued: Ints, size: int) -> None:
    """Refill the top of a binary heap with the entry at `size`."""
    key, node, at = keys[size], queued[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1 + (keys[2 * at + 2] < keys[2 * at + 1])
        if keys[child] >= key:
            break
        keys[at], queued[at], at = keys[child], queued[child], child
    keys[at], queued[at] = key, node


@inner_kernel
def _rise(keys: Floats, queued: Ints, at: int, key: float, node: int) -> None:
    while at > 0 and keys[(at - 1) >> 1] > key:
        parent = (at - 1) >> 1
        keys[at], queued[at], at = keys[parent], queued[parent], parent
    keys[at], queued[at] = key, node

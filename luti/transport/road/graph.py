"""The road graph, and its shortest paths by Dijkstra's method. Trips begin and end at its terminals.

It takes link costs of 0 or more. Paths are exact, and pass through no closed node.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.jit import kernel, no_alloc_step, step
from luti.parallel import in_blocks


class RoadGraph(NamedTuple):
    """One-way links between nodes numbered from 0. Build it with `of`."""

    tail: Ints
    head: Ints
    terminals: Ints
    first_out: Ints
    """`(nodes + 1,)`: the open links that leave node n are `out_links[first_out[n]:first_out[n + 1]]`."""
    out_links: Ints
    passable: Bools
    """`(nodes,)`: False where a path may start or end, but not pass."""

    @classmethod
    def of(
        cls, tail: Ints, head: Ints, terminals: Ints, passable: Bools, is_open: Bools | None = None
    ) -> "RoadGraph":
        """Links may be parallel, and terminals may share a node. Without `is_open`, every link is."""
        named = np.concatenate([tail, head, terminals])
        if named.min() < 0 or named.max() >= len(passable):  # the kernels check no index
            raise ValueError(f"Each link needs two nodes, and each zone one, from 0 to {len(passable) - 1}.")
        links = np.arange(len(tail)) if is_open is None else np.flatnonzero(is_open)
        links = links[np.argsort(tail[links], kind="stable")]
        first_out = np.searchsorted(tail[links], np.arange(len(passable) + 1))
        # Unsigned, so that numba does not test each index for counting from the end.
        indices = [np.array(each, dtype=np.uint32) for each in (tail, head, terminals, first_out, links)]
        return cls._make([*indices, passable])


def skim(graph: RoadGraph, cost: Floats, length: Floats) -> tuple[Floats, Floats]:
    """Cost and length of the cheapest path between each two terminals; infinite where there is none."""
    count = len(graph.terminals)
    costs, lengths = np.empty((count, count)), np.empty((count, count))
    in_blocks(count, lambda first, stop: _skim(graph, cost, length, first, stop, costs, lengths))
    return costs, lengths


@kernel
def _skim(
    graph: RoadGraph, cost: Floats, length: Floats, first: int, stop: int, costs: Floats, lengths: Floats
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
def dijkstra(graph: RoadGraph, cost: Floats, source: int) -> tuple[Floats, Ints, Ints]:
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


@step
def correct_labels(graph: RoadGraph, cost: Floats, origin: int, least: Floats, last_link: Ints) -> None:
    """Turn `least` and `last_link`, which describe some path to each node or none, into the cheapest paths.

    Near equilibrium a bush holds almost every shortest path, so few nodes pass through the heap. Every link
    of the graph must be open.
    """
    tail, head, passable = graph.tail, graph.head, graph.passable
    # A link is pushed at most twice: by the first scan, and when its tail is settled.
    keys, nodes = np.empty(2 * len(tail) + 1), np.empty(2 * len(tail) + 1, dtype=np.uint32)
    count = 0
    for link in range(len(tail)):
        reached = least[tail[link]] + cost[link]
        if reached < least[head[link]] and (passable[tail[link]] or tail[link] == origin):
            least[head[link]], last_link[head[link]] = reached, link
            count = push(keys, nodes, count, reached, head[link])
    while count:
        key, node = keys[0], nodes[0]
        count = pop(keys, nodes, count)
        if key > least[node] or not passable[node]:
            continue
        for out in range(graph.first_out[node], graph.first_out[node + 1]):
            onward = graph.out_links[out]
            reached = key + cost[onward]
            if reached < least[head[onward]]:
                least[head[onward]], last_link[head[onward]] = reached, onward
                count = push(keys, nodes, count, reached, head[onward])


@no_alloc_step
def push(keys: Floats, nodes: Ints, count: int, key: float, node: int) -> int:
    """Add to the binary min-heap in the first `count` places of two arrays, and return the new count."""
    hole = count
    while hole > 0:
        parent = (hole - 1) >> 1
        if keys[parent] <= key:
            break
        keys[hole], nodes[hole] = keys[parent], nodes[parent]
        hole = parent
    keys[hole], nodes[hole] = key, node
    return count + 1


@no_alloc_step
def pop(keys: Floats, nodes: Ints, count: int) -> int:
    """Remove the least entry, which is at 0, and return the new count."""
    count -= 1
    key, node, hole = keys[count], nodes[count], 0
    while 2 * hole + 1 < count:
        child = 2 * hole + 1
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[hole], nodes[hole] = keys[child], nodes[child]
        hole = child
    keys[hole], nodes[hole] = key, node
    return count

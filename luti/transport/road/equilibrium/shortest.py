"""Shortest paths from one origin, by Dijkstra's method started from paths already known."""

import numpy as np

from ebusdata.arrays import Floats, Ints
from luti.transport.road.equilibrium.compiling import inner
from luti.transport.road.equilibrium.graph import RoadGraph


@inner
def shorten(graph: RoadGraph, cost: Floats, origin: int, least: Floats, last_link: Ints) -> None:
    """Turn `least` and `last_link`, which describe some path to each node or none, into the cheapest paths.

    Near equilibrium a bush holds almost every shortest path, so few nodes pass through the heap.
    """
    tail, head, through = graph.tail, graph.head, graph.through
    # A link is pushed at most twice: by the first scan, and when its tail is settled.
    keys, nodes = np.empty(2 * len(tail) + 1), np.empty(2 * len(tail) + 1, dtype=np.uint32)
    count = 0
    for link in range(len(tail)):
        reached = least[tail[link]] + cost[link]
        if reached < least[head[link]] and (through[tail[link]] or tail[link] == origin):
            least[head[link]], last_link[head[link]] = reached, link
            count = _push(keys, nodes, count, reached, head[link])
    while count:
        key, node = keys[0], nodes[0]
        count = _pop(keys, nodes, count)
        if key > least[node] or not through[node]:
            continue
        for out in range(graph.first_out[node], graph.first_out[node + 1]):
            onward = graph.out_links[out]
            reached = key + cost[onward]
            if reached < least[head[onward]]:
                least[head[onward]], last_link[head[onward]] = reached, onward
                count = _push(keys, nodes, count, reached, head[onward])


@inner
def _push(keys: Floats, nodes: Ints, count: int, key: float, node: int) -> int:
    hole = count
    while hole > 0:
        parent = (hole - 1) >> 1
        if keys[parent] <= key:
            break
        keys[hole], nodes[hole] = keys[parent], nodes[parent]
        hole = parent
    keys[hole], nodes[hole] = key, node
    return count + 1


@inner
def _pop(keys: Floats, nodes: Ints, count: int) -> int:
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

"""Shortest paths from one origin, by Dijkstra's method started from paths already known."""

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import step
from luti.transport.road.equilibrium.graph import RoadGraph
from luti.transport.road.heap import pop, push


@step
def correct_labels(graph: RoadGraph, cost: Floats, origin: int, least: Floats, last_link: Ints) -> None:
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
            count = push(keys, nodes, count, reached, head[link])
    while count:
        key, node = keys[0], nodes[0]
        count = pop(keys, nodes, count)
        if key > least[node] or not through[node]:
            continue
        for out in range(graph.first_out[node], graph.first_out[node + 1]):
            onward = graph.out_links[out]
            reached = key + cost[onward]
            if reached < least[head[onward]]:
                least[head[onward]], last_link[head[onward]] = reached, onward
                count = push(keys, nodes, count, reached, head[onward])

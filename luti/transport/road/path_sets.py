"""Choice sets of paths by the simulation method: shortest paths under randomly perturbed link times.

Each origin has a few shortest-path trees, and its paths to a destination are that destination's branch in
each. Timing or loading all of a tree's paths then takes one pass over its nodes. The first tree is
unperturbed, and the seed is fixed, so the same network and times give the same sets.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import kernel
from luti.parallel import in_blocks, of_each_origin
from luti.transport.periods import EVENING, MIDDAY, MORNING
from luti.transport.road.graph import RoadGraph, dijkstra
from luti.transport.road.network import RoadNetwork


@dataclass(frozen=True)
class PathSetParameters:
    """The link times under which an origin's trees are built."""

    perception_error: float = 0.35
    """Standard deviation of the logarithm of a link's time, in every tree but the first; 0 or more."""
    periods: tuple[int, ...] = (MIDDAY, MORNING, EVENING)
    """The period whose times each tree uses, in rotation; at least one."""


PATH_SETS = PathSetParameters()


class PathTrees(NamedTuple):
    """Tree `k` of origin `a` has the entries from `start[a * paths + k]`, its root first."""

    start: Ints
    link: Ints
    """`(entries,)`: the link that reaches each."""
    parent: Ints
    """`(entries,)`, counted from the root."""
    leaf: Ints
    """`(terminals, paths, terminals)`: each destination's entry, counted from the root."""
    prior: Floats
    """Like `leaf`: bottleneck capacity x path size, summing to 1 over a pair's paths, or 0 if it has none."""


def build_path_trees(roads: RoadNetwork, minutes: Floats, paths: int) -> PathTrees:
    """`paths` trees for each terminal, around the link times `minutes`, `(links, periods)`."""
    count = len(roads.graph.terminals)
    leaf, prior = np.zeros((count, paths, count), np.uint32), np.zeros((count, paths, count))
    typical = np.ascontiguousarray(minutes.T[np.resize(PATH_SETS.periods, paths)])
    capacity = np.where(roads.is_road, roads.capacity, roads.capacity.max())
    # Each origin reads the same draws from a different start, which gives each link a different error.
    errors = np.exp(
        PATH_SETS.perception_error * np.random.default_rng(0).standard_normal(count + typical.size)
    )

    def build(origin: int) -> tuple[Ints, Ints, Ints]:
        costs = typical.copy()
        costs[1:] *= errors[origin : origin + costs[1:].size].reshape(costs[1:].shape)
        start, link, parent = _trees(roads.graph, costs, origin, leaf[origin], prior[origin])
        _path_priors(start, link, parent, leaf[origin], roads.km, capacity, prior[origin])
        return np.diff(start), link.copy(), parent.copy()

    sizes, link, parent = of_each_origin(count, build)
    return PathTrees(np.r_[0, sizes.cumsum()], link, parent, leaf, prior)


@kernel
def _trees(
    graph: RoadGraph, costs: Floats, origin: int, leaf: Ints, found: Floats
) -> tuple[Ints, Ints, Ints]:
    """One origin's trees, without the branches that lead to no terminal."""
    nodes, paths = len(graph.passable), len(costs)
    start = np.zeros(paths + 1, np.int64)
    link, parent = np.zeros(paths * nodes, np.uint32), np.zeros(paths * nodes, np.uint32)
    entry = np.empty(nodes, np.int64)
    for path in range(paths):
        label, arrival, order = dijkstra(graph, costs[path], graph.terminals[origin])
        entry[:] = -1
        for node in graph.terminals:
            while arrival[node] >= 0 and entry[node] < 0:
                entry[node], node = 0, graph.tail[arrival[node]]
        entry[order[0]], size = 0, 1
        for node in order[1:]:
            if entry[node] == 0:
                entry[node] = size
                link[start[path] + size] = arrival[node]
                parent[start[path] + size] = entry[graph.tail[arrival[node]]]
                size += 1
        start[path + 1] = start[path] + size
        for end, node in enumerate(graph.terminals):
            leaf[path, end], found[path, end] = max(entry[node], 0), label[node] < np.inf
    return start, link[: start[paths]], parent[: start[paths]]


@kernel
def _path_priors(
    start: Ints, link: Ints, parent: Ints, leaf: Ints, km: Floats, capacity: Floats, prior: Floats
) -> None:
    """Rcap of (50), times the path size: the share of its length that a path has to itself."""
    paths, ends = leaf.shape
    users = np.zeros(len(km))
    walked, cut = np.empty(len(link), np.uint32), np.zeros(paths + 1, np.int64)
    for end in range(ends):
        for path in range(paths):
            at, size = leaf[path, end], cut[path]
            while at:
                walked[size] = link[start[path] + at]
                users[walked[size]] += 1
                at, size = parent[start[path] + at], size + 1
            cut[path + 1] = size
        total = 0.0
        for path in range(paths):
            own_km, all_km, bottleneck = 0.0, 0.0, np.inf
            for step in range(cut[path], cut[path + 1]):
                own_km += km[walked[step]] / users[walked[step]]
                all_km += km[walked[step]]
                bottleneck = min(bottleneck, capacity[walked[step]])
            if all_km > 0:
                prior[path, end] = bottleneck * own_km / all_km
            total += prior[path, end]
        for path in range(paths):
            prior[path, end] /= max(total, 1e-300)
        for step in range(cut[paths]):
            users[walked[step]] = 0


def along_paths(trees: PathTrees, of_links: Floats) -> Floats:
    """From `(links,)` to the sum over each path's links, `(terminals, paths, terminals)`."""
    sums = np.empty(trees.leaf.shape)
    in_blocks(len(sums), lambda first, stop: _along_paths(trees, of_links, first, stop, sums))
    return sums


def onto_links(trees: PathTrees, of_paths: Floats, links: int) -> Floats:
    """From `(terminals, paths, terminals)` to the sum over the paths that use each link, `(links,)`."""
    blocks = in_blocks(len(of_paths), lambda first, stop: _onto_links(trees, of_paths, first, stop, links))
    return np.sum(blocks, axis=0)


@kernel
def _along_paths(trees: PathTrees, of_links: Floats, first: int, stop: int, sums: Floats) -> None:
    start, link, parent, leaf, _ = trees
    _, paths, ends = leaf.shape
    so_far = np.zeros(len(of_links) + 1)
    for origin in range(first, stop):
        for path in range(paths):
            tree = origin * paths + path
            links, parents = link[start[tree] : start[tree + 1]], parent[start[tree] : start[tree + 1]]
            for at in range(1, len(links)):
                so_far[at] = so_far[parents[at]] + of_links[links[at]]
            for end in range(ends):
                sums[origin, path, end] = so_far[leaf[origin, path, end]]


@kernel
def _onto_links(trees: PathTrees, of_paths: Floats, first: int, stop: int, count: int) -> Floats:
    start, link, parent, leaf, _ = trees
    _, paths, ends = leaf.shape
    sums, passing = np.zeros(count), np.zeros(count + 1)
    for origin in range(first, stop):
        for path in range(paths):
            tree = origin * paths + path
            links, parents = link[start[tree] : start[tree + 1]], parent[start[tree] : start[tree + 1]]
            for end in range(ends):
                passing[leaf[origin, path, end]] += of_paths[origin, path, end]
            for at in range(len(links) - 1, 0, -1):
                sums[links[at]] += passing[at]
                passing[parents[at]] += passing[at]
                passing[at] = 0.0
    return sums

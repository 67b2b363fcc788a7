"""Path-size logit assignment over fixed path sets: equation (50).

It takes link times, and gives each pair's logsum time. It then loads cars onto links, conserving flow at
every node. A pair with no path loads nothing, and `ZoneGeometry` reports it.
"""

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.jit import kernel, simd
from luti.parallel import in_blocks
from luti.transport.periods import PERIODS, at_periods
from luti.transport.road.path_sets import PathTrees

TINY = 1e-280


class PathChoice:
    """Call `skim_minutes` with the link times, then `load` with the cars that travel under them."""

    def __init__(self, trees: PathTrees, sensitivity: float) -> None:
        self._trees, self._sensitivity = trees, sensitivity
        terminals, paths, _ = trees.leaf.shape
        self._weight = np.empty((terminals, paths, terminals, PERIODS))
        self._total = np.empty((terminals, terminals, PERIODS))
        self._minutes = np.empty_like(self._total)
        self._links = 0

    def skim_minutes(self, minutes: Floats) -> Floats:
        """From `(links, periods)` to the logsum time of each pair, `(terminals, terminals, periods)`."""
        link_weight = np.exp(-self._sensitivity * minutes)
        self._links = len(minutes)

        def time(first: int, stop: int) -> None:
            _weigh_paths(self._trees, link_weight, first, stop, self._weight, self._total)
            np.log(self._total[first:stop], out=self._minutes[first:stop])
            self._minutes[first:stop] *= -1 / self._sensitivity

        in_blocks(len(self._total), time)
        return self._minutes

    def load(self, cars: Floats) -> Floats:
        """From `(terminals, terminals, periods)` to `(links, periods)`."""

        def load(first: int, stop: int) -> Floats:
            flow = np.zeros((self._links, PERIODS))
            _load_paths(self._trees, self._weight, self._total, cars, first, stop, flow)
            return flow

        return np.sum(in_blocks(len(cars), load), axis=0)


@kernel
def _weigh_paths(
    trees: PathTrees, link_weight: Floats, first: int, stop: int, weight: Floats, total: Floats
) -> None:
    """A path's exp(-mu x time) is the product of its links', which spares an exponential for each path."""
    start, link, parent, leaf, prior = trees
    _, paths, ends = leaf.shape
    path_weight = np.ones((len(link_weight) + 1, PERIODS))
    for origin in range(first, stop):
        total[origin] = TINY
        for path in range(paths):
            tree = origin * paths + path
            links, parents = link[start[tree] : start[tree + 1]], parent[start[tree] : start[tree + 1]]
            for at in range(1, len(links)):
                simd.store(
                    path_weight, at, at_periods(path_weight, parents[at]) * at_periods(link_weight, links[at])
                )
            for end in range(ends):
                value = prior[origin, path, end] * at_periods(path_weight, leaf[origin, path, end])
                simd.store(weight, tree * ends + end, value)
                simd.store(total, origin * ends + end, at_periods(total, origin * ends + end) + value)


@kernel
def _load_paths(
    trees: PathTrees, weight: Floats, total: Floats, cars: Floats, first: int, stop: int, flow: Floats
) -> None:
    start, link, parent, leaf, _ = trees
    _, paths, ends = leaf.shape
    passing, rate = np.zeros((len(flow) + 1, PERIODS)), np.empty((ends, PERIODS))
    zeros = at_periods(passing, 0)
    for origin in range(first, stop):
        for end in range(ends):
            simd.store(
                rate, end, at_periods(cars, origin * ends + end) / at_periods(total, origin * ends + end)
            )
        for path in range(paths):
            tree = origin * paths + path
            links, parents = link[start[tree] : start[tree + 1]], parent[start[tree] : start[tree + 1]]
            for end in range(ends):
                last = leaf[origin, path, end]
                simd.store(
                    passing,
                    last,
                    at_periods(passing, last) + at_periods(rate, end) * at_periods(weight, tree * ends + end),
                )
            for at in range(len(links) - 1, 0, -1):
                value = at_periods(passing, at)
                simd.store(flow, links[at], at_periods(flow, links[at]) + value)
                simd.store(passing, parents[at], at_periods(passing, parents[at]) + value)
                simd.store(passing, at, zeros)

"""Drivers' logit choice among their paths: equation (50)."""

import numpy as np

from ebusdata.arrays import Floats
from luti.parallel import in_blocks, kernel
from luti.transport.demand.periods import PERIODS
from luti.transport.road.path_sets import Trees
from luti.transport.simd import periods, put

FAINTEST = 1e-280


class PathChoice:
    """Call `drive` with the link times, then `load` with the cars that travel under them."""

    def __init__(self, trees: Trees, sensitivity: float) -> None:
        self._trees, self._sensitivity = trees, sensitivity
        terminals, paths, _ = trees.leaf.shape
        self._weight = np.empty((terminals, paths, terminals, PERIODS))
        self._total = np.empty((terminals, terminals, PERIODS))
        self._minutes = np.empty_like(self._total)
        self._links = 0

    def drive(self, minutes: Floats) -> Floats:
        """From `(links, periods)` to the logsum time of each pair, `(terminals, terminals, periods)`."""
        ease = np.exp(-self._sensitivity * minutes)
        self._links = len(minutes)

        def time(first: int, stop: int) -> None:
            _weigh_paths(self._trees, ease, first, stop, self._weight, self._total)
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
def _weigh_paths(trees: Trees, ease: Floats, first: int, stop: int, weight: Floats, total: Floats) -> None:
    """A path's exp(-mu x time) is the product of its links', which spares an exponential for each path."""
    start, link, parent, leaf, prior = trees
    _, paths, ends = leaf.shape
    reach = np.ones((len(ease) + 1, PERIODS))
    for origin in range(first, stop):
        total[origin] = FAINTEST
        for path in range(paths):
            tree = origin * paths + path
            links, parents = link[start[tree] : start[tree + 1]], parent[start[tree] : start[tree + 1]]
            for at in range(1, len(links)):
                put(reach, at, periods(reach, parents[at]) * periods(ease, links[at]))
            for end in range(ends):
                value = prior[origin, path, end] * periods(reach, leaf[origin, path, end])
                put(weight, tree * ends + end, value)
                put(total, origin * ends + end, periods(total, origin * ends + end) + value)


@kernel
def _load_paths(
    trees: Trees, weight: Floats, total: Floats, cars: Floats, first: int, stop: int, flow: Floats
) -> None:
    start, link, parent, leaf, _ = trees
    _, paths, ends = leaf.shape
    passing, rate = np.zeros((len(flow) + 1, PERIODS)), np.empty((ends, PERIODS))
    none = periods(passing, 0)
    for origin in range(first, stop):
        for end in range(ends):
            put(rate, end, periods(cars, origin * ends + end) / periods(total, origin * ends + end))
        for path in range(paths):
            tree = origin * paths + path
            links, parents = link[start[tree] : start[tree + 1]], parent[start[tree] : start[tree + 1]]
            for end in range(ends):
                last = leaf[origin, path, end]
                put(
                    passing,
                    last,
                    periods(passing, last) + periods(rate, end) * periods(weight, tree * ends + end),
                )
            for at in range(len(links) - 1, 0, -1):
                value = periods(passing, at)
                put(flow, links[at], periods(flow, links[at]) + value)
                put(passing, parents[at], periods(passing, parents[at]) + value)
                put(passing, at, none)

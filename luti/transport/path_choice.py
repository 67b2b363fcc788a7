"""Drivers' logit choice among their paths: equation (50)."""

import numpy as np

from luti.arrays import Floats
from luti.blocks import in_blocks, kernel
from luti.transport.path_sets import Trees
from luti.transport.periods import PERIODS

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
    _, paths, ends = trees.leaf.shape
    reach = np.empty((len(ease) + 1, PERIODS))
    reach[0] = 1.0
    for origin in range(first, stop):
        total[origin] = FAINTEST
        for path in range(paths):
            root, beyond = trees.start[origin * paths + path], trees.start[origin * paths + path + 1]
            links, parents = trees.link[root:beyond], trees.parent[root:beyond]
            for at in range(1, beyond - root):
                link, parent = links[at], parents[at]
                for period in range(PERIODS):
                    reach[at, period] = reach[parent, period] * ease[link, period]
            for end in range(ends):
                leaf, prior = trees.leaf[origin, path, end], trees.prior[origin, path, end]
                for period in range(PERIODS):
                    value = prior * reach[leaf, period]
                    weight[origin, path, end, period] = value
                    total[origin, end, period] += value


@kernel
def _load_paths(
    trees: Trees, weight: Floats, total: Floats, cars: Floats, first: int, stop: int, flow: Floats
) -> None:
    _, paths, ends = trees.leaf.shape
    passing, rate = np.empty((len(flow) + 1, PERIODS)), np.empty((ends, PERIODS))
    for origin in range(first, stop):
        for end in range(ends):
            for period in range(PERIODS):
                rate[end, period] = cars[origin, end, period] / total[origin, end, period]
        for path in range(paths):
            root, beyond = trees.start[origin * paths + path], trees.start[origin * paths + path + 1]
            links, parents = trees.link[root:beyond], trees.parent[root:beyond]
            passing[: beyond - root] = 0.0
            for end in range(ends):
                leaf = trees.leaf[origin, path, end]
                for period in range(PERIODS):
                    passing[leaf, period] += rate[end, period] * weight[origin, path, end, period]
            for at in range(beyond - root - 1, 0, -1):
                link, parent = links[at], parents[at]
                for period in range(PERIODS):
                    value = passing[at, period]
                    flow[link, period] += value
                    passing[parent, period] += value

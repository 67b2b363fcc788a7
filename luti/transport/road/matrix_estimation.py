"""Matrix estimation from traffic counts: a log-linear path flow estimator (after Bell et al.) with priors.

It takes the model's vehicles on each path, and counts on some links. Each path's flow is multiplied by the
exponential of a sum of effects: one for all traffic, one for external traffic, one for the trip's length, one
for each of its ends, one for each km on a type of road, and one for each counted link that it passes. The
effects have normal priors, and L-BFGS finds their posterior mode. Flows stay positive and are conserved at
every node, counts that contradict each other are averaged, and the result is deterministic.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from ebusdata.arrays import Floats, Ints
from luti.transport.road.path_sets import PathTrees, along_paths, onto_links


@dataclass(frozen=True)
class EstimationParameters:
    """Standard deviations, all above 0. Those of effects are of the logarithm of a path's flow.

    `zone`, `road_type` and `link` were chosen by cross-validation within one half of Roanoke's stations.
    """

    count_error: float = 10.0
    """Of a count about the model's volume, over the count's root: 10 is 10% of 10,000 vehicles."""
    tails: float = 9.0
    """Degrees of freedom of that error, which is Student's, lest one count on the wrong link move a city."""
    level: float = 0.5
    """Of all traffic together, and of external traffic against the rest."""
    length: float = 0.2
    """Of the power of a trip's length."""
    zone: float = 0.15
    """Of the trips to and from one zone."""
    station: float = 0.4
    """Of those at one external station."""
    road_type: float = 0.03
    """Of a km on one type of road."""
    link: float = 0.3
    """Of the trips that pass one counted link."""
    max_iterations: int = 150
    """Of L-BFGS; 1 or more."""


ESTIMATION = EstimationParameters()
_MAX_EXPONENT = 30.0


class PathFlowEstimator:
    """Arrays of paths are `(terminals, paths, terminals)`. The effects are in standard deviations."""

    def __init__(
        self, trees: PathTrees, km: Floats, road_type: Ints, zones: int, counted: Ints, counts: Floats
    ) -> None:
        """`km` and `road_type` are `(links,)`. The links at the positions `counted` have the `counts`."""
        self._trees, self._km, self._road_type = trees, km, road_type
        self._counted, self._counts = counted, counts
        is_station = np.arange(len(trees.leaf)) >= zones
        external = is_station[:, None] | is_station
        trip_km = np.log1p(along_paths(trees, km)[:, 0])
        length = (trip_km - trip_km[~external].mean()) * ~external
        self._of_pairs = np.stack([np.ones_like(length), external, length])
        sizes = [
            np.array([ESTIMATION.level, ESTIMATION.level, ESTIMATION.length]),
            np.where(is_station, ESTIMATION.station, ESTIMATION.zone),
            np.full(road_type.max() + 1, ESTIMATION.road_type),
            np.full(len(counted), ESTIMATION.link),
        ]
        self._size, self._cuts = np.concatenate(sizes), np.cumsum([len(size) for size in sizes[:-1]])

    @property
    def no_effects(self) -> Floats:
        return np.zeros_like(self._size)

    def factors(self, effects: Floats, shares: Floats | None) -> Floats:
        """On each path's flow. Where the `shares` of paths are fixed, a pair's paths have one factor."""
        of_pairs, of_ends, of_types, of_counted = np.split(effects * self._size, self._cuts)
        of_links = of_types[self._road_type] * self._km
        of_links[self._counted] += of_counted
        exponent = along_paths(self._trees, of_links)
        if shares is not None:
            exponent[:] = (shares * exponent).sum(axis=1, keepdims=True)
        exponent += (np.einsum("e,eab->ab", of_pairs, self._of_pairs) + of_ends[:, None] + of_ends)[:, None]
        return np.exp(exponent.clip(-_MAX_EXPONENT, _MAX_EXPONENT))

    def fit(self, flows: Floats, shares: Floats | None, start: Floats, volumes: Floats) -> Floats:
        """The effects on the paths' `flows`, given that those of `start` gave the links these `volumes`."""
        # Buses, and whatever else the assignment does that these paths do not show.
        unseen = volumes[self._counted] - self._volumes(flows * self.factors(start, shares))

        def misfit(effects: Floats) -> tuple[float, Floats]:
            scaled = flows * self.factors(effects, shares)
            # A count's error grows as its root, so that of its root is constant.
            root = np.sqrt(np.maximum(self._volumes(scaled) + unseen, 0) + 1)
            miss = 2 * (root - np.sqrt(self._counts + 1)) / ESTIMATION.count_error
            slope = miss / (1 + miss**2 / ESTIMATION.tails) / (root * ESTIMATION.count_error)
            value = ESTIMATION.tails * np.log1p(miss**2 / ESTIMATION.tails).sum() + (effects**2).sum()
            return value / 2, effects + self._gradient(scaled, shares, slope)

        with threadpool_limits(1):
            options = {"maxiter": ESTIMATION.max_iterations, "ftol": 1e-6}
            return minimize(misfit, start, jac=True, method="L-BFGS-B", options=options).x

    def _volumes(self, flows: Floats) -> Floats:
        return onto_links(self._trees, flows, len(self._km))[self._counted]

    def _gradient(self, flows: Floats, shares: Floats | None, slope: Floats) -> Floats:
        """Of the counted links' volumes, weighted by `slope`, with respect to the effects."""
        of_links = np.zeros_like(self._km)
        of_links[self._counted] = slope
        of_paths = flows * along_paths(self._trees, of_links)
        of_pairs = of_paths.sum(axis=1)
        if shares is not None:
            of_paths = shares * of_pairs[:, None]
        of_links = onto_links(self._trees, of_paths, len(self._km))
        parts = [
            np.einsum("eab,ab->e", self._of_pairs, of_pairs),
            of_pairs.sum(axis=0) + of_pairs.sum(axis=1),
            np.bincount(self._road_type, of_links * self._km),
            of_links[self._counted],
        ]
        return self._size * np.concatenate(parts)

"""Optimise one station: its piles, and the fleet, frequencies and charging of each of its routes.

It takes a site, its routes, a peak to aim at and a guess at the duals, and drives the augmented Lagrangian
method of `best_response`: from nothing, from an old plan, or as a randomised local search. A `feasible`
result keeps every rule of the station and its routes. It need not be optimal.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.instance import Instance
from milp.model.settings import LEAST_GAIN
from milp.search.own_fleets.best_response import Schedules, StationProblem, Sweeps, reoptimise
from milp.search.own_fleets.route_arrays import IMPOSSIBLE, UNSERVED_ROUTE, RouteArrays


@dataclass(frozen=True)
class StationParameters:
    """Penalty parameters are in units of `DualTable.scales`."""

    build_penalties: tuple[float, ...] = (0, 0.03, 0.06, 0.12)
    """One for each sweep of a first solve; rising, from 0 or more. High ones fit fast but settle poorly."""
    first_penalty: tuple[float, float] = (0.01, 0.3)
    """A random attempt draws its first penalty parameter log-uniformly from this range; above 0."""
    penalty_growth: float = 1.5
    """The factor from one of its sweeps to the next; 1 or more."""
    most_sweeps: int = 3
    """It makes from one to this many penalised sweeps; 1 or more."""
    dual_noise: tuple[float, float] = (0.7, 1.3)
    """It scales the duals by a factor from this range; above 0, around 1."""
    group: int = 4
    """It re-optimises so many routes, or all if it changes the peak or mends a shortage; 1 or more."""
    strict_sweeps: int = 4
    """The most sweeps that forbid overfilling, with which every solve ends; 1 or more."""
    cells: int = 6
    """Grid cells to the bus-hour in the routes' dynamic programme; 1 or more. Time grows in proportion."""
    most_cells: int = 17
    """A random attempt takes from `cells` to this many, which varies the rounding."""
    polish_cells: int = 48
    """The grid of the final sweeps; `cells` or more."""


STATION = StationParameters()


@dataclass(frozen=True, eq=False)
class Station:
    site: int
    routes: Ints
    schedules: Schedules
    duals: Floats
    """As the last sweep left them."""
    peak: int
    """The most buses that charge at once."""
    cost: float = IMPOSSIBLE
    """Of the station and its routes, with `shortage_cost` for whatever does not fit."""
    feasible: bool = False


class StationSolver:
    def __init__(
        self, instance: Instance, arrays: RouteArrays, scales: Floats, random: np.random.Generator
    ) -> None:
        self.instance, self.arrays, self._scales, self._random = instance, arrays, scales, random
        self._most_charge = instance.variants.by_line(np.maximum, arrays.most_charge)

    def build(self, site: int, routes: Ints, peak: int, duals: Floats) -> Station:
        """A station from nothing, aiming at `peak` buses at once."""
        blank = Station(site, routes, Schedules.blank(self.arrays, len(routes)), duals, peak)
        return self._solve(blank, penalties=np.array(STATION.build_penalties))

    def repair(self, site: int, routes: Ints, charging: Ints, peak: int, duals: Floats) -> Station:
        """Re-optimise each route around the `charging` that the others had under another problem."""
        schedules = Schedules.blank(self.arrays, len(routes))._replace(charging=charging)
        return self._solve(Station(site, routes, schedules, duals, peak))

    def improve(self, station: Station, peak: int, duals: Floats) -> Station:
        """One random attempt to do better, aiming at `peak`. The station comes back if it fails."""
        random = self._random
        first = np.exp(random.uniform(*np.log(STATION.first_penalty)))
        growth = STATION.penalty_growth ** np.arange(random.integers(1, STATION.most_sweeps + 1))
        attempt = self._solve(
            replace(station, peak=peak, duals=duals * random.uniform(*STATION.dual_noise)),
            penalties=first * growth,
            group=STATION.group if peak == station.peak and station.feasible else None,
            cells=int(random.integers(STATION.cells, STATION.most_cells + 1)),
        )
        return attempt if attempt.cost < station.cost - LEAST_GAIN else station

    def polish(self, station: Station) -> Station:
        """Let each route make the most of the piles that are paid for, on a fine grid."""
        sites = self.instance.sites
        free = 0 if sites.peak_cost[station.site] else int(sites.min_piles[station.site])
        attempt = self._solve(replace(station, peak=max(station.peak, free)), cells=STATION.polish_cells)
        return attempt if attempt.cost < station.cost else station

    def _solve(
        self,
        start: Station,
        *,
        penalties: Floats | None = None,
        group: int | None = None,
        cells: int = STATION.cells,
    ) -> Station:
        """Sweep over a random `group` of the routes, or all, aiming at the peak of the `start`."""
        instance, arrays, site, routes = self.instance, self.arrays, start.site, start.routes
        limit, charger = int(instance.sites.max_peak[site]), int(instance.sites.charger[site])
        problem = StationProblem(
            routes,
            instance.deadhead[routes, site],
            piles=min(limit, int(self._most_charge[routes].max())),
            peak=min(start.peak, limit),
            charger=charger,
        )
        sweeps = Sweeps(
            movers=self._random.permutation(len(routes))[:group],
            penalties=np.empty(0) if penalties is None else self._scales[charger] * penalties,
            strict=STATION.strict_sweeps,
            cells=cells,
        )
        schedules, duals = start.schedules.rows(np.arange(len(routes))), start.duals.copy()
        reoptimise(arrays, problem, sweeps, schedules, duals)
        load, failed = schedules.charging.sum(axis=0), schedules.cost >= IMPOSSIBLE
        peak = min(math.ceil((load / arrays.length).max()), limit)
        shortage = np.maximum(load - limit * arrays.length, 0).sum() + UNSERVED_ROUTE * failed.sum()
        cost = schedules.cost[~failed].sum() + instance.station_cost(site, peak)
        cost += arrays.shortage_cost * shortage
        return Station(site, routes, schedules, duals, peak, float(cost), feasible=shortage == 0)

"""Schedule the routes of one station, and choose its piles."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.heuristic.best_response import Schedules, take_turns
from milp.heuristic.tables import IMPOSSIBLE, Tables
from milp.model.instance import Instance

CELLS, FINE_CELLS = 6, 48
FIRM_ROUNDS = 4
GROUP = 4
"""The most routes that one attempt at an improvement reschedules, unless it changes the peak."""


@dataclass(frozen=True, eq=False)
class Station:
    site: int
    routes: Ints
    schedules: Schedules
    rent: Floats
    """What a pile is worth in each slot, roughly."""
    peak: int
    cost: float
    """Of the station and its routes, with the penalty for whatever does not fit."""
    feasible: bool


class Scheduler:
    def __init__(self, instance: Instance, tables: Tables, scale: float, random: np.random.Generator) -> None:
        self.instance, self.tables, self._scale, self._random = instance, tables, scale, random

    def build(self, site: int, routes: Ints, peak: int, rent: Floats) -> Station:
        """A station from nothing, aiming at `peak` buses at once."""
        blank = Station(
            site, routes, Schedules.blank(self.tables, len(routes)), rent, peak, IMPOSSIBLE, False
        )
        return self._negotiate(blank, peak, np.array([0, 0.03, 0.06, 0.12]))

    def repair(self, site: int, routes: Ints, charging: Ints, peak: int, rent: Floats) -> Station:
        """Reschedule each route around the `charging` that the others had under another problem."""
        schedules = Schedules.blank(self.tables, len(routes))._replace(charging=charging)
        return self._negotiate(
            Station(site, routes, schedules, rent, peak, IMPOSSIBLE, False), peak, np.empty(0)
        )

    def improve(self, station: Station, peak: int, rent: Floats | None = None) -> Station:
        """One random attempt to do better, aiming at `peak`. The station comes back if it fails."""
        stiffness = np.exp(self._random.uniform(np.log(0.01), np.log(0.3))) * 1.5 ** np.arange(
            self._random.integers(1, 4)
        )
        rent = (station.rent if rent is None else rent) * self._random.uniform(0.7, 1.3)
        group = GROUP if peak == station.peak and station.feasible else len(station.routes)
        trial = self._negotiate(
            station, peak, stiffness, rent, group, int(self._random.integers(CELLS, 3 * CELLS))
        )
        return trial if trial.cost < station.cost - 1e-7 else station

    def polish(self, station: Station) -> Station:
        """Let each route make the most of the piles that the others leave, on a fine grid."""
        trial = self._negotiate(station, self._paid_for(station), np.empty(0), cells=FINE_CELLS)
        return trial if trial.cost < station.cost else station

    def _paid_for(self, station: Station) -> int:
        free = 0 if self.instance.peak_cost else self.instance.sites.min_piles[station.site]
        return max(station.peak, int(free))

    def _negotiate(
        self,
        station: Station,
        peak: int,
        stiffness: Floats,
        rent: Floats | None = None,
        group: int | None = None,
        cells: int = CELLS,
    ) -> Station:
        instance, tables, site, routes = self.instance, self.tables, station.site, station.routes
        limit = int(instance.sites.max_peak[site])
        piles = min(limit, int(tables.most_charge[routes].max()))
        schedules, rent = (
            station.schedules.rows(np.arange(len(routes))),
            (station.rent if rent is None else rent).copy(),
        )
        movers, deadhead = self._random.permutation(len(routes))[:group], instance.deadhead[routes, site]
        take_turns(
            tables,
            routes,
            deadhead,
            schedules,
            movers,
            min(peak, limit),
            piles,
            rent,
            self._scale * stiffness,
            FIRM_ROUNDS,
            cells,
            False,
            0,
        )
        load, failed = schedules.charging.sum(axis=0), schedules.cost >= IMPOSSIBLE
        peak = min(int((-(-load // tables.length)).max()), limit)
        unserved = np.maximum(load - limit * tables.length, 0).sum() + 1e3 * failed.sum()
        cost = schedules.cost[~failed].sum() + instance.station_cost(site, peak) + tables.penalty * unserved
        return Station(site, routes, schedules, rent, peak, float(cost), unserved == 0)

"""The siting search where each route owns its buses, with stations solved by `station`.

It takes an instance, whose limits on totals it ignores, and perhaps a start. A plan keeps every rule but
those limits.
"""

import math
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Ints
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.plan import Plan
from milp.search.own_fleets.dual_table import DualTable
from milp.search.own_fleets.route_arrays import RouteArrays
from milp.search.own_fleets.station import STATION, Schedules, Station, StationSolver
from milp.search.siting.annealing import Neighbours
from milp.search.siting.search import SitingSearch, lines_by_site
from milp.solvers.stop import Stop


@dataclass(frozen=True)
class ImprovementParameters:
    """Rounds and attempts are multiplied by the effort. Temperatures are shares of a small station's cost."""

    rounds: int = 10
    """Of annealing; 1 or more."""
    first_temperatures: tuple[float, ...] = (0.3, 0.1, 0.2, 0.05)
    """At which the rounds start, in turn; above 0."""
    last_temperature: float = 0.002
    """To which each cools geometrically; above 0, and below the first."""
    most_moves: int = 1500
    """In a round, for each route; 1 or more."""
    moves_per_route: int = 50
    """A small problem gets fewer: for each route, this times the routes; 1 or more."""
    moves_per_site: int = 2
    """Plus this times the sites; 0 or more."""
    idle_moves: int = 4_500_000
    """The rounds end early once so many moves have gained next to nothing; 1 or more."""
    idle_gain: float = 1e-4
    """That is this share of the cost, over the effort; 0 or more."""
    attempts: int = 12
    """To improve a station, for each group of its routes (`StationParameters.group`); 0 or more."""
    peak_reach: int = 2
    """The most that such an attempt changes the peak; 0 or more."""


IMPROVEMENT = ImprovementParameters()


class LocationSearch(SitingSearch[Station]):
    def __init__(self, instance: Instance, random: np.random.Generator, stop: Stop) -> None:
        near = Neighbours.of(instance)
        super().__init__(instance, near, instance.usable_sites(near.sites[:, 0], near.sites[:, 0]), random)
        self.arrays, self._stop = RouteArrays.of(instance), stop
        self.table = DualTable(instance, self.arrays)
        self._solver = StationSolver(instance, self.arrays, self.table.scales, random)
        sites = np.arange(instance.deadhead.shape[1])
        self._small_station = float(np.median(instance.station_cost(sites, 1))) + 2 * self.table.scale

    def begin(self, start: Plan | None) -> None:
        """Repair the `start`, or without one site the routes on estimates alone."""
        if start is None:
            self.site = self._proposal(0)
        else:
            self.site = self.instance.usable_sites(self.instance.site_of(start), self.site)
        for place, routes in lines_by_site(self.site).items():
            station = self._station(place, routes)
            if start is not None:
                peak = int(start.charging[routes].sum(axis=0).max())
                charging = self.instance.day.merge(start.charging[routes].astype(np.int64))
                repaired = self._solver.repair(place, routes, charging, peak, station.duals)
                self._note(place, routes, _cheapest(repaired, station))

    def run(self, effort: float) -> None:
        costs: list[float] = []
        for turn in range(math.ceil(IMPROVEMENT.rounds * effort)):
            if self._stop:
                return
            costs.append(self.cost)
            if self._is_idle(costs, effort):
                break
            self.consider(self._proposal(turn))
        for station in self.stations.values():
            self._refine(station, effort)

    def plan(self) -> Plan | None:
        return plan_of(self.instance, self.arrays, list(self.stations.values()))

    @property
    def _moves(self) -> int:
        """In one round."""
        routes, sites = self.instance.deadhead.shape
        return routes * min(
            IMPROVEMENT.most_moves, IMPROVEMENT.moves_per_route * routes + IMPROVEMENT.moves_per_site * sites
        )

    def _is_idle(self, costs: list[float], effort: float) -> bool:
        """Whether the rounds that gave these costs have stopped paying. Only a large problem gets so far."""
        rounds = math.ceil(IMPROVEMENT.idle_moves / self._moves)
        return (
            len(costs) > rounds
            and all(station.feasible for station in self.stations.values())
            and costs[-1 - rounds] - costs[-1] < IMPROVEMENT.idle_gain / effort * abs(costs[-1])
        )

    def _proposal(self, turn: int) -> Ints:
        first = IMPROVEMENT.first_temperatures[turn % len(IMPROVEMENT.first_temperatures)]
        cooling = np.geomspace(first, IMPROVEMENT.last_temperature, self._moves)
        return self._annealed(self.table.estimates, self._small_station * cooling)

    def _cost_of(self, wanted: dict[int, Ints], to_beat: float) -> float:
        costs = {place: self._expected(place, routes) for place, routes in wanted.items()}
        for place, routes in wanted.items():
            if self._stop or sum(costs.values()) >= to_beat:
                return math.inf
            costs[place] = self._station(place, routes).cost
        return sum(costs.values())

    def _expected(self, site: int, routes: Ints) -> float:
        solved = self._known(site, routes)
        return solved.cost if solved else float(self.table.by_peak(site, routes)[0].min())

    def _station(self, site: int, routes: Ints) -> Station:
        """Solve a station, and again whenever it adds a vector to the dual table."""
        if (best := self._known(site, routes)) is None:
            best = self._built(site, routes)
            while not self._stop and self.table.refine(best):
                best = _cheapest(best, self._built(site, routes))
            self._note(site, routes, best)
        return best

    def _built(self, site: int, routes: Ints) -> Station:
        """For the peak of the lowest estimate."""
        estimate, duals = self.table.by_peak(site, routes)
        peak = int(estimate.argmin())
        return self._solver.build(site, routes, peak, duals[peak])

    def _refine(self, station: Station, effort: float) -> None:
        """Random attempts, every other one at a nearby peak whose estimate is below the best cost."""
        estimate, duals = self.table.by_peak(station.site, station.routes)
        groups = max(1, len(station.routes) / STATION.group)
        for attempt in range(math.ceil(IMPROVEMENT.attempts * effort * groups)):
            if self._stop:
                break
            promising = np.flatnonzero(estimate < station.cost)
            promising = promising[abs(promising - station.peak) <= IMPROVEMENT.peak_reach]
            if attempt % 2 and len(promising):
                peak = int(self._random.choice(promising))
                station = self._solver.improve(station, peak, duals[peak])
            else:
                station = self._solver.improve(station, station.peak, station.duals)
        self._note(station.site, station.routes, self._solver.polish(station))


def plan_of(instance: Instance, arrays: RouteArrays, stations: list[Station]) -> Plan | None:
    """The plan that the stations make up; None if one of them cannot serve its routes."""
    if not all(station.feasible for station in stations):
        return None
    order = np.argsort(np.concatenate([station.routes for station in stations]))
    site = np.concatenate([np.full(len(station.routes), station.site) for station in stations])[order]
    parts = zip(*(station.schedules for station in stations), strict=True)
    schedules = Schedules(*(np.concatenate(part) for part in parts)).rows(order)
    level = pick(arrays.position[schedules.variant], schedules.level)
    return instance.plan(site, schedules.variant, schedules.fleet, level, schedules.charging)


def _cheapest(*stations: Station) -> Station:
    return min(stations, key=lambda station: station.cost)

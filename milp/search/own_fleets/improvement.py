"""The search for a plan: simulated annealing on estimates, alternating with true solves of stations.

It takes an instance, whose limits on totals it ignores, and perhaps a start. Each round anneals the present
assignment, splits the proposal into independent parts, solves their stations and accepts the parts that are
cheaper. The cost therefore never rises. A plan keeps every rule but those limits, and need not be optimal.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ebusdata.arrays import Ints
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.plan import Plan
from milp.search.own_fleets.best_response import Schedules
from milp.search.own_fleets.dual_table import DualTable
from milp.search.own_fleets.route_arrays import LEAST_GAIN, RouteArrays
from milp.search.own_fleets.siting import DRAWS, Neighbours, SolvedCosts, anneal
from milp.search.own_fleets.station import STATION, Station, StationSolver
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
    peaks: int = 3
    """A new station is solved for at most so many peaks, the best estimated first; 1 or more."""
    attempts: int = 12
    """To improve a station, for each group of its routes (`StationParameters.group`); 0 or more."""
    peak_reach: int = 2
    """The most that such an attempt changes the peak; 0 or more."""
    near_miss_effort: float = 0.5
    """Spent on a proposal that loses by less than `DualTable.scale` a station; 0 or more."""


IMPROVEMENT = ImprovementParameters()
BATCH = 50_000
"""Moves whose random numbers are drawn at once, which limits memory."""


class LocationSearch:
    """Holds the best `stations` so far, by site."""

    def __init__(self, instance: Instance, random: np.random.Generator, stop: Stop) -> None:
        self.instance, self.arrays, self._random, self._stop = (
            instance,
            RouteArrays.of(instance),
            random,
            stop,
        )
        self.table = DualTable(instance, self.arrays)
        self.stations: dict[int, Station] = {}
        self._solver = StationSolver(instance, self.arrays, self.table.scales, random)
        self._near = Neighbours.of(instance)
        self._solved_costs = SolvedCosts.empty(len(instance.lines), instance.deadhead.shape[1], random)
        self._solved: dict[tuple[int, bytes], Station] = {}
        sites = np.arange(instance.deadhead.shape[1])
        self._small_station = float(np.median(instance.station_cost(sites, 1))) + 2 * self.table.scale

    def begin(self, start: Plan | None) -> None:
        """Repair the `start`, or without one site the routes on estimates alone."""
        site = self.instance.usable_sites(self._near.sites[:, 0], self._near.sites[:, 0])
        if start is None:
            site = self._anneal(site, IMPROVEMENT.first_temperatures[0])
        else:
            site = self.instance.usable_sites(self.instance.site_of(start), site)
        for place in np.unique(site).tolist():
            routes = np.flatnonzero(site == place)
            station = self._station(place, routes)
            if start is not None:
                peak = int(start.charging[routes].sum(axis=0).max())
                charging = self.instance.day.merge(start.charging[routes].astype(np.int64))
                repaired = self._solver.repair(place, routes, charging, peak, station.duals)
                station = _cheapest(repaired, station)
            self._keep(station)

    def run(self, effort: float) -> None:
        costs: list[float] = []
        for turn in range(math.ceil(IMPROVEMENT.rounds * effort)):
            if self._stop:
                return
            costs.append(self.cost)
            if self._is_idle(costs, effort):
                break
            proposal = self._anneal(
                self.site, IMPROVEMENT.first_temperatures[turn % len(IMPROVEMENT.first_temperatures)]
            )
            for places in differences(self.instance, self.site, proposal):
                self._consider(places, proposal)
        for station in list(self.stations.values()):
            self._keep(self._refined(station, effort))

    @property
    def site(self) -> Ints:
        site = np.empty(len(self.instance.lines), dtype=np.int64)
        for station in self.stations.values():
            site[station.routes] = station.site
        return site

    @property
    def cost(self) -> float:
        return sum(station.cost for station in self.stations.values())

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

    def _anneal(self, site: Ints, temperature: float) -> Ints:
        moves = self._moves
        temperatures = self._small_station * np.geomspace(temperature, IMPROVEMENT.last_temperature, moves)
        for batch in np.array_split(temperatures, math.ceil(moves / BATCH)):
            draws = self._random.random((len(batch), DRAWS))
            anneal(self.table.estimates, self._near, self._solved_costs, site, batch, draws)
        return site

    def _consider(self, places: list[int], proposal: Ints) -> None:
        """Take over the proposal at these sites, if that is cheaper once its stations are solved."""
        present = sum(self.stations[place].cost for place in places if place in self.stations) - LEAST_GAIN
        wanted = {place: routes for place in places if len(routes := np.flatnonzero(proposal == place))}
        costs = {place: self._expected(place, routes) for place, routes in wanted.items()}
        close = present + self.table.scale * len(wanted)
        for place, routes in wanted.items():
            if self._stop or sum(costs.values()) >= close:
                return
            costs[place] = self._station(place, routes).cost
        stations = [self._station(place, routes) for place, routes in wanted.items()]
        if present <= sum(costs.values()) < close:  # the present stations have had more work
            stations = [self._refined(station, IMPROVEMENT.near_miss_effort) for station in stations]
        if sum(station.cost for station in stations) < present:
            for place in places:
                self.stations.pop(place, None)
            for station in stations:
                self._keep(station)

    def _expected(self, site: int, routes: Ints) -> float:
        solved = self._solved.get((site, routes.tobytes()))
        return solved.cost if solved else float(self.table.by_peak(site, routes)[0].min())

    def _station(self, site: int, routes: Ints) -> Station:
        """Solve a station, and again whenever it adds a vector to the dual table."""
        if (best := self._solved.get((site, routes.tobytes()))) is None:
            best = self._built(site, routes)
            while not self._stop and self.table.refine(best):
                best = _cheapest(best, self._built(site, routes))
            self._note(best)
        return best

    def _built(self, site: int, routes: Ints) -> Station:
        """Try each peak whose estimate is below the best cost."""
        estimate, duals = self.table.by_peak(site, routes)
        first, *others = np.argsort(estimate, kind="stable")[: IMPROVEMENT.peaks].tolist()
        best = self._solver.build(site, routes, first, duals[first])
        for peak in others:
            if estimate[peak] < best.cost and not self._stop:
                best = _cheapest(best, self._solver.build(site, routes, peak, duals[peak]))
        return best

    def _refined(self, station: Station, effort: float) -> Station:
        """Random attempts, every other one at a nearby peak whose estimate is below the best cost."""
        estimate, duals = self.table.by_peak(station.site, station.routes)
        for attempt in range(
            math.ceil(IMPROVEMENT.attempts * effort * max(1, len(station.routes) / STATION.group))
        ):
            if self._stop:
                return station
            promising = np.flatnonzero(estimate < station.cost)
            promising = promising[abs(promising - station.peak) <= IMPROVEMENT.peak_reach]
            if attempt % 2 and len(promising):
                peak = int(self._random.choice(promising))
                station = self._solver.improve(station, peak, duals[peak])
            else:
                station = self._solver.improve(station, station.peak, station.duals)
        self._note(station := self._solver.polish(station))
        return station

    def _note(self, station: Station) -> None:
        self._solved[station.site, station.routes.tobytes()] = station
        self._solved_costs.note(station.site, station.routes, station.cost)

    def _keep(self, station: Station) -> None:
        self._note(station)
        self.stations[station.site] = station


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


def differences(instance: Instance, site: Ints, proposal: Ints) -> Iterator[list[int]]:
    """The groups of sites that exchange routes only among themselves. A place's chargers stay together."""
    moved, count = site != proposal, len(instance.sites)
    place = instance.sites.site % count
    links = sparse.coo_array(
        (np.ones(moved.sum()), (place[site[moved]], place[proposal[moved]])), shape=(count, count)
    )
    group = connected_components(links, directed=False)[1][place]
    for each in np.unique(group[site[moved]]):
        yield np.flatnonzero(group == each).tolist()

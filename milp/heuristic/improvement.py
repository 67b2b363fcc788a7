"""The search for a plan: propose sitings on estimates, and keep the parts that prove cheaper."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ebusdata.arrays import Ints
from milp.heuristic.best_response import Schedules
from milp.heuristic.dual_table import PriceBook
from milp.heuristic.siting import Known, Neighbours, anneal
from milp.heuristic.station import GROUP, Scheduler, Station
from milp.heuristic.tables import Tables
from milp.model.instance import Instance
from milp.model.levels import pick
from milp.model.plan import Plan
from milp.solvers.stop import Stop

ROUNDS, MOVES_PER_ROUTE, ATTEMPTS = 10, 1500, 12
"""Standard effort: rounds of annealing, the moves in each, and attempts to improve each station."""
HEATS = (0.3, 0.1, 0.2, 0.05)
"""The temperature at which each round starts, in turn, as a share of the cost of a small station."""
BATCH = 50_000
"""Moves whose random numbers are drawn at once."""


class Planner:
    """Holds the best `stations` so far, by site."""

    def __init__(self, instance: Instance, random: np.random.Generator, stop: Stop) -> None:
        self.instance, self.tables, self._random, self._stop = instance, Tables.of(instance), random, stop
        self.book = PriceBook(instance, self.tables)
        self.stations: dict[int, Station] = {}
        self._scheduler = Scheduler(instance, self.tables, self.book.scale, random)
        self._near = Neighbours.of(instance.deadhead)
        self._known = Known.empty(instance.routes, instance.deadhead.shape[1], random)
        self._solved: dict[tuple[int, bytes], Station] = {}
        sites = np.arange(instance.deadhead.shape[1])
        self._heat = float(np.median(instance.station_cost(sites, 1))) + 2 * self.book.scale

    def begin(self, start: Plan | None) -> None:
        """Repair the `start`, or without one site the routes on estimates alone."""
        site = self._near.sites[:, 0].copy()
        if start is None:
            site = self._anneal(site, HEATS[0])
        else:
            site = np.where(np.isfinite(pick(self.instance.deadhead, start.site)), start.site, site)
        for place in np.unique(site).tolist():
            routes = np.flatnonzero(site == place)
            station = self._station(place, routes)
            if start is not None:
                peak = int(start.charging[routes].sum(axis=0).max())
                charging = self.instance.day.merge(start.charging[routes].astype(np.int64))
                repaired = self._scheduler.repair(place, routes, charging, peak, station.rent)
                station = _cheapest(repaired, station)
            self._keep(station)

    def run(self, effort: float) -> None:
        for turn in range(math.ceil(ROUNDS * effort)):
            if self._stop:
                return
            proposal = self._anneal(self.site, HEATS[turn % len(HEATS)])
            for places in _differences(self.site, proposal):
                self._consider(places, proposal)
        for station in list(self.stations.values()):
            self._keep(self._refined(station, effort))

    @property
    def site(self) -> Ints:
        site = np.empty(self.instance.routes, dtype=np.int64)
        for station in self.stations.values():
            site[station.routes] = station.site
        return site

    @property
    def cost(self) -> float:
        return sum(station.cost for station in self.stations.values())

    def plan(self) -> Plan | None:
        return plan_of(self.instance, self.tables, list(self.stations.values()))

    def _anneal(self, site: Ints, heat: float) -> Ints:
        moves = len(site) * min(MOVES_PER_ROUTE, 50 * len(site) + 2 * self.instance.deadhead.shape[1])
        temperatures = self._heat * np.geomspace(heat, 0.002, moves)
        for batch in np.array_split(temperatures, math.ceil(moves / BATCH)):
            anneal(
                self.book.estimates,
                self._near,
                self._known,
                site,
                batch,
                self._random.random((len(batch), 6)),
            )
        return site

    def _consider(self, places: list[int], proposal: Ints) -> None:
        """Take over the proposal at these sites, if that is cheaper once its stations are solved."""
        present = sum(self.stations[place].cost for place in places if place in self.stations) - 1e-7
        wanted = {place: routes for place in places if len(routes := np.flatnonzero(proposal == place))}
        costs = {place: self._expected(place, routes) for place, routes in wanted.items()}
        close = present + self.book.scale * len(wanted)
        for place, routes in wanted.items():
            if self._stop or sum(costs.values()) >= close:
                return
            costs[place] = self._station(place, routes).cost
        stations = [self._station(place, routes) for place, routes in wanted.items()]
        if present <= sum(costs.values()) < close:  # the present stations have had more work
            stations = [self._refined(station, 0.5) for station in stations]
        if sum(station.cost for station in stations) < present:
            for place in places:
                self.stations.pop(place, None)
            for station in stations:
                self._keep(station)

    def _expected(self, site: int, routes: Ints) -> float:
        solved = self._solved.get((site, routes.tobytes()))
        return solved.cost if solved else float(self.book.by_peak(site, routes)[0].min())

    def _station(self, site: int, routes: Ints) -> Station:
        """Solve a station, and again whenever it teaches the price book something."""
        if (best := self._solved.get((site, routes.tobytes()))) is None:
            best = self._built(site, routes)
            while not self._stop and self.book.learn(site, routes, best.cost, best.rent):
                best = _cheapest(best, self._built(site, routes))
            self._note(best)
        return best

    def _built(self, site: int, routes: Ints) -> Station:
        """Try each peak whose estimate leaves hope."""
        estimate, rent = self.book.by_peak(site, routes)
        first, *others = np.argsort(estimate, kind="stable")[:3].tolist()
        best = self._scheduler.build(site, routes, first, rent[first])
        for peak in others:
            if estimate[peak] < best.cost and not self._stop:
                best = _cheapest(best, self._scheduler.build(site, routes, peak, rent[peak]))
        return best

    def _refined(self, station: Station, effort: float) -> Station:
        """Random attempts, every other one at a nearby peak whose estimate leaves hope."""
        estimate, rent = self.book.by_peak(station.site, station.routes)
        for attempt in range(math.ceil(ATTEMPTS * effort * max(1, len(station.routes) / GROUP))):
            if self._stop:
                return station
            hopeful = np.flatnonzero(estimate < station.cost)
            hopeful = hopeful[abs(hopeful - station.peak) <= 2]
            if attempt % 2 and len(hopeful):
                peak = int(self._random.choice(hopeful))
                station = self._scheduler.improve(station, peak, rent[peak])
            else:
                station = self._scheduler.improve(station, station.peak)
        self._note(station := self._scheduler.polish(station))
        return station

    def _note(self, station: Station) -> None:
        self._solved[station.site, station.routes.tobytes()] = station
        self._known.note(station.site, station.routes, station.cost)

    def _keep(self, station: Station) -> None:
        self._note(station)
        self.stations[station.site] = station


def plan_of(instance: Instance, tables: Tables, stations: list[Station]) -> Plan | None:
    """The plan that the stations make up; None if one of them cannot serve its routes."""
    if not all(station.feasible for station in stations):
        return None
    order = np.argsort(np.concatenate([station.routes for station in stations]))
    site = np.concatenate([np.full(len(station.routes), station.site) for station in stations])[order]
    parts = zip(*(station.schedules for station in stations), strict=True)
    schedules = Schedules(*(np.concatenate(part) for part in parts)).rows(order)
    return instance.plan(site, schedules.fleet, pick(tables.position, schedules.level), schedules.charging)


def _cheapest(*stations: Station) -> Station:
    return min(stations, key=lambda station: station.cost)


def _differences(site: Ints, proposal: Ints) -> Iterator[list[int]]:
    """The groups of sites that exchange routes only among themselves."""
    moved, count = site != proposal, max(site.max(), proposal.max()) + 1
    links = sparse.coo_array((np.ones(moved.sum()), (site[moved], proposal[moved])), shape=(count, count))
    _, group = connected_components(links, directed=False)
    for each in np.unique(group[site[moved]]):
        yield np.flatnonzero(group == each).tolist()

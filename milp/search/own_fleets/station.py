"""Optimise one station: its piles, and the fleet, frequencies and charging of each of its routes.

It takes a site, its routes, a peak to aim at and a guess at the dual prices of piles. The piles are shared by
an augmented Lagrangian method with Gauss-Seidel sweeps, in which one route after another takes its best
response to the others. Every schedule keeps its own route's rules, and what does not fit the piles is counted
as a shortage. The sweeps start from nothing, from an old plan, or as a randomised local search. A `feasible`
result keeps every rule of the station and its routes. It need not be optimal.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.jit import kernel, step
from milp.model.instance import Instance
from milp.model.settings import LEAST_GAIN
from milp.search.own_fleets.route import best_schedule
from milp.search.own_fleets.route_arrays import IMPOSSIBLE, UNSERVED_ROUTE, RouteArrays, RouteProblem


class Schedules(NamedTuple):
    """One row a route."""

    level: Ints
    """Positions in `RouteArrays`, by operating hour."""
    charging: Ints
    """By slot."""
    fleet: Ints
    cost: Floats
    """With deadhead, without the station and the duals; `IMPOSSIBLE` marks a row that is no schedule."""
    variant: Ints

    @classmethod
    def blank(cls, arrays: RouteArrays, routes: int) -> "Schedules":
        shapes = (routes, arrays.cost.shape[1]), (routes, len(arrays.length)), (routes,)
        level, charging, fleet = (np.zeros(shape, dtype=np.int64) for shape in shapes)
        return cls(level, charging, fleet, np.full(routes, IMPOSSIBLE), np.full(routes, -1))

    def rows(self, index: Ints) -> "Schedules":
        return Schedules._make(part[index] for part in self)


class StationProblem(NamedTuple):
    """Routes that charge at one site. The arrays match the rows of their `Schedules`."""

    routes: Ints
    deadhead: Floats
    """$ for each bus-hour charged."""
    piles: int
    """The most buses that one route may charge at once."""
    peak: int = 0
    """The piles that all routes should fit in together."""
    least_fleet: int = 0
    charger: int = 0
    """Each route takes the best of its variants for this type."""


class Sweeps(NamedTuple):
    """How the routes are re-optimised."""

    movers: Ints
    """The rows that may change, in the order of their turns."""
    penalties: Floats
    """The penalty parameter of each augmented Lagrangian sweep, in $ a bus-hour squared."""
    strict: int
    """The most sweeps that follow, in which free piles cost nothing and any others `shortage_cost`."""
    cells: int
    bounding: bool = False
    """With `cells`, as in `RouteProblem`."""


@step
def _price_slot(price: float, dual: float, slope: float, room: int, most: int, cost: Floats) -> None:
    """Fill in the `cost` of up to `most` bus-hours. The dual rises by `slope` for each beyond the `room`."""
    for amount in range(1, most + 1):
        cost[amount] = cost[amount - 1] + price + max(dual + slope * (amount - room - 0.5), 0.0)


@step
def _price_slot_strictly(price: float, shortage_cost: float, room: int, most: int, cost: Floats) -> None:
    for amount in range(1, most + 1):
        cost[amount] = cost[amount - 1] + price + (shortage_cost if amount > room else 0.0)


@kernel
def reoptimise(
    arrays: RouteArrays, station: StationProblem, sweeps: Sweeps, schedules: Schedules, duals: Floats
) -> None:
    """Make the sweeps, changing `schedules` and `duals` in place."""
    slots, length, piles = len(duals), arrays.length, station.piles
    load, charging_cost = np.zeros(slots, np.int64), np.zeros((slots, HOURS * piles + 2))
    for row in range(len(station.routes)):
        for slot in range(slots):
            load[slot] += schedules.charging[row, slot]
    level, charging = np.empty(schedules.level.shape[1], np.int64), np.empty(slots, np.int64)
    settled = 0  # routes in a row whose schedule is a best response in the strict sweeps
    for sweep in range(len(sweeps.penalties) + sweeps.strict):
        strict = sweep >= len(sweeps.penalties)
        for row in sweeps.movers:
            held, deadhead, route = schedules.charging[row], station.deadhead[row], station.routes[row]
            for slot in range(slots):
                load[slot] -= held[slot]
            first, last = arrays.ranges[route, station.charger], arrays.ranges[route, station.charger + 1]
            # A good variant goes first, so that quick bounds rule out most of the others.
            likely = schedules.variant[row if schedules.variant[row] >= 0 else max(row - 1, 0)]
            likely, present = likely if first <= likely < last else first, schedules.cost[row]
            settled += strict
            for turn in range(last - first):
                # Price what the other routes leave, and value the present schedule likewise.
                variant = first + (likely - first + turn) % (last - first)
                for slot in range(slots):
                    room = station.peak * length[slot] - load[slot]
                    price = arrays.price[variant, slot] + deadhead
                    most = max(length[slot] * piles, 1)
                    if strict:
                        _price_slot_strictly(price, arrays.shortage_cost, room, most, charging_cost[slot])
                    else:
                        slope = sweeps.penalties[sweep] / math.sqrt(length[slot])
                        _price_slot(price, duals[slot], slope, room, most, charging_cost[slot])
                    if turn == 0 and present < IMPOSSIBLE:
                        present += charging_cost[slot, held[slot]] - price * held[slot]
                problem = RouteProblem(
                    variant, piles, station.least_fleet, charging_cost, sweeps.cells, sweeps.bounding
                )
                cost, fleet = best_schedule(arrays, problem, present if turn else IMPOSSIBLE, level, charging)
                if cost < present - LEAST_GAIN:
                    settled, present = int(strict), cost
                    for slot in range(0 if sweeps.bounding else slots):  # a schedule's own cost has no duals
                        price = arrays.price[variant, slot] + deadhead
                        cost -= charging_cost[slot, charging[slot]] - price * charging[slot]
                        held[slot] = charging[slot]
                    for hour in range(len(level)):
                        schedules.level[row, hour] = level[hour]
                    schedules.cost[row], schedules.fleet[row], schedules.variant[row] = cost, fleet, variant
            for slot in range(slots):
                load[slot] += held[slot]
            if settled == len(sweeps.movers):
                return
        for slot in range(0 if strict else slots):  # the multiplier update
            excess = load[slot] - station.peak * length[slot]
            duals[slot] = max(duals[slot] + sweeps.penalties[sweep] / math.sqrt(length[slot]) * excess, 0.0)


def best_responses(arrays: RouteArrays, station: StationProblem, duals: Floats, cells: int) -> Schedules:
    """Each route's best schedule if it pays the `duals` for piles and meets no other route."""
    return _separately(arrays, station, duals, cells, bounding=False)


def least_costs(arrays: RouteArrays, station: StationProblem, duals: Floats, cells: int) -> Floats:
    """A lower bound on each route's cost, the `duals` included."""
    return _separately(arrays, station, duals, cells, bounding=True).cost


def _separately(
    arrays: RouteArrays, station: StationProblem, duals: Floats, cells: int, bounding: bool
) -> Schedules:
    """One sweep with a penalty parameter of zero, in which the routes do not interact."""
    count = len(station.routes)
    sweeps = Sweeps(np.arange(count), penalties=np.zeros(1), strict=0, cells=cells, bounding=bounding)
    reoptimise(arrays, station, sweeps, schedules := Schedules.blank(arrays, count), duals.copy())
    return schedules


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

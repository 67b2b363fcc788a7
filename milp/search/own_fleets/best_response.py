"""Share a station's piles among its routes: an augmented Lagrangian method with Gauss-Seidel sweeps.

It takes the routes, their present schedules and a guess at the dual prices of piles. In each sweep one route
after another takes its best response to the others. Every schedule keeps its own route's rules; that they fit
the piles together is encouraged but not guaranteed, so the caller counts what does not fit.
"""

import math
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.jit import kernel, step
from milp.model.settings import LEAST_GAIN
from milp.search.own_fleets.route import best_schedule
from milp.search.own_fleets.route_arrays import IMPOSSIBLE, RouteArrays, RouteProblem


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
        return Schedules(
            self.level[index], self.charging[index], self.fleet[index], self.cost[index], self.variant[index]
        )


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
                    room, price = (
                        station.peak * length[slot] - load[slot],
                        arrays.price[variant, slot] + deadhead,
                    )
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

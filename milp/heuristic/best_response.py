"""Kernels in which several routes answer the prices of piles."""

import math
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import kernel
from milp.heuristic.route import best_schedule
from milp.heuristic.tables import IMPOSSIBLE, Tables


class Schedules(NamedTuple):
    """One row a route."""

    level: Ints
    """Positions in `Tables`, by operating hour."""
    charging: Ints
    """By slot."""
    fleet: Ints
    cost: Floats
    """With deadhead, without the station; `IMPOSSIBLE` marks a row that is no valid schedule."""

    @classmethod
    def blank(cls, tables: Tables, routes: int) -> "Schedules":
        shapes = (routes, tables.cost.shape[1]), (routes, len(tables.price)), (routes,)
        level, charging, fleet = (np.zeros(shape, dtype=np.int64) for shape in shapes)
        return cls(level, charging, fleet, np.full(routes, IMPOSSIBLE))

    def rows(self, index: Ints) -> "Schedules":
        return Schedules(self.level[index], self.charging[index], self.fleet[index], self.cost[index])


@kernel
def take_turns(
    tables: Tables,
    routes: Ints,
    deadhead: Floats,
    schedules: Schedules,
    movers: Ints,
    peak: int,
    piles: int,
    rent: Floats,
    stiffness: Floats,
    firm_rounds: int,
    cells: int,
    bounding: bool,
    least_fleet: int,
) -> None:
    """Let the `movers`, which are rows of `schedules`, reschedule in turn at a station with `peak` piles.

    There is first a round for each `stiffness`, as in an augmented Lagrangian: a slot costs its `rent`, plus
    the stiffness for each bus-hour by which it is overfull, and the round ends by moving the rent that far.
    In the firm rounds that follow, free piles cost nothing and any others the penalty.
    """
    slots, length = len(rent), tables.length
    load, bill = np.zeros(slots, np.int64), np.zeros((slots, 24 * piles + 2))
    for row in range(len(routes)):
        for slot in range(slots):
            load[slot] += schedules.charging[row, slot]
    level, charging = np.empty(schedules.level.shape[1], np.int64), np.empty(slots, np.int64)
    content = 0
    for turn in range(len(stiffness) + firm_rounds):
        firm = turn >= len(stiffness)
        for row in movers:
            present = schedules.cost[row]
            for slot in range(slots):
                load[slot] -= schedules.charging[row, slot]
                room, price = peak * length[slot] - load[slot], tables.price[slot] + deadhead[row]
                slope = 0.0 if firm else stiffness[turn] / math.sqrt(length[slot])
                for amount in range(1, max(length[slot] * piles, 1) + 1):
                    extra = max(rent[slot] + slope * (amount - room - 0.5), 0.0)
                    if firm:
                        extra = tables.penalty if amount > room else 0.0
                    bill[slot, amount] = bill[slot, amount - 1] + price + extra
                if present < IMPOSSIBLE:
                    present += (
                        bill[slot, schedules.charging[row, slot]] - price * schedules.charging[row, slot]
                    )
            cost, fleet = best_schedule(
                tables, routes[row], piles, bill, cells, bounding, least_fleet, level, charging
            )
            content += firm
            if cost < present - 1e-7:
                content = int(firm)
                for slot in range(slots):
                    if not bounding:
                        cost -= (
                            bill[slot, charging[slot]] - (tables.price[slot] + deadhead[row]) * charging[slot]
                        )
                        schedules.charging[row, slot] = charging[slot]
                for hour in range(len(level)):
                    schedules.level[row, hour] = level[hour]
                schedules.cost[row], schedules.fleet[row] = cost, fleet
            for slot in range(slots):
                load[slot] += schedules.charging[row, slot]
            if content == len(movers):
                return
        for slot in range(0 if firm else slots):
            overfull = load[slot] - peak * length[slot]
            rent[slot] = max(rent[slot] + stiffness[turn] / math.sqrt(length[slot]) * overfull, 0.0)


def respond(
    tables: Tables, routes: Ints, deadhead: Floats, rent: Floats, piles: int, cells: int
) -> Schedules:
    """Each route's best schedule if it pays `rent` for a pile in each slot, and meets no other route."""
    return _alone(tables, routes, deadhead, rent, piles, cells, False, 0)


def least_costs(
    tables: Tables, routes: Ints, deadhead: Floats, rent: Floats, piles: int, cells: int, least_fleet: int = 0
) -> Floats:
    """A lower bound on each route's cost, rent included, with at least this fleet."""
    return _alone(tables, routes, deadhead, rent, piles, cells, True, least_fleet).cost


def _alone(
    tables: Tables,
    routes: Ints,
    deadhead: Floats,
    rent: Floats,
    piles: int,
    cells: int,
    bounding: bool,
    least_fleet: int,
) -> Schedules:
    schedules, rows = Schedules.blank(tables, len(routes)), np.arange(len(routes))
    take_turns(
        tables,
        routes,
        deadhead,
        schedules,
        rows,
        0,
        piles,
        rent.copy(),
        np.zeros(1),
        0,
        cells,
        bounding,
        least_fleet,
    )
    return schedules

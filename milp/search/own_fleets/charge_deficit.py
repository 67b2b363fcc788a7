"""Optimise one route with a given fleet: dynamic programming over the hours of the day.

The state is the charge deficit: the charge used and not yet given back. It is continuous, so it is laid on a
grid of `cells` to the bus-hour. The grid moves with a reference choice of levels, which therefore suffers no
rounding. Other levels fall between two cells. For a schedule the programme interpolates, and the forward pass
keeps the true deficit, so every rule holds. For a bound it rounds down, so no schedule costs less.
"""

import math
from typing import NamedTuple

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.jit import hot_step, step
from milp.model.settings import TOLERANCE
from milp.search.own_fleets.route_arrays import IMPOSSIBLE, Fleet, RouteArrays, RouteProblem


class DeficitGrid(NamedTuple):
    """After `h` hours, cell `n` is a deficit of `(n + offset[h]) / cells`, from `low[h]` to `high[h]`."""

    moves: Floats
    """The cells by which each level raises the deficit, `(hours, levels)`."""
    offset: Floats
    low: Ints
    high: Ints


@step
def optimise_day(
    arrays: RouteArrays, problem: RouteProblem, fleet: Fleet, offered: Ints, levels: Ints, charging: Ints
) -> tuple[float, int]:
    """The cost without the buses, and the night's bus-hours, on the first `offered` levels of each hour.

    `levels` comes in as the reference. Unless `bounding`, it and the operating hours of `charging` go out
    as the schedule.
    """
    grid = _lay_grid(arrays, problem, fleet.size, offered, levels)
    for hour in range(len(levels) + 1):
        if grid.high[hour] < grid.low[hour]:
            return IMPOSSIBLE, 0
    to_go = _backward_pass(arrays, problem, fleet, offered, grid)
    if problem.bounding:
        return to_go[0, 0], 0
    return _forward_pass(arrays, problem, fleet, offered, grid, to_go, levels, charging)


@step
def _lay_grid(
    arrays: RouteArrays, problem: RouteProblem, fleet: int, offered: Ints, reference: Ints
) -> DeficitGrid:
    """The deficits that the rules allow and the levels can reach, hour by hour."""
    route, piles, cells = problem.route, problem.piles, problem.cells
    charge, trips = arrays.charge[route], arrays.trips[route]
    hours = len(charge)
    moves, offset = np.empty(charge.shape), np.empty(hours + 1)
    low, high = np.empty(hours + 1, np.int64), np.empty(hours + 1, np.int64)
    offset[0], low[0], high[0] = 0.0, 0, 0
    beyond_trips = rounded_off = 0.0
    for hour in range(hours):
        usual = charge[hour, reference[hour]]
        reach = offset[hour] + cells * usual
        whole = math.floor(reach + cells * TOLERANCE)
        offset[hour + 1] = reach - whole
        least, most, lost, excess = IMPOSSIBLE, -IMPOSSIBLE, 0.0, usual - trips[hour, reference[hour]]
        for level in range(offered[hour]):
            move = whole + cells * (charge[hour, level] - usual)
            if problem.bounding:
                lost = max(lost, move - math.floor(move))
                excess = min(excess, charge[hour, level] - trips[hour, level])
                move = math.floor(move)
            moves[hour, level], least, most = move, min(least, move), max(most, move)
        beyond_trips += excess
        rounded_off += lost
        # (15), (16): charging waits for the trips, except in the hour that closes the day.
        due = max(beyond_trips, 0.0) - TOLERANCE if hour < HOURS - 1 else 2 * TOLERANCE - 1
        floor = math.ceil(cells * due - rounded_off - offset[hour + 1])
        ceiling = math.floor(
            cells * (arrays.depth_hours[problem.route] * fleet + TOLERANCE) - offset[hour + 1]
        )
        low[hour + 1] = max(floor, low[hour] + math.floor(least) - cells * min(piles, fleet))
        high[hour + 1] = min(ceiling, high[hour] + math.ceil(most))
    return DeficitGrid(moves, offset, low, high)


@hot_step
def _night_cost(night: Floats, deficit: float) -> float:
    """(19), (20): the night gives the remaining deficit, rounded up."""
    due = max(math.ceil(deficit - TOLERANCE), 0)
    return night[due] if due < len(night) else IMPOSSIBLE


@hot_step
def _lower_to(best: Floats, first: Floats, second: Floats, weight: float, extra: float) -> None:
    """Lower `best` to `extra` plus the interpolation from `first` to `second`, wherever that is less."""
    for cell in range(len(best)):
        best[cell] = min(best[cell], extra + first[cell] + weight * (second[cell] - first[cell]))


@step
def _backward_pass(
    arrays: RouteArrays, problem: RouteProblem, fleet: Fleet, offered: Ints, grid: DeficitGrid
) -> Floats:
    """The least cost of the rest of the day, `(hours + 1, cells from low)`, without the buses."""
    moves, offset, low, high = grid
    route, piles, cells, night = problem.route, problem.piles, problem.cells, fleet.night_cost
    cost, buses, hours = arrays.cost[route], arrays.buses[route], len(moves)
    width = 1
    for hour in range(hours + 1):
        width = max(width, high[hour] - low[hour] + 1)
    to_go = np.empty((hours + 1, width))
    for cell in range(high[hours] - low[hours] + 1):
        to_go[hours, cell] = _night_cost(night, (low[hours] + cell + offset[hours]) / cells)
    for hour in range(hours - 1, -1, -1):
        least, most = IMPOSSIBLE, -IMPOSSIBLE
        for level in range(offered[hour]):
            least, most = min(least, moves[hour, level]), max(most, moves[hour, level])
        size, first = high[hour] - low[hour] + 1, low[hour] + math.floor(least)
        # The cost from after the hour's trips. Each level with fewer buses in service lets more charge.
        after = np.empty(size + math.floor(most) - math.floor(least) + 1)
        here, charging = to_go[hour, :size], 0
        here[:] = after[:] = IMPOSSIBLE
        for level in range(offered[hour] - 1, -1, -1):
            while charging <= min(piles, fleet.size - buses[hour, level]):
                shift = low[hour + 1] + cells * charging - first
                begin, end = max(shift, 0), min(shift + high[hour + 1] - low[hour + 1] + 1, len(after))
                if begin < end:
                    later = to_go[hour + 1, begin - shift :]
                    _lower_to(after[begin:end], later, later, 0.0, problem.charging_cost[hour, charging])
                charging += 1
            move = math.floor(moves[hour, level])
            at = low[hour] + move - first
            _lower_to(here, after[at:], after[at + 1 :], moves[hour, level] - move, cost[hour, level])
    return to_go


@step
def _forward_pass(
    arrays: RouteArrays,
    problem: RouteProblem,
    fleet: Fleet,
    offered: Ints,
    grid: DeficitGrid,
    to_go: Floats,
    levels: Ints,
    charging: Ints,
) -> tuple[float, int]:
    """Fill in the operating hours, keeping the true deficit. Return the cost and the night's bus-hours."""
    _, offset, low, high = grid
    route, piles, cells, night = problem.route, problem.piles, problem.cells, fleet.night_cost
    cost, charge, charging_cost = arrays.cost[route], arrays.charge[route], problem.charging_cost
    buses, trips = arrays.buses[route], arrays.trips[route]
    hours, deepest = len(cost), arrays.depth_hours[problem.route] * fleet.size + TOLERANCE
    total, deficit, spare_trips = 0.0, 0.0, 0  # (15): each trip so far allows one bus-hour
    for hour in range(hours):
        best, last = IMPOSSIBLE, high[hour + 1] - low[hour + 1]
        for level in range(offered[hour]):
            due = deficit + charge[hour, level]
            allowed = min(math.floor(due + TOLERANCE), spare_trips + trips[hour, level])
            if hour == HOURS - 1:
                allowed = math.ceil(due - TOLERANCE)
            for amount in range(
                max(math.ceil(due - deepest), 0), min(allowed, piles, fleet.size - buses[hour, level]) + 1
            ):
                if hour == hours - 1:
                    rest = _night_cost(night, due - amount)
                else:
                    at = max(cells * (due - amount) - offset[hour + 1] - low[hour + 1], 0.0)
                    cell = min(int(at + 1e-9), last)
                    rest = to_go[hour + 1, cell]
                    if cell < last and at - cell > 1e-9:
                        rest += (at - cell) * (to_go[hour + 1, cell + 1] - rest)
                value = cost[hour, level] + charging_cost[hour, amount] + rest
                if value < best:
                    best, levels[hour], charging[hour] = value, level, amount
        if best >= IMPOSSIBLE:
            return IMPOSSIBLE, 0
        total += cost[hour, levels[hour]] + charging_cost[hour, charging[hour]]
        deficit += charge[hour, levels[hour]] - charging[hour]
        spare_trips += trips[hour, levels[hour]] - charging[hour]
    return total + _night_cost(night, deficit), max(math.ceil(deficit - TOLERANCE), 0)

"""One route with a given fleet: a dynamic programme over its backlog, the charge used and not yet given.

The backlog is continuous, so it is laid on a grid of `cells` to the bus-hour. The grid moves with a reference
choice of levels, which therefore suffers no rounding. Other levels fall between two cells: a search
interpolates, and a bound rounds down.
"""

import math

import numpy as np

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.jit import hot_step, step
from milp.heuristic.tables import IMPOSSIBLE, Tables
from milp.model.settings import TOLERANCE

Grid = tuple[Floats, Floats, Ints, Ints]


@step
def run_the_day(
    tables: Tables,
    route: int,
    fleet: int,
    piles: int,
    offered: Ints,
    bill: Floats,
    night: Floats,
    cells: int,
    bounding: bool,
    levels: Ints,
    charging: Ints,
) -> tuple[float, int]:
    """The cost without the buses, and the night's bus-hours, on the first `offered` levels of each hour.

    `levels` comes in as the reference. Unless `bounding`, it and the operating hours of `charging` go out
    as the schedule.
    """
    grid = _lay_grid(tables, route, fleet, piles, offered, levels, cells, bounding)
    for hour in range(len(levels) + 1):
        if grid[3][hour] < grid[2][hour]:
            return IMPOSSIBLE, 0
    to_go = _cost_to_go(tables, route, fleet, piles, offered, bill, night, cells, grid)
    if bounding:
        return to_go[0, 0], 0
    return _follow(tables, route, fleet, piles, offered, bill, night, cells, grid, to_go, levels, charging)


@step
def _lay_grid(
    tables: Tables,
    route: int,
    fleet: int,
    piles: int,
    offered: Ints,
    reference: Ints,
    cells: int,
    bounding: bool,
) -> Grid:
    """The cells by which each level moves the backlog, `(hours, levels)`, and the grid after each hour.

    After `h` hours, cell `n` stands for a backlog of `(n + offset[h]) / cells`, from `low[h]` to `high[h]`.
    """
    charge, trips = tables.charge[route], tables.trips[route]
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
            if bounding:
                lost = max(lost, move - math.floor(move))
                excess = min(excess, charge[hour, level] - trips[hour, level])
                move = math.floor(move)
            moves[hour, level], least, most = move, min(least, move), max(most, move)
        beyond_trips += excess
        rounded_off += lost
        # (15), (16): charging waits for the trips, except in the hour that closes the day.
        owed = max(beyond_trips, 0.0) - TOLERANCE if hour < HOURS - 1 else 2 * TOLERANCE - 1
        floor = math.ceil(cells * owed - rounded_off - offset[hour + 1])
        ceiling = math.floor(cells * (tables.depth_hours * fleet + TOLERANCE) - offset[hour + 1])
        low[hour + 1] = max(floor, low[hour] + math.floor(least) - cells * min(piles, fleet))
        high[hour + 1] = min(ceiling, high[hour] + math.ceil(most))
    return moves, offset, low, high


@hot_step
def _night_cost(night: Floats, backlog: float) -> float:
    """(19), (20): the night gives what is still owed, rounded up."""
    owed = max(math.ceil(backlog - TOLERANCE), 0)
    return night[owed] if owed < len(night) else IMPOSSIBLE


@hot_step
def _undercut(best: Floats, first: Floats, second: Floats, weight: float, extra: float) -> None:
    for cell in range(len(best)):
        best[cell] = min(best[cell], extra + first[cell] + weight * (second[cell] - first[cell]))


@step
def _cost_to_go(
    tables: Tables,
    route: int,
    fleet: int,
    piles: int,
    offered: Ints,
    bill: Floats,
    night: Floats,
    cells: int,
    grid: Grid,
) -> Floats:
    """The least cost of the rest of the day, `(hours + 1, cells from low)`, without the buses."""
    moves, offset, low, high = grid
    cost, buses, hours = tables.cost[route], tables.buses[route], len(moves)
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
            while charging <= min(piles, fleet - buses[hour, level]):
                shift = low[hour + 1] + cells * charging - first
                begin, end = max(shift, 0), min(shift + high[hour + 1] - low[hour + 1] + 1, len(after))
                if begin < end:
                    later = to_go[hour + 1, begin - shift :]
                    _undercut(after[begin:end], later, later, 0.0, bill[hour, charging])
                charging += 1
            move = math.floor(moves[hour, level])
            at = low[hour] + move - first
            _undercut(here, after[at:], after[at + 1 :], moves[hour, level] - move, cost[hour, level])
    return to_go


@step
def _follow(
    tables: Tables,
    route: int,
    fleet: int,
    piles: int,
    offered: Ints,
    bill: Floats,
    night: Floats,
    cells: int,
    grid: Grid,
    to_go: Floats,
    levels: Ints,
    charging: Ints,
) -> tuple[float, int]:
    """Fill in the operating hours, keeping the true backlog. Return the cost and the night's bus-hours."""
    _, offset, low, high = grid
    cost, charge, buses, trips = (
        tables.cost[route],
        tables.charge[route],
        tables.buses[route],
        tables.trips[route],
    )
    hours, deepest = len(cost), tables.depth_hours * fleet + TOLERANCE
    total, backlog, credit = 0.0, 0.0, 0
    for hour in range(hours):
        best, last = IMPOSSIBLE, high[hour + 1] - low[hour + 1]
        for level in range(offered[hour]):
            owed = backlog + charge[hour, level]
            earned = min(math.floor(owed + TOLERANCE), credit + trips[hour, level])
            if hour == HOURS - 1:
                earned = math.ceil(owed - TOLERANCE)
            for amount in range(
                max(math.ceil(owed - deepest), 0), min(earned, piles, fleet - buses[hour, level]) + 1
            ):
                if hour == hours - 1:
                    rest = _night_cost(night, owed - amount)
                else:
                    at = max(cells * (owed - amount) - offset[hour + 1] - low[hour + 1], 0.0)
                    cell = min(int(at + 1e-9), last)
                    rest = to_go[hour + 1, cell]
                    if cell < last and at - cell > 1e-9:
                        rest += (at - cell) * (to_go[hour + 1, cell + 1] - rest)
                value = cost[hour, level] + bill[hour, amount] + rest
                if value < best:
                    best, levels[hour], charging[hour] = value, level, amount
        if best >= IMPOSSIBLE:
            return IMPOSSIBLE, 0
        total += cost[hour, levels[hour]] + bill[hour, charging[hour]]
        backlog += charge[hour, levels[hour]] - charging[hour]
        credit += trips[hour, levels[hour]] - charging[hour]
    return total + _night_cost(night, backlog), max(math.ceil(backlog - TOLERANCE), 0)

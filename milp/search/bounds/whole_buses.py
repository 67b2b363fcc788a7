"""What whole buses and levels add to a pooled station's estimate, by dynamic programming over the hours.

At any feasible prices a station costs its estimate, plus the reduced costs of its levels and its charging,
plus the price of each bus that stands idle. A whole fleet cannot be busy to the last fraction in every hour,
so these cannot all be zero. The programme finds their least sum over all fleets. Its state is the hour's
levels, whose trips hold buses into the next hour. It follows the cheapest combinations only, and lets any
other leave no bus idle, so the result is a lower bound.
"""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import kernel, no_alloc_step
from milp.model.settings import TOLERANCE

RISE, NOW, NEXT = range(COMBINATION_ENTRIES := 3)
"""A combination of levels: its reduced cost, and its buses in service in its own hour and in the next."""


class HourPrices(NamedTuple):
    idle: Floats
    """$ for an idle bus in each operating hour."""
    charging: Floats
    """The reduced cost of a bus on a pile, zero or more."""
    away: float
    """The buses that it takes."""
    piles: int


@no_alloc_step
def _cheapest(rise: Floats, busy: Floats, ceiling: float, kept: Floats, spare: Floats) -> tuple[int, float]:
    """Fill `kept` with an hour's cheapest combinations, in order. `rise` is `(lines, levels)`.

    Returns how many they are, and a reduced cost that no other is below.
    """
    count = 1
    kept[0, RISE] = kept[0, NOW] = kept[0, NEXT] = 0.0
    for line in range(len(rise)):
        before, count = count, 0
        for row in range(before):
            for entry in range(COMBINATION_ENTRIES):
                spare[row, entry] = kept[row, entry]
        for row in range(before):
            for level in range(rise.shape[1]):
                total = spare[row, RISE] + rise[line, level]
                if total >= ceiling:
                    continue
                place = count
                while place and kept[place - 1, RISE] > total:
                    for entry in range(COMBINATION_ENTRIES):
                        kept[place, entry] = kept[place - 1, entry]
                    place -= 1
                kept[place, RISE], kept[place, NOW] = total, spare[row, NOW] + busy[line, level, 0]
                kept[place, NEXT], count = spare[row, NEXT] + busy[line, level, 1], count + 1
                if count == len(kept):
                    count -= 1
                    ceiling = kept[count, RISE]
    return count, ceiling


@no_alloc_step
def _idle_cost(prices: HourPrices, hour: int, free: float) -> float:
    """The `free` buses stand idle, or as many as possible charge. The cost is linear in between."""
    if free < -2 * TOLERANCE:
        return np.inf
    charging = min(np.floor((free + 2 * TOLERANCE) / prices.away), prices.piles)
    saving = max(prices.idle[hour] * prices.away - prices.charging[hour], 0.0)
    return prices.idle[hour] * free - saving * charging


@no_alloc_step
def _hour_by_hour(prices: HourPrices, kept: Floats, count: Ints, others: Floats, fleet: int) -> float:
    """A quick lower bound on `_with_fleet`. Another combination pays half its cost in each of its hours."""
    total, fewest, most = 0.0, 0.0, 0.0
    for hour in range(len(count)):
        least, price = min(others[hour], others[max(hour - 1, 0)]) / 2, prices.charging[hour] / prices.away
        for row in range(count[hour]):
            free = fleet - kept[hour, row, NOW]
            if free - fewest >= -2 * TOLERANCE:
                least = min(
                    least, kept[hour, row, RISE] + min(prices.idle[hour], price) * max(free - most, 0)
                )
        total, fewest, most = total + least, np.inf, 0.0
        for row in range(count[hour]):
            fewest, most = min(fewest, kept[hour, row, NEXT]), max(most, kept[hour, row, NEXT])
    return total


@no_alloc_step
def _with_fleet(
    prices: HourPrices, kept: Floats, count: Ints, others: Floats, fleet: int, ceiling: float, value: Floats
) -> float:
    """The least sum for one fleet, or the `ceiling`. `value` has two rows, for the hours in turn."""
    least, after_other = 0.0, np.inf
    for hour in range(len(count)):
        old, new = value[hour % 2], value[1 - hour % 2]
        following = other = least + others[hour]
        for row in range(count[hour]):
            free, rise = fleet - kept[hour, row, NOW], kept[hour, row, RISE]
            best = limit = ceiling - rise
            best = min(best, after_other if hour else _idle_cost(prices, 0, free))
            if hour and free >= -2 * TOLERANCE:
                for last in range(count[hour - 1]):
                    if old[last] < best:
                        best = min(
                            best, old[last] + _idle_cost(prices, hour, free - kept[hour - 1, last, NEXT])
                        )
            new[row] = best + rise if best < limit else np.inf
            following = min(following, new[row])
        least, after_other = following, other
        if least >= ceiling:
            return ceiling
    return least


@kernel
def rounding_loss(
    rise: Floats, busy: Floats, prices: HourPrices, usual: int, most: int, states: int, ceiling: float
) -> float:
    """A lower bound on the least sum with up to the `most` buses. The `usual` fleet is tried first.

    `rise` is `(hours, lines, levels)`, and `busy` has a further axis for this hour and the next.
    """
    hours = len(prices.idle)
    kept, spare = np.empty((hours, states + 1, COMBINATION_ENTRIES)), np.empty((states, COMBINATION_ENTRIES))
    count, others, value = np.empty(hours, np.int64), np.empty(hours), np.empty((2, states))
    for hour in range(hours):
        count[hour], others[hour] = _cheapest(rise[hour], busy[hour], ceiling, kept[hour], spare)
    for turn in range(2 * most + 1):
        fleet = usual + (turn + 1) // 2 * (1 if turn % 2 else -1)
        if 0 <= fleet <= most and _hour_by_hour(prices, kept, count, others, fleet) < ceiling:
            ceiling = _with_fleet(prices, kept, count, others, fleet, ceiling, value)
    return ceiling

"""Simulated annealing on the blocks of a given number of buses.

A move exchanges segments or tails of two blocks of one bus type (CROSS-exchange and 2-opt*), or changes
one visit or one home. Every block stays feasible in time, and no station has more buses charging than it is
given piles. Only energy may be short, at a penalty. A move is first costed as if piles were unlimited, which
is a lower bound and rejects most moves before any minute is counted.
"""

import math
from random import random, seed
from typing import Any, NamedTuple

import numpy as np

from ebusdata.arrays import Ints
from ebusdata.jit import kernel, no_alloc_step
from milp.scheduling.vehicles.blocks import Blocks, TripArrays, TripNeighbours, charge, follow, hold
from milp.scheduling.vehicles.problem import EPS, NONE


class BlockPrices(NamedTuple):
    """In empty km."""

    bus: float
    deficit_kwh: float
    visit: float
    line_change: float


class Cooling(NamedTuple):
    moves: int
    first_km: float
    last_km: float
    """The temperature falls geometrically between these."""
    until_feasible: bool
    seed: int


class MoveMix(NamedTuple):
    """How moves are drawn. Shares are from 0 to 1, and the rest above 0."""

    needy_share: float = 0.3
    """Moves that start from a bus with a deficit, if there is one."""
    single_share: float = 0.12
    """Moves that change one bus's visit or home."""
    stranger_share: float = 0.15
    """Exchanges with any bus, and not one that leaves from nearby at about that time."""
    tail_share: float = 0.45
    """Exchanges of whole tails."""
    visit_share: float = 0.6
    """New gaps between trips that are given a visit, where one fits."""
    end_share: float = 0.25
    """Moves of one bus, or of the end of a block, that change a visit on the way out or home."""
    neighbour_places: float = 24.0
    neighbour_minutes: float = 240.0
    """A neighbour's rank of place and its distance in time are log-uniform up to these."""
    segment_trips: float = 12.0
    """So is the length of a segment."""
    noise_km: float = 30.0
    """And the noise in choosing a station."""


@no_alloc_step
def _below(count: int) -> int:
    return int(random() * count)


@no_alloc_step
def _log_uniform(most: float) -> float:
    """From 0 to `most`, mostly small."""
    return math.exp(random() * math.log(most + 1)) - 1


@no_alloc_step
def _connects(arrays: TripArrays, first: int, second: int) -> bool:
    one, other = arrays.trips[first], arrays.trips[second]
    slack = other.start - one.ready + EPS
    return slack >= 0 and slack >= arrays.drives[one.destination, other.origin].minutes


@no_alloc_step
def _station_between(arrays: TripArrays, first: int, second: int, room: Ints, noise_km: float) -> int:
    """The station with the least detour from one trip to another, give or take the noise, or `NONE`.

    For the night it must have `room` to park. With no such array, it is for a visit by day.
    """
    one, other, by_day = arrays.trips[first], arrays.trips[second], len(room) == 0
    best, least = NONE, np.inf
    if by_day and other.start - one.ready + EPS < arrays.shortest_visit:
        return best
    for station in range(len(arrays.station_place)):
        if not (arrays.by_day[station] if by_day else room[station] > 0):
            continue
        place = arrays.station_place[station]
        there, back = arrays.drives[one.destination, place], arrays.drives[place, other.origin]
        km = there.km + back.km
        if km >= least or not (arrays.serves[first, station] and arrays.serves[second, station]):
            continue
        opens = math.ceil(one.ready + there.minutes - EPS)
        if by_day and math.floor(other.start - back.minutes + EPS) - opens < arrays.shortest_visit:
            continue
        km += noise_km * random()
        if km < least:
            best, least = station, km
    return best


@no_alloc_step
def _append(
    arrays: TripArrays, source: Blocks, row: int, begin: int, end: int, draft: Blocks, slot: int, visit: bool
) -> None:
    """Add a stretch of a block to a draft. The gap that this makes may get a `visit`."""
    size = draft.buses[slot]["size"]
    if size and begin < end:
        draft.visit[slot, size - 1] = NONE
        if visit:
            last, following = draft.trip[slot, size - 1], source.trip[row, begin]
            draft.visit[slot, size - 1] = _station_between(arrays, last, following, arrays.parking[:0], 0.0)
    for position in range(begin, end):
        draft.trip[slot, size] = source.trip[row, position]
        draft.visit[slot, size] = source.visit[row, position]
        size += 1
    draft.buses[slot]["size"] = size


@no_alloc_step
def _rehome(arrays: TripArrays, draft: Blocks, slot: int, room: Ints, noise_km: float) -> None:
    bus = draft.buses[slot]
    if bus["size"]:
        last, first = draft.trip[slot, bus["size"] - 1], draft.trip[slot, 0]
        home = _station_between(arrays, last, first, room, noise_km)
        bus.home = bus.home if home == NONE else home


@no_alloc_step
def _alter_end(arrays: TripArrays, draft: Blocks, slot: int, noise_km: float) -> None:
    """Give a bus a visit on its way out or on its way home, or take one away."""
    bus, going_out = draft.buses[slot], random() < 0.5
    last = bus["size"] - 1
    trip, best, least = draft.trip[slot, 0 if going_out else last], NONE, np.inf
    if (bus.first_visit if going_out else draft.visit[slot, last]) == NONE or random() < 0.3:
        for station in range(len(arrays.station_place)):
            if station != bus.home and arrays.by_day[station] and arrays.serves[trip, station]:
                home, place = arrays.station_place[bus.home], arrays.station_place[station]
                ends = arrays.trips[trip]
                origin, destination = (home, ends.origin) if going_out else (ends.destination, home)
                km = arrays.drives[origin, place].km + arrays.drives[place, destination].km
                km += noise_km * random()
                if km < least:
                    best, least = station, km
    if going_out:
        bus.first_visit = best
    else:
        draft.visit[slot, last] = best


@no_alloc_step
def _neighbour(arrays: TripArrays, near: TripNeighbours, trip: int, mix: MoveMix) -> int:
    """A trip that leaves near this one, in place and time."""
    rank = _log_uniform(min(mix.neighbour_places, near.nearest.shape[1])) if random() < 0.5 else 0.0
    place = near.nearest[arrays.trips[trip].origin, min(int(rank), near.nearest.shape[1] - 1)]
    minute = arrays.trips[trip].start + _log_uniform(mix.neighbour_minutes) * (1 if random() < 0.5 else -1)
    low, high = near.first[place], near.first[place + 1]
    while low < high:
        middle = (low + high) // 2
        if arrays.trips[near.departures[middle]].start < minute:
            low = middle + 1
        else:
            high = middle
    # Many trips may leave in one minute, and each must have its chance.
    later = random() < 0.5
    beyond = int(_log_uniform(mix.neighbour_places))
    low += beyond if later else -1 - beyond
    return near.departures[min(max(low, near.first[place]), near.first[place + 1] - 1)]


@no_alloc_step
def _keep_end_visits(blocks: Blocks, a: int, b: int, draft: Blocks, slot: int) -> None:
    """A draft has the visit on the way out, or home, of the block whose first, or last, trip it has."""
    bus = draft.buses[slot]
    bus.first_visit, last = NONE, bus["size"] - 1
    if last < 0:
        return
    draft.visit[slot, last] = NONE
    for row in (a, b):
        size = blocks.buses[row]["size"]
        if size and draft.trip[slot, 0] == blocks.trip[row, 0]:
            bus.first_visit = blocks.buses[row].first_visit
        if size and draft.trip[slot, last] == blocks.trip[row, size - 1]:
            draft.visit[slot, last] = blocks.visit[row, size - 1]


@no_alloc_step
def _exchange(
    arrays: TripArrays, blocks: Blocks, a: int, cut: int, b: int, draft: Blocks, room: Ints, mix: MoveMix
) -> bool:
    """Draft the move of a's trips from `cut` on to bus b, and of those in their way to a, if time allows."""
    trip, size_a, size_b = blocks.trip, blocks.buses[a]["size"], blocks.buses[b]["size"]
    begin = 0
    while begin < size_b and _connects(arrays, trip[b, begin], trip[a, cut]):
        begin += 1
    if begin and random() < 0.1:
        begin -= 1
    takes = begin == size_b or cut == 0 or _connects(arrays, trip[a, cut - 1], trip[b, begin])
    stop, end = size_a, size_b
    if not takes or random() >= mix.tail_share:
        stop, end = min(cut + 1 + (int(_log_uniform(mix.segment_trips)) if takes else 0), size_a), begin
        while True:
            while end < size_b and not _connects(arrays, trip[a, stop - 1], trip[b, end]):
                end += 1
            if end > begin and not takes:
                return False
            before = trip[b, end - 1] if end > begin else trip[a, cut - 1] if cut else NONE
            if stop == size_a or before == NONE or _connects(arrays, before, trip[a, stop]):
                break
            stop += 1
    draft.buses[0]["size"] = draft.buses[1]["size"] = 0
    draft.buses[0].bus_type = draft.buses[1].bus_type = blocks.buses[a].bus_type
    for slot, row, other, head, start, finish, tail in (
        (0, a, b, cut, begin, end, stop),
        (1, b, a, begin, cut, stop, end),
    ):
        for source, low, high in (
            (row, 0, head),
            (other, start, finish),
            (row, tail, blocks.buses[row]["size"]),
        ):
            _append(arrays, blocks, source, low, high, draft, slot, random() < mix.visit_share)
    for slot in range(2):
        _keep_end_visits(blocks, a, b, draft, slot)
    homes, choice = (blocks.buses[a].home, blocks.buses[b].home), random()
    ends_change = cut == 0 or begin == 0 or stop == size_a or end == size_b
    swap = int(ends_change and choice < 0.25)
    for slot in range(2):
        draft.buses[slot].home = homes[slot ^ swap]
        if ends_change and (choice > 0.6 or size_b == 0):
            _rehome(arrays, draft, slot, room, 0.0)
        if ends_change and draft.buses[slot]["size"] and random() < mix.end_share:
            _alter_end(arrays, draft, slot, 0.0)
    return True


@no_alloc_step
def _alter(
    arrays: TripArrays, blocks: Blocks, a: int, cut: int, draft: Blocks, room: Ints, mix: MoveMix
) -> None:
    """Draft a bus with another visit before its trip at `cut`, or another home."""
    _copy(blocks, a, draft, 0)
    noise_km = _log_uniform(mix.noise_km)
    if random() < mix.end_share:
        _alter_end(arrays, draft, 0, noise_km)
    elif cut == 0 or random() < 0.1:
        _rehome(arrays, draft, 0, room, noise_km)
    else:
        wanted = draft.visit[0, cut - 1] == NONE or random() < 0.5
        before, after = blocks.trip[a, cut - 1], blocks.trip[a, cut]
        draft.visit[0, cut - 1] = (
            _station_between(arrays, before, after, room[:0], noise_km) if wanted else NONE
        )


@no_alloc_step
def _copy(source: Blocks, row: int, target: Blocks, slot: int) -> None:
    target.buses[slot] = source.buses[row]
    for position in range(source.buses[row]["size"]):
        target.trip[slot, position] = source.trip[row, position]
        target.visit[slot, position] = source.visit[row, position]


@no_alloc_step
def _park(arrays: TripArrays, blocks: Blocks, row: int, room: Ints, change: int) -> bool:
    """Take a space at a bus's home, or with -1 give it back. Says whether that home is within its limit."""
    bus = blocks.buses[row]
    if bus["size"] == 0 or not arrays.bus_types[bus.bus_type].energy_factor:
        return True
    room[bus.home] -= change
    return room[bus.home] >= 0


@no_alloc_step
def _drafted(
    arrays: TripArrays, blocks: Blocks, a: int, cut: int, b: int, draft: Blocks, room: Ints, mix: MoveMix
) -> bool:
    """Draft a move of one bus or of two, if time and parking allow. It leaves `room` as it was."""
    rows, changed, fits = (a, b), 1 + (a != b), True
    for slot in range(changed):
        _park(arrays, blocks, rows[slot], room, -1)
    if a == b:
        _alter(arrays, blocks, a, cut, draft, room, mix)
    else:
        fits = _exchange(arrays, blocks, a, cut, b, draft, room, mix)
    parked = changed * fits
    for slot in range(parked):
        fits &= _park(arrays, draft, slot, room, 1)
    for slot in range(parked):
        _park(arrays, draft, slot, room, -1)
    for slot in range(changed):
        _park(arrays, blocks, rows[slot], room, 1)
    return fits


@no_alloc_step
def _cost(arrays: TripArrays, blocks: Blocks, row: int, prices: BlockPrices) -> float:
    bus, usable = blocks.buses[row], arrays.bus_types[blocks.buses[row].bus_type].usable
    cost = bus.km + prices.bus * (bus["size"] > 0)
    if bus["size"]:
        cost += prices.visit * ((bus.first_visit != NONE) + (blocks.visit[row, bus["size"] - 1] != NONE))
    for position in range(bus["size"] - 1):
        cost += prices.visit * (blocks.visit[row, position] != NONE)
        one = arrays.trips[blocks.trip[row, position]]
        following = arrays.trips[blocks.trip[row, position + 1]]
        cost += prices.line_change * (one.line != following.line)
    # A convex penalty spreads a deficit over buses, which then all use what time they have.
    return cost + prices.deficit_kwh * bus.deficit * (1 + bus.deficit / usable)


@kernel
def anneal(
    arrays: TripArrays,
    near: TripNeighbours,
    blocks: Blocks,
    draft: Blocks,
    stays: Any,
    piles: Ints,
    prices: BlockPrices,
    cooling: Cooling,
    mix: MoveMix,
) -> None:
    """Change `blocks` in place. `draft` is room for two buses and shares their load, `stays` is room too."""
    seed(cooling.seed)
    buses, unlimited = blocks.buses, piles[:0]
    bus_of, needy = np.empty(len(arrays.trips), np.int64), np.empty(len(buses), np.int64)
    counts = np.empty(2, np.int64)
    room = arrays.parking.copy()
    for row in range(len(buses)):
        _park(arrays, blocks, row, room, 1)
        for position in range(buses[row]["size"]):
            bus_of[blocks.trip[row, position]] = row
    in_need, temperature = 0, 0.0
    for move in range(cooling.moves):
        if move % (64 + len(buses) // 4) == 0:
            temperature = cooling.first_km * (cooling.last_km / cooling.first_km) ** (move / cooling.moves)
            in_need = 0
            for row in range(len(buses)):
                needy[in_need] = row
                in_need += buses[row].deficit > 0
            if cooling.until_feasible and not in_need:
                return
        focus = in_need > 0 and random() < mix.needy_share
        a = b = needy[_below(in_need)] if focus else bus_of[_below(len(bus_of))]
        if buses[a]["size"] == 0:
            continue
        cut = _below(buses[a]["size"])
        if random() >= mix.single_share:
            stranger = random() < mix.stranger_share
            b = _below(len(buses)) if stranger else bus_of[_neighbour(arrays, near, blocks.trip[a, cut], mix)]
            if a == b or buses[a].bus_type != buses[b].bus_type:
                continue
            if focus and buses[b]["size"] and random() < 0.3:
                a, b, cut = b, a, _below(buses[b]["size"])
        rows, changed = (a, b), 1 + (a != b)
        if not _drafted(arrays, blocks, a, cut, b, draft, room, mix):
            continue
        allowed, cost = -temperature * math.log(1 - random()), 0.0
        for slot in range(changed):
            allowed += _cost(arrays, blocks, rows[slot], prices)
            counts[slot] = follow(arrays, draft, slot, stays[slot])
            charge(arrays, draft, slot, stays[slot], counts[slot], unlimited)
            cost += _cost(arrays, draft, slot, prices)
        if cost > allowed:
            continue
        if len(piles):
            cost = 0.0
            for slot in range(changed):
                hold(blocks, rows[slot], -1)
            for slot in range(changed):
                charge(arrays, draft, slot, stays[slot], counts[slot], piles)
                cost += _cost(arrays, draft, slot, prices)
        for slot in range(changed):
            row = rows[slot]
            if cost > allowed:
                hold(draft, slot, -1)
                hold(blocks, row, 1)
                continue
            _park(arrays, blocks, row, room, -1)
            _copy(draft, slot, blocks, row)
            _park(arrays, blocks, row, room, 1)
            for index in range(buses[row].held):
                blocks.held[row, index] = draft.held[slot, index]
            for position in range(buses[row]["size"]):
                bus_of[blocks.trip[row, position]] = row

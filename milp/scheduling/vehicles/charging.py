"""When each bus charges, given its stays: a maximum flow from pile-minutes to batteries.

The day of each station is cut wherever a stay or a price begins or ends. Minutes flow from those intervals
into stays, and are carried from one stay of a bus to its next as far as the battery has room. Opening the
intervals in the order of their price is the greedy algorithm on a polymatroid, so the flow is also the
cheapest. The cost of a station is convex in its piles, which are therefore found by bisection.

On piles of different power, or in a taper, a bus's minutes are unequal. A flow can only move minutes that are
alike. So the amounts are first fixed by a rule, and then each bus's stays are linked into chains of one
power, within which the flow may move minutes. The chains of a bus share out the room that its battery has
left, and a stay that reaches the taper keeps its minutes. Any flow within these bounds can be driven. It is
the cheapest for the amounts given, and no proven optimum.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from ebusdata.arrays import Floats, Ints, ragged_indices
from ebusdata.jit import kernel, no_alloc_step
from milp.scheduling.vehicles.blocks import Blocks, TripArrays, hold
from milp.scheduling.vehicles.problem import DAY, EPS, SchedulingProblem
from milp.scheduling.vehicles.taper import DEPTH, RATE, depth_after, minutes_to_full


@dataclass(frozen=True, eq=False)
class ChargeNeeds:
    """Stays, bus by bus in the order of the day, with bounds on the minutes charged by the end of each."""

    stays: Any
    least: Ints
    most: Ints

    @classmethod
    def of(cls, problem: SchedulingProblem, stays: Any) -> "ChargeNeeds":
        """Exact, where `problem.minutes_are_alike`. What no charging can make up, such as a stretch too long
        for a battery, is left out."""
        own, night, stays = (stays["bus_type"], stays["station"]), _is_last(stays["bus"]), stays.copy()
        rate, usable = problem.kwh_per_minute[own], problem.usable_kwh[stays["bus_type"]]
        stays["share"] = problem.grid_kwh_per_minute[own] / problem.grid_kwh_per_minute.max()
        used = stays["used"] / rate
        most = np.where(night, np.ceil(used - EPS), np.floor(used + EPS))
        onward = np.ceil(np.roll(used, -1) - usable / rate - EPS)
        least = np.where(night, most, onward.clip(0, most))
        return cls(stays, least.astype(np.int64), most.astype(np.int64))

    @classmethod
    def around(cls, stays: Any, minutes: Ints, fewer: Ints, more: Ints) -> "ChargeNeeds":
        """These `minutes`, of which so many `fewer` or `more` may have been charged by the end of a stay."""
        so_far, offset = _running_sum(stays["bus"], minutes), 2 * DAY * stays["bus"]
        least = np.maximum.accumulate((so_far - fewer).clip(0) + offset) - offset
        return cls(stays, least, np.minimum.accumulate((so_far + more + offset)[::-1])[::-1] - offset)

    def at(self, station: int, minutes: Ints) -> "ChargeNeeds":
        """The stays at one station, while all others charge these `minutes`."""
        bus, own = self.stays["bus"], self.stays["station"] == station
        elsewhere = _running_sum(bus, np.where(own, 0, minutes))
        starts = np.flatnonzero(own | np.roll(_is_last(bus), 1))
        least = np.maximum.reduceat(self.least - elsewhere, starts)[own[starts]].clip(0)
        most = np.minimum.reduceat(self.most - elsewhere, starts)[own[starts]]
        offset = 2 * DAY * bus[own]
        return ChargeNeeds(self.stays[own], np.maximum.accumulate(least + offset) - offset, most)


@dataclass(frozen=True, eq=False)
class ChargeFlow:
    """Minutes of charging, in pieces that each join a stay and an interval of its station's day."""

    stay: Ints
    begin: Ints
    """The interval's first minute, as station x `DAY` + the minute of the day."""
    length: Ints
    minutes: Ints
    unmet: int
    cost: float
    """$ for the electricity."""

    def by_minute(self) -> tuple[Ints, Ints]:
        """The stay of each minute charged, and that minute as in `begin`: McNaughton's wrap-around rule."""
        order = np.argsort(self.begin, kind="stable")
        piece = order[ragged_indices(self.minutes[order])[0]]
        return self.stay[piece], self.begin[piece] + np.arange(len(piece)) % self.length[piece]


class ChargeNetwork:
    """The network of some stays, which is solved for any numbers of piles."""

    def __init__(self, needs: ChargeNeeds, price: Floats) -> None:
        """`price` is $ for each minute of the day on a pile, of which each stay pays its `share`."""
        stays, midnight = needs.stays, needs.stays["station"] * DAY
        opens, closes = midnight + stays["open"] % DAY, midnight + stays["close"] % DAY
        new_price = np.flatnonzero((price != np.roll(price, 1)) | (np.arange(DAY) == 0))
        self._begin = begin = np.unique(
            np.r_[opens, closes, (np.unique(midnight)[:, None] + new_price).ravel()]
        )
        self._length = np.minimum(np.r_[begin[1:], begin[-1] + DAY], (begin // DAY + 1) * DAY) - begin
        self._price = price[begin % DAY]
        low, high, first, last = (
            np.searchsorted(begin, each) for each in (midnight, midnight + DAY, opens, closes)
        )
        count = np.where(stays["close"] > stays["open"], (last - first) % (high - low), 0)
        self._stay, step = ragged_indices(count)
        self._interval = low[self._stay] + ((first - low)[self._stay] + step) % (high - low)[self._stay]
        self._discount = (1 - stays["share"][self._stay]) * self._price[self._interval]

        # The nodes are the stays, then the intervals, the source and the sink.
        nodes, night = np.arange(len(stays)), _is_last(stays["bus"])
        self._first_interval, self._source = len(stays), len(stays) + len(begin)
        due = needs.least - np.where(np.roll(night, 1), 0, np.roll(needs.least, 1))
        self._due = int(due.sum())
        self._arcs = self._graph(
            np.r_[len(stays) + self._interval, nodes, nodes[~night]],
            np.r_[self._stay, np.full(len(stays), self._source + 1), nodes[~night] + 1],
            np.r_[self._length[self._interval], due, (needs.most - needs.least)[~night]],
        )

    def _graph(self, tail: Ints, head: Ints, capacity: Ints) -> csr_array:
        ends = (tail.astype(np.int32), head.astype(np.int32))
        return csr_array((capacity.astype(np.int32), ends), shape=(self._source + 2,) * 2)

    def solve(self, piles: Ints) -> ChargeFlow:
        """Meet as much of the needs as `piles` allow, `(stations,)`, at the least cost."""
        supply, price = piles[self._begin // DAY] * self._length, self._price
        residual, met, cost = self._arcs, 0, 0.0
        for level in np.unique(price):
            if met == self._due:
                break
            opened = np.flatnonzero(price == level)
            source = np.full(len(opened), self._source)
            residual = residual + self._graph(source, self._first_interval + opened, supply[opened])
            result = maximum_flow(residual, self._source, self._source + 1)
            residual = residual - result.flow
            met, cost = met + result.flow_value, cost + level * result.flow_value
        minutes = np.zeros(len(self._stay), np.int64)
        if len(minutes):
            minutes += residual[self._stay, self._first_interval + self._interval]
        used, cost = minutes > 0, cost - minutes @ self._discount
        interval = self._interval[used]
        begin, length = self._begin[interval], self._length[interval]
        return ChargeFlow(self._stay[used], begin, length, minutes[used], int(self._due - met), float(cost))


def minute_prices(problem: SchedulingProblem, station: int | slice = slice(None)) -> Floats:
    """At the greatest draw, at one station or at any."""
    return problem.planning.kwh_price_by_minute * problem.grid_kwh_per_minute[:, station].max()


def cheapest_charging(problem: SchedulingProblem, needs: ChargeNeeds, piles: Ints) -> tuple[Ints, ChargeFlow]:
    """The most buses that should charge at once at each station, and the charging.

    It starts from `piles`, and makes one station after another the cheapest it can be. If they do not
    suffice, the flow has minutes unmet.
    """
    price, piles = minute_prices(problem), piles.copy()
    whole = ChargeNetwork(needs, price)
    if (flow := whole.solve(piles)).unmet:
        return piles, flow
    minutes = np.bincount(flow.stay, flow.minutes, len(needs.stays)).astype(np.int64)
    for station in range(len(piles)):
        own = needs.stays["station"] == station
        if own.any():
            network = ChargeNetwork(needs.at(station, minutes), price)
            most = min(problem.most_charging[station], len(np.unique(needs.stays["bus"][own])))
            piles[station], flow = _cheapest_piles(problem, network, station, min(piles[station], most), most)
            minutes[own] = np.bincount(flow.stay, flow.minutes, own.sum())
        else:
            piles[station] = 0
    return piles, whole.solve(piles) if len(piles) > 1 else flow


def _cheapest_piles(
    problem: SchedulingProblem, network: ChargeNetwork, station: int, guess: int, most: int
) -> tuple[int, ChargeFlow]:
    @cache
    def flow(peak: int) -> ChargeFlow:
        return network.solve(np.full(station + 1, peak))

    def cost(peak: int) -> float:
        return flow(peak).cost + float(problem.peak_cost(station, peak))

    low, high = 0, most
    # Earlier rounds make the guess a good one, so its two sides are tried before any halving.
    probes = [guess, guess - 1]
    while low < high:
        peak = min(max(probes.pop(), low), high - 1) if probes else (low + high) // 2
        if flow(peak).unmet or cost(peak + 1) < cost(peak) - EPS:
            low = peak + 1
        else:
            high = peak
    return low, flow(low)


def bus_starts(stays: Any) -> Ints:
    """Where each bus's stays begin, and where the last one's end."""
    return np.r_[0, np.flatnonzero(_is_last(stays["bus"])) + 1]


def _is_last(bus: Ints) -> np.ndarray:
    return np.diff(bus, append=-1) != 0


def _running_sum(bus: Ints, amount: Ints) -> Ints:
    total = amount.cumsum()
    return total - (total - amount)[np.searchsorted(bus, bus)]


def latest_minutes(arrays: TripArrays, stays: Any, most: Ints) -> Ints:
    """Each stay charges only what the later ones, at their `most` minutes, cannot make up."""
    minutes = most.clip(0)
    _all_latest(arrays, stays, bus_starts(stays), minutes)
    return minutes


def latest_within_piles(arrays: TripArrays, blocks: Blocks, stays: Any, piles: Ints) -> Ints:
    """The same for one bus after another, in its own minutes and the free ones, so that the piles suffice."""
    minutes = np.zeros(len(stays), np.int64)
    _take_latest(arrays, blocks._replace(load=blocks.load.copy()), stays, bus_starts(stays), piles, minutes)
    return minutes


def needs_around(
    problem: SchedulingProblem, arrays: TripArrays, stays: Any, minutes: Ints
) -> tuple[ChargeNeeds, Ints]:
    """Needs in which each chain stands for a bus, and the position in `stays` of each of their stays."""
    chain, fewer, more = np.zeros((3, len(stays)), np.int64)
    kwh = np.zeros(len(stays))
    _link(arrays, stays, bus_starts(stays), minutes, kwh, chain, fewer, more)
    grid_kwh = np.bincount(chain, kwh / problem.efficiency[stays["station"]])
    share = grid_kwh / np.bincount(chain, minutes).clip(1) / problem.grid_kwh_per_minute.max()
    order = np.argsort(chain, kind="stable")
    chained = stays[order]
    chained["bus"], chained["share"] = chain[order], share[chain[order]]
    return ChargeNeeds.around(chained, minutes[order], fewer[order], more[order]), order


@no_alloc_step
def _latest(arrays: TripArrays, stays: Any, minutes: Ints, deepest: Floats) -> None:
    """Of one bus. `minutes` are lowered in place, and `deepest` is room for its depth after each stay."""
    bus_type = stays[0].bus_type
    usable, curves = arrays.bus_types[bus_type].usable, arrays.curves[bus_type]
    deepest[len(stays) - 1] = 0.0
    for at in range(len(stays) - 1, 0, -1):
        arriving = min(depth_after(curves[stays[at].station], deepest[at], float(-minutes[at])), usable)
        deepest[at - 1] = max(arriving - (stays[at].used - stays[at - 1].used), 0.0)
    depth = used = 0.0
    for at in range(len(stays)):
        curve = curves[stays[at].station]
        depth, used = min(depth + stays[at].used - used, usable), stays[at].used
        needed = math.ceil(minutes_to_full(curve, depth) - minutes_to_full(curve, deepest[at]) - EPS)
        minutes[at] = min(max(needed, 0), minutes[at])
        depth = depth_after(curve, depth, float(minutes[at]))


@kernel
def _all_latest(arrays: TripArrays, stays: Any, starts: Ints, minutes: Ints) -> None:
    room = np.empty(len(stays))
    for bus in range(len(starts) - 1):
        _latest(arrays, stays[starts[bus] : starts[bus + 1]], minutes[starts[bus] : starts[bus + 1]], room)


@kernel
def _take_latest(
    arrays: TripArrays, blocks: Blocks, stays: Any, starts: Ints, piles: Ints, minutes: Ints
) -> None:
    room = np.empty(len(stays))
    for bus in range(len(starts) - 1):
        begin, end = starts[bus], starts[bus + 1]
        hold(blocks, stays[begin].bus, -1)
        for at in range(begin, end):
            stay = stays[at]
            for minute in range(stay.open, stay.close):
                minutes[at] += blocks.load[stay.station * DAY + minute % DAY] < piles[stay.station]
        _latest(arrays, stays[begin:end], minutes[begin:end], room)
        for at in range(begin, end):
            stay, wanted = stays[at], minutes[at]
            for minute in range(stay.open, stay.close):
                cell = stay.station * DAY + minute % DAY
                if wanted and blocks.load[cell] < piles[stay.station]:
                    blocks.load[cell] += 1
                    wanted -= 1


@kernel
def _link(
    arrays: TripArrays,
    stays: Any,
    starts: Ints,
    minutes: Ints,
    kwh: Floats,
    chain: Ints,
    fewer: Ints,
    more: Ints,
) -> None:
    """Fill in each stay's `kwh`, its `chain`, named by its first stay, and by how many minutes `fewer` or
    `more` that chain may have charged when the stay ends."""
    count = len(stays)
    below, above, rate = np.empty(count), np.empty(count), np.empty(count)
    previous, total, sharing = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    for bus in range(len(starts) - 1):
        begin, end, bus_type = starts[bus], starts[bus + 1], stays[starts[bus]].bus_type
        usable, depth, used, since = arrays.bus_types[bus_type].usable, 0.0, 0.0, begin
        for at in range(begin, end):
            curve, night = arrays.curves[bus_type, stays[at].station], at == end - 1
            arriving, used = min(depth + stays[at].used - used, usable), stays[at].used
            depth = depth_after(curve, arriving, float(minutes[at]))
            kwh[at], rate[at], above[at] = arriving - depth, curve[-1, RATE], np.inf
            if at > begin:
                below[at - 1] = usable - arriving
            # The night always ends full, so its time in the taper is the same from anywhere beyond the knee.
            steady = arriving - curve[-1, DEPTH] - (0.0 if night else minutes[at] * rate[at])
            chain[at], previous[at], total[at], sharing[at] = at, -1, 0, 0
            if steady < -EPS:
                rate[at], since = 0.0, at + 1 if minutes[at] else since
            else:
                above[at] = max(steady, 0.0)
                for earlier in range(since, at):
                    if rate[earlier] == rate[at]:
                        chain[at], previous[at] = chain[earlier], earlier
            total[chain[at]] += minutes[at]
        for at in range(begin, end):
            if previous[at] >= 0 and total[chain[at]]:
                for gap in range(previous[at], at):
                    sharing[gap] += 1
        for at in range(begin, end):
            if previous[at] >= 0 and total[chain[at]]:
                down = up = np.inf
                for gap in range(previous[at], at):
                    down, up = min(down, below[gap] / sharing[gap]), min(up, above[gap] / sharing[gap])
                fewer[previous[at]], more[previous[at]] = int(down / rate[at] + EPS), int(up / rate[at] + EPS)

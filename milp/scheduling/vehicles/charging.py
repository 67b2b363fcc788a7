"""When each bus charges, given its stays: a maximum flow from pile-minutes to batteries.

The day of each station is cut wherever a stay or a price begins or ends. Minutes flow from those intervals
into stays, and are carried from one stay of a bus to its next as far as the battery has room. Opening the
intervals in the order of their price is the greedy algorithm on a polymatroid, so the flow is also the
cheapest. The cost of a station is convex in its piles, which are therefore found by bisection.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from ebusdata.arrays import Floats, Ints, ragged_indices
from milp.scheduling.vehicles.problem import DAY, EPS, SchedulingProblem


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

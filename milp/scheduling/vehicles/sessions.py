"""Charging in few, long sessions, since each one more means that somebody must move a bus.

A flow scatters a bus's minutes over its stay. First an exchange argument joins them at no cost: sweeping
through time, a bus that would be unplugged brings its last minute forward instead, onto a free pile or in
exchange with a bus that has yet to be plugged in. Then a local search re-places each stay that is still
broken, with ever more piles, and keeps what is cheapest when interruptions have a price.

Each stay keeps its minutes, and no station passes its limits.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.jit import kernel
from milp.scheduling.vehicles.charging import ChargeFlow, minute_prices
from milp.scheduling.vehicles.problem import DAY, EPS, SchedulingProblem


def sessions_of(problem: SchedulingProblem, stays: Any, flow: ChargeFlow, session_cost: float) -> Ints:
    """The stay, first minute and end of each session, `(sessions, 3)`, by stay and then by time."""
    stay, cell = flow.by_minute()
    minute = stays["open"][stay] + (cell - stays["open"][stay]) % DAY
    found = [np.empty((0, 3), np.int64)]
    for station in np.unique(cell // DAY):
        here = cell // DAY == station
        own, row = np.unique(stay[here], return_inverse=True)
        # Column 0 is a midnight before every stay, and the last column is after them all.
        zero = (stays["open"][own].min() - 1) // DAY * DAY
        opens, closes = stays["open"][own] - zero, stays["close"][own] - zero
        charging = np.zeros((len(own), closes.max() + 1), bool)
        charging[row, minute[here] - zero] = True
        charging = StationSessions(problem, station, charging, opens, closes, session_cost).cheapest()
        row, column = np.nonzero(np.diff(charging, axis=1))
        found.append(np.column_stack([own[row[::2]], (column + zero + 1).reshape(-1, 2)]))
    sessions = np.concatenate(found)
    return sessions[np.lexsort((sessions[:, 1], sessions[:, 0]))]


class StationSessions:
    """`charging` is `(stays, minutes)`, and is changed in place."""

    def __init__(
        self,
        problem: SchedulingProblem,
        station: int,
        charging: Bools,
        opens: Ints,
        closes: Ints,
        cost: float,
    ) -> None:
        self.problem, self.station, self.session_cost = problem, station, cost
        self.charging, self.opens, self.closes = charging, opens, closes
        self.price = np.resize(minute_prices(problem, station), max(charging.shape[1], DAY))
        self.load = np.bincount(charging.nonzero()[1] % DAY, minlength=DAY)

    def cheapest(self) -> Bools:
        best, least, peak = self.charging, np.inf, int(self.load.max())
        electricity = self.load @ self.price[:DAY]
        for piles in range(peak, self.problem.most_charging[self.station] + 1):
            if electricity + self.problem.peak_cost(self.station, piles) >= least - EPS:
                break
            free = piles - self.load
            _join(self.charging, self.closes, free, self.price)
            self.load = piles - free
            while sum(self._mend(stay, piles) for stay in np.flatnonzero(_count(self.charging) > 1).tolist()):
                pass
            cost = self.load @ self.price[:DAY] + self.problem.peak_cost(self.station, self.load.max())
            cost += self._interruptions(self.charging).sum()
            if cost < least - EPS:
                best, least = self.charging.copy(), float(cost)
            if _count(self.charging).max() == 1:
                break
        return best

    def _interruptions(self, charging: Bools) -> Floats:
        """A stay's second interruption costs twice its first, and so on."""
        sessions = _count(charging)
        return self.session_cost * sessions * (sessions - 1) / 2

    def _mend(self, stay: int, piles: int) -> bool:
        """Give a stay fewer sessions, if that is cheaper."""
        span = np.arange(self.opens[stay], self.closes[stay])
        now, price = self.charging[stay, span], self.price[span]
        load = self.load[span % DAY] - now
        options = np.array([now, *_placements(load < piles, price, load, now.sum(), _count(now))])
        choice = (options @ price + self._interruptions(options)).round(9).argmin()
        self.charging[stay, span], self.load[span % DAY] = options[choice], load + options[choice]
        return bool(choice)


def _count(charging: Bools) -> Ints:
    """Sessions, along the last axis."""
    return charging[..., 0] + (charging[..., 1:] & ~charging[..., :-1]).sum(axis=-1)


def _placements(free: Bools, price: Floats, load: Ints, minutes: int, sessions: Ints) -> Iterator[Bools]:
    """The best unbroken session, and the cheapest minutes of the two, three... longest free spells."""
    position = np.arange(len(free))
    blocked, paid, crowd = (
        total[minutes:] - total[:-minutes] for total in (np.r_[0, a.cumsum()] for a in (~free, price, load))
    )
    if not blocked.all():
        start = np.lexsort((crowd, paid.round(9), blocked))[0]
        yield (position >= start) & (position < start + minutes)
    spells = np.flatnonzero(np.diff(free, prepend=False, append=False)).reshape(-1, 2)
    rank, away = np.full(len(free), len(spells)), np.zeros(len(free), int)
    for order, (begin, end) in enumerate(sorted(spells.tolist(), key=lambda s: s[0] - s[1])[: sessions - 1]):
        rank[begin:end], away[begin:end] = order, np.abs(np.arange(end - begin) - price[begin:end].argmin())
        if order and (rank <= order).sum() >= minutes:
            chosen = np.zeros(len(free), bool)
            chosen[np.lexsort((away, rank, price, rank > order))[:minutes]] = True
            yield chosen


@kernel
def _join(charging: Bools, closes: Ints, free: Ints, price: Floats) -> None:
    for now in range(1, charging.shape[1]):
        for stay in range(len(charging)):
            if charging[stay, now] or not charging[stay, now - 1]:
                continue
            for later in range(closes[stay] - 1, now, -1):
                if not charging[stay, later]:
                    continue
                if free[now % DAY] > 0 and price[now % DAY] <= price[later % DAY]:
                    free[now % DAY] -= 1
                    free[later % DAY] += 1
                    charging[stay, now] = True
                for other in range(len(charging)):
                    if charging[stay, now]:
                        break
                    newcomer = charging[other, now] and not charging[other, now - 1]
                    if newcomer and later < closes[other] and not charging[other, later]:
                        charging[other, now], charging[other, later], charging[stay, now] = False, True, True
                if charging[stay, now]:
                    charging[stay, later] = False
                    break

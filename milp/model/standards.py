"""Service standards: how far a plan may move from today's timetable, and from one hour to the next.

A route's frequency stays within the factor `max_change` of today's. What a rider at a stop sees changes
between successive hours by at most the factor `max_step`, or by as much as it does today. One departure more
or fewer is always within both. A line has one frequency an hour, or else today's trips: at a headway of 45
minutes, a clock hour holds two one way and one the other. Where its routes differ today by more than the
rules can level out, that hour keeps today's trips, as a fixed line does all day. Today's trips meet them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.model.lines import Lines
from milp.model.settings import TOLERANCE, Planning


@dataclass(frozen=True, eq=False)
class Steps:
    """One row for each stop's pair of successive hours, each way round. Columns are flat route-hours."""

    to: csr_array
    base: csr_array
    factor: Floats
    """The departures that `to` counts are at most so many times those of `base`, or one more."""

    @classmethod
    def of(cls, today: Ints, stops: Sequence[Ints], planning: Planning) -> "Steps":
        sides: list[tuple[Ints, Ints]] = []
        for routes in stops if planning.max_step else ():
            cells = [HOURS * routes[today[routes, hour] > 0] + hour for hour in planning.operating_hours]
            pairs = [(early, late) for early, late in pairwise(cells) if len(early) and len(late)]
            sides += [*pairs, *(pair[::-1] for pair in pairs)]
        to, base = (_counting([pair[side] for pair in sides], today.size) for side in range(2))
        return cls(to, base, np.maximum(to @ today.ravel() / (base @ today.ravel()), planning.max_step or 1))

    def most(self, base: np.ndarray) -> Ints:
        """The most departures that may stand beside those of the `base` hours."""
        return most_beside(base, self.factor)

    def broken(self, frequency: np.ndarray) -> Bools:
        return self.to @ frequency.ravel() > self.most(self.base @ frequency.ravel())

    def cells(self, side: csr_array, rows: Bools) -> Bools:
        """`(routes, 24)`: the route-hours that these rows count on one side."""
        return (rows @ side).reshape(-1, HOURS) > 0


@dataclass(frozen=True, eq=False)
class Standards:
    """Arrays are `(routes, 24)`, and zero where a route does not run."""

    today: Ints
    fixed: Bools
    """`(routes,)`: those of the lines that keep today's trips."""
    stops: tuple[Ints, ...]
    """The sets of routes that a rider at some stop sees as one."""
    lines: Lines
    steps: Steps
    kept: Bools
    """The route-hours that keep today's trips, even beyond the limits on waiting and frequency."""
    uneven: Bools
    """The other route-hours whose line may keep today's trips, which differ between its routes."""
    low: Ints
    high: Ints
    """What `max_change` and those limits allow, and `max_step` can reach. They cross if nothing does."""

    @classmethod
    def of(
        cls, today: Ints, fixed: Bools, stops: Sequence[Ints], lines: Lines, planning: Planning
    ) -> "Standards":
        running, steps = today > 0, Steps.of(today, stops, planning)
        fixed = lines.spread(np.logical_or, fixed)
        fewest, most = change_limits(today, planning.max_change)
        even = lines.spread(np.maximum, today) * running
        kept = lines.spread(np.logical_or, fixed[:, None] | (even > most)) & running
        while (broken := steps.broken(levelled := np.where(kept, today, even))).any():
            kept |= lines.spread(np.logical_or, steps.cells(steps.to, broken) & (levelled > today)) & running
        low = np.maximum(lines.spread(np.maximum, fewest), planning.min_frequency)
        high = np.minimum(lines.spread(np.minimum, np.where(running, most, np.inf)), planning.max_frequency)
        low, high = (np.where(kept, today, each * running).astype(np.int64) for each in (low, high))
        high = _reachable(low, high, steps, lines, kept)
        is_within = lines.spread(
            np.logical_and, ~running | ((today >= planning.min_frequency) & (even <= high))
        )
        uneven = (lines.level_of(today)[lines.of_route] % 1 > 0) & running & ~kept & is_within
        return cls(today, fixed, tuple(stops), lines, steps, kept, uneven, low, high)

    def with_today(self, levels: Ints) -> Ints:
        """Ascending frequencies, `(routes, 24, levels)`, with today's uneven trips before their highest."""
        even = self.lines.spread(np.maximum, self.today)[..., None]
        offered = self.uneven[..., None] & (levels == even).any(axis=2, keepdims=True)
        if not offered.any():
            return levels
        levels = np.concatenate([levels, self.today[..., None] * offered], axis=2)
        place = np.concatenate([levels[..., :-1], even - 0.5], axis=2)
        return np.take_along_axis(levels, np.where(levels > 0, place, np.inf).argsort(axis=2), axis=2)

    def nearest(self, frequency: np.ndarray) -> Ints:
        """Whole frequencies that keep the standards. Where a step is too large the thinner hour is raised.

        If it cannot rise, the busier one is lowered, as far as today's at most.
        """
        highest = self.lines.spread(np.maximum, np.rint(frequency) * (self.today > 0))
        stays = self.uneven & self.lines.spread(
            np.logical_and, np.rint(frequency) * self.uneven == self.today
        )
        within = np.where(stays, self.today, np.clip(highest, self.low, self.high))
        whole = self._moved(within.astype(np.int64), self.high, 1)
        return self.stepped(whole, np.clip(self.lines.spread(np.maximum, self.today), self.low, self.high))

    def stepped(self, frequency: Ints, towards: Ints) -> Ints:
        """The frequencies, moved `towards` a service that keeps the steps until they keep them too."""
        while ((moved := self._moved(self._moved(frequency, towards, -1), towards, 1)) != frequency).any():
            frequency = moved
        return frequency

    def _moved(self, frequency: Ints, limit: Ints, way: int) -> Ints:
        """Raise the thinner hour of each step that is too large, or lower the busier, up to the `limit`."""
        steps, side = self.steps, self.steps.base if way > 0 else self.steps.to
        while (moving := steps.cells(side, steps.broken(frequency)) & (way * frequency < way * limit)).any():
            level = self.lines.level_of(frequency)[self.lines.of_route]
            moved = (way * (np.floor(way * level) + 1)).astype(np.int64)
            frequency = np.where(
                self.lines.spread(np.logical_or, moving) & (self.today > 0), moved, frequency
            )
        return frequency


def most_beside(departures: np.ndarray, factor: Floats | float) -> Ints:
    return np.maximum(np.floor(departures * factor + TOLERANCE), departures + 1).astype(np.int64)


def change_limits(frequency: np.ndarray, factor: float | None) -> tuple[Floats, Floats]:
    """The fewest and the most departures within a `factor` of these, or within one."""
    if factor is None:
        return np.zeros(frequency.shape), np.full(frequency.shape, math.inf)
    fewest = np.minimum(np.ceil(frequency / factor - TOLERANCE), frequency - 1)
    return fewest, most_beside(frequency, factor).astype(float)


def _reachable(low: Ints, high: Ints, steps: Steps, lines: Lines, kept: Bools) -> Ints:
    """`high`, less what the hours on either side rule out even at their own highest."""
    row, cell = steps.to.nonzero()
    while True:
        room = steps.most(steps.base @ high.ravel()) - steps.to @ low.ravel()
        reach = np.where(high > 0, high, high.max())
        np.minimum.at(reach.ravel(), cell, low.ravel()[cell] + np.maximum(room, 0)[row])
        reach = np.where(kept, high, np.minimum(lines.spread(np.minimum, reach), high))
        if (reach == high).all():
            return high
        high = reach


def _counting(rows: Sequence[Ints], columns: int) -> csr_array:
    starts = np.cumsum([0, *map(len, rows)])
    indices = np.concatenate([np.empty(0, dtype=np.int64), *rows])
    return csr_array((np.ones(len(indices)), indices, starts), shape=(len(rows), columns))

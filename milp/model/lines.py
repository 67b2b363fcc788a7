"""Lines: closed cycles of routes that share one frequency and one station, whose buses are pooled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ebusdata.arrays import Floats, Ints


@dataclass(frozen=True)
class PoolingLosses:
    """What an hourly pool of buses overlooks, and a schedule of single buses cannot avoid.

    The defaults are fitted to the schedules of Roanoke, Chattanooga, Coquimbo and the generated
    `jiangyin-like`. `Corrections` fit the rest to the city at hand.
    """

    idle_share: float = 0.02
    """Time spent waiting for the next departure, as a share of that in service; 0 to 1."""
    charging_overhead: float = 0.1
    """Hours of driving to the station and back for each hour of charging by day; 0 to 1."""
    stranded_share: float = 0.05
    """The share of the usable battery that no trip gets: it takes the bus to and from its station, or is
    too little for another trip; 0 to 1."""


@dataclass(frozen=True)
class Corrections:
    """What a schedule has shown of the hourly model. A bus type that is not listed has factors of 1."""

    fleet: Mapping[str, float] = field(default_factory=dict)
    """By bus type, the buses that it takes to do the work of one in a pool, in time and in battery."""
    use: Mapping[str, float] = field(default_factory=dict)
    """By bus type, the factor on its energy or its fuel, since the empty drives are others."""
    empty: float = 1.0
    """The share of the drives that close a line's cycle which is left, since buses find other work."""
    drives: float = 1.0
    """The factor on the cost of driving to a station."""
    km_price: float = 0.0
    """$ for each km in service, for all else that differs. It may be negative."""
    change_buses: Mapping[str, float] = field(default_factory=dict)
    """By bus type, the buses that a route holds besides in an hour whose frequency is not today's. Today's
    trips were timed to fit each other, and new ones are not."""
    change_price: float = 0.0
    """$ for each such hour."""


@dataclass(frozen=True, eq=False)
class Lines:
    ids: tuple[str, ...]
    of_route: Ints
    """The line of each route, `(routes,)`."""
    first_route: Ints
    """The route that holds each line's fleet and charging, and its distances to sites, `(lines,)`."""
    empty_share: Floats
    """The empty drive from the end of a trip to the start of the line's next, as a share of the trip,
    `(routes, 24)`. It takes time and energy at the trip's own rates."""
    losses: PoolingLosses = PoolingLosses(0.0, 0.0, 0.0)
    corrections: Corrections = Corrections()
    today: Ints | None = None
    """The frequencies from which the corrections count changes, `(routes, 24)`."""

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def _by_line(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.of_route, kind="stable")
        return order, np.searchsorted(self.of_route[order], np.arange(len(self)))

    def reduce(self, operation: np.ufunc, by_route: np.ndarray) -> np.ndarray:
        """From `(routes, ...)` to `(lines, ...)`, by `np.add`, `np.maximum` and the like."""
        order, starts = self._by_line
        return operation.reduceat(by_route[order], starts, axis=0)

    def spread(self, operation: np.ufunc, by_route: np.ndarray) -> np.ndarray:
        """Give each route its line's sum, maximum or the like."""
        return self.reduce(operation, by_route)[self.of_route]

    def level_of(self, frequency: np.ndarray) -> Floats:
        """One number for each line's departures: the highest of its routes', less a half if they differ."""
        highest = self.reduce(np.maximum, frequency)
        differ = self.reduce(np.logical_or, (frequency > 0) & (frequency < highest[self.of_route]))
        return highest - differ / 2

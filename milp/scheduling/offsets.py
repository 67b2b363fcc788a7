"""Shifting even headways within their hours, so that fewer buses can run them: Ceder's deficit functions.

A place's deficit is its departures so far less its arrivals. The fleet that a minute needs is estimated as
the sum of each place's greatest deficit within about half an empty drive of that minute, since no bus can be
sent over faster. Coordinate descent lowers a smooth maximum of that over the day. It shifts a route's spell
of one frequency, that spell on all routes of its line, or a whole line, and pays for uneven headways where
two hours meet. Every route-hour keeps its departures and their spacing, and today's trips do not move.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from ebusdata.arrays import Floats, Ints
from milp.scheduling.vehicles.problem import EPS


@dataclass(frozen=True)
class OffsetParams:
    """Prices are in buses, and at least 0."""

    softness: tuple[float, ...] = (0.3, 0.15, 0.15, 0.07)
    """For each pass, how far below the peak a minute still counts, over the root of the peak. Above 0."""
    mean_price: float = 0.3
    """For a bus more all day long: off the peak it could be charging."""
    uneven_price: float = 0.2
    """For a gap between two hours that is a whole headway too long or too short; it grows as the square."""
    least_gain: float = 0.002
    """No departure moves for less, so that today's timed transfers stay where nothing is gained."""
    reach: float = 0.4
    """The share of its mean empty drive for which a place counts its deficit before and after a minute."""


OFFSETS = OffsetParams()


def shifted_starts(trips: pd.DataFrame, empty_minutes: Floats) -> Iterator[Floats]:
    """Each pass's departures. `trips` has `line,route,start,busy,origin,destination,movable`, sorted by route
    and start. A trip keeps its bus `busy` for so many minutes."""
    search = OffsetSearch(trips, empty_minutes)
    moves = list(_moves(trips))
    for softness in OFFSETS.softness:
        if sum(search.shift(rows, softness) for rows in moves):
            yield search.start + search.zero


def _moves(trips: pd.DataFrame) -> Iterator[Ints]:
    """Sets of trips that shift together."""
    trips = trips.assign(hour=trips["start"] // 60)[trips["movable"]]
    count = trips.groupby(["route", "hour"])["hour"].transform("size")
    begins = (trips["route"].diff() != 0) | (trips["hour"].diff() > 1) | (count.diff() != 0)
    spells = trips.groupby(begins.cumsum())["hour"]
    trips = trips.assign(first=spells.transform("min"), last=spells.transform("max"))
    keys = (["line"], ["line", "first", "last"], ["route", "first"])
    groups = (tuple(trips.index[rows]) for key in keys for rows in trips.groupby(key).indices.values())
    return map(np.array, dict.fromkeys(groups))


class OffsetSearch:
    """Minutes count from `zero`, a full hour that lies well before the first departure."""

    def __init__(self, trips: pd.DataFrame, empty_minutes: Floats) -> None:
        self.route, self.busy = trips["route"].to_numpy(), trips["busy"].to_numpy()
        self.origin, self.destination = trips["origin"].to_numpy(), trips["destination"].to_numpy()
        places = len(empty_minutes)
        uses = np.bincount(self.origin, minlength=places) / len(trips)
        self.reach = (OFFSETS.reach * empty_minutes @ uses).round().astype(int)
        margin = 2 * self.reach.max() + 1
        self.zero = (trips["start"].min() - margin) // 60 * 60
        self.start = trips["start"].to_numpy() - self.zero
        self.hour = (self.start // 60).astype(int)
        self.headway = 60 / trips.groupby([self.route, self.hour])["route"].transform("size").to_numpy()
        minutes = int((self.start + self.busy).max()) + 61 + margin
        everywhere = np.arange(places)
        self.deficit = self._deficits(np.arange(len(trips)), self.start[None], everywhere, 0, minutes)[:, 0]
        self.needed = self._widened(self.deficit[:, None], everywhere)[0]
        self.span = np.ptp(self.start) + self.busy.mean()

    def shift(self, rows: Ints, softness: float) -> bool:
        """Move these trips by the best number of minutes, each within its hour. Says whether they moved."""
        headway = int(np.ceil(self.headway[rows].max()))
        shifts = np.array(sorted(range(-(headway // 2), headway - headway // 2), key=abs))
        hour = 60 * self.hour[rows]
        starts = hour + (self.start[rows] - hour + shifts[:, None]) % 60
        # The rows of an hour stay in the order of their departures. They differ in nothing else.
        offset = self.route[rows] * len(self.needed)
        starts = np.sort(starts + offset, axis=1) - offset
        places = np.unique(np.r_[self.origin[rows], self.destination[rows]])
        margin = 2 * self.reach[places].max() + 1
        low, high = max(hour.min() - margin, 0), int((hour + 60 + self.busy[rows]).max()) + margin
        high = min(high, len(self.needed))
        own = self._deficits(rows, starts, places, low, high)
        deficits = self.deficit[places, None, low:high] + own - own[:, :1]
        widened = self._widened(deficits, places)
        needed = self.needed[low:high] + widened - widened[0]

        peak = max(self.needed.max(), needed.max())
        scale = softness * np.sqrt(self.needed.max())
        rest = np.exp((np.r_[self.needed[:low], self.needed[high:]] - peak) / scale).sum()
        cost = scale * np.log(rest + np.exp((needed - peak) / scale).sum(axis=1))
        cost += OFFSETS.mean_price * needed.sum(axis=1) / self.span
        cost += OFFSETS.uneven_price * self._unevenness(rows, starts)
        best = cost.round(9).argmin()
        if cost[best] > cost[0] - OFFSETS.least_gain:
            return False
        self.start[rows], self.needed[low:high] = starts[best], needed[best]
        self.deficit[places, low:high] = deficits[:, best]
        return True

    def _deficits(self, rows: Ints, starts: Floats, places: Ints, low: int, high: int) -> Ints:
        """`(places, options, minutes)` of some trips alone. `starts` is `(options, rows)`."""
        shape = (len(places), len(starts), high - low)

        def count(place: Ints, minute: Floats) -> Ints:
            option = np.searchsorted(places, place[rows]) * shape[1] + np.arange(shape[1])[:, None]
            first = option * shape[2]
            return np.bincount((first + minute.astype(int) - low).ravel(), minlength=np.prod(shape))

        leaving = count(self.origin, np.floor(starts + EPS))
        arriving = count(self.destination, np.ceil(starts + self.busy[rows] - EPS))
        return (leaving - arriving).reshape(shape).cumsum(axis=2)

    def _widened(self, deficits: Ints, places: Ints) -> Ints:
        each = zip(deficits, 2 * self.reach[places] + 1, strict=True)
        return np.sum([maximum_filter1d(deficit, width, mode="nearest") for deficit, width in each], axis=0)

    def _unevenness(self, rows: Ints, starts: Floats) -> Floats:
        """By option: the squared headways by which the gaps between hours miss those on either side."""
        before = np.union1d(rows - 1, rows)
        before = before[(before >= 0) & (before < len(self.start) - 1)]
        meet = (self.route[before] == self.route[before + 1]) & (
            self.hour[before + 1] - self.hour[before] == 1
        )
        pair = np.stack([before[meet], before[meet] + 1])
        column = np.searchsorted(rows, pair).clip(max=len(rows) - 1)
        times = np.where(rows[column] == pair, starts[:, column], self.start[pair])
        gap, headways = times[:, 1] - times[:, 0], self.headway[pair]
        off = np.abs(gap - gap.clip(headways.min(axis=0), headways.max(axis=0)))
        return (((off - 1).clip(0) / headways.mean(axis=0)) ** 2).sum(axis=1)

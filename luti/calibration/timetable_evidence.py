"""What today's timetable says of riders: agencies put buses where and when there are some.

It takes each group's bus-hours, and gives numbers in proportion to its boardings. A bus-hour carries more on
a route that is frequent, runs long, is slow and has a peak, and in a busy hour, since quiet routes and hours
keep a least service. The powers are round figures that suit two cities: see docs/validation.md.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.city.city import City
from ebusdata.city.ridership import Counts
from luti.transport.system import TransportSystem


@dataclass(frozen=True)
class EvidenceParameters:
    """Powers of a route's traits in its boardings a bus-hour, each within [-1, 1], and the rest."""

    frequency: float = 0.05
    """Of its most departures in an hour."""
    span: float = 0.3
    """Of the number of hours in which it runs."""
    speed: float = -0.3
    peak: float = 0.3
    """Of the bus-hours of its `peak_hours` busiest hours, over those of its mean hour."""
    hour: float = 0.25
    """Of the bus-hours of the whole city in the same hour."""
    peak_hours: int = 3
    """1 or more."""
    square_km: float = 0.5
    """Side of the squares in which routes serve the same ground; above 0."""
    sweeps: int = 20
    """Of the proportional fitting that divides a line's riders between its directions; 1 or more."""


EVIDENCE = EvidenceParameters()
TINY = 1e-100


@dataclass(frozen=True, eq=False)
class TimetableEvidence:
    """Today's service on the map, by group of routes. Nobody boards beyond it."""

    bus_hours: Floats
    """`(groups, 24)`."""
    traits: Floats
    """`(groups, 4)`: logarithms of frequency, span, speed and peak, less their means."""
    ground: csr_array
    """`(groups, squares)`: where it stops. Rows have length 1, so their products say how much two share."""
    line: Ints
    """`(groups,)`: the same for groups that a line joins, as where each direction has its own id."""

    @classmethod
    def of(
        cls, city: City, counts: Counts, system: TransportSystem, trip_minutes: Floats
    ) -> "TimetableEvidence":
        """`trip_minutes` is `(routes, 24)`, on the map."""
        today, routes = city.today.frequency, system.routes
        departures, bus_hours = counts.by_group(today), counts.by_group(today * trip_minutes / 60)
        km = counts.by_group(today * (routes.route_steps @ routes.step_km)[:, None]).sum(axis=1)
        runs, day = departures.sum(axis=1) > 0, bus_hours.sum(axis=1) + TINY
        span = np.maximum(np.count_nonzero(departures, axis=1), 1)
        busiest = np.sort(bus_hours)[:, -EVIDENCE.peak_hours :].sum(axis=1)
        peak = busiest / np.minimum(span, EVIDENCE.peak_hours) / (day / span)
        traits = np.log(np.column_stack([departures.max(axis=1), span, km / day, peak]) + TINY)
        traits = (traits - np.average(traits, axis=0, weights=day)) * runs[:, None]
        squares = np.floor(system.geometry.plane.to_km(routes.stop_degrees) / EVIDENCE.square_km)
        square = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
        group, square = np.unique([counts.group[routes.stop_route], square], axis=1)
        share = 1 / np.sqrt(np.bincount(group)[group])
        ground = csr_array((share, (group, square)), shape=(len(day), len(squares)))
        return cls(bus_hours, traits, ground, _lines(city, counts))

    def riders(self, modelled: Floats) -> Floats:
        """`(groups, 24)`, with the total of `modelled`, and none where the model has no way to put them.

        Buses come back as often as they go, so a timetable says nothing of the peak's direction. Within a
        line and hour, that is left to the model.
        """
        powers = [EVIDENCE.frequency, EVIDENCE.span, EVIDENCE.speed, EVIDENCE.peak]
        wanted = self.bus_hours * np.exp((self.traits * powers).sum(axis=1))[:, None] * (modelled > 0)
        wanted *= self.bus_hours.sum(axis=0) ** EVIDENCE.hour
        riders = modelled * (wanted > 0)
        for _ in range(EVIDENCE.sweeps):
            riders *= (wanted.sum(axis=1) / (riders.sum(axis=1) + TINY))[:, None]
            riders *= self._of_line(wanted) / (self._of_line(riders) + TINY)
        return riders * modelled.sum() / (riders.sum() + TINY)

    def _of_line(self, values: Floats) -> Floats:
        total = np.zeros((self.line.max() + 1, HOURS))
        np.add.at(total, self.line, values)
        return total[self.line]


def _lines(city: City, counts: Counts) -> Ints:
    groups = len(counts.ids)
    if city.lines is None:
        return np.arange(groups)
    route = pd.Index(city.route_ids).get_indexer(city.lines["route_id"])
    line = groups + pd.factorize(city.lines["line_id"])[0][route >= 0]
    size = groups + len(city.lines)
    joins = coo_array((np.ones(len(line)), (counts.group[route[route >= 0]], line)), (size, size))
    return connected_components(joins, directed=False)[1][:groups]

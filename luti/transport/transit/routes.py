"""Bus routes on the roads: their stops, and the time that they take."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.city.city import City
from ebusdata.city.heights import rises_m
from ebusdata.geography.earth import degrees_of
from luti.arrays import optional_column, sum_by
from luti.assumptions import ASSUMED
from luti.settings import BusSettings
from luti.transport.periods import PERIOD_OF_HOUR, by_period
from luti.transport.road.network import RoadNetwork


class TimeScale(NamedTuple):
    """The factors on running times that make them the timetable's."""

    route: Floats
    """`(routes,)`: on the part that lies on the map."""
    hour: Floats
    """`(routes, 24)`: on the whole trip, besides."""


@dataclass(frozen=True, eq=False)
class BusRoutes:
    """Stops and steps (a route's pass over a link) are listed route by route, in driving order."""

    stop_route: Ints
    stop_degrees: Floats
    hop_km: Floats
    """`(stops,)`. A stop's hop is the ride to it from the stop before; a route's first has none."""
    hop_steps: csr_array
    """`(stops, steps)`: the share of each step that lies in each hop."""
    hop_off_map_minutes: Floats
    step_link: Ints
    step_km: Floats
    step_rise_m: Floats | None
    """None where the roads have no heights."""
    step_dwell_minutes: Floats
    """A route's time at stops, spread evenly along it."""
    route_steps: csr_array
    """`(routes, steps)`, ones."""
    step_route: Ints
    off_map_km: Floats
    off_map_minutes: Floats
    scheduled_minutes: Floats
    """`(routes,)`, NaN where unknown."""
    hourly_minutes: Floats
    """`(routes, 24)`: the scheduled time of each hour's trips, likewise."""
    slowness: float

    @classmethod
    def of(cls, city: City, roads: RoadNetwork, settings: BusSettings) -> "BusRoutes":
        table, count = city.routes, len(city.routes)
        stop_route, stops = _by_route(city, city.route_stops)
        step_route, steps = _by_route(city, city.route_links)
        link = pd.Index(city.links["link_id"]).get_indexer(steps["link_id"])
        step_km = roads.km[link]
        route_km = np.bincount(step_route, step_km, count)
        along = np.minimum(stops["km"].to_numpy(dtype=float), route_km[stop_route])
        hop_steps = _overlaps(stop_route, (route_km.cumsum() - route_km)[stop_route] + along, step_km)
        dwell = np.maximum(np.bincount(stop_route, minlength=count) - 1, 0) * settings.dwell_seconds / 60
        off_map_minutes = table["off_map_minutes"].to_numpy(dtype=float)
        rejoins = np.r_[False, roads.graph.head[link[:-1]] != roads.graph.tail[link[1:]]]
        rejoins &= np.diff(step_route, prepend=-1) == 0
        gaps = np.maximum(np.bincount(step_route, rejoins, count), 1)
        return cls(
            stop_route=stop_route,
            stop_degrees=degrees_of(stops),
            hop_km=hop_steps @ step_km,
            hop_steps=hop_steps,
            hop_off_map_minutes=hop_steps @ (rejoins * (off_map_minutes / gaps)[step_route]),
            step_link=link,
            step_km=step_km,
            step_rise_m=rises_m(city.nodes, city.links, link, step_route),
            step_dwell_minutes=dwell[step_route] * step_km / route_km[step_route],
            route_steps=csr_array(
                (np.ones(len(link)), (step_route, np.arange(len(link)))), (count, len(link))
            ),
            step_route=step_route,
            off_map_km=table["off_map_km"].to_numpy(dtype=float),
            off_map_minutes=off_map_minutes,
            scheduled_minutes=optional_column(table, "scheduled_minutes"),
            hourly_minutes=hourly_minutes(city),
            slowness=settings.slowness,
        )

    def step_minutes(self, car_minutes: Floats, time_scale: Floats) -> Floats:
        """`(steps, periods)`, stops included. `time_scale`, `(routes,)`, multiplies a route's times."""
        minutes = self.slowness * car_minutes[self.step_link] + self.step_dwell_minutes[:, None]
        return minutes * time_scale[self.step_route, None]

    def hop_minutes(self, step_minutes: Floats) -> Floats:
        return self.hop_steps @ step_minutes + self.hop_off_map_minutes[:, None]

    def trip_minutes(self, step_minutes: Floats, hour_scale: Floats) -> Floats:
        """`(routes, 24)`."""
        minutes = self.route_steps @ step_minutes + self.off_map_minutes[:, None]
        return minutes[:, PERIOD_OF_HOUR] * hour_scale

    def timetable_scale(self, car_minutes: Floats, frequency: Floats) -> TimeScale:
        """The scale at which each route's mean trip under `frequency`, and each hour's, is as scheduled."""
        unscaled = self.route_steps @ self.step_minutes(car_minutes, np.ones(len(frequency)))
        trips = by_period(frequency) + 1e-12
        mean = np.maximum((unscaled * trips).sum(axis=1) / trips.sum(axis=1), 1e-12)
        scale = np.nan_to_num((self.scheduled_minutes - self.off_map_minutes) / mean, nan=1)
        least, most = ASSUMED.time_scale_limits  # calibration warns of a route at a limit
        scale = scale.clip(least, most)[:, None]
        minutes = (unscaled * scale + self.off_map_minutes[:, None])[:, PERIOD_OF_HOUR]
        hour = np.nan_to_num(self.hourly_minutes / minutes, nan=1).clip(least / scale, most / scale)
        return TimeScale(scale[:, 0], hour)

    def by_route(self, values: Floats) -> Floats:
        """Sum `(stops, 24)` to `(routes, 24)`."""
        return sum_by(self.stop_route, values, len(self.off_map_km))

    def peak_load(self, aboard: Floats) -> Floats:
        """From `(stops, 24)` to the riders on each route's busiest hop, `(routes, 24)`."""
        peak = np.zeros_like(self.hourly_minutes)
        np.maximum.at(peak, self.stop_route, aboard)
        return peak

    def km_driven(self, frequency: Floats) -> Floats:
        """`(routes, 24)`, on the map."""
        return frequency * (self.route_steps @ self.step_km)[:, None]


def hourly_minutes(city: City) -> Floats:
    """`(routes, 24)`: the scheduled time of each hour's trips, NaN where unknown."""
    service, minutes = city.frequencies, np.full((len(city.routes), HOURS), np.nan)
    at = pd.Index(city.route_ids).get_indexer(service["route_id"]), service["hour"].to_numpy(dtype=int)
    minutes[at] = optional_column(service, "scheduled_minutes")
    return minutes


def _by_route(city: City, table: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    route = pd.Index(city.route_ids).get_indexer(table["route_id"])
    order = np.argsort(route, kind="stable")
    return route[order], table.iloc[order]


def _overlaps(stop_route: Ints, stop_km: Floats, step_km: Floats) -> csr_array:
    """Lay all routes end to end, cut them at every stop and every junction, and see where each piece lies."""
    step_ends = step_km.cumsum()
    cuts = np.unique(np.r_[0.0, step_ends, stop_km])
    middle, km = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    stop = np.searchsorted(np.maximum.accumulate(stop_km), middle)
    step = np.minimum(np.searchsorted(step_ends, middle), len(step_km) - 1)
    ridden = np.r_[np.diff(stop_route, prepend=-1) == 0, False][stop]
    share = (km / step_km[step])[ridden]
    return csr_array((share, (stop[ridden], step[ridden])), shape=(len(stop_km), len(step_km)))

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest

from ebusdata.city import City
from ebusdata.city.folder import with_lines
from ebusdata.city.lines import route_km
from milp import Planning
from milp.scheduling import check_schedule, schedule_plan


@dataclass(frozen=True)
class HourlyPlan:
    """What the scheduler and the checker are given. Buses drive 20 km/h, on 1.2 kWh a km."""

    city: City
    planning: Planning
    service: pd.DataFrame
    site_ids: tuple
    by_route: dict = field(default_factory=dict)
    by_station: dict = field(default_factory=dict)

    @classmethod
    def of(cls, city, frequency=None, sites=2, **planning):
        service = city.today.to_frame()
        km = service["route_id"].map(pd.Series(route_km(city), city.route_ids))
        service = service.assign(trip_minutes=3 * km, energy_kwh=1.2 * km)
        if frequency is not None:
            service["frequency"] = frequency
        planning = Planning(**{"rules": "operational", "min_piles": 1} | planning)
        return cls(with_lines(city), planning, service, tuple(city.sites["site_id"][:sites]))

    @property
    def tables(self):
        routes = pd.DataFrame({"route_id": self.city.route_ids}).merge(
            self.city.distances.query("site_id in @self.site_ids").drop_duplicates("route_id"), how="left"
        )
        stations = pd.DataFrame({"site_id": self.site_ids, "piles": 1})
        return self.service, routes.assign(**self.by_route), stations.assign(**self.by_station)

    def schedule(self, seed=0):
        return schedule_plan(self.city, self.planning, *self.tables, seed, effort=0.3)

    def violations(self, schedule):
        return check_schedule(schedule, self.city, self.planning, *self.tables)


@pytest.fixture(scope="session")
def hourly_plan():
    return HourlyPlan.of


@pytest.fixture(scope="session")
def timetabled(tiny):
    """`tiny` with trips of its own: two an hour, unevenly spaced, from 20:00 until after midnight."""
    first, last = (tiny.route_stops.groupby("route_id").nth(n).set_index("route_id") for n in (0, -1))
    rows = [
        (
            *(f"{route}-{start}", route, float(start), start + 3.1 * km, km),
            *(value for end in (first, last) for value in end.loc[route, ["stop_id", "x_coord", "y_coord"]]),
        )
        for route, km in zip(tiny.route_ids, route_km(tiny), strict=True)
        for start in (60 * np.arange(20, 26)[:, None] + [7, 29]).ravel()
    ]
    ends = [f"{side}_{name}" for side in ("from", "to") for name in ("stop_id", "x", "y")]
    trips = pd.DataFrame(rows, columns=["trip_id", "route_id", "start_minute", "end_minute", "km", *ends])
    hours = trips.assign(hour=(trips["start_minute"] // 60 % 24).astype(int))
    frequencies = hours.groupby(["route_id", "hour"]).size().reset_index(name="frequency")
    return replace(tiny, trips=trips, frequencies=frequencies)


@pytest.fixture(scope="session")
def evening(timetabled):
    """Today's trips but for three departures at 22:00, on batteries too small for the evening."""
    plan = HourlyPlan.of(timetabled, first_hour=20, last_hour=1, battery_kwh=70, demand_charge=0.1)
    plan.service.loc[plan.service["hour"] == 22, "frequency"] = 3
    return plan


@pytest.fixture(scope="session")
def schedule(evening):
    return evening.schedule()

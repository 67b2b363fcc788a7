"""All that no service changes: the networks, and the ways across them."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.city.city import City
from luti.settings import SimulatorSettings
from luti.transport.demand.modes import Modes
from luti.transport.demand.periods import MIDDAY, PERIODS, Day
from luti.transport.places import Places
from luti.transport.road.network import Roads
from luti.transport.road.path_sets import Trees, grow_trees
from luti.transport.transit.itineraries import Legs, find_itineraries
from luti.transport.transit.routes import Routes

LEAST_VALUE_OF_WAITING = 0.01
"""$ a minute. A planner may put no price on waiting, but travellers who put none on time would never pay."""


@dataclass(frozen=True, eq=False)
class TransportSystem:
    settings: SimulatorSettings
    bus_capacity: float
    day: Day
    roads: Roads
    places: Places
    routes: Routes
    modes: Modes
    legs: Legs
    trees: Trees | None
    """None under user equilibrium."""

    @classmethod
    def of(
        cls, city: City, settings: SimulatorSettings, value_of_waiting: float, bus_capacity: float
    ) -> "TransportSystem":
        """With the paths of empty roads."""
        roads = Roads.of(city, settings.roads)
        places, routes = Places.of(city, roads), Routes.of(city, roads, settings.buses)
        empty, today = roads.minutes(np.zeros((len(roads.km), PERIODS))), city.today.frequency
        hops = routes.hop_minutes(routes.step_minutes(empty, routes.timetable_pace(empty, today)))[:, MIDDAY]
        dollar_minutes = settings.travel.waiting_weight / max(value_of_waiting, LEAST_VALUE_OF_WAITING)
        ways, legs = find_itineraries(
            places, routes, hops, today, settings, settings.buses.fare * dollar_minutes
        )
        modes = Modes.of(places, _no_car(city, settings), ways, settings, dollar_minutes)
        trees = (
            grow_trees(roads, empty, settings.roads.paths) if settings.roads.assignment == "logit" else None
        )
        return cls(settings, bus_capacity, Day.of(settings.travel), roads, places, routes, modes, legs, trees)


def _no_car(city: City, settings: SimulatorSettings) -> Floats:
    given = city.zones.reindex(columns=["no_car_share"]).to_numpy(float, na_value=np.nan)[:, 0]
    return np.nan_to_num(given, nan=settings.travel.no_car_share)

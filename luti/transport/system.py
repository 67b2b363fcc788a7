"""All that no service changes: the networks, the path sets and the bus itineraries."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.city.city import City
from luti.assumptions import ASSUMED
from luti.settings import SimulatorSettings
from luti.transport.demand.modes import FixedModeWeights
from luti.transport.periods import MIDDAY, PERIODS, DailyProfile
from luti.transport.road.network import RoadNetwork
from luti.transport.road.path_sets import PathTrees, build_path_trees
from luti.transport.transit.itineraries import Legs, find_itineraries
from luti.transport.transit.routes import BusRoutes
from luti.transport.zone_geometry import ZoneGeometry


@dataclass(frozen=True, eq=False)
class TransportSystem:
    settings: SimulatorSettings
    bus_capacity: float
    dollars_per_minute: float
    """What an in-vehicle minute is worth."""
    day: DailyProfile
    roads: RoadNetwork
    geometry: ZoneGeometry
    routes: BusRoutes
    modes: FixedModeWeights
    legs: Legs
    trees: PathTrees | None
    """None under user equilibrium."""

    @classmethod
    def of(
        cls, city: City, settings: SimulatorSettings, value_of_waiting: float, bus_capacity: float
    ) -> "TransportSystem":
        """With the paths of empty roads."""
        roads = RoadNetwork.of(city, settings.roads)
        geometry, routes = ZoneGeometry.of(city, roads), BusRoutes.of(city, roads, settings.buses)
        empty, today = roads.minutes(np.zeros((len(roads.km), PERIODS))), city.today.frequency
        hops = routes.hop_minutes(routes.step_minutes(empty, routes.timetable_scale(empty, today).route))[
            :, MIDDAY
        ]
        dollar_minutes = settings.travel.waiting_weight / max(value_of_waiting, ASSUMED.min_value_of_waiting)
        itineraries, legs = find_itineraries(
            geometry, routes, hops, today, settings, settings.buses.fare * dollar_minutes
        )
        modes = FixedModeWeights.of(geometry, _no_car(city, settings), itineraries, settings, dollar_minutes)
        trees = (
            build_path_trees(roads, empty, settings.roads.paths)
            if settings.roads.assignment == "logit"
            else None
        )
        return cls(
            settings,
            bus_capacity,
            1 / dollar_minutes,
            DailyProfile.of(settings.travel),
            roads,
            geometry,
            routes,
            modes,
            legs,
            trees,
        )

    def seats_by_stop(self, seats: Floats | None) -> Floats | float:
        """The capacity of a bus, `(stops, 1)`, from each route's. None means the standard bus."""
        return self.bus_capacity if seats is None else seats[self.routes.stop_route, None]


def _no_car(city: City, settings: SimulatorSettings) -> Floats:
    given = city.zones.reindex(columns=["no_car_share"]).to_numpy(float, na_value=np.nan)[:, 0]
    return np.nan_to_num(given, nan=settings.travel.no_car_share)

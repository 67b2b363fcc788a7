"""All that no service changes: the networks, the path sets and the bus itineraries."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.city.city import City
from luti.arrays import optional_column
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
        steps = routes.step_minutes(empty, routes.timetable_scale(empty, today).route)
        hops = routes.hop_minutes(steps)[:, MIDDAY]
        dollar_minutes = settings.travel.waiting_weight / max(value_of_waiting, ASSUMED.min_value_of_waiting)
        itineraries, legs = find_itineraries(
            geometry, routes, hops, today, settings, settings.buses.fare * dollar_minutes
        )
        no_car = np.nan_to_num(optional_column(city.zones, "no_car_share"), nan=settings.travel.no_car_share)
        is_logit = settings.roads.assignment == "logit"
        return cls(
            settings=settings,
            bus_capacity=bus_capacity,
            dollars_per_minute=1 / dollar_minutes,
            day=DailyProfile.of(settings.travel),
            roads=roads,
            geometry=geometry,
            routes=routes,
            modes=FixedModeWeights.of(geometry, no_car, itineraries, settings, dollar_minutes),
            legs=legs,
            trees=build_path_trees(roads, empty, settings.roads.paths) if is_logit else None,
        )

    def places(self, frequency: Floats, seats: Floats | None) -> Floats:
        """The riders that an hour's buses hold, `(stops, 24)`. Without `seats`, each is the standard bus."""
        stop_route = self.routes.stop_route
        each = self.bus_capacity if seats is None else seats[stop_route, None]
        return each * np.maximum(frequency[stop_route], 1e-9)

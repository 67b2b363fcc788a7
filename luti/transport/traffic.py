"""One pass of the transport model under a service: from congestion to costs, and from trips to congestion."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import HOURS, Floats
from luti.transport.demand.modes import ModeChoice, Split
from luti.transport.demand.periods import by_period
from luti.transport.road.path_choice import PathChoice
from luti.transport.road.user_equilibrium import UserEquilibrium
from luti.transport.system import TransportSystem
from luti.transport.transit.assignment import Riding


@dataclass(frozen=True, eq=False)
class Flows:
    """A day's travel, and the times under which it was chosen."""

    trips: Floats
    """`(home, other end)`, both ways together."""
    split: Split
    cars: Floats
    """`(links, periods)`."""
    link_minutes: Floats
    """`(links, periods)`."""
    step_minutes: Floats
    """`(steps, periods)`."""
    boarding: Floats
    """`(stops, 24)`."""
    aboard: Floats
    """`(stops, 24)`, on the way to the stop."""
    road_load: Floats
    """`(links, periods)`: the cars that result, over capacity."""
    fullness: Floats
    """`(stops, 24)`: the riders that result, over capacity."""


class Traffic:
    """Call `cost` with a guess at congestion, then `carry` with the trips made at that cost."""

    def __init__(self, system: TransportSystem, frequency: Floats) -> None:
        settings, roads, rate = system.settings, system.roads, system.day.hourly_rate
        self.system, self.frequency = system, frequency
        self.riding = Riding(system.legs, system.routes.stop_route, frequency, settings)
        self.choice = ModeChoice(system.modes, system.day, settings)
        self.buses = system.routes.buses_on_links(by_period(frequency), len(roads.km))
        per_capacity = (roads.is_road / roads.capacity)[:, None]
        self._load_per_car = per_capacity * rate
        self._bus_load = (
            settings.buses.car_equivalents * per_capacity * self.buses / by_period(np.ones(HOURS))
        )
        self._room = system.bus_capacity * np.maximum(self.riding.frequency, 1e-9)
        self._external = roads.external[..., None] * system.day.period_shares
        self._demand = self._external.copy()
        self._drivers = (
            PathChoice(system.trees, settings.roads.path_sensitivity)
            if system.trees
            else UserEquilibrium(roads, self._bus_load, rate)
        )

    def link_minutes(self, road_load: Floats) -> Floats:
        return self.system.roads.minutes(road_load + self._bus_load)

    def cost(self, link_minutes: Floats, fullness: Floats, pace: Floats) -> Floats:
        """The cost of a trip, `(home, other end)`, in minutes of riding."""
        routes = self.system.routes
        self._minutes = link_minutes, routes.step_minutes(link_minutes, pace)
        legs = self.riding.weigh(routes.hop_minutes(self._minutes[1]), fullness)
        return self.choice.cost(self._drivers.drive(link_minutes), legs)

    def carry(self, trips: Floats) -> Flows:
        split, occupancy = self.choice.split(trips), self.system.settings.roads.occupancy
        among_zones = np.s_[: len(trips), : len(trips)]
        np.multiply(split.car, 1 / occupancy, out=self._demand[among_zones])
        self._demand[among_zones] += self._external[among_zones]
        cars = self._drivers.load(self._demand)
        boarding, aboard = self.riding.load(split.leg_riders)
        return Flows(
            trips,
            split,
            cars,
            *self._minutes,
            boarding,
            aboard,
            cars * self._load_per_car,
            aboard / self._room,
        )

    def trips_by_mode(self, flows: Flows) -> Floats:
        """`(modes,)`."""
        walk, cycle, _ = self.choice.slow_trips(flows.split)
        return np.array([trips.sum() for trips in (flows.split.bus, flows.split.car, walk, cycle)])

    def km_by_mode(self, flows: Flows) -> Floats:
        """`(modes,)`, passenger-km. Walks to and from buses count as walking."""
        places, split = self.system.places, flows.split
        walk, cycle, _ = self.choice.slow_trips(split)
        return np.array(
            [
                np.einsum("sh,s->", flows.aboard, self.system.routes.hop_km),
                np.einsum("abp,ab->", split.car, places.car_km),
                np.einsum("ab,ab->", walk, places.walk_km) + split.bus_walk_km,
                np.einsum("ab,ab->", cycle, places.walk_km),
            ]
        )

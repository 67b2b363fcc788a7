"""One pass of the transport model: skims and logsum costs, then mode split and assignment.

It takes a service and a guess at congestion, and returns the congestion that the trips cause. Equilibrium is
the fixed point of this pass, which the caller finds.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import HOURS, Floats
from luti.arrays import sum_by
from luti.assumptions import LIMITS
from luti.transport.demand.modes import ModeChoice, ModeSplit
from luti.transport.periods import PERIOD_OF_HOUR, by_period
from luti.transport.road.path_choice import PathChoice, UserEquilibrium
from luti.transport.system import TransportSystem
from luti.transport.transit.assignment import BusPreferences, TransitAssignment
from luti.transport.transit.routes import TimeScale

NUDGE = 1e-4
"""The step of a finite difference in loads or times."""


@dataclass(frozen=True, eq=False)
class TravelFlows:
    """A day's travel, and the times under which it was chosen."""

    trips: Floats
    """`(home, other end)`, both ways together."""
    split: ModeSplit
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
    load_factor: Floats
    """`(stops, 24)`: the riders that result, over capacity."""


class TransportModel:
    """Call `cost` with a guess at congestion, then `assign` with the trips made at that cost."""

    def __init__(
        self,
        system: TransportSystem,
        frequency: Floats,
        preferences: BusPreferences | None = None,
        seats: Floats | None = None,
    ) -> None:
        """`seats` is the capacity of each route's bus, where that is not the standard one."""
        settings, roads, rate = system.settings, system.roads, system.day.hourly_rate
        self.system, self.frequency = system, frequency
        routes, preferences = system.routes, preferences or BusPreferences.neutral(frequency)
        self.transit = TransitAssignment(system.legs, routes.stop_route, frequency, preferences, settings)
        self.choice = ModeChoice(system.modes, settings)
        self.choice.set_day(system.day.retimed(preferences.trip_factor))
        self.buses = sum_by(routes.step_link, by_period(frequency)[routes.step_route], len(roads.km))
        per_capacity = (roads.is_road / roads.capacity)[:, None]
        self._load_per_car = per_capacity * rate
        self.load_per_driver = self._load_per_car / settings.roads.occupancy
        self._load_per_bus = settings.buses.car_equivalents * per_capacity / by_period(np.ones(HOURS))
        self._bus_load = self._load_per_bus * self.buses
        self._bus_capacity = system.places(frequency, seats)
        self._external = roads.external[..., None] * system.day.period_shares
        self._demand = self._external.copy()
        self._road_assignment = (
            PathChoice(system.trees, settings.roads.path_sensitivity)
            if system.trees
            else UserEquilibrium(roads, self._bus_load, rate)
        )

    def prefer(self, preferences: BusPreferences) -> None:
        self.transit.prefer(preferences)
        self.choice.set_day(self.system.day.retimed(preferences.trip_factor))

    def link_minutes(self, road_load: Floats) -> Floats:
        return self.system.roads.minutes(road_load + self._bus_load)

    def cost(self, link_minutes: Floats, load_factor: Floats, time_scale: TimeScale) -> Floats:
        """The cost of a trip, `(home, other end)`, in in-vehicle minutes."""
        routes = self.system.routes
        self._minutes = link_minutes, routes.step_minutes(link_minutes, time_scale.route)
        hops = routes.hop_minutes(self._minutes[1]).take(PERIOD_OF_HOUR, axis=1)
        self.hop_minutes = hops * time_scale.hour[routes.stop_route]
        legs = self.transit.leg_weights(self.hop_minutes, load_factor)
        return self.choice.cost(self._road_assignment.skim_minutes(link_minutes), legs)

    def assign(self, trips: Floats) -> TravelFlows:
        split, occupancy = self.choice.split(trips), self.system.settings.roads.occupancy
        among_zones = np.s_[: len(trips), : len(trips)]
        np.multiply(split.car, 1 / occupancy, out=self._demand[among_zones])
        if (kept := self.system.roads.cars_kept) is not None:
            self._demand[among_zones] *= kept[among_zones][..., None]
        self._demand[among_zones] += self._external[among_zones]
        cars = self._road_assignment.load(self._demand)
        boarding, aboard = self.transit.load(split.leg_riders)
        return TravelFlows(
            trips,
            split,
            cars,
            *self._minutes,
            boarding,
            aboard,
            cars * self._load_per_car,
            aboard / self._bus_capacity,
        )

    def travellers_on_links(self, flows: TravelFlows, time_scale: TimeScale) -> Floats:
        """The minutes that residents lose when a car takes one more on a link, `(links, periods)`."""
        routes, zones, drivers = self.system.routes, len(flows.trips), np.zeros_like(self._demand)
        drivers[:zones, :zones] = self.choice.drivers_in_cost(flows.trips)
        travellers = self._road_assignment.load(drivers)
        riders = routes.hop_steps.T @ by_period(flows.aboard * time_scale.hour[routes.stop_route])
        np.add.at(
            travellers, routes.step_link, riders * routes.slowness * time_scale.route[routes.step_route, None]
        )
        return travellers

    def delay_by_buses(self, delay: Floats) -> Floats:
        """The minutes that one departure costs others, `(routes, periods)`, at a `delay` per unit of load."""
        routes = self.system.routes
        return routes.route_steps @ (delay * self._load_per_bus)[routes.step_link]

    def delay_by_drivers(self, delay: Floats) -> Floats:
        """Likewise of one trip by car, `(terminals, terminals, periods)`, on the paths of the last `cost`."""
        roads, minutes = self.system.roads, self._minutes[0]
        added = delay * self.load_per_driver
        slower = self._road_assignment.skim_minutes(minutes + NUDGE * added).copy()
        usual = self._road_assignment.skim_minutes(minutes)
        by_pair = np.subtract(slower, usual, out=np.zeros_like(usual), where=np.isfinite(usual)) / NUDGE
        return by_pair if roads.cars_kept is None else by_pair * roads.cars_kept[..., None]

    def warnings(self, flows: TravelFlows) -> Iterator[str]:
        """Where the last pass, which gave `flows`, rests on a numerical limit and not on the model."""
        longest = self.system.roads.free_minutes[:, None] * (1 + LIMITS.max_delay)
        if capped := np.count_nonzero((flows.link_minutes >= longest).any(axis=1)):
            yield (
                f"The delay on {capped:,} link(s) is held at {LIMITS.max_delay:g} times the free-flow time, "
                "so it is understated. Check capacity and lanes in link.csv."
            )
        if self.transit.is_capped:
            yield (
                "A route is so slow or crowded that the cost of riding its far end is understated. "
                "Check its frequency and running time, and planning.bus_capacity."
            )
        if isinstance(self._road_assignment, UserEquilibrium) and not self._road_assignment.converged:
            yield 'The user equilibrium did not reach its gap. Try roads.assignment = "logit".'

    def trips_by_mode(self, flows: TravelFlows) -> Floats:
        """`(modes,)`."""
        walk, cycle, _ = self.choice.slow_trips(flows.split)
        return np.array([trips.sum() for trips in (flows.split.bus, flows.split.car, walk, cycle)])

    def km_by_mode(self, flows: TravelFlows) -> Floats:
        """`(modes,)`, passenger-km. Walks to and from buses count as walking."""
        geometry, split = self.system.geometry, flows.split
        walk, cycle, _ = self.choice.slow_trips(split)
        return np.array(
            [
                np.einsum("sh,s->", flows.aboard, self.system.routes.hop_km),
                np.einsum("abp,ab->", split.car, geometry.car_km),
                np.einsum("ab,ab->", walk, geometry.walk_km) + split.bus_walk_km,
                np.einsum("ab,ab->", cycle, geometry.walk_km),
            ]
        )

"""The compact MILP's rules on buses and charging where each route has buses of its own."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from milp.blocks.service import ServiceBlock
from milp.model.plan import Plan
from milp.model.settings import TOLERANCE
from milp.solvers.model import Term


class OwnFleetBlock:
    """`fleet` is `(variants,)`. `charging` is `(variants, slots)`, and `split` divides it among the sites."""

    def __init__(self, service: ServiceBlock, pairs: Bools) -> None:
        self._service, self._pairs = service, pairs
        self._model, self._instance, self._labels = service.model, service.instance, service.labels
        self._hourly = self._labels.variants, self._labels.hours
        self.kind = service.instance.variants.kind
        self.daily_charge = np.full(len(pairs), -1)
        self._add_fleets()
        self._add_charging_limits()

    def _add_fleets(self) -> None:
        """(12): the fleet covers service and charging. (21): the night charges no more than it holds."""
        instance, model, day, levels = self._instance, self._model, self._instance.day, self._instance.levels
        routes = len(self._pairs)
        hours = len(day.hours)
        ids = self._labels.variants
        slots = self._labels.slots
        whole = partial(model.add_variables, integer=True)
        fewest, bus_cost = levels.fewest_buses, instance.kinds.bus_cost[self.kind]
        self.fleet = whole(
            routes, lower=fewest * (not self._service.typed), cost=bus_cost, name="fleet", labels=[ids]
        )
        needed = (1, self.fleet), (-fewest, self._service.chosen)
        model.add_rows(routes, *needed, lower=0, where=self._service.typed, name="least_fleet", labels=[ids])
        self.charging = whole(
            (routes, day.slots), cost=instance.price[self.kind], name="charging", labels=(ids, slots)
        )
        by_day, by_night, fleet = self.charging[:, :hours], self.charging[:, hours:], self.fleet[:, None]
        busy, idle = ((levels.buses, self._service.choice), (1, by_day)), (-day.length[hours:], fleet)
        fleet_rows = partial(model.add_rows, upper=0, name="fleet_size")
        in_the_day = fleet_rows(by_day.shape, *busy, (-1, fleet), labels=self._hourly)
        at_night = fleet_rows(by_night.shape, (1, by_night), idle, labels=(ids, slots[hours:]))
        self.fleet_size = np.hstack([in_the_day, at_night])
        stored = (-instance.kinds.night_hours[self.kind], self.fleet)
        model.add_rows(routes, (1, by_night), stored, upper=TOLERANCE, name="night_charge", labels=[ids])

    def _add_charging_limits(self) -> None:
        """(10), (11), (13)-(20) and the battery reserve, on the deficit: charge used less charge given."""
        instance, model, levels, service = self._instance, self._model, self._instance.levels, self._service
        routes, hours = shape = levels.cost.shape[:2]
        by_day, by_night = self.charging[:, :hours], self.charging[:, hours:]
        hourly_rows = partial(model.add_rows, shape, labels=self._hourly)
        route_rows = partial(model.add_rows, routes, labels=[self._labels.variants])
        # With no night, the last hour closes the day and takes whatever deficit remains.
        early = np.arange(hours) < HOURS - 1
        lowest = np.where(early, -TOLERANCE, -1)
        self._deficit = deficit = model.add_variables(
            shape, lower=lowest, name="deficit", labels=self._hourly
        )
        before = np.column_stack([np.full(routes, -1), deficit[:, :-1]])
        service.add_use(
            hourly_rows((1, before), (-1, by_day), (-1, deficit), lower=0, upper=0, name="balance")
        )
        surplus = (1, by_night), (-1, deficit[:, -1])
        route_rows(*surplus, lower=-TOLERANCE, upper=1 - 10 * TOLERANCE, name="daily_charge")
        if instance.problem.planning.operational:
            usable = (-instance.kinds.depth_hours[self.kind, None], self.fleet[:, None])
            hourly_rows((1, deficit), usable, upper=TOLERANCE, name="battery_reserve")
        # (15) follows from (16) unless a trip can need more than an hour of charge.
        long_trips = (levels.charge > levels.frequency).reshape(routes, -1).sum(1) > 0
        so_far, where = np.tri(hours)[None], long_trips[:, None] & early
        trips = (-so_far[..., None] * levels.frequency[:, None], service.choice[:, None])
        hourly_rows((so_far, by_day[:, None]), trips, upper=0, where=where, name="charge_per_trip")

    def connect(self, joined: Ints, peak: Ints) -> None:
        """(4), (5), (25)-(29): a route's charging falls on its station, within that station's peak."""
        instance, model, pairs, day = self._instance, self._model, self._pairs, self._instance.day
        routes, sites, slots = self._labels.variants, self._labels.sites, self._labels.slots
        shape, deadhead = (*pairs.shape, day.slots), instance.deadhead[instance.variants.line, :, None]
        self.split = split = model.add_variables(
            shape, cost=deadhead, where=pairs[..., None], name="split", labels=(routes, sites, slots)
        )
        parts = (1, split.transpose(0, 2, 1)), (-1, self.charging)
        model.add_rows(
            self.charging.shape, *parts, lower=0, upper=0, name="split_sum", labels=(routes, slots)
        )
        load, used = ((1, split.transpose(1, 2, 0)), (-day.length, peak[:, None])), peak[:, None] >= 0
        model.add_rows(shape[1:], *load, upper=0, where=used, name="station_load", labels=(sites, slots))
        least, most = self._service.daily_charge_range()
        pair_rows = partial(model.add_rows, pairs.shape, where=pairs, labels=(routes, sites))
        pair_rows((1, split), (-least[:, None], joined), lower=0, name="least_split")
        pair_rows((1, split), (-most[:, None], joined), upper=0, name="most_split")

    @property
    def draw(self) -> Term:
        """kWh from the grid, `(sites, slots, variants)`."""
        return self._instance.kinds.grid_kw[self.kind], self.split.transpose(1, 2, 0)

    def encode(self, plan: Plan, joined: Bools, choice: Bools) -> Iterator[tuple[Ints, Floats | Ints]]:
        """Each array of variables, with its values in the plan."""
        day, route, chosen = self._instance.day, self._instance.variants.line, joined.sum(axis=1)
        charging = day.merge(plan.charging)[route] * chosen[:, None]
        used = (self._instance.levels.charge * choice).sum(axis=2)
        yield self.fleet, plan.fleet[route] * chosen
        yield self.charging, charging
        yield self._deficit, (used - charging[:, : len(day.hours)]).cumsum(axis=1)
        yield self.split, joined[..., None] * charging[:, None]

"""The routes as the compiled kernels read them."""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.instance import Instance

IMPOSSIBLE = 1e15
"""The kernels' infinity. It is finite so that it can be interpolated."""
UNSERVED_ROUTE = 1e3
"""A route without a schedule counts as this many bus-hours that find no pile."""


class RouteArrays(NamedTuple):
    """Arrays are `(variants, operating hours, levels)`, with the allowed levels first, by rising `buses`."""

    cost: Floats
    charge: Floats
    buses: Ints
    trips: Ints
    position: Ints
    """The position of each level in `Levels`."""
    choices: Ints
    """Allowed levels, `(variants, operating hours)`."""
    most_charge: Ints
    """No day takes more bus-hours, `(variants,)`."""
    price: Floats
    """$ for a bus-hour of charging, `(variants, slots)`."""
    length: Ints
    """As in `Day`."""
    bus_cost: Floats
    night_hours: Floats
    depth_hours: Floats
    """With the two before, as in `Kinds`, but `(variants,)`."""
    ranges: Ints
    """Each route's variants by charger, as `Variants.ranges` gives them."""
    shortage_cost: float
    """$ for a bus-hour that finds no pile: far more than a bus or a change of level could save."""

    @classmethod
    def of(cls, instance: Instance) -> "RouteArrays":
        levels, kinds, kind = instance.levels, instance.kinds, instance.variants.kind
        index = np.argsort(np.where(levels.allowed, levels.buses, np.inf), axis=2, kind="stable")

        def ordered(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(np.take_along_axis(values, index, axis=2))

        most_charge = np.ceil(levels.most(levels.charge).sum(axis=1)).astype(np.int64)
        return cls(
            cost=ordered(levels.cost),
            charge=ordered(levels.charge),
            buses=ordered(levels.buses),
            trips=ordered(levels.frequency),
            position=np.ascontiguousarray(index),
            choices=np.ascontiguousarray(levels.allowed.sum(axis=2)),
            most_charge=most_charge,
            price=instance.price[kind],
            length=instance.day.length,
            bus_cost=kinds.bus_cost[kind],
            night_hours=kinds.night_hours[kind],
            depth_hours=np.minimum(kinds.depth_hours[kind], most_charge.max() + 1),
            ranges=instance.ranges,
            shortage_cost=instance.shortage_cost,
        )


class RouteProblem(NamedTuple):
    """One variant of a route, to be optimised alone."""

    route: int
    """Its row in `RouteArrays`."""
    piles: int
    """The most buses that may charge at once."""
    least_fleet: int
    charging_cost: Floats
    """`[slot, n]` is the cost of `n` bus-hours in the slot, and is convex in `n`."""
    cells: int
    """Grid cells to the bus-hour in the dynamic programme."""
    bounding: bool
    """Whether a lower bound on the cost is wanted in place of a schedule."""


class Fleet(NamedTuple):
    """A fleet size under trial for a route."""

    size: int
    night_cost: Floats
    """`[n]` is the least cost of `n` bus-hours at night, for as many as this fleet can take."""

"""The routes as the compiled kernels read them."""

from typing import NamedTuple

import numpy as np

from milp.arrays import Floats, Ints
from milp.instance import Instance

IMPOSSIBLE = 1e15
"""The kernels' infinity. It is finite so that it can be interpolated."""


class Tables(NamedTuple):
    """Arrays are `(routes, operating hours, levels)`, with the allowed levels first, by rising `buses`."""

    cost: Floats
    charge: Floats
    buses: Ints
    trips: Ints
    index: Ints
    """The position of each level in `Levels`."""
    count: Ints
    """Allowed levels, `(routes, operating hours)`."""
    most_charge: Ints
    """No day takes more bus-hours, `(routes,)`."""
    price: Floats
    length: Ints
    """With `price`, as in `Day`."""
    bus_cost: float
    night_hours: float
    depth_hours: float
    penalty: float
    """$ for a bus-hour that finds no pile: more than any is worth."""

    @classmethod
    def of(cls, instance: Instance) -> "Tables":
        levels, day = instance.levels, instance.day
        index = np.argsort(np.where(levels.allowed, levels.buses, np.inf), axis=2, kind="stable")
        cost, charge, buses, trips = (
            np.ascontiguousarray(np.take_along_axis(values, index, axis=2))
            for values in (levels.cost, levels.charge, levels.buses, levels.frequency)
        )
        spread = (levels.most(levels.cost) - levels.least(levels.cost)).max()
        most_charge = np.ceil(levels.most(levels.charge).sum(axis=1)).astype(np.int64)
        return cls(
            cost,
            charge,
            buses,
            trips,
            np.ascontiguousarray(index),
            np.ascontiguousarray(levels.allowed.sum(axis=2)),
            most_charge,
            day.price,
            day.length,
            float(instance.bus_cost),
            float(instance.night_hours),
            float(min(instance.depth_hours, most_charge.max() + 1)),
            float(100 * (1 + instance.bus_cost + day.price.max()) + 10 * spread),
        )

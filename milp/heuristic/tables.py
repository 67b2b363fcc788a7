"""The routes as the compiled kernels read them."""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Floats, Ints
from milp.model.instance import Instance

IMPOSSIBLE = 1e15
"""The kernels' infinity. It is finite so that it can be interpolated."""


class Tables(NamedTuple):
    """Arrays are `(routes, operating hours, levels)`, with the allowed levels first, by rising `buses`."""

    cost: Floats
    charge: Floats
    buses: Ints
    trips: Ints
    position: Ints
    """The position of each level in `Levels`."""
    choices: Ints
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

        def ordered(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(np.take_along_axis(values, index, axis=2))

        spread = (levels.most(levels.cost) - levels.least(levels.cost)).max()
        most_charge = np.ceil(levels.most(levels.charge).sum(axis=1)).astype(np.int64)
        return cls(
            cost=ordered(levels.cost),
            charge=ordered(levels.charge),
            buses=ordered(levels.buses),
            trips=ordered(levels.frequency),
            position=np.ascontiguousarray(index),
            choices=np.ascontiguousarray(levels.allowed.sum(axis=2)),
            most_charge=most_charge,
            price=day.price,
            length=day.length,
            bus_cost=float(instance.bus_cost),
            night_hours=float(instance.night_hours),
            depth_hours=float(min(instance.depth_hours, most_charge.max() + 1)),
            penalty=float(100 * (1 + instance.bus_cost + day.price.max()) + 10 * spread),
        )

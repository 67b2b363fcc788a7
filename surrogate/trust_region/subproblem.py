"""The surrogate as a menu: what each frequency on offer would bring, the rest of a service held still."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ebusdata.arrays import Bools, Floats, Ints
from milp import FrequencyOptions, Plan, Problem
from surrogate.features.observations import DEMAND, DRIVERS, MEASURES, NEGLIGIBLE, PEAK_LOAD
from surrogate.models.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class Offer:
    """The `levels` `(routes, 24, levels)` open to each route-hour, seen from a `reference` plan."""

    problem: Problem
    surrogate: Surrogate
    reference: Plan
    levels: Ints
    tolls: Floats
    margin: float

    @cached_property
    def change(self) -> Floats:
        """The change in drivers from the anchor, `(routes, 24, levels, drivers)`."""
        return np.moveaxis(self.surrogate.change(np.moveaxis(self.levels, -1, 0)), 0, -2)

    @cached_property
    def own(self) -> Floats:
        return np.moveaxis(self.surrogate.own(np.moveaxis(self.levels, -1, 0)), 0, -2)

    @cached_property
    def options(self) -> FrequencyOptions:
        """The route's own response is exact at each level. Interactions are those of the reference."""
        relative = np.add(np.moveaxis(self.own, -2, 0), self.surrogate.cross(self.reference.frequency))
        measures = np.moveaxis(self.surrogate.measures(relative), 0, -2)
        return FrequencyOptions(
            self.levels,
            side_cost=self.tolls,
            **dict(zip(MEASURES, np.moveaxis(measures, -1, 0), strict=True)),
        )

    @property
    def load_measure(self) -> int:
        return PEAK_LOAD if self.problem.planning.operational else DEMAND

    @property
    def anchor_load(self) -> Floats:
        return self.surrogate.anchor.measures[..., self.load_measure]

    @property
    def load_per_boarding(self) -> Floats:
        return self.anchor_load / (self.surrogate.anchor.demand + NEGLIGIBLE)

    @cached_property
    def filled(self) -> Floats:
        """The reference's predicted load over its seats."""
        frequency = self.reference.frequency
        load = self.surrogate.predict(frequency).measures[..., self.load_measure]
        return load / (self.problem.planning.bus_capacity * np.maximum(frequency, 1))

    @cached_property
    def spare_seats(self) -> Floats:
        """At each level, after the margin for doubt in the route's own response."""
        load = getattr(self.options, MEASURES[self.load_measure])
        doubt = self.margin * self.anchor_load[..., None] * np.abs(self.own[..., self.load_measure])
        return self.problem.planning.bus_capacity * self.levels - load - doubt

    @cached_property
    def doubt(self) -> csr_array:
        """The map from the flat absolute change in drivers to the seats kept free for other routes' doing."""
        pulls = abs(self.surrogate.interaction.on_demand)
        return csr_array(pulls.multiply(self.margin * self.anchor_load.reshape(-1, 1)))

    @cached_property
    def carries(self) -> Bools:
        """Whether each level has room for its riders, with the other routes as in the reference."""
        others = self.doubt @ np.abs(self.surrogate.change(self.reference.frequency)).ravel()
        return (self.levels > 0) & (self.spare_seats >= others.reshape(*self.levels.shape[:2], 1))

    @property
    def short(self) -> Bools:
        """The route-hours that lack room at the reference's frequency, and at any lower one."""
        within = self.levels <= self.reference.frequency[..., None]
        return self.problem.running & ~(self.carries & within).any(axis=-1)

    @property
    def highest(self) -> Bools:
        return (self.levels > 0) & (self.levels == self.levels.max(axis=-1, keepdims=True))

    @property
    def capped(self) -> Bools:
        """Where the reference runs the highest frequency allowed."""
        return self.reference.frequency == self.problem.planning.max_frequency

    @property
    def excess(self) -> Floats:
        """The reference's predicted load less its seats."""
        return (self.filled - 1) * self.problem.planning.bus_capacity * self.reference.frequency

    def to_change(self) -> csr_array:
        """The map from the flat choice of levels to the flat change in drivers."""
        by_cell = (self.change * (self.levels > 0)[..., None]).reshape(-1, *self.change.shape[-2:])
        cell, level, driver = np.nonzero(by_cell)
        position = cell * DRIVERS + driver, cell * by_cell.shape[1] + level
        shape = len(by_cell) * DRIVERS, len(by_cell) * by_cell.shape[1]
        return csr_array((by_cell[cell, level, driver], position), shape=shape)

"""The data of the trust-region subproblem.

The subproblem is the upper level with one frequency to choose from the `levels` of each route-hour. It
minimises cost, less the value of boardings, plus the proximal penalty, under the surrogate's predictions and
with a margin of capacity reserved for their errors. Three services appear in it:

- the anchor, at which the surrogate is exact;
- the centre of the trust region, which fixed the levels and the penalty;
- the reference, the current iterate, at which the cross effects are taken.

`linearisation` and `surrogate.embedding.subproblem_milp` turn these data into problems that can be solved.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.exchange import MEASURES
from milp import FrequencyOptions, Plan, Problem
from milp.model.costs import counted_load
from surrogate.features.inputs import INPUTS
from surrogate.features.observations import DEMAND, NEGLIGIBLE, PEAK_LOAD
from surrogate.models.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Arrays by level are `(routes, 24, levels)`, and the others `(routes, 24)`, unless they say so."""

    problem: Problem
    surrogate: Surrogate
    reference: Plan
    levels: Ints
    """The frequencies that each route-hour may take, with 0 in unused slots."""
    proximal_penalty: Floats
    """$ by level."""
    margin: float
    """The share of each predicted change in load for which capacity is reserved."""
    anchor_reserve: Floats | float = 0.0
    """The share of the anchor's load that is reserved besides, where the anchor is itself a prediction."""

    def with_reference(self, reference: Plan) -> "Subproblem":
        """It keeps what has been worked out from the levels and the surrogate alone."""
        moved = replace(self, reference=reference)
        for name in vars(self).keys() & {"input_change", "own_response", "cross_reserve"}:
            vars(moved)[name] = vars(self)[name]
        return moved

    @cached_property
    def input_change(self) -> Floats:
        """The change in inputs from the anchor, `(routes, 24, levels, inputs)`."""
        return np.moveaxis(self.surrogate.input_change(np.moveaxis(self.levels, -1, 0)), 0, -2)

    @cached_property
    def own_response(self) -> Floats:
        """The relative change from the anchor, `(routes, 24, levels, measures)`."""
        return np.moveaxis(self.surrogate.own_response(np.moveaxis(self.levels, -1, 0)), 0, -2)

    @cached_property
    def options(self) -> FrequencyOptions:
        """The measures by level. The own response is exact; the cross effects are those of the reference."""
        cross_response = self.surrogate.cross_response(self.reference.frequency)
        relative = np.add(np.moveaxis(self.own_response, -2, 0), cross_response)
        measures = np.moveaxis(self.surrogate.measures(relative), 0, -2)
        by_name = dict(zip(MEASURES, np.moveaxis(measures, -1, 0), strict=True))
        return FrequencyOptions(self.levels, side_cost=self.proximal_penalty, **by_name)

    @property
    def anchor_load(self) -> Floats:
        return self._load(self.surrogate.anchor.measures)

    @property
    def load_per_boarding(self) -> Floats:
        return self.anchor_load / (self.surrogate.anchor.demand + NEGLIGIBLE)

    @cached_property
    def predicted(self) -> Problem:
        return predicted_problem(self.problem, self.surrogate, self.reference.frequency)

    @property
    def reference_load(self) -> Floats:
        return counted_load(self.problem.planning, self.predicted.demand, self.predicted.peak_load)

    @cached_property
    def seats(self) -> Floats:
        """Of each route's bus, `(routes, 1)`. The subproblem keeps the reference's bus types."""
        return self.problem.seats(self.reference.bus_type)

    @property
    def load_factor(self) -> Floats:
        """The reference's load over its capacity."""
        return self.reference_load / (self.seats * np.maximum(self.reference.frequency, 1))

    @property
    def excess_load(self) -> Floats:
        """The reference's load less its capacity; negative where there is room."""
        return (self.load_factor - 1) * self.seats * self.reference.frequency

    @cached_property
    def spare_capacity(self) -> Floats:
        """By level, after the reserve for errors in the own response."""
        planning = self.problem.planning
        load = counted_load(planning, self.options.demand, self.options.peak_load)
        share = self.margin * np.abs(self._load(self.own_response)) + np.expand_dims(self.anchor_reserve, -1)
        return self.seats[..., None] * self.levels - load - share * self.anchor_load[..., None]

    @cached_property
    def cross_reserve(self) -> csr_array:
        """From the flat absolute change in inputs to the capacity reserved for errors in cross effects."""
        slopes = abs(self.surrogate.cross_effects.on_demand)
        return csr_array(slopes.multiply(self.margin * self.anchor_load.reshape(-1, 1)))

    @cached_property
    def has_room(self) -> Bools:
        """By level, whether the load and both reserves fit, with the other routes as in the reference.

        A line's routes take one level together, so it has room only if it has room on all of them.
        """
        reserve = self.cross_reserve @ np.abs(self.surrogate.input_change(self.reference.frequency)).ravel()
        lacks_room = (self.levels > 0) & (self.spare_capacity < reserve.reshape(*self.levels.shape[:2], 1))
        return (self.levels > 0) & ~self.problem.across_lines(np.logical_or, lacks_room)

    @property
    def overloaded(self) -> Bools:
        """The route-hours that lack room at the reference's frequency, and at any lower one."""
        within = self.levels <= self.reference.frequency[..., None]
        return self.problem.running & ~(self.has_room & within).any(axis=-1)

    @property
    def is_highest(self) -> Bools:
        """By level, whether it is its route-hour's highest."""
        return (self.levels > 0) & (self.levels == self.levels.max(axis=-1, keepdims=True))

    @property
    def at_max_frequency(self) -> Bools:
        """Where the reference can add no departure, so that overflow is allowed at its penalty."""
        return self.reference.frequency == self.problem.planning.max_frequency

    def choice_to_inputs(self) -> csr_array:
        """From the flat binary choice of levels to the flat change in inputs."""
        levels = self.levels.shape[-1]
        by_cell = (self.input_change * (self.levels > 0)[..., None]).reshape(-1, levels, INPUTS)
        cell, level, which = np.nonzero(by_cell)
        position = cell * INPUTS + which, cell * levels + level
        shape = len(by_cell) * INPUTS, len(by_cell) * levels
        return csr_array((by_cell[cell, level, which], position), shape=shape)

    def _load(self, measures: Floats) -> Floats:
        return counted_load(self.problem.planning, measures[..., DEMAND], measures[..., PEAK_LOAD])


def predicted_problem(problem: Problem, surrogate: Surrogate, frequency: Ints) -> Problem:
    """The problem of completing a plan for `frequency`, under the measures that the surrogate predicts."""
    return replace(problem.with_measures(surrogate.predict(frequency).measures), frequency=frequency)

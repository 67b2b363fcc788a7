"""The frequencies that each route may run in each operating hour, and what each costs and needs."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from milp.errors import InfeasibleError
from milp.model import costs
from milp.model.problem import FrequencyOptions, Problem
from milp.model.validation import MEASURES, refuse


@dataclass(frozen=True, eq=False)
class Levels:
    """All `(routes, operating hours, levels)`. An hour without service has one level, of zeros."""

    frequency: Ints
    buses: Ints
    """Buses in service."""
    charge: Floats
    """Bus-hours of charging that the hour's trips use up (e f / Q)."""
    boardings: Floats
    load: Floats
    """The passengers who count against capacity."""
    cost: Floats
    """The level's part of the objective; inf where it is not allowed."""

    @classmethod
    def of(cls, problem: Problem) -> "Levels":
        planning, options = problem.planning, problem.options or _constant_options(problem)
        load = costs.counted_load(planning, options.demand, options.peak_load)
        allowed = _allowed(problem, options, load)
        frequency, demand, load, energy_kwh, minutes, side_cost = (
            np.where(allowed, values, 0.0)
            for values in (
                options.frequency,
                options.demand,
                load,
                options.energy_kwh,
                options.trip_minutes,
                options.side_cost,
            )
        )
        cost = (
            costs.waiting_cost(problem, frequency, demand)
            + costs.overflow_cost(planning, frequency, load)
            - problem.value_per_boarding * demand
            + side_cost
            + costs.operating_cost(problem, frequency, minutes)
        )
        allowed[~problem.running, 0] = True
        by_clock: tuple[np.ndarray, ...] = (
            frequency.astype(np.int64),
            costs.buses_in_service(planning, frequency, minutes),
            energy_kwh * frequency / planning.pile_kw,
            demand,
            load,
            np.where(allowed, cost, np.inf),
        )
        return cls(*(values.take(planning.operating_hours, axis=1) for values in by_clock))

    @property
    def allowed(self) -> Bools:
        return np.isfinite(self.cost)

    @property
    def fewest_buses(self) -> Floats:
        """The fleet that each route needs for its least service, `(routes,)`."""
        return self.least(self.buses).max(axis=1)

    def least(self, values: np.ndarray) -> Floats:
        """The least of `values` among the allowed levels, `(routes, operating hours)`."""
        return np.where(self.allowed, values, np.inf).min(axis=2)

    def most(self, values: np.ndarray) -> Floats:
        return -self.least(-values)

    def nearest(self, frequency: Ints) -> Ints:
        """The allowed level closest to each frequency, `(routes, operating hours)`."""
        return np.where(self.allowed, abs(self.frequency - frequency[..., None]), np.inf).argmin(axis=2)


def pick(values: np.ndarray, level: Ints) -> np.ndarray:
    """The values at the chosen levels, which drops the last axis."""
    return np.take_along_axis(values, level[..., None], axis=-1)[..., 0]


def _constant_options(problem: Problem) -> FrequencyOptions:
    """The fixed frequency, or all that the limits allow, each with the same demand and energy."""
    planning = problem.planning
    if problem.frequency is not None:
        frequency = problem.frequency[..., None]
    else:
        frequency = np.arange(planning.min_frequency, planning.max_frequency + 1) * problem.running[..., None]
    measures = {
        name: np.broadcast_to(getattr(problem, name)[..., None], frequency.shape) for name in MEASURES
    }
    return FrequencyOptions(frequency=frequency, side_cost=np.zeros(frequency.shape), **measures)


def _allowed(problem: Problem, options: FrequencyOptions, load: Floats) -> Bools:
    """(8), (9) and assumption A2, `(routes, 24, levels)`."""
    planning, running, frequency = problem.planning, problem.running, options.frequency
    if problem.frequency is not None:
        allowed = running[..., None] & (frequency == problem.frequency[..., None])
        refuse(
            problem, running & ~allowed.any(axis=2), "the fixed frequency is not among the frequency options"
        )
    else:
        low, high = planning.min_frequency, planning.max_frequency
        offered = running[..., None] & (frequency >= low) & (frequency <= high)
        refuse(problem, running & ~offered.any(axis=2), f"the options have no frequency from {low} to {high}")
        carries = offered & costs.carries(planning, frequency, load)
        highest = offered & (frequency == (frequency * offered).max(axis=2, keepdims=True))
        allowed = np.where(carries.any(axis=2, keepdims=True), carries, highest)
    lightest = np.where(allowed, options.energy_kwh, np.inf).min(axis=2)
    if (too_long := running & (lightest > planning.usable_kwh)).any():
        cause = (
            f"a trip takes {lightest[too_long][0]:.6g} kWh, and one battery gives {planning.usable_kwh:.6g}; "
            "raise planning.battery_kwh, or split the route"
        )
        refuse(problem, too_long, cause, InfeasibleError)
    return allowed & (options.energy_kwh <= planning.usable_kwh)

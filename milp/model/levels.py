"""The frequencies that each line may run in each operating hour, and what each costs and needs.

Without `Problem.lines`, each route is a line of its own.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from milp.errors import InfeasibleError
from milp.model import costs
from milp.model.problem import FrequencyOptions, Problem
from milp.model.validation import MEASURES, refuse


@dataclass(frozen=True, eq=False)
class Levels:
    """All `(lines, operating hours, levels)`, summed over routes. An hour without service has one level."""

    frequency: Ints
    """Of each route that runs. Of fixed frequencies that differ, the highest."""
    busy: np.ndarray
    """Buses in service in that hour and each later one, in a further axis. Whole unless they are pooled."""
    charge: Floats
    """Bus-hours of charging that the hour's trips use up (e f / Q)."""
    boardings: Floats
    bus_hours: Floats
    cost: Floats
    """The level's part of the objective; inf where it is not allowed."""

    @classmethod
    def of(cls, problem: Problem) -> "Levels":
        planning, options = problem.planning, problem.options or _constant_options(problem)
        allowed = _allowed(problem, options)
        if problem.lines is not None and problem.frequency is not None:
            options, allowed = _at_one_level(problem, options, allowed)
        frequency, demand, load, energy_kwh, minutes, side_cost = (
            np.where(allowed, values, 0.0)
            for values in (
                options.frequency,
                options.demand,
                costs.counted_load(planning, options.demand, options.peak_load),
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
        if problem.lines is None:
            busy: np.ndarray = costs.buses_in_service(planning, frequency, minutes)[..., None]
        else:
            busy = costs.pooled_buses(problem, frequency, minutes)

        def by_line(values: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
            values = values.take(planning.operating_hours, axis=1)
            return values if problem.lines is None else problem.lines.reduce(operation, values)

        allowed = by_line(allowed, np.logical_or)
        allowed[~allowed.any(axis=2), 0] = True
        return cls(
            frequency=by_line(frequency.astype(np.int64), np.maximum),
            busy=by_line(busy),
            charge=by_line(costs.energy_used_kwh(problem, frequency, energy_kwh) / planning.pile_kw),
            boardings=by_line(demand),
            bus_hours=by_line(costs.bus_hours(frequency, minutes)),
            cost=np.where(allowed, by_line(cost), np.inf),
        )

    @property
    def allowed(self) -> Bools:
        return np.isfinite(self.cost)

    @property
    def buses(self) -> np.ndarray:
        """Buses in service in the level's own hour."""
        return self.busy[..., 0]

    @property
    def busy_range(self) -> tuple[Floats, Floats]:
        """The fewest and the most buses that each line can have in service, `(lines, operating hours)`."""
        allowed = self.allowed[..., None]
        fewest, most = np.where(allowed, self.busy, np.inf), np.where(allowed, self.busy, 0.0)
        return in_service(fewest.min(axis=2)), in_service(most.max(axis=2))

    @property
    def fewest_buses(self) -> Floats:
        """The buses that each line needs for its least service, `(lines,)`."""
        return self.busy_range[0].max(axis=1)

    def bus_value(self, price: Floats) -> Floats:
        """What each level's buses are worth at a `price` for a bus in service in each operating hour."""
        lags = self.busy.shape[-1]
        later = np.lib.stride_tricks.sliding_window_view(np.pad(price, (0, lags - 1)), lags)
        return np.einsum("lhkg,hg->lhk", self.busy, later)

    def least(self, values: np.ndarray) -> Floats:
        """The least of `values` among the allowed levels, `(lines, operating hours)`."""
        return np.where(self.allowed, values, np.inf).min(axis=2)

    def most(self, values: np.ndarray) -> Floats:
        return -self.least(-values)

    def nearest(self, frequency: Ints) -> Ints:
        """The allowed level closest to each frequency, `(lines, operating hours)`."""
        return np.where(self.allowed, abs(self.frequency - frequency[..., None]), np.inf).argmin(axis=2)

    def only(self, kept: Bools) -> "Levels":
        """The same levels, of which only those `kept` are still allowed."""
        return replace(self, cost=np.where(kept, self.cost, np.inf))


def pick(values: np.ndarray, level: Ints) -> np.ndarray:
    """The values at the chosen levels, which drops the axis that follows those of `level`."""
    index = level.reshape(level.shape + (1,) * (values.ndim - level.ndim))
    return np.take_along_axis(values, index, axis=level.ndim).squeeze(level.ndim)


def in_service(busy: Floats) -> Floats:
    """From the buses that each hour's departures hold, `(..., hours, lags)`, to those held in each hour."""
    hours, lags = busy.shape[-2:]
    total = busy[..., 0].astype(float)
    for lag in range(1, min(lags, hours)):
        total[..., lag:] += busy[..., :-lag, lag]
    return total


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


def _allowed(problem: Problem, options: FrequencyOptions) -> Bools:
    """(8), (9) and assumption A2, `(routes, 24, levels)`. A level must suit every route of its line."""
    planning, running, frequency = problem.planning, problem.running, options.frequency

    def throughout(holds: Bools) -> Bools:
        return problem.across_lines(np.logical_and, holds | ~running[..., None])

    if problem.frequency is not None:
        allowed = running[..., None] & (frequency == problem.frequency[..., None])
        refuse(
            problem, running & ~allowed.any(axis=2), "the fixed frequency is not among the frequency options"
        )
    else:
        low, high = planning.min_frequency, planning.max_frequency
        offered = running[..., None] & (frequency >= low) & (frequency <= high)
        refuse(problem, running & ~offered.any(axis=2), f"the options have no frequency from {low} to {high}")
        load = costs.counted_load(planning, options.demand, options.peak_load)
        carries = offered & throughout(costs.carries(planning, frequency, load))
        highest = offered & (frequency == (frequency * offered).max(axis=2, keepdims=True))
        allowed = np.where(carries.any(axis=2, keepdims=True), carries, highest)
    _refuse_long_trips(problem, np.where(allowed, options.energy_kwh, np.inf).min(axis=2))
    if problem.frequency is not None:
        return allowed
    allowed &= throughout(options.energy_kwh <= planning.usable_kwh)
    cause = "at every frequency, some trip of its line outlasts a battery; raise planning.battery_kwh"
    refuse(problem, running & ~allowed.any(axis=2), cause, InfeasibleError)
    return allowed


def _refuse_long_trips(problem: Problem, energy_kwh: Floats) -> None:
    usable_kwh = problem.planning.usable_kwh
    for route, hour in np.argwhere(too_long := problem.running & (energy_kwh > usable_kwh)):
        cause = (
            f"a trip takes {energy_kwh[route, hour]:.6g} kWh, and one battery gives {usable_kwh:.6g}; "
            "raise planning.battery_kwh, split the route, or leave it out with "
            f"`ebusplan import --without route_id={problem.route_ids[route]}`"
        )
        refuse(problem, too_long, cause, InfeasibleError)


def _at_one_level(
    problem: Problem, options: FrequencyOptions, allowed: Bools
) -> tuple[FrequencyOptions, Bools]:
    """Fixed frequencies may differ within a line. Put all at the level of the highest, to add up."""
    assert problem.frequency is not None
    level = allowed.argmax(axis=2)
    highest = problem.frequency == problem.across_lines(np.maximum, problem.frequency)
    shared = problem.across_lines(np.logical_or, allowed & highest[..., None])
    own = (pick(getattr(options, field.name), level)[..., None] for field in fields(options))
    spread = (np.broadcast_to(values, allowed.shape) for values in own)
    return FrequencyOptions(*spread), shared & problem.running[..., None]

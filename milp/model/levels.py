"""The frequencies that each line may run in each operating hour, and what each costs and needs.

Without `Problem.lines`, each route is a line of its own. With types, each variant of a line has a row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ebusdata.arrays import Bools, Floats, Ints
from milp.model import costs
from milp.model.problem import FrequencyOptions, Problem
from milp.model.settings import TOLERANCE
from milp.model.validation import MEASURES, refuse


@dataclass(frozen=True, eq=False)
class Levels:
    """All `(variants, operating hours, levels)`, summed over routes. An idle hour has one level."""

    frequency: np.ndarray
    """Of each route that runs. Where those differ, as `Lines.level_of` has it."""
    busy: np.ndarray
    """Buses in service in that hour and each later one, in a further axis. Whole unless they are pooled."""
    charge: Floats
    """Bus-hours of charging that the hour's trips use up (e f / Q)."""
    bus_hours: Floats
    cost: Floats
    """The level's part of the objective; inf where it is not allowed."""
    co2_kg: Floats
    terminal_kwh: Floats
    """Bought from the grid for top-ups."""
    investment: Floats
    """$ for terminal piles. It and all else that a variant costs by the day stand in one of its hours."""

    @classmethod
    def stacked(cls, parts: Sequence["Levels"]) -> "Levels":
        lags = max(part.busy.shape[-1] for part in parts)
        parts = [
            replace(part, busy=np.pad(part.busy, [(0, 0)] * 3 + [(0, lags - part.busy.shape[-1])]))
            for part in parts
        ]
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def rows(self, kept: Ints | Bools) -> "Levels":
        return Levels(*(getattr(self, each.name)[kept] for each in fields(self)))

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
        return costs.in_service(fewest.min(axis=2)), costs.in_service(most.max(axis=2))

    @property
    def fewest_buses(self) -> Floats:
        """The buses that each line needs for its least service, `(lines,)`."""
        return self.busy_range[0].max(axis=1)

    def bus_value(self, price: Floats) -> Floats:
        """What each level's buses are worth at a `price` for a bus in service, `(variants, hours)`."""
        lags = self.busy.shape[-1]
        later = np.lib.stride_tricks.sliding_window_view(np.pad(price, ((0, 0), (0, lags - 1))), lags, axis=1)
        return np.einsum("lhkg,lhg->lhk", self.busy, later)

    def least(self, values: np.ndarray) -> Floats:
        """The least of `values` among the allowed levels, `(lines, operating hours)`."""
        return np.where(self.allowed, values, np.inf).min(axis=2)

    def most(self, values: np.ndarray) -> Floats:
        return -self.least(-values)

    def nearest(self, frequency: np.ndarray) -> Ints:
        """The allowed level closest to each frequency, `(lines, operating hours)`."""
        return np.where(self.allowed, abs(self.frequency - frequency[..., None]), np.inf).argmin(axis=2)

    def only(self, kept: Bools) -> "Levels":
        """The same levels, of which only those `kept` are still allowed."""
        return replace(self, cost=np.where(kept, self.cost, np.inf))


class BusLevels:
    """The levels of every line with one bus type, before it is settled how the buses are charged."""

    def __init__(self, problem: Problem, bus_type: int) -> None:
        planning, options = problem.planning, problem.options or _constant_options(problem)
        self._problem, self.bus = problem, (bus := problem.buses[bus_type])
        allowed = _allowed(problem, options, bus.bus_capacity)
        trip_kwh = bus.energy_factor * options.energy_kwh
        self._most_frequent = (options.frequency * allowed).max(axis=2)
        self.least_trip_kwh = np.where(allowed, trip_kwh, np.inf).min(axis=2)
        if bus.electric:
            fits = trip_kwh <= bus.usable_kwh(planning)
            allowed &= _throughout(problem, fits) if problem.frequency is None else fits
        self.out_of_range = problem.running & ~allowed.any(axis=2)
        """The route-hours that no level lets the battery last, `(routes, 24)`."""
        if problem.lines is not None and problem.frequency is not None:
            options, allowed = _at_one_level(problem, options, allowed)
        frequency, demand, peak_load, energy_kwh, minutes, side_cost = (
            np.where(allowed, values, 0.0) for values in vars(options).values()
        )
        load = costs.counted_load(planning, demand, peak_load)
        cost = (
            costs.waiting_cost(problem, frequency, demand)
            + costs.overflow_cost(planning, frequency, load, bus.bus_capacity)
            - problem.value_per_boarding * demand
            + side_cost
            + costs.operating_cost(problem, frequency, minutes)
        )
        if problem.lines is None:
            busy: np.ndarray = costs.buses_in_service(planning, frequency, minutes)[..., None]
        else:
            busy = problem.fleet_factor[bus_type] * costs.pooled_buses(problem, frequency, minutes)
            busy[..., 0] += problem.change_buses[bus_type] * problem.changes(frequency)
        self._frequency = frequency
        use = problem.use_factor[bus_type]
        self._used_kwh = use * costs.energy_used_kwh(
            problem, frequency, bus.energy_factor * bus.electric * energy_kwh
        )
        by_line = self._by_line
        allowed = by_line(allowed, np.logical_or)
        first = np.arange(allowed.shape[1]) == allowed.any(axis=2).argmax(axis=1)[:, None]
        self._once = first[..., None] * np.ones(allowed.shape)
        allowed[~allowed.any(axis=2), 0] = True
        cost, none = np.where(allowed, by_line(cost), np.inf), np.zeros(allowed.shape)
        km = use * by_line(costs.km_driven(problem, frequency)) if problem.bus_types else none
        if problem.type_cost is not None:
            cost += self._daily(problem.type_cost[:, bus_type])
        hourly = frequency.take(planning.operating_hours, axis=1).astype(np.int64)
        self._levels = Levels(
            frequency=hourly if problem.lines is None else problem.lines.level_of(hourly),
            busy=by_line(busy),
            charge=none,
            bus_hours=by_line(costs.bus_hours(frequency, minutes)),
            cost=cost + bus.km_price(planning) * km,
            co2_kg=bus.co2_g_per_km / 1000 * km,
            terminal_kwh=none,
            investment=none,
        )

    @property
    def reach_kwh(self) -> float:
        """The longest trip that the battery lasts, by the problem's energy."""
        return self.bus.usable_kwh(self._problem.planning) / self.bus.energy_factor

    def charged(self, kw: float, terminal_type: int, terminal_piles: int) -> Levels:
        """With `kw` from the station's piles, and so many piles at the end of each route."""
        if not terminal_piles:
            return replace(self._levels, charge=self._by_line(self._used_kwh / kw))
        problem, planning = self._problem, self._problem.planning
        charger = problem.terminal_chargers[terminal_type]
        piles = np.full(len(problem.route_ids), terminal_piles)
        fast = charger.kw_to(self.bus)
        hours = costs.top_up_hours(planning, self._frequency, self._used_kwh, fast)
        top_up_kwh = fast * np.minimum(hours, terminal_piles)
        electricity = self._by_line(planning.kwh_price[:, None] * top_up_kwh / charger.efficiency)
        investment = self._daily(charger.pile_cost * piles)
        demand_charge = self._daily(planning.demand_charge * charger.grid_kw * piles)
        return replace(
            self._levels,
            charge=self._by_line(np.maximum(self._used_kwh - top_up_kwh, 0) / kw),
            cost=self._levels.cost + electricity + investment + demand_charge,
            terminal_kwh=self._by_line(top_up_kwh / charger.efficiency),
            investment=investment,
        )

    @property
    def most_terminal_piles(self) -> Ints:
        """The most buses that can rest at once at the end of one of a line's routes, `(lines,)`."""
        resting = self._most_frequent * self._problem.planning.layover_minutes / 60 * self.bus.electric
        return np.ceil(self._by_line(resting, np.maximum).max(axis=1) - TOLERANCE).astype(np.int64)

    def _by_line(self, values: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        problem = self._problem
        values = values.take(problem.planning.operating_hours, axis=1)
        return values if problem.lines is None else problem.lines.reduce(operation, values)

    def _daily(self, by_route: Floats) -> Floats:
        """An amount for the day, put on every level of the line's first hour in service."""
        lines = self._problem.lines
        return self._once * (by_route if lines is None else lines.reduce(np.add, by_route))[:, None, None]


def pick(values: np.ndarray, level: Ints) -> np.ndarray:
    """The values at the chosen levels, which drops the axis that follows those of `level`."""
    index = level.reshape(level.shape + (1,) * (values.ndim - level.ndim))
    return np.take_along_axis(values, index, axis=level.ndim).squeeze(level.ndim)


def _constant_options(problem: Problem) -> FrequencyOptions:
    """The fixed frequency, or all that the limits allow, each with the same demand and energy."""
    if problem.frequency is not None:
        frequency = problem.frequency[..., None]
    else:
        frequency = problem.levels_between(*problem.frequency_limits)
    measures = {
        name: np.broadcast_to(getattr(problem, name)[..., None], frequency.shape) for name in MEASURES
    }
    return FrequencyOptions(frequency=frequency, side_cost=np.zeros(frequency.shape), **measures)


def _allowed(problem: Problem, options: FrequencyOptions, seats: float) -> Bools:
    """(8) and (9), `(routes, 24, levels)`."""
    planning, running, frequency = problem.planning, problem.running, options.frequency
    if problem.frequency is not None:
        allowed = running[..., None] & (frequency == problem.frequency[..., None])
        refuse(
            problem, running & ~allowed.any(axis=2), "the fixed frequency is not among the frequency options"
        )
        return allowed
    low, high, most = (
        problem.across_lines(np.maximum, each) for each in (*problem.frequency_limits, frequency)
    )
    offered = running[..., None] & (most >= low[..., None]) & (most <= high[..., None])
    refuse(problem, running & ~offered.any(axis=2), "the options have no frequency within the limits")
    load = costs.counted_load(planning, options.demand, options.peak_load)
    carries = offered & _throughout(problem, costs.carries(seats, frequency, load))
    highest = offered & _throughout(problem, frequency == (frequency * offered).max(axis=2, keepdims=True))
    return np.where(carries.any(axis=2, keepdims=True), carries, highest)


def _throughout(problem: Problem, holds: Bools) -> Bools:
    """A level must suit every route of its line."""
    return problem.across_lines(np.logical_and, holds | ~problem.running[..., None])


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

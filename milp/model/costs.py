"""The rules and prices of a route-hour, each written once. Only the checkers repeat them."""

import numpy as np
from numpy.typing import ArrayLike

from ebusdata.arrays import HOURS, Bools, Floats, Ints
from ebusdata.waiting import wait_cost
from milp.model.problem import Problem
from milp.model.settings import HOURLY_WAIT_MINUTES, TOLERANCE, Planning


def waiting_cost(problem: Problem, frequency: ArrayLike, boardings: ArrayLike = 1.0) -> Floats:
    """$ for the waits of these boardings. An hour without service counts as hourly."""
    planning, departures = problem.planning, np.maximum(frequency, 1)
    value = planning.value_of_waiting * np.asarray(boardings)
    if planning.waiting == "timed":
        return value * wait_cost(departures, problem.unplanned_wait_minutes, weight=1.0)
    return value * HOURLY_WAIT_MINUTES / departures


def bus_hours(frequency: ArrayLike, trip_minutes: Floats) -> Floats:
    """Hours in service, without layovers and empty drives. `planning.service_budget` caps their sum."""
    return np.asarray(frequency) * trip_minutes / 60


def operating_cost(problem: Problem, frequency: np.ndarray, trip_minutes: Floats) -> Floats:
    """$ for drivers and upkeep with the prices of `Corrections`, `(routes, 24)` or `(routes, 24, levels)`."""
    planning, cost = problem.planning, np.zeros(frequency.shape)
    if planning.bus_hour_cost:
        cost += planning.bus_hour_cost * bus_hours(frequency, trip_minutes)
    if (km_price := planning.bus_km_cost + problem.corrections.km_price) and problem.trip_km is not None:
        cost += km_price * frequency * _like(frequency, problem.trip_km)
    return cost + problem.corrections.change_price * problem.changes(frequency)


def energy_used_kwh(problem: Problem, frequency: np.ndarray, energy_kwh: Floats) -> Floats:
    """What the hour's trips draw, with the empty drives that close their line's cycle."""
    used = energy_kwh * frequency
    return used if problem.lines is None else used * (1 + _like(frequency, problem.lines.empty_share))


def km_driven(problem: Problem, frequency: np.ndarray) -> Floats:
    """With the empty drives, as for energy. Zero where the length of trips is not known."""
    trip_km = np.zeros(problem.running.shape) if problem.trip_km is None else problem.trip_km
    return energy_used_kwh(problem, frequency, _like(frequency, trip_km))


def top_up_hours(planning: Planning, frequency: np.ndarray, used_kwh: Floats, kw: float) -> Floats:
    """The hours that buses would charge at a terminal with piles enough: their layovers, or until full."""
    return np.minimum(frequency * planning.layover_minutes / 60, used_kwh / kw)


def pooled_buses(problem: Problem, frequency: np.ndarray, trip_minutes: Floats) -> Floats:
    """The mean buses that an hour's departures keep busy in that hour and each later one, in a new last axis.

    In steady service they add up to frequency x cycle time, and they never exceed the trips made.
    """
    assert problem.lines is not None
    minutes = (
        trip_minutes * (1 + _like(frequency, problem.lines.empty_share)) + problem.planning.layover_minutes
    )
    hours = np.where(frequency > 0, minutes * (1 + problem.lines.losses.idle_share) / 60, 0.0)
    lags = np.arange(np.clip(np.ceil(hours.max()), 1, HOURS))
    return frequency[..., None] * np.clip(hours[..., None] - lags, 0, 1)


def in_service(busy: Floats) -> Floats:
    """From the buses that each hour's departures hold, `(..., hours, lags)`, to those held in each hour."""
    hours, lags = busy.shape[-2:]
    total = busy[..., 0].astype(float)
    for lag in range(1, min(lags, hours)):
        total[..., lag:] += busy[..., :-lag, lag]
    return total


def counted_load(planning: Planning, demand: Floats, peak_load: Floats) -> Floats:
    """The passengers who count against capacity (9)."""
    return peak_load if planning.operational else demand


def carries(seats: float, frequency: ArrayLike, load: Floats) -> Bools:
    """Whether the departures have room for the load (9)."""
    return load / seats <= np.asarray(frequency) + TOLERANCE


def overflow_cost(
    planning: Planning, frequency: ArrayLike, load: Floats, seats: ArrayLike | None = None
) -> Floats:
    """$ for the passengers who find no room, by default in the bus of `planning`."""
    room = np.multiply(planning.bus_capacity if seats is None else seats, frequency)
    return planning.overflow_penalty * np.maximum(load - room, 0)


def buses_in_service(planning: Planning, frequency: Floats, trip_minutes: Floats) -> Ints:
    """The buses that an hour's departures keep busy (12), on a route that has buses of its own."""
    hours = (trip_minutes + planning.layover_minutes) / 60 if planning.operational else 1
    return np.ceil(frequency * hours - TOLERANCE).astype(np.int64)


def whole_charge(used: Floats) -> Floats:
    """The whole bus-hours of charging that make up for a day's use (19), (20)."""
    return np.ceil(used - TOLERANCE)


def _like(frequency: np.ndarray, by_hour: Floats) -> Floats:
    return by_hour.reshape(by_hour.shape + (1,) * (frequency.ndim - by_hour.ndim))

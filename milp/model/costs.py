"""The rules and prices of a route-hour, each written once. Only the checkers repeat them."""

import numpy as np
from numpy.typing import ArrayLike

from ebusdata.arrays import Bools, Floats, Ints
from milp.model.settings import HOURLY_WAIT_MINUTES, TOLERANCE, Planning


def wait_minutes(frequency: ArrayLike) -> Floats:
    """A passenger's mean wait, which is half the headway. An hour without service counts as hourly."""
    return HOURLY_WAIT_MINUTES / np.maximum(frequency, 1)


def waiting_cost(planning: Planning, frequency: ArrayLike, boardings: ArrayLike = 1.0) -> Floats:
    """$ for the waits of these boardings."""
    return planning.value_of_waiting * np.asarray(boardings) * HOURLY_WAIT_MINUTES / np.maximum(frequency, 1)


def counted_load(planning: Planning, demand: Floats, peak_load: Floats) -> Floats:
    """The passengers who count against capacity (9)."""
    return peak_load if planning.operational else demand


def carries(planning: Planning, frequency: ArrayLike, load: Floats) -> Bools:
    """Whether the departures have room for the load (9)."""
    return load / planning.bus_capacity <= np.asarray(frequency) + TOLERANCE


def overflow_cost(planning: Planning, frequency: ArrayLike, load: Floats) -> Floats:
    """$ for the passengers who find no room."""
    return planning.overflow_penalty * np.maximum(load - planning.bus_capacity * np.asarray(frequency), 0)


def buses_in_service(planning: Planning, frequency: Floats, trip_minutes: Floats) -> Ints:
    """The buses that an hour's departures keep busy (12)."""
    hours = (trip_minutes + planning.layover_minutes) / 60 if planning.operational else 1
    return np.ceil(frequency * hours - TOLERANCE).astype(np.int64)


def whole_charge(used: Floats) -> Floats:
    """The whole bus-hours of charging that make up for a day's use (19), (20)."""
    return np.ceil(used - TOLERANCE)

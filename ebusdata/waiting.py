"""The wait for a bus, as both levels price it."""

import numpy as np

from ebusdata.arrays import Floats

UNPLANNED_WAIT_MINUTES = 7.5
"""The default of `buses.unplanned_wait_minutes`."""


def half_headway_minutes(frequency: Floats) -> Floats:
    """The mean wait of riders who arrive at random, for `frequency` evenly spaced buses an hour."""
    return 30 / frequency


def wait_cost(frequency: Floats, unplanned_minutes: Floats | float, weight: float) -> Floats:
    """weight x w / (1 + (w / unplanned_minutes)^2)^(1/4) in-vehicle minutes, where w is half the headway.

    Short waits cost in proportion. Beyond `unplanned_minutes` riders time their arrival, and the cost grows
    as a square root. Where no bus runs it is huge, but finite.
    """
    wait = half_headway_minutes(np.maximum(frequency, 1e-12))
    return weight * wait / np.sqrt(np.sqrt(1 + (wait / unplanned_minutes) ** 2))


def wait_saved(frequency: Floats, unplanned_minutes: Floats | float, weight: float) -> Floats:
    """How fast `wait_cost` falls with the log of frequency."""
    timed = (half_headway_minutes(np.maximum(frequency, 1e-12)) / unplanned_minutes) ** 2
    return wait_cost(frequency, unplanned_minutes, weight) * (1 - timed / (2 + 2 * timed))

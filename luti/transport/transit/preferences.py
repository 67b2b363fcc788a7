"""What calibration learns of bus riders, beyond the costs of their journeys."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import HOURS, Floats
from luti.assumptions import ASSUMED


@dataclass(frozen=True, eq=False)
class BusPreferences:
    """Constants are logarithms of factors on an itinerary's logit weight."""

    today: Floats
    """`(routes, 24)`: the frequencies under which they were fitted."""
    route: Floats
    """`(routes, 24)`: the constant of each ride on a route in an hour."""
    hour: Floats
    """`(24,)`: the constant of each journey in an hour."""
    wait_scale: float = 1.0
    """Multiplies the change from today in the cost of a wait, and so sets the elasticity to frequency."""

    @property
    def trip_factor(self) -> Floats:
        """`(24,)`: how each hour draws trips from others, as one with few trips could not fill its buses."""
        return np.exp(ASSUMED.max_retiming * np.tanh(self.hour / ASSUMED.max_retiming))

    @classmethod
    def neutral(cls, today: Floats) -> "BusPreferences":
        return cls(today, np.zeros_like(today), np.zeros(HOURS))

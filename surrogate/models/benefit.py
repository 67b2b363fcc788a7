"""Travellers' benefit as a concave ReLU network of the frequencies, in plain arrays.

    benefit = anchor's + a table by route, hour and frequency - sum of height x ReLU(side x (corridor - kink))

A corridor is a sum of the departures of lines that share riders, with weights of at least 0. No height is
negative, so the network is concave, and a MILP that maximises it needs no binary for a ReLU. Each ReLU is off
at the anchor, where the table has the true slopes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import exprel

from ebusdata.arrays import Floats, Ints

TANGENTS = np.array([0.1, 0.25, 0.5, 0.9])
"""A unit's pieces have its curve's slope at these changes in the log of its corridor, up and down."""
SIDES = np.repeat([[-1.0], [1.0]], len(TANGENTS), axis=1)


@dataclass(frozen=True, eq=False)
class BenefitNetwork:
    """In $ a day. The first five arrays are `(routes, 24)`."""

    anchor: Floats
    """Its frequencies."""
    slopes: Floats
    bend: Floats
    power: Floats
    """A route-hour's own slope changes by `bend` x ((frequency / anchor's)^-`power` - 1)."""
    road_cost: Floats
    """The part of each slope that is delay to other traffic, and so moves no riders."""
    corridors: csr_array
    """`(units, flat route-hours)`. A unit's route-hours are all of one hour."""
    cell: Ints
    """`(units,)`: a flat route-hour of the line to which each belongs."""
    kinks: Floats
    heights: Floats
    """Both `(units, 2, tangents)`: below the anchor and above it, each from the nearest outwards."""
    journeys_per_dollar: float
    journeys_per_boarding: float
    """Journeys follow riders' benefit where the sketch model has taught that, and otherwise the boardings."""

    def table(self, frequency: np.ndarray) -> Floats:
        """Each route-hour's own part, for frequencies `(..., routes, 24)`."""
        running = (self.anchor > 0) & (frequency > 0)
        ratio = np.divide(frequency, self.anchor, out=np.ones(running.shape), where=running)
        growth, exponent = np.log(ratio), 1 - self.power
        area = growth * exprel(exponent * growth) - (ratio - 1)
        return self.anchor * (self.slopes * (ratio - 1) + self.bend * area)

    def losses(self, frequency: np.ndarray) -> Floats:
        """What each unit's ReLUs take off, `(units,)`."""
        corridor = self.corridors @ frequency.ravel()
        return (self.heights * np.maximum(SIDES * (corridor[:, None, None] - self.kinks), 0)).sum(axis=(1, 2))

    def change(self, frequency: np.ndarray) -> float:
        """From the anchor's benefit."""
        return float(self.table(frequency).sum() - self.losses(frequency).sum())

    def more_journeys(self, frequency: np.ndarray, more_boardings: float) -> float:
        of_riders = self.change(frequency) + (self.road_cost * (frequency - self.anchor)).sum()
        return float(self.journeys_per_dollar * of_riders + self.journeys_per_boarding * more_boardings)


def pieces(corridor: Floats, height: Floats, power: Floats) -> tuple[Floats, Floats]:
    """Kinks and heights for units whose slope changes by `height` x ((sum / `corridor`)^-`power` - 1)."""
    further = SIDES * TANGENTS
    nearer = SIDES * np.append(0, TANGENTS[:-1])
    slope_at = [height[:, None, None] * np.exp(-power[:, None, None] * each) for each in (nearer, further)]
    return corridor[:, None, None] * np.exp((nearer + further) / 2), abs(slope_at[1] - slope_at[0])

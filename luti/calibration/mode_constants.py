"""Fitting the mode constants to the base year's boardings and mode shares."""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from luti.settings import CalibrationSettings
from luti.transport.demand.modes import BUS, CYCLE, MODES
from luti.transport.traffic import Flows, Traffic

LARGEST_CONSTANT = 12.0
LEAST_SHARE = 0.005
CAR_SHARE_WITH, CAR_SHARE_WITHOUT = 0.9, 0.2
"""Assumed shares of the car in trips not made by bus, for those with a car and those without."""
WALKING_SHARE_OF_REST = 0.8


@dataclass(frozen=True, eq=False)
class Targets:
    boardings: float | None
    """None where the bus's share decides."""
    shares: Floats
    """`(modes,)`, NaN where not given."""
    usual: Floats
    """`(modes - 1,)`: how car, walking and cycling divide what is not given."""
    by_km: bool

    @classmethod
    def of(cls, settings: CalibrationSettings, bus_km: float, no_car: float) -> "Targets":
        boardings = settings.boardings
        if boardings is None and settings.bus_share is None:
            boardings = settings.boardings_per_bus_km * bus_km
        car = CAR_SHARE_WITH + (CAR_SHARE_WITHOUT - CAR_SHARE_WITH) * no_car
        return cls(
            boardings=boardings,
            shares=np.array([getattr(settings, f"{mode}_share") for mode in MODES], dtype=float),
            usual=np.array([car, (1 - car) * WALKING_SHARE_OF_REST, (1 - car) * (1 - WALKING_SHARE_OF_REST)]),
            by_km=settings.shares_of == "km",
        )

    def shortfall(self, traffic: Traffic, flows: Flows) -> Floats:
        """`(modes,)`: wanted over modelled, for the bus, and for each other mode among those three."""
        amounts = traffic.km_by_mode(flows) if self.by_km else traffic.trips_by_mode(flows)
        shares = amounts / amounts.sum() + 1e-100
        bus = self.shares[BUS] / shares[BUS]
        if self.boardings is not None:
            bus = (self.boardings + 1e-100) / (flows.boarding.sum() + 1e-100)
        given, left = self.shares[1:], 1 - shares[BUS] - np.nansum(self.shares[1:])
        missing = np.isnan(given) * self.usual
        wanted = np.nan_to_num(given) + max(left, LEAST_SHARE) * missing / max(missing.sum(), 1e-100)
        return np.r_[bus, wanted / wanted.sum() * shares[1:].sum() / shares[1:]]


def adjust(constants: Floats, shortfall: Floats) -> Floats:
    """Constants nearer to those with no shortfall. Cycling's stays at zero."""
    change = np.log(shortfall)
    change[1:] -= change[CYCLE]
    return (constants + change.clip(-2, 2)).clip(-LARGEST_CONSTANT, LARGEST_CONSTANT)

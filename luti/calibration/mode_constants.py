"""Alternative-specific constants of mode choice, by the usual update: add log(target / modelled).

It takes the base year's boardings or mode shares. At a fixed point within the limits, the model meets them.
"""

from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Floats
from luti.settings import CalibrationSettings
from luti.transport.demand.modes import BUS, CYCLE, MODES
from luti.transport.model import TransportModel, TravelFlows


@dataclass(frozen=True)
class ModeConstantParameters:
    """Limits of the fit, and the mode shares assumed where none are given."""

    max_constant: float = 12.0
    """Largest size of a constant, in utility; above 0. A target that needs more is reported as missed."""
    max_change: float = 2.0
    """Largest change of a constant in one iteration; above 0."""
    min_share: float = 0.005
    """Least share left to the modes whose shares are not given; in (0, 1)."""
    car_share_with_car: float = 0.9
    """The car's share of trips not made by bus, for those who have one; in (0, 1)."""
    car_share_without_car: float = 0.2
    """The same for those who have none; in (0, 1)."""
    walk_share_of_rest: float = 0.8
    """Walking's share of walking and cycling; in (0, 1)."""


FITTING = ModeConstantParameters()


@dataclass(frozen=True, eq=False)
class ModeTargets:
    boardings: float | None
    """None where the bus's share decides."""
    shares: Floats
    """`(modes,)`, NaN where not given."""
    usual: Floats
    """`(modes - 1,)`: how car, walking and cycling divide what is not given."""
    by_km: bool

    @classmethod
    def of(cls, settings: CalibrationSettings, bus_km: float, no_car: float) -> "ModeTargets":
        boardings = settings.boardings
        if boardings is None and settings.bus_share is None:
            boardings = settings.boardings_per_bus_km * bus_km
        owners, walk = FITTING.car_share_with_car, FITTING.walk_share_of_rest
        car = owners + (FITTING.car_share_without_car - owners) * no_car
        return cls(
            boardings=boardings,
            shares=np.array([getattr(settings, f"{mode}_share") for mode in MODES], dtype=float),
            usual=np.array([car, (1 - car) * walk, (1 - car) * (1 - walk)]),
            by_km=settings.shares_of == "km",
        )

    def shortfall(self, transport: TransportModel, flows: TravelFlows) -> Floats:
        """`(modes,)`: wanted over modelled, for the bus, and for each other mode among those three."""
        amounts = transport.km_by_mode(flows) if self.by_km else transport.trips_by_mode(flows)
        shares = amounts / amounts.sum() + 1e-100
        bus = self.shares[BUS] / shares[BUS]
        if self.boardings is not None:
            bus = (self.boardings + 1e-100) / (flows.boarding.sum() + 1e-100)
        given, left = self.shares[1:], 1 - shares[BUS] - np.nansum(self.shares[1:])
        missing = np.isnan(given) * self.usual
        wanted = np.nan_to_num(given) + max(left, FITTING.min_share) * missing / max(missing.sum(), 1e-100)
        return np.r_[bus, wanted / wanted.sum() * shares[1:].sum() / shares[1:]]


def adjust(constants: Floats, shortfall: Floats) -> Floats:
    """Constants nearer to those with no shortfall. Cycling's stays at zero."""
    change = np.log(shortfall)
    change[1:] -= change[CYCLE]
    change = change.clip(-FITTING.max_change, FITTING.max_change)
    return (constants + change).clip(-FITTING.max_constant, FITTING.max_constant)

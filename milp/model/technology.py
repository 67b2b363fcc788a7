"""The kinds of bus and of charger among which a plan chooses."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from milp.model.settings import TOLERANCE, Planning


@dataclass(frozen=True)
class BusType:
    id: str
    bus_cost: float
    """$ a day."""
    bus_capacity: float
    battery_kwh: float
    """Zero for a bus that burns fuel, and so needs no station."""
    energy_factor: float = 1.0
    """Its energy for a trip, as a multiple of the problem's."""
    max_charge_kw: float = math.inf
    fuel_cost_per_km: float = 0.0
    co2_g_per_km: float = 0.0
    available: float = math.inf
    """The most buses of this type in the whole plan."""

    @classmethod
    def standard(cls, planning: Planning) -> "BusType":
        return cls("", planning.bus_cost, planning.bus_capacity, planning.battery_kwh)

    def with_spares(self, ratio: float) -> "BusType":
        """For each bus in use: its price with its share of a spare, and how many of those are available."""
        in_use = self.available / (1 + ratio)
        available = math.floor(in_use + TOLERANCE) if math.isfinite(in_use) else in_use
        return replace(self, bus_cost=self.bus_cost * (1 + ratio), available=available) if ratio else self

    @property
    def electric(self) -> bool:
        return self.battery_kwh > 0

    def km_price(self, planning: Planning) -> float:
        """$ for its fuel and for the CO2 from that."""
        return self.fuel_cost_per_km + planning.co2_cost(self.co2_g_per_km / 1000)

    def usable_kwh(self, planning: Planning) -> float:
        """What it may draw from a full battery."""
        return self.battery_kwh * (1 - planning.battery_reserve if planning.operational else 1)


@dataclass(frozen=True)
class ChargerType:
    id: str
    pile_kw: float
    """The most that one pile delivers to a battery."""
    pile_cost: float
    """$ a day."""
    efficiency: float = 1.0
    """The share of what it draws from the grid that reaches the battery."""
    place: Literal["station", "terminal"] = "station"

    @classmethod
    def standard(cls, planning: Planning) -> "ChargerType":
        return cls("", planning.pile_kw, planning.pile_cost)

    @property
    def grid_kw(self) -> float:
        """What a pile in use counts for against the grid's limit and the demand charge."""
        return self.pile_kw / self.efficiency

    def turned_down(self, bus_kw: float, grid_kw: float) -> "ChargerType":
        """The same pile, delivering no more than a bus takes and drawing no more than a grid gives."""
        return replace(self, pile_kw=min(self.pile_kw, bus_kw, grid_kw * self.efficiency))

    def kw_to(self, bus: BusType) -> float:
        return min(self.pile_kw, bus.max_charge_kw)

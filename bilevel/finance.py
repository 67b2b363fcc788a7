"""Prices as agencies know them, and what a day's costs come to in capital and in a year."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from ebusdata.section import Section
from milp import Planning

PAPER = "paper"
YEARS = {"buses": "bus_years", "piles": "pile_years", "stations": "station_years"}
YEARS |= {"solar": "station_years", "storage": "pile_years"}
"""The costs that buy something, each with the setting for its life."""


class Finance(Section):
    """For the business case. No plan depends on it. The defaults give back the paper's purchase prices."""

    prices: str = Field(default=PAPER, description="the name of the prices, for reports")
    days_a_year: float = Field(default=365.0, gt=0, le=366, description="days like the one planned in a year")
    interest: float = Field(default=0.0, ge=0, le=1, description="real interest a year, as a share")
    bus_years: float = Field(
        default=10.82, gt=0, description="over which a bus and its batteries are paid off"
    )
    pile_years: float = Field(default=10.0, gt=0, description="the same for piles and storage")
    station_years: float = Field(default=12.0, gt=0, description="the same for stations and solar panels")
    diesel_bus_cost: float | None = Field(
        default=None, ge=0, description="$ a day for a diesel bus; unset, half of planning.bus_cost"
    )
    diesel_km_cost: float = Field(
        default=0.45, ge=0, description="$ a km for its fuel, and for upkeep beyond planning.bus_km_cost"
    )

    def purchase_days(self, item: str) -> float:
        """The days of an item's daily cost that it takes to buy it, by the annuity formula."""
        years, rate = getattr(self, YEARS[item]), self.interest
        return self.days_a_year * ((1 - (1 + rate) ** -years) / rate if rate else years)


@dataclass(frozen=True)
class BusinessCase:
    """One way of running a service."""

    buses: int
    """With the spares."""
    capital: float
    """To buy all of it new, but for the stations and piles that exist."""
    paying_off: float
    running: float
    """Both a year."""

    @property
    def yearly(self) -> float:
        return self.paying_off + self.running

    @classmethod
    def of(cls, buses: int, cost: Mapping[str, float], finance: Finance) -> "BusinessCase":
        """From the operator's costs of a day, without their total."""
        bought = {item: cost[item] for item in YEARS if item in cost}
        capital = sum(daily * finance.purchase_days(item) for item, daily in bought.items())
        paying_off = finance.days_a_year * sum(bought.values())
        return cls(buses, capital, paying_off, finance.days_a_year * sum(cost.values()) - paying_off)

    @classmethod
    def on_diesel(cls, schedule: Mapping[str, Any], planning: Planning, finance: Finance) -> "BusinessCase":
        """The trips and empty drives of a schedule's summary, on the buses needed without charging."""
        buses = int(np.ceil(round(schedule["fleet_lower_bound"] * (1 + planning.spare_ratio), 6)))
        price = planning.bus_cost / 2 if finance.diesel_bus_cost is None else finance.diesel_bus_cost
        cost = {item: schedule["cost"][item] for item in ("operating", "deadhead")}
        fuel = finance.diesel_km_cost * (schedule["service_km"] + schedule["empty_km"])
        return cls.of(buses, cost | {"buses": price * buses, "fuel": fuel}, finance)

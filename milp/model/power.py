"""Solar panels and stationary storage at stations: what is on offer, and what a plan builds."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ebusdata.arrays import HOURS, Floats
from ebusdata.section import Section


class Power(Section):
    """Section `[power]`. Solar and storage are each on offer once they have a price."""

    solar_cost: float | None = Field(default=None, ge=0, description="$ a day for each kW of solar panels")
    solar_yield: tuple[Annotated[float, Field(ge=0, le=1.2)], ...] | None = Field(
        default=None,
        min_length=HOURS,
        max_length=HOURS,
        description="kWh from one kW of panels in each hour 0 to 23 of the usual day",
    )
    max_solar_kw: float | None = Field(default=None, ge=0, description="most kW of panels at a station")
    storage_cost: float | None = Field(
        default=None, ge=0, description="$ a day for each usable kWh of stationary storage"
    )
    max_storage_kwh: float | None = Field(default=None, ge=0, description="most kWh of storage at a station")
    storage_hours: float = Field(
        default=4.0, ge=0.1, le=24, description="hours in which storage empties at its full power"
    )
    storage_efficiency: float = Field(
        default=0.85, ge=0.1, le=1, description="share of what goes into storage that comes out again"
    )

    @model_validator(mode="after")
    def _nothing_is_half_given(self) -> Self:
        if (self.solar_cost is None) != (self.solar_yield is None):
            raise ValueError("solar needs both solar_cost and solar_yield, and only one is set")
        for limit, price in (("max_solar_kw", "solar_cost"), ("max_storage_kwh", "storage_cost")):
            if getattr(self, limit) and getattr(self, price) is None:
                raise ValueError(f"{limit} is set, and nothing can be built without {price}")
        return self

    @property
    def on_offer(self) -> bool:
        return self.solar_cost is not None or self.storage_cost is not None

    @property
    def kwh_per_kw(self) -> Floats:
        """The panels' yield, `(24,)` by clock hour."""
        return np.zeros(HOURS) if self.solar_yield is None else np.array(self.solar_yield)


@dataclass(frozen=True, eq=False)
class Supply:
    """What stations build beside their piles, `(sites,)`, and how they run it, `(sites, periods)`.

    In a plan the periods are the 24 clock hours. The grid gives whatever else the piles draw.
    """

    solar_kw: Floats
    storage_kwh: Floats
    solar_used_kw: Floats
    """What piles and storage take of the panels' yield. The rest is lost: nothing is sold."""
    storage_kw: Floats
    """What storage gives. It is negative while it fills, and all losses are counted then."""

"""The settings of the upper level. A field's description, with its unit, is its comment in `city.toml`."""

import math
from numbers import Real
from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.section import NONE, OrNone

TOLERANCE = 1e-6
"""Bus-hours, buses or departures within this of a whole number count as that number when rounded."""
LEAST_GAIN = 1e-7
"""$; a smaller saving is rounding, and a search that accepted it could cycle."""

HOURLY_WAIT_MINUTES = 30
"""The mean wait for an hourly bus. `costs` prices waits, and `Planning.min_frequency` limits them."""

DAY_PRICE, NIGHT_PRICE = 0.09, 0.04
Amount = TypeVar("Amount", float, Floats)


class Planning(BaseModel):
    """Prices and rules, section `[planning]`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    rules: Literal["paper", "operational"] = Field(
        default="paper",
        description='"paper", or "operational": fleet from trip time, capacity on the busiest segment, '
        "a battery reserve",
    )
    currency: str = Field(
        default="$", min_length=1, max_length=8, description="the label of all amounts, here written $"
    )
    station_cost: float = Field(default=46.6, ge=0, description="$ a day for each station built")
    pile_cost: float = Field(default=6.9, ge=0, description="$ a day for each pile installed")
    bus_cost: float = Field(default=79.5, ge=0, description="$ a day for each bus")
    spare_ratio: float = Field(
        default=0.0, ge=0, le=1, description="buses bought beyond the peak's need, as a share of it"
    )
    bus_hour_cost: float = Field(
        default=0.0, ge=0, description="$ for each hour in service, such as a driver's"
    )
    bus_km_cost: float = Field(default=0.0, ge=0, description="$ for each km in service, such as upkeep")
    deadhead_cost: float = Field(
        default=0.34, ge=0, description="$ per km from terminal to station and bus-hour of charging"
    )
    electricity_price: tuple[Annotated[float, Field(ge=0)], ...] | None = Field(
        default=None,
        description=f"$ per kWh in each hour, half hour or quarter hour from midnight; unset, {DAY_PRICE} in "
        f"operating hours, else {NIGHT_PRICE}",
    )
    grid_co2: tuple[Annotated[float, Field(ge=0, le=2000)], ...] | None = Field(
        default=None,
        min_length=HOURS,
        max_length=HOURS,
        description="g of CO2 for a kWh from the grid: one figure, or one for each hour 0 to 23",
    )
    co2_price: float = Field(default=0.0, ge=0, exclude=True)
    """`solve.co2_price`. It steers every choice, but the operator does not pay it."""
    demand_charge: float = Field(default=0.0, ge=0, description="$ a day per kW of each station's peak draw")
    max_investment: float | None = Field(
        default=None, ge=0, description="$ a day at most for stations, piles and buses together"
    )
    max_co2_kg: float | None = Field(
        default=None, ge=0, description="kg of CO2 a day at most from the buses, by bus_types.csv"
    )
    service_budget: float | None = Field(
        default=None, gt=0, description="most bus-hours in service, as a multiple of today's"
    )
    max_change: Annotated[float | None, OrNone] = Field(
        default=2.0, ge=1, description="factor within which a frequency stays of today's (operational rules)"
    )
    max_step: Annotated[float | None, OrNone] = Field(
        default=1.5, ge=1, description="largest factor between successive hours (operational rules)"
    )
    fixed_routes: Annotated[tuple[str, ...] | Literal["off-map"] | None, OrNone] = Field(
        default="off-map",
        description="routes, or the feed's routes, that keep today's trips; \"off-map\": those that run far "
        "off the map (operational rules)",
    )
    bus_types: tuple[str, ...] | None = Field(
        default=None, description="names of the rows of bus_types.csv to choose among; unset, all"
    )
    charger_types: tuple[str, ...] | None = Field(
        default=None, description="names of the rows of charger_types.csv to choose among; unset, all"
    )
    pile_kw: float = Field(default=54.0, gt=0, description="kW that one pile delivers")
    battery_kwh: float = Field(default=324.0, gt=0, description="kWh in a full battery")
    min_piles: int = Field(default=5, ge=1, description="fewest piles at a new station")
    max_piles: int = Field(default=30, ge=1, description="most piles at a station")
    value_of_waiting: float = Field(default=0.07, ge=0, description="$ for a minute that a passenger waits")
    waiting: Literal["half-headway", "timed"] = Field(
        default="half-headway",
        description='a wait is priced as "half-headway", or "timed": less where riders time their arrival',
    )
    max_wait_minutes: float = Field(
        default=10.0, gt=0, description="longest mean wait in minutes, which is half the headway"
    )
    max_frequency: int = Field(default=30, ge=1, le=240, description="most departures an hour on a route")
    bus_capacity: float = Field(default=80.0, gt=0, description="passengers that one bus carries")
    overflow_penalty: float = Field(
        default=10.0, ge=0, description="$ for each passenger whom the highest frequency cannot carry"
    )
    first_hour: int = Field(default=6, ge=0, le=23, description="first operating hour; the day starts here")
    last_hour: int = Field(
        default=21, ge=0, le=23, description="last operating hour, inclusive; it may lie past midnight"
    )
    layover_minutes: float = Field(
        default=5.0, ge=0, description="minutes that a bus rests after a trip (operational rules)"
    )
    feed_layover_minutes: float | None = Field(
        default=None,
        ge=0,
        description="the feed's usual rest; while layover_minutes equals it, today's blocks may rest less",
    )
    battery_reserve: float = Field(
        default=0.2, ge=0, lt=1, description="share of the battery that is never used (operational rules)"
    )

    @field_validator("grid_co2", mode="before")
    @classmethod
    def _one_figure_holds_all_day(cls, value: object) -> object:
        return (value,) * HOURS if isinstance(value, Real) else value

    @field_validator("electricity_price", mode="before")
    @classmethod
    def _prices_divide_the_day(cls, value: object) -> object:
        if isinstance(value, list | tuple) and len(value) not in (HOURS, 2 * HOURS, 4 * HOURS):
            raise ValueError(f"it has {len(value)} prices, and a day takes 24, 48 or 96")
        return (value,) * HOURS if isinstance(value, Real) else value

    @field_validator("bus_types", "charger_types", mode="before")
    @classmethod
    def _names_as_typed(cls, value: object) -> object:
        """`a,b` lists two, and a name may look like a number."""
        names = value.split(",") if isinstance(value, str) else [value] if isinstance(value, Real) else value
        return tuple(str(name).strip() for name in names) if isinstance(names, list | tuple) else value

    @field_validator("fixed_routes", mode="before")
    @classmethod
    def _routes_as_typed(cls, value: object) -> object:
        return value if value in ("off-map", NONE) else cls._names_as_typed(value)

    @model_validator(mode="after")
    def _limits_leave_a_choice(self) -> Self:
        if self.min_piles > self.max_piles:
            raise ValueError(f"min_piles ({self.min_piles}) is above max_piles ({self.max_piles})")
        if self.min_frequency > self.max_frequency:
            raise ValueError(
                f"max_wait_minutes ({self.max_wait_minutes:g}) needs {self.min_frequency} departures "
                f"an hour, which is above max_frequency ({self.max_frequency})"
            )
        return self

    @property
    def min_frequency(self) -> int:
        """The fewest departures an hour that keep the mean wait within its limit (39)."""
        return max(1, math.ceil(HOURLY_WAIT_MINUTES / self.max_wait_minutes - TOLERANCE))

    @property
    def operating_hours(self) -> Ints:
        """Clock hours from `first_hour` to `last_hour`, in the order of the day."""
        return (self.first_hour + np.arange((self.last_hour - self.first_hour) % HOURS + 1)) % HOURS

    @property
    def tariff(self) -> Floats:
        """$ per kWh, `(24,)`: the mean of each clock hour."""
        if self.electricity_price is not None:
            return np.reshape(self.electricity_price, (HOURS, -1)).mean(axis=1)
        return np.where(np.isin(np.arange(HOURS), self.operating_hours), DAY_PRICE, NIGHT_PRICE)

    @property
    def tariff_by_minute(self) -> Floats:
        """$ per kWh, `(1440,)` from midnight."""
        prices = self.electricity_price or self.tariff
        return np.repeat(prices, 60 * HOURS // len(prices))

    @property
    def kwh_price(self) -> Floats:
        """What a plan is chosen by: the `tariff` and the price of the grid's CO2."""
        return self.tariff + self.co2_cost(self.co2_g_per_kwh / 1000)

    @property
    def kwh_price_by_minute(self) -> Floats:
        return self.tariff_by_minute + self.co2_cost(self.co2_g_per_kwh / 1000).repeat(60)

    def at_prices(self, kwh_price: Floats, demand_charge: float) -> "Planning":
        prices = {"electricity_price": tuple(kwh_price.tolist()), "demand_charge": demand_charge}
        return self.model_copy(update=prices | {"grid_co2": None})

    def co2_cost(self, kg: Amount) -> Amount:
        return self.co2_price / 1000 * kg

    @property
    def co2_g_per_kwh(self) -> Floats:
        """Of the grid, `(24,)` by clock hour; zero unless `grid_co2` is given."""
        return np.zeros(HOURS) if self.grid_co2 is None else np.array(self.grid_co2)

    @property
    def operational(self) -> bool:
        return self.rules == "operational"

    @property
    def forces_rest(self) -> bool:
        """Whether the layover holds even between two trips that one bus runs with less today."""
        return self.layover_minutes not in (0, self.feed_layover_minutes)

    def money(self, amount: float, decimals: int = 0) -> str:
        """In the `currency`, as `$1,200` or `CHF 1,200`."""
        return f"{self.currency}{' ' * self.currency[-1].isalpha()}{amount:z,.{decimals}f}"

    @property
    def usable_kwh(self) -> float:
        """What a bus may draw from a full battery."""
        return self.battery_kwh * (1 - self.battery_reserve if self.operational else 1)


class Search(BaseModel):
    """How hard to look for the best plan, section `[search]`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    gap: float = Field(
        default=0.003, ge=0, lt=1, description="share of the cost within which to prove the plan; 0 is exact"
    )
    time_limit: float | None = Field(
        default=None, gt=0, description="seconds for one solve; a limit makes the plan depend on the machine"
    )
    effort: float = Field(
        default=1.0, gt=0, description="work for one solve, in moves and nodes, as a multiple of the standard"
    )

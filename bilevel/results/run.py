"""What `solve` and `site` return."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bilevel.results.trained import TrainedSurrogate
from bilevel.upper_input import UpperInput
from ebusdata.city import City


@dataclass(frozen=True, eq=False)
class Outcome:
    """A service, and the city's answer to it."""

    service: pd.DataFrame
    """`route_id,hour,frequency,demand,energy_kwh,peak_load,trip_minutes`, for the hours with buses."""
    zones: pd.DataFrame | None
    """`zone_id,population,jobs,accessibility,...`; None from a simulator that does not model them."""
    links: pd.DataFrame | None
    """`link_id,vehicles_per_day,delay_ratio,...`, likewise."""


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A plan that has passed the checker. Each table is the file of the same name in a run's folder."""

    stations: pd.DataFrame
    """`site_id,piles`."""
    routes: pd.DataFrame
    """`route_id,site_id,fleet,deadhead_km`."""
    service: pd.DataFrame
    """`route_id,hour,frequency,charging,demand,energy_kwh,peak_load,trip_minutes`, 24 rows a route."""
    history: pd.DataFrame
    """A row for each simulator run."""
    summary: dict[str, Any]
    _input: UpperInput
    city: City | None = None
    """None, like all below, for a plan made on given demand."""
    zones: pd.DataFrame | None = None
    links: pd.DataFrame | None = None
    today: Outcome | None = None
    surrogate: TrainedSurrogate | None = None

    @property
    def sites(self) -> pd.DataFrame:
        """The candidate sites."""
        return self._input.sites

    @property
    def status(self) -> str:
        return self.summary["status"]

    @property
    def cost(self) -> pd.Series:
        """$ a day by item, with the `total`."""
        return pd.Series(self.summary["cost"], name="cost")

    @property
    def boardings(self) -> float:
        return self.summary["boardings"]

    @property
    def cost_per_trip(self) -> float | None:
        """None if nobody rides."""
        return self.summary["cost_per_trip"]

    @property
    def indicators(self) -> pd.DataFrame:
        """The simulator's indicators by name, under `today`'s service and under the `plan`."""
        today = (self.summary["today"] or {}).get("indicators", {})
        return pd.DataFrame({"today": today, "plan": self.summary["indicators"]}, dtype=float)

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    def __repr__(self) -> str:
        return (
            f"<Run {self.summary['method']}, {self.status}: {len(self.stations)} stations, "
            f"{self.routes['fleet'].sum()} buses, ${self.cost['total']:,.0f} a day>"
        )

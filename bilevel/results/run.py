"""What `solve` and `site` return."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bilevel.results.trained import TrainedSurrogate
from bilevel.upper_input import UpperInput
from ebusdata.city import City
from milp.scheduling.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Outcome:
    """A service, and the simulator's response to it.

    Attributes
    ----------
    service : DataFrame
        `route_id,hour,frequency,demand,energy_kwh,peak_load,trip_minutes`, for the hours with buses.
    zones : DataFrame or None
        `zone_id,population,jobs,accessibility,...`; None from a simulator that does not model them.
    links : DataFrame or None
        `link_id,vehicles_per_day,delay_ratio,...`, likewise.
    stations, routes : DataFrame or None
        The cheapest electrification of this service, as in a `Run`. None if there is none, or in format 1.
    charging : DataFrame or None
        `route_id,hour,charging`, for the hours with buses on a pile, likewise.
    power : DataFrame or None
        As in a `Run`, likewise.
    schedule : Schedule or None
        The service scheduled in the same way as the run's plan, under the operational rules. Where it cannot
        keep its caps, it is scheduled without them. None in formats 1 to 3.
    """

    service: pd.DataFrame
    zones: pd.DataFrame | None
    links: pd.DataFrame | None
    stations: pd.DataFrame | None = None
    routes: pd.DataFrame | None = None
    charging: pd.DataFrame | None = None
    power: pd.DataFrame | None = None
    schedule: Schedule | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A plan that has passed the checker, as `solve`, `site` and `load_run` return it.

    Each table is the file of the same name in a run's folder.

    Attributes
    ----------
    stations : DataFrame
        `site_id,piles`, for the sites in use, and `charger_type` where there are charger types.
        Where solar or storage is on offer, also `solar_kw,storage_kwh`.
    routes : DataFrame
        `route_id,site_id,fleet,deadhead_km,line_id,bus_type`. A line's fleet stands on its first route.
        `bus_type` is blank without bus types, and `site_id` where the bus burns fuel. With chargers for
        terminals, `terminal_piles,terminal_charger` are those at the end of each route.
    service : DataFrame
        `route_id,hour,frequency,charging,demand,energy_kwh,peak_load,trip_minutes`, 24 rows a route.
        With a hard day, also `hard_day_charging`.
    history : DataFrame
        A row for each simulator run, with its kind, score and prediction.
    summary : dict
        The contents of `summary.json`.
    city : City or None
        The city, with the settings of the run. None, like the next five, for a plan made on given demand.
    zones : DataFrame or None
        `zone_id,population,jobs,accessibility,bus_accessibility,benefit,...` under the plan, if the
        simulator models them.
    links : DataFrame or None
        `link_id,vehicles_per_day,delay_ratio,...` under the plan, likewise.
    today : Outcome or None
        Today's `service`, `zones` and `links` from the same simulator, and its cheapest electrification.
    surrogate : TrainedSurrogate or None
        The surrogate, anchored at the plan. Only the surrogate method leaves one.
    schedule : Schedule or None
        Each bus's trips, empty drives and charging. A run of a city has one under the operational rules,
        unless its `faults` say why not.
    power : DataFrame or None
        `site_id,hour,piles_kw,solar_used_kw,storage_kw,grid_kw`, where solar or storage is on offer: what the
        piles draw, and the three sources that add up to it. `storage_kw` is negative while storage fills.
    margins : DataFrame or None
        With a hard day, a row for each electric line: `line_id,energy_kwh,hard_day_kwh,round_trip_kwh,
        usable_kwh,lowest_charge,hard_day_lowest_charge,margin_kwh`. The margin is what its emptiest bus has
        left above the reserve on that day or, without a schedule, its buses' mean.
    sites : DataFrame
        The candidate sites.
    status : str
        Why the search stopped.
    welfare : Series or None
        The gains over today in $ a day: `travellers`, `fares`, `operator`, `co2` and their sum `net`. The
        operator's is schedule against schedule. None for a plan made on given demand, a stage of a roll-out,
        or a run of format 3 or earlier.
    cost : Series
        The hourly model's $ a day by item, with the `total`. The schedule's are in its summary.
    boardings : float
        Boardings a day.
    cost_per_trip : float or None
        Total cost over boardings, in $. None if nobody rides.
    indicators : DataFrame
        The simulator's indicators by name, in the columns `today` and `plan`.
    warnings : list of str
        What to know before relying on the plan.
    faults : list of str
        Why the plan cannot be used: it has no schedule, or it misses a limit or a floor. Usually empty.
    """

    stations: pd.DataFrame
    routes: pd.DataFrame
    service: pd.DataFrame
    history: pd.DataFrame
    summary: dict[str, Any]
    _input: UpperInput
    city: City | None = None
    zones: pd.DataFrame | None = None
    links: pd.DataFrame | None = None
    today: Outcome | None = None
    surrogate: TrainedSurrogate | None = None
    schedule: Schedule | None = None
    power: pd.DataFrame | None = None
    margins: pd.DataFrame | None = None

    @property
    def sites(self) -> pd.DataFrame:
        """The candidate sites."""
        return self._input.sites

    @property
    def status(self) -> str:
        return self.summary["status"]

    @property
    def welfare(self) -> pd.Series | None:
        """The gains over today's service in $ a day, with their sum `net`."""
        gains = self.summary.get("welfare")
        return None if gains is None else pd.Series(gains, name="welfare")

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

    @property
    def faults(self) -> list[str]:
        return self.summary.get("faults", [])

    def __repr__(self) -> str:
        return (
            f"<Run {self.summary['method']}, {self.status}: {len(self.stations)} stations, "
            f"{self.routes['fleet'].sum()} buses, ${self.cost['total']:,.0f} a day>"
        )

"""The upper level's input as tables, and as the `Problem` that they make."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bilevel.settings import Settings
from ebusdata.arrays import Bools, Floats
from ebusdata.city import City
from ebusdata.city.folder import read_optional_tables, with_lines
from ebusdata.city.lines import LINES, route_ends, route_km
from ebusdata.city.schema import MAX_SITES, SITE_TERMS, TABLES
from ebusdata.city.type_checks import refuse_unknown_co2
from ebusdata.demand import DEMAND_COLUMNS, read_demand
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES, Response, Service
from ebusdata.files import write_table
from ebusdata.geography.earth import DETOUR, ground_km
from ebusdata.tables import Hour, Id, Number, Source, Text, read_table, table_file
from milp import Problem
from milp.model.costs import bus_hours
from milp.model.from_tables import bus_types_of, charger_types_of, sites_of
from milp.model.lines import Lines, PoolingLosses

DRIVING = ("trip_km", "empty_km", "today_bus_hours")


def _driving_table(city: City, lines: pd.DataFrame, service: Service, today: Response) -> pd.DataFrame:
    """`route_id,hour,trip_km,empty_km,today_bus_hours`, for the hours in which `service` runs."""
    running = service.running
    return (
        service.to_frame()
        .drop(columns="frequency")
        .assign(
            trip_km=np.broadcast_to(route_km(city)[:, None], running.shape)[running].round(3),
            empty_km=_empty_km(city, lines, running)[running],
            today_bus_hours=bus_hours(city.today.frequency, today.trip_minutes)[running],
        )
    )


def _empty_km(city: City, lines: pd.DataFrame, running: Bools) -> Floats:
    """From the end of each route to the start of the next in its line that runs in that hour.

    The detour stops at the length of the line's longest route, along which a bus could drive back.
    """
    (starts, ends), length = route_ends(city), route_km(city)
    km, index = np.zeros(running.shape), pd.Index(city.route_ids)
    for _, line in lines.groupby("line_id", sort=False):
        cycle = index.get_indexer(line["route_id"])
        for hour in np.flatnonzero(running[cycle].any(axis=0)):
            routes = cycle[running[cycle, hour]]
            gap = ground_km(ends[routes], starts[np.roll(routes, -1)])
            by_road = np.clip(length[cycle].max(), gap, DETOUR * gap)
            km[routes, hour] = by_road * (gap >= LINES.terminal_km)
    return km.round(3)


def lines_of(
    table: pd.DataFrame, route_ids: tuple[str, ...], empty_share: Floats, losses: PoolingLosses
) -> Lines:
    """`line_id,route_id` as the upper level takes it. The table lists each of `route_ids` once."""
    route = pd.Index(route_ids).get_indexer(table["route_id"])
    line, ids = pd.factorize(table["line_id"])
    first = route[np.unique(line, return_index=True)[1]]
    return Lines(tuple(ids), line[np.argsort(route)], first, empty_share, losses)


_SITE_COLUMNS = (
    Id("site_id"),
    Text("name", optional=True),
    *(Number(name, low=-np.inf, optional=True) for name in ("x_coord", "y_coord")),
    *SITE_TERMS,
)
_DRIVING_COLUMNS = (
    *(Id("route_id"), Hour("hour")),
    Number("trip_km", positive=True, high=5000),
    *(Number("empty_km", default=0), Number("today_bus_hours", optional=True)),
)
ASSUMED_KWH_PER_KM = 1.1
NO_TRIP_KM = (
    "Fuel and CO2 count by the km. Where demand.csv gives no trip_km, a trip is taken to be 1 km long for "
    f"every {ASSUMED_KWH_PER_KM:g} of its energy_kwh."
)
_LOSSES = PoolingLosses()
OPTIONAL_TABLES = ("bus_types", "charger_types")
"""Those of a city that the upper level takes as they are."""


@dataclass(frozen=True, eq=False)
class UpperInput:
    """Routes with their demand, and the sites at which they may charge."""

    route_ids: tuple[str, ...]
    running: Bools
    response: Response
    sites: pd.DataFrame
    distances: pd.DataFrame
    lines: pd.DataFrame | None = None
    """`line_id,route_id` for every route. Without it each route has buses of its own."""
    driving: pd.DataFrame | None = None
    """`route_id,hour,trip_km,empty_km,today_bus_hours`."""
    bus_types: pd.DataFrame | None = None
    charger_types: pd.DataFrame | None = None

    @classmethod
    def of_city(cls, city: City, service: Service, response: Response, today: Response) -> "UpperInput":
        """`today` gives the trip times at which today's bus-hours are counted."""
        lines = with_lines(city).lines
        assert lines is not None
        driving = _driving_table(city, lines, service, today)
        tables = {name: getattr(city, name) for name in ("sites", "distances", *OPTIONAL_TABLES)}
        return cls(city.route_ids, service.running, response, lines=lines, driving=driving, **tables)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By the names of their files."""
        names = ("demand", "distances", "sites", "lines", "driving", *OPTIONAL_TABLES)
        return {name: table for name in names if (table := getattr(self, name)) is not None}

    @property
    def demand(self) -> pd.DataFrame:
        return self.response.to_frame(Service(self.route_ids, self.running.astype(float)))

    def without_idle_routes(self) -> "UpperInput":
        """A route that never runs has no row of demand, and needs no station."""
        kept = self.running.any(axis=1)
        route_ids = tuple(self.route_ids[route] for route in np.flatnonzero(kept))
        response = replace(self.response, **{name: getattr(self.response, name)[kept] for name in MEASURES})
        distances = self.distances[self.distances["route_id"].isin(route_ids)]
        lines = None if self.lines is None else self.lines[self.lines["route_id"].isin(route_ids)]
        return replace(
            self,
            route_ids=route_ids,
            running=self.running[kept],
            response=response,
            distances=distances,
            lines=lines,
        )

    def problem(self, settings: Settings, losses: PoolingLosses = _LOSSES, metered: bool = True) -> Problem:
        sites = sites_of(self.sites)
        km = np.full((len(self.route_ids), len(sites)), np.inf)
        route = pd.Index(self.route_ids).get_indexer(self.distances["route_id"])
        site = pd.Index(sites.ids).get_indexer(self.distances["site_id"])
        if (unknown := (route < 0) | (site < 0)).any():
            row = self.distances[unknown].iloc[0]
            raise InputError(
                f"distances.csv joins route {row['route_id']!r} and site {row['site_id']!r}, one of which "
                "does not exist. Remove that row."
            )
        km[route, site] = self.distances["km"]
        measures = {name: getattr(self.response, name) for name in MEASURES}
        trip_km, empty_km, today_bus_hours = (self._by_hour(name) for name in DRIVING)
        if self._assumes_km(settings):
            trip_km = np.where(np.isnan(trip_km), self.response.energy_kwh / ASSUMED_KWH_PER_KM, trip_km)
        lines = None
        if settings.planning.operational and self.lines is not None:
            share = np.divide(np.nan_to_num(empty_km), trip_km, out=np.zeros_like(trip_km), where=trip_km > 0)
            lines = lines_of(self.lines, self.route_ids, share, losses)
        problem = Problem(
            self.route_ids,
            sites,
            km,
            self.running,
            **measures,
            planning=settings.planning,
            lines=lines,
            trip_km=None if np.isnan(trip_km).any() else trip_km,
            today_bus_hours=None if np.isnan(today_bus_hours).any() else float(today_bus_hours.sum()),
            unplanned_wait_minutes=settings.buses.unplanned_wait_minutes,
            bus_types=bus_types_of(self.bus_types, settings.planning.bus_types),
            charger_types=charger_types_of(self.charger_types, settings.planning.charger_types),
            hard_day=settings.hard_day.day(settings.energy),
            power=settings.power if settings.power.on_offer else None,
            blocks=settings.blocks,
        )
        return problem.metered() if metered else problem

    def refuse_unknown_co2(self, settings: Settings) -> None:
        """For a new plan. A stored one keeps the terms on which it was made."""
        if settings.planning.max_co2_kg is not None:
            refuse_unknown_co2(self.bus_types, settings.planning.bus_types, "planning.max_co2_kg")
        if settings.solve.co2_price:
            refuse_unknown_co2(self.bus_types, settings.planning.bus_types, "solve.co2_price")

    def assumptions(self, settings: Settings) -> list[str]:
        """What the problem reads and the tables do not give."""
        assumed = self.response.warnings if settings.planning.operational else ()
        return [*assumed, *[NO_TRIP_KM] * self._assumes_km(settings)]

    def _assumes_km(self, settings: Settings) -> bool:
        buses = bus_types_of(self.bus_types, settings.planning.bus_types)
        by_the_km = any(bus.fuel_cost_per_km or bus.co2_g_per_km for bus in buses)
        return by_the_km and bool(np.isnan(self._by_hour("trip_km")).any())

    def _by_hour(self, name: str) -> Floats:
        """A column of `driving` as `(routes, 24)`. It is NaN where a route runs and has no row."""
        values = np.full(self.running.shape, np.nan)
        if self.driving is not None and name in self.driving:
            rows = self.driving[self.driving["route_id"].isin(self.route_ids)]
            values[pd.Index(self.route_ids).get_indexer(rows["route_id"]), rows["hour"]] = rows[name]
        return np.where(self.running, values, 0.0)


def measures_of(response: Response) -> Floats:
    """The four measures in one array, `(routes, 24, 4)`."""
    return np.stack([getattr(response, name) for name in MEASURES], axis=-1)


def response_of(measures: Floats) -> Response:
    demand, energy_kwh, peak_load, trip_minutes = np.moveaxis(measures, -1, 0)
    return Response(demand, energy_kwh, peak_load, trip_minutes)


def read_upper_input(folder: Path, route_ids: tuple[str, ...] = (), /, **given: Source) -> UpperInput:
    """`demand.csv`, `distances.csv`, and the other tables of an `UpperInput` if they are there or `given`."""
    demand, distances, sites, lines, driving = (
        table_file(folder / f"{name}.csv") for name in ("demand", "distances", "sites", "lines", "driving")
    )
    if not demand.is_file():
        raise InputError(
            f"{folder} has no demand.csv. Give a folder with demand.csv and distances.csv, such as "
            "`ebusplan simulate` writes."
        )
    files = {name: table_file(folder / TABLES[name].file) for name in OPTIONAL_TABLES}
    others = {name: file for name, file in files.items() if file.exists()} | given
    upper = parse_upper_input(demand, distances, sites if sites.exists() else None, route_ids, **others)
    if lines.exists():
        upper = replace(upper, lines=_read_lines(lines, upper.route_ids))
    if driving.exists():
        table = read_table(driving, _DRIVING_COLUMNS, key=("route_id", "hour"))
        upper = replace(upper, driving=table.reset_index(drop=True))
    return upper


def _read_lines(path: Path, route_ids: tuple[str, ...]) -> pd.DataFrame:
    """`demand.csv` decides which routes there are. One that was added there is a line of its own."""
    table = read_table(path, TABLES["lines"].columns, key=("route_id",))
    table = table[table["route_id"].isin(route_ids)]
    added = pd.Index(route_ids).difference(table["route_id"], sort=False)
    if len(taken := added.intersection(table["line_id"])):
        raise InputError(f"{path} has no row for route {taken[0]!r}. Add one that names its line.")
    return pd.concat([table, pd.DataFrame({"line_id": added, "route_id": added})], ignore_index=True)


def parse_upper_input(
    demand: Path | Source,
    distances: Path | Source,
    sites: Path | Source | None,
    route_ids: tuple[str, ...] = (),
    /,
    **others: Path | Source,
) -> UpperInput:
    """`others` are among the `OPTIONAL_TABLES`."""
    route_ids, running, response = read_demand(demand, route_ids)
    terms = None
    if sites is not None:
        terms = read_table(sites, _SITE_COLUMNS, key=("site_id",), limit=MAX_SITES, list_numbers=True)
    columns = (
        Id("route_id", known=route_ids, known_in="demand.csv"),
        Id("site_id", known=None if terms is None else terms["site_id"].tolist(), known_in="sites.csv"),
        TABLES["distances"].columns[-1],
    )
    pairs = read_table(distances, columns, key=("route_id", "site_id")).reset_index(drop=True)
    terms = pairs[["site_id"]].drop_duplicates() if terms is None else terms
    if len(terms) > MAX_SITES:
        raise InputError(f"distances.csv names {len(terms):,} sites. Keep at most {MAX_SITES:,}.")
    tables = read_optional_tables(others)
    if tables.get("bus_types") is not None:
        tables["driving"] = _trip_lengths(demand)
    return UpperInput(route_ids, running, response, terms.reset_index(drop=True), pairs, **tables)


def _trip_lengths(demand: Path | Source) -> pd.DataFrame | None:
    """The rows of `driving.csv` that a column `trip_km` of `demand.csv` gives."""
    columns = (*DEMAND_COLUMNS, replace(_DRIVING_COLUMNS[2], optional=True))
    table = read_table(demand, columns, note=lambda said_before: None)
    given = table.reindex(columns=["route_id", "hour", "trip_km"]).dropna().reset_index(drop=True)
    return given.assign(empty_km=0.0) if len(given) else None


def write_upper_input(upper: UpperInput, folder: Path) -> None:
    for name, table in upper.tables.items():
        write_table(folder / f"{name}.csv", table)

"""The upper level's input as tables, and as the `Problem` that they make."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ebusdata.arrays import Bools, Floats
from ebusdata.city.schema import MAX_SITES, SITE_TERMS, TABLES
from ebusdata.demand import read_demand
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES, Response, Service
from ebusdata.files import write_table
from ebusdata.tables import Id, Number, Source, Text, read_table
from milp import Planning, Problem, Sites

_SITE_COLUMNS = (
    Id("site_id"),
    Text("name", optional=True),
    *(Number(name, low=-np.inf, optional=True) for name in ("x_coord", "y_coord")),
    *SITE_TERMS,
)


@dataclass(frozen=True, eq=False)
class UpperInput:
    """Routes with their demand, and the sites at which they may charge."""

    route_ids: tuple[str, ...]
    running: Bools
    response: Response
    sites: pd.DataFrame
    distances: pd.DataFrame

    @property
    def demand(self) -> pd.DataFrame:
        return self.response.to_frame(Service(self.route_ids, self.running.astype(float)))

    def without_idle_routes(self) -> "UpperInput":
        """A route that never runs has no row of demand, and needs no station."""
        kept = self.running.any(axis=1)
        route_ids = tuple(self.route_ids[route] for route in np.flatnonzero(kept))
        response = replace(self.response, **{name: getattr(self.response, name)[kept] for name in MEASURES})
        distances = self.distances[self.distances["route_id"].isin(route_ids)]
        return UpperInput(route_ids, self.running[kept], response, self.sites, distances)

    def problem(self, planning: Planning) -> Problem:
        terms = {term.name: self.sites[term.name] for term in SITE_TERMS if term.name in self.sites}
        arrays = {name: column.to_numpy(dtype=float, na_value=np.nan) for name, column in terms.items()}
        sites = Sites(tuple(self.sites["site_id"]), **arrays)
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
        return Problem(self.route_ids, sites, km, self.running, planning=planning, **measures)


def measures_of(response: Response) -> Floats:
    """The four measures in one array, `(routes, 24, 4)`."""
    return np.stack([getattr(response, name) for name in MEASURES], axis=-1)


def response_of(measures: Floats) -> Response:
    demand, energy_kwh, peak_load, trip_minutes = np.moveaxis(measures, -1, 0)
    return Response(demand, energy_kwh, peak_load, trip_minutes)


def read_upper_input(folder: Path) -> UpperInput:
    """`demand.csv`, `distances.csv` and, if it is there, `sites.csv`."""
    if not (folder / "demand.csv").is_file():
        raise InputError(
            f"{folder} has no demand.csv. Give a folder with demand.csv and distances.csv, such as "
            "`ebusplan simulate` writes."
        )
    demand, distances, sites = (folder / f"{name}.csv" for name in ("demand", "distances", "sites"))
    return parse_upper_input(demand, distances, sites if sites.exists() else None)


def parse_upper_input(
    demand: Path | Source, distances: Path | Source, sites: Path | Source | None
) -> UpperInput:
    route_ids, running, response = read_demand(demand)
    terms = None if sites is None else read_table(sites, _SITE_COLUMNS, key=("site_id",), limit=MAX_SITES)
    columns = (
        Id("route_id", known=route_ids, known_in="demand.csv"),
        Id("site_id", known=None if terms is None else terms["site_id"].tolist(), known_in="sites.csv"),
        TABLES["distances"].columns[-1],
    )
    pairs = read_table(distances, columns, key=("route_id", "site_id")).reset_index(drop=True)
    terms = pairs[["site_id"]].drop_duplicates() if terms is None else terms
    if len(terms) > MAX_SITES:
        raise InputError(f"distances.csv names {len(terms):,} sites. Keep at most {MAX_SITES:,}.")
    return UpperInput(route_ids, running, response, terms.reset_index(drop=True), pairs)


def write_upper_input(upper: UpperInput, folder: Path) -> None:
    for name in ("demand", "distances", "sites"):
        write_table(folder / f"{name}.csv", getattr(upper, name))

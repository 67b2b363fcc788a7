"""Candidate sites for charging stations.

Where the user gives none, sites are the routes' terminals followed by a farthest-point traversal (the
greedy k-centre heuristic) of their stops, and no two are nearer than `spacing_km`.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ebusdata.city.checks import check_site_terms
from ebusdata.city.schema import MAX_SITES, SITE_TERMS
from ebusdata.geography.earth import XY, Plane, degrees_of, refuse_misplaced
from ebusdata.importing.notes import Note, counted
from ebusdata.importing.place_tables import read_places
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.routes.alignment import MAP_EDGE
from ebusdata.tables import Id, Text, refuse_rows

SITE_COLUMNS = (
    Id("site_id", aliases=("site", "id")),
    Text("name", aliases=("site_name",), default=""),
    *SITE_TERMS,
)


@dataclass(frozen=True)
class SiteImportParams:
    """How sites are proposed. Every number is above 0."""

    sites_per_route: float = 70 / 30
    """As in the paper's city."""
    spacing_km: float = 0.25
    """Stops nearer each other than this would be the same site."""


SITE_IMPORT = SiteImportParams()


def read_sites(path: Path | str, plane: Plane, renaming: Renaming, note: Note) -> pd.DataFrame:
    sites = read_places(path, SITE_COLUMNS, renaming, MAX_SITES, note)
    refuse_rows(
        sites,
        sites[XY].isna().any(axis=1),
        lambda row: (
            f"site {row.site_id!r} has no place. Give longitude and latitude, or name their columns with "
            "--column x_coord=THEIRS and y_coord=THEIRS."
        ),
    )
    refuse_misplaced(sites, plane.middle, "the middle of the city")
    check_site_terms(sites)
    return sites[["site_id", "name", *XY, *(term.name for term in SITE_TERMS if term.name in sites)]]


def propose_sites(stops: pd.DataFrame, plane: Plane, note: Note) -> pd.DataFrame:
    """Terminals, the most used first; then, one by one, the stop farthest from every site so far."""
    stops = stops[stops["stop_id"] != MAP_EDGE]
    by_route = stops.groupby("route_id")["stop_id"]
    wanted = min(round(SITE_IMPORT.sites_per_route * by_route.ngroups), MAX_SITES)
    terminals = pd.concat([by_route.first(), by_route.last()]).value_counts(sort=False)
    places = stops.drop_duplicates("stop_id").reset_index(drop=True)
    points = plane.to_km(degrees_of(places))
    chosen: list[int] = []
    km = np.full(len(places), np.inf)

    def choose(place: int) -> None:
        chosen.append(place)
        np.minimum(km, np.linalg.norm(points - points[place], axis=1), out=km)

    for place in pd.Index(places["stop_id"]).get_indexer(
        terminals.sort_values(ascending=False, kind="stable").index
    ):
        if km[place] >= SITE_IMPORT.spacing_km:
            choose(place)
    at_terminals = len(chosen)
    while len(chosen) < wanted and km.max() >= SITE_IMPORT.spacing_km:
        choose(int(km.argmax()))
    note(
        f"No sites were given, so {len(chosen):,} are proposed: {counted(at_terminals, 'terminal')} and "
        f"{counted(len(chosen) - at_terminals, 'spread-out stop')}. Whether they have land and power is not "
        "known."
    )
    sites = places.iloc[chosen].rename(columns={"stop_id": "site_id", "stop_name": "name"})
    return sites[["site_id", "name", *XY]]

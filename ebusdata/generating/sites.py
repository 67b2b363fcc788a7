"""Candidate sites of a generated city, by stratified sampling of its junctions.

It takes the roads and routes. Sites are distinct junctions, and deadheads are shortest paths.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from ebusdata.generating.buses import GeneratedRoute
from ebusdata.generating.roads import StreetNetwork
from ebusdata.generating.urban_form import to_degrees


@dataclass(frozen=True)
class GeneratedSiteParams:
    """Shares of the sites, from 0 and together at most 1. The rest are yards off the routes."""

    terminal_share: float = 0.4
    """At terminals, as far as there are any."""
    stop_share: float = 0.3
    """Elsewhere on a route."""


SITES = GeneratedSiteParams()


def choose_sites(
    roads: StreetNetwork, routes: list[GeneratedRoute], count: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables `sites` and `distances`."""
    places = _places(roads, routes, count, rng)
    junctions = list(places)
    site_ids = [f"S{number}" for number in range(1, count + 1)]
    longitude, latitude = to_degrees(roads.junctions[junctions]).T
    names = [f"{place} {number}" for number, place in enumerate(places.values(), 1)]
    sites = pd.DataFrame({"site_id": site_ids, "name": names, "x_coord": longitude, "y_coord": latitude})
    km = dijkstra(roads.graph(roads.km), directed=False, indices=[route.path[0] for route in routes])
    pairs = pd.MultiIndex.from_product(
        [[r.route_id for r in routes], site_ids], names=["route_id", "site_id"]
    )
    return sites, pairs.to_frame(index=False).assign(km=km[:, junctions].ravel().round(3))


def _places(
    roads: StreetNetwork, routes: list[GeneratedRoute], count: int, rng: np.random.Generator
) -> dict[int, str]:
    """`count` junctions and what each is: terminals, then places on a route, then places on none."""
    terminals = np.unique([route.path[0] for route in routes])
    on_route = np.unique(np.concatenate([route.path for route in routes]))
    stops = rng.permutation(np.setdiff1d(on_route, terminals))
    yards = rng.permutation(np.setdiff1d(np.arange(len(roads.junctions)), on_route))
    at_terminals = [(int(j), "Terminal") for j in rng.permutation(terminals)]
    at_stops = [(int(j), "Stop") for j in stops]
    off_route = [(int(j), "Yard") for j in yards]
    few_terminals, few_stops = int(np.ceil(SITES.terminal_share * count)), int(SITES.stop_share * count)
    # Where routes cover nearly every junction, the yards run out and the remaining stops fill the list.
    ranked = at_terminals[:few_terminals] + at_stops[:few_stops] + off_route + at_terminals + at_stops
    return dict(list(dict(ranked).items())[:count])

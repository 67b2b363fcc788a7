"""From a kind, a size and a seed to the tables of a city."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from ebusdata.city.city import City
from ebusdata.city.folder import with_lines
from ebusdata.city.ids import distance_table
from ebusdata.city.schema import CONNECTOR, SHORTEST_CONNECTOR_KM
from ebusdata.errors import InputError
from ebusdata.generating.lines import (
    GeneratedRoute,
    design_lines,
    frequency_table,
    route_link_table,
    route_table,
    schedule_lines,
    stop_table,
)
from ebusdata.generating.roads import StreetNetwork, build_roads
from ebusdata.generating.sizes import is_whole, size_of
from ebusdata.generating.urban_form import GeneratedZones, draw_urban_form, draw_zones, to_degrees

MODE_SHARES = {"shares_of": "km", "car_share": 0.309, "walk_share": 0.254, "cycle_share": 0.237}
"""Those of the paper's Table 4. The bus's follows from its boardings."""
# Capacities are those of streets with signals and many bicycles.
FACILITIES = pd.DataFrame(
    [
        ("expressway", 80.0, 2.0, 1_400.0),
        ("arterial", 50.0, 2.0, 400.0),
        ("collector", 35.0, 1.0, 300.0),
        (CONNECTOR, 20.0, 1.0, 10_000.0),
    ],
    columns=["facility_type", "free_speed", "lanes", "capacity"],
)


@dataclass(frozen=True)
class GeneratedCityParams:
    """The tuned numbers that no single step of the generator owns."""

    connectors_per_zone: int = 2
    """To the nearest junctions. At least 1."""
    service_trips: float = 1.3
    """A day and resident. With the commutes, these bring the bus near its share too. Above 0."""
    max_frequency: int = 60
    """At least 1. Trunk routes need so many, as the paper's rule on seats counts all of an hour's riders."""
    goods_trips: float = 0.6
    """A day and resident, in passenger car units. Above 0."""
    goods_decay_km: float = 6.0
    """Goods trips between two zones fall by a factor of e over this distance. Above 0."""


GENERATED = GeneratedCityParams()


def generate_city(
    kind: str, seed: int = 0, zones: int | None = None, routes: int | None = None, sites: int | None = None
) -> City:
    """Generate `tiny`, `jiangyin-like` or `metro`, in its own size or another. The seed fixes the city.

    Population, extent and boardings follow the number of routes.
    """
    size = size_of(kind, zones=zones, routes=routes, sites=sites)
    if not is_whole(seed) or seed < 0:
        raise InputError(f"A city cannot be generated with seed = {seed!r}. Give a whole number from 0 up.")
    rng = np.random.default_rng(seed)
    form = draw_urban_form(size, rng)
    roads = build_roads(form, size.junctions, rng)
    zoning = draw_zones(form, size.zones, size.population, rng)
    lines = design_lines(form, roads, zoning, (size.routes + 1) // 2, rng)
    bus_routes = schedule_lines(lines, roads, size.max_frequency, rng)[: size.routes]
    site_table, distances = _choose_sites(roads, bus_routes, size.sites, rng)
    nodes, links = _road_tables(roads, zoning)
    zone_table = _zone_table(zoning, nodes)
    city = City(
        name=kind,
        nodes=nodes,
        links=links.assign(capacity=links["capacity"] * size.streets_per_road),
        zones=zone_table,
        routes=route_table(bus_routes),
        route_links=route_link_table(bus_routes, links),
        route_stops=stop_table(bus_routes, roads),
        frequencies=frequency_table(bus_routes),
        sites=site_table,
        distances=distances,
        external_trips=_draw_goods_traffic(zoning, zone_table["node_id"], rng),
        settings={
            "calibration": {"boardings": size.boardings, **MODE_SHARES},
            "travel": {"service_trips": GENERATED.service_trips},
            "planning": {"max_frequency": size.max_frequency or GENERATED.max_frequency},
        },
        assumptions=(f"This city was generated from seed {seed}. None of it is observed data.",),
        generated=True,
    )
    return with_lines(city)


def _road_tables(roads: StreetNetwork, zones: GeneratedZones) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`nodes` and `links`. Nodes are numbered from 1: the junctions, then the zones' centroids."""
    points = np.vstack([roads.junctions, zones.centroids])
    longitude, latitude = to_degrees(points).T
    node_ids = np.arange(1, len(points) + 1).astype(str)
    centroids = np.repeat(np.arange(len(roads.junctions), len(points)), GENERATED.connectors_per_zone)
    access_nodes = roads.nearest(zones.centroids, GENERATED.connectors_per_zone).ravel()
    connector_km = np.linalg.norm(points[centroids] - points[access_nodes], axis=1)
    ends = np.vstack([roads.ends, np.column_stack([centroids, access_nodes])])
    links = pd.DataFrame(
        {
            "link_id": np.arange(1, 2 * len(ends) + 1).astype(str),
            "from_node_id": node_ids[ends.ravel()],
            "to_node_id": node_ids[ends[:, ::-1].ravel()],
            "length": np.repeat(np.r_[roads.km, connector_km.clip(SHORTEST_CONNECTOR_KM)], 2).round(6),
            "facility_type": np.repeat(np.r_[roads.facility, np.full(len(access_nodes), CONNECTOR)], 2),
        }
    )
    nodes = pd.DataFrame({"node_id": node_ids, "x_coord": longitude, "y_coord": latitude})
    return nodes, links.merge(FACILITIES, on="facility_type", how="left").assign(cars=1)


def _zone_table(zones: GeneratedZones, nodes: pd.DataFrame) -> pd.DataFrame:
    count = len(zones.centroids)
    zone_ids = [f"Z{number}" for number in range(1, count + 1)]
    ids = pd.DataFrame({"zone_id": zone_ids, "node_id": nodes["node_id"].array[-count:]})
    outlines = shapely.transform(zones.shapes, to_degrees)
    return ids.join(zones.contents).assign(geometry=shapely.to_wkt(outlines))


def _draw_goods_traffic(zones: GeneratedZones, node_ids: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """The table `external_trips`: round trips between zones, of which a gravity model draws 20 a zone."""
    count, activity = len(node_ids), zones.activity
    decay = np.exp(-cdist(zones.centroids, zones.centroids) / GENERATED.goods_decay_km)
    attraction = activity[:, None] * activity * decay
    np.fill_diagonal(attraction, 0)
    draws = rng.multinomial(20 * count, attraction.ravel() / attraction.sum()).reshape(count, count)
    draws = draws + draws.T
    origin, destination = np.nonzero(draws)
    total = GENERATED.goods_trips * zones.contents["population"].sum()
    vehicles = total * draws[origin, destination] / draws.sum()
    return pd.DataFrame(
        {
            "from_node_id": node_ids.array[origin],
            "to_node_id": node_ids.array[destination],
            "vehicles_per_day": vehicles.round(1),
        }
    )


def _choose_sites(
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
    return sites, distance_table([route.route_id for route in routes], site_ids, km[:, junctions])


def _places(
    roads: StreetNetwork, routes: list[GeneratedRoute], count: int, rng: np.random.Generator
) -> dict[int, str]:
    """`count` junctions and what each is: 40% terminals, 30% other places on a route, and yards off them."""
    terminals = np.unique([route.path[0] for route in routes])
    on_route = np.unique(np.concatenate([route.path for route in routes]))
    stops = rng.permutation(np.setdiff1d(on_route, terminals))
    yards = rng.permutation(np.setdiff1d(np.arange(len(roads.junctions)), on_route))
    at_terminals = [(int(j), "Terminal") for j in rng.permutation(terminals)]
    at_stops = [(int(j), "Stop") for j in stops]
    off_route = [(int(j), "Yard") for j in yards]
    few_terminals, few_stops = int(np.ceil(0.4 * count)), int(0.3 * count)
    # Where routes cover nearly every junction, the yards run out and the remaining stops fill the list.
    ranked = at_terminals[:few_terminals] + at_stops[:few_stops] + off_route + at_terminals + at_stops
    return dict(list(dict(ranked).items())[:count])

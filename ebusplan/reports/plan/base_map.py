"""Where the things of a run are, and what all its maps share: projection, frame, roads and zones."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import shapely

from bilevel.results.run import Run
from ebusdata.city import City
from ebusdata.geography.earth import FAR_KM, XY, Plane, degrees_of, ground_km, middle_of
from ebusdata.geography.wkt import parse_wkt
from ebusplan.reports.drawing.chart import Frame
from ebusplan.reports.plan.key_figures import leads_its_line

MOST_ROADS = 40_000
"""Beyond these the page would grow large and slow, so roads of the least capacity are left out."""
MOST_VERTICES = {"roads": 120_000, "routes": 60_000, "zones": 40_000}
FINEST_DETAIL = 1 / 6_000
"""Of the frame's width: less than a pixel until the reader has zoomed in fivefold."""
ASPECTS = (0.9, 1.6)
REACH = 1.7
"""Of a sketched zone, in radii of a disc of its area: enough for neighbours to meet."""


@dataclass(frozen=True, eq=False)
class Places:
    """Shapely geometries in WGS84, by id, and None where that is not known."""

    run: Run

    @cached_property
    def sites(self) -> pd.Series:
        """`site` takes any numbers as coordinates. They count only if they can be one city's degrees."""
        table = self.run.sites
        degrees = table.reindex(columns=XY).to_numpy(dtype=float, na_value=np.nan)
        known = np.isfinite(degrees).all(axis=1)
        if self.run.city is None and known.any():
            given = degrees[known]
            known &= (np.abs(given) <= (180, 90)).all() and ground_km(given, middle_of(given)).max() <= FAR_KM
        return pd.Series(np.where(known, shapely.points(degrees), None), index=table["site_id"])

    @cached_property
    def nodes(self) -> pd.Series:
        assert self.run.city is not None
        nodes = self.run.city.nodes
        return pd.Series(shapely.points(degrees_of(nodes)), index=nodes["node_id"])

    @cached_property
    def links(self) -> pd.Series:
        """Each drawn in the direction of travel."""
        assert self.run.city is not None
        links = self.run.city.links
        tails, heads = (self.nodes.loc[links[end]].to_numpy() for end in ("from_node_id", "to_node_id"))
        lines = parse_wkt(links)
        several = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
        lines[several] = shapely.line_merge(lines[several])
        drawn = shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING
        lines = np.where(drawn, lines, shapely.shortest_line(tails, heads))
        first = shapely.get_point(lines, 0)
        backwards = shapely.distance(first, heads) < shapely.distance(first, tails)
        return pd.Series(np.where(backwards, shapely.reverse(lines), lines), index=links["link_id"])

    @cached_property
    def routes(self) -> pd.Series:
        """Several lines where a route leaves the map and comes back."""
        paths = {}
        if (city := self.run.city) is not None:
            driven = city.route_links.merge(city.links[["link_id", "from_node_id", "to_node_id"]], how="left")
            driven["line"] = self.links.loc[driven["link_id"]].to_numpy()
            paths = {route: _path(steps) for route, steps in driven.groupby("route_id", sort=False)}
        return self._by_route(paths)

    @cached_property
    def terminals(self) -> pd.Series:
        """Each route's first stop, from which its buses drive to their station."""
        return self._stops("first")

    @cached_property
    def terminal_chargers(self) -> pd.Series:
        """The last stop of each route that has piles there."""
        piles = self.run.routes.get("terminal_piles", pd.Series(0, self.run.routes.index))
        return self._stops("last")[piles.to_numpy() > 0]

    def _stops(self, which: Literal["first", "last"]) -> pd.Series:
        if self.run.city is None:
            return self._by_route({})
        stops = self.run.city.route_stops.drop_duplicates("route_id", keep=which)
        return self._by_route(dict(zip(stops["route_id"], shapely.points(degrees_of(stops)), strict=True)))

    @cached_property
    def deadheads(self) -> pd.Series:
        """Straight lines from terminal to station. A line's buses leave it where its first route starts."""
        stations = [self.sites.get(site) for site in self.run.routes["site_id"]]
        drives = shapely.shortest_line(self.terminals.to_numpy(), stations)
        return pd.Series(np.where(leads_its_line(self.run), drives, None), index=self.terminals.index)

    def _by_route(self, shapes: dict) -> pd.Series:
        route_ids = self.run.routes["route_id"]
        return pd.Series([shapes.get(route) for route in route_ids], index=route_ids, dtype=object)


def _path(steps: pd.DataFrame) -> shapely.Geometry:
    gaps = steps["from_node_id"].to_numpy()[1:] != steps["to_node_id"].to_numpy()[:-1]
    stretches = np.split(steps["line"].to_numpy(), gaps.nonzero()[0] + 1)
    lines = [
        shapely.remove_repeated_points(shapely.linestrings(shapely.get_coordinates(s))) for s in stretches
    ]
    return lines[0] if len(lines) == 1 else shapely.MultiLineString(lines)


@dataclass(frozen=True, eq=False)
class BaseMap:
    """Geometries in metres east and north of the city's middle."""

    places: Places

    @property
    def city(self) -> City:
        assert self.places.run.city is not None
        return self.places.run.city

    @cached_property
    def _plane(self) -> Plane:
        return Plane(middle_of(shapely.get_coordinates(self.places.sites.to_numpy())))

    def metres(self, shapes: pd.Series) -> pd.Series:
        """Those that are known, projected."""
        known = shapes.dropna()
        flat = shapely.transform(known.to_numpy(), lambda degrees: 1000 * self._plane.to_km(degrees))
        return pd.Series(flat, index=known.index, dtype=object)

    @cached_property
    def frame(self) -> Frame:
        """Around the plan and nine in ten residents. Rural zones would shrink a town to a speck."""
        run = self.places.run
        sites = self.places.sites.loc[run.stations["site_id"]] if run.city else self.places.sites
        points = shapely.get_coordinates(self.metres(pd.concat([sites, self.places.routes])).to_numpy())
        if run.city and run.city.zones["population"].any():
            homes, people = shapely.get_coordinates(self._zone_nodes), run.city.zones["population"].to_numpy()
            lived_in = np.quantile(homes, (0.025, 0.975), axis=0, weights=people, method="inverted_cdf")
            points = np.vstack([points, lived_in])
        return _frame_around(points)

    @cached_property
    def network_frame(self) -> Frame:
        """Around the routes alone, for what changes only within their reach."""
        return _frame_around(shapely.get_coordinates(self.routes.to_numpy()))

    @cached_property
    def road_of_link(self) -> pd.Series:
        """By `link_id`. The two directions of a street are one road, named by the first of them."""
        links = self.city.links
        ends = np.sort(
            pd.factorize(pd.concat([links["from_node_id"], links["to_node_id"]]))[0].reshape(2, -1), 0
        )
        return links["link_id"].groupby(list(ends)).transform("first").set_axis(links["link_id"])

    @cached_property
    def roads(self) -> pd.Series:
        """Without the connectors, which are not on the ground."""
        links = self.city.links.set_index("link_id")
        links = links[links["facility_type"] != "centroid_connector"]
        capacity = (links["capacity"] * links["lanes"]).fillna(0)
        capacity[capacity.index.isin(self.city.route_links["link_id"])] = np.inf
        kept = capacity.groupby(self.road_of_link.loc[capacity.index]).max().nlargest(MOST_ROADS).index
        return self._simplified(self.metres(self.places.links.loc[kept]), "roads")

    @cached_property
    def routes(self) -> pd.Series:
        return self._simplified(self.metres(self.places.routes), "routes")

    @cached_property
    def outlines(self) -> pd.Series:
        """By `zone_id`, for the zones that have one."""
        shapes = pd.Series(parse_wkt(self.city.zones), index=self.city.zones["zone_id"], dtype=object)
        polygons = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
        drawn = np.isin(shapely.get_type_id(shapes.to_numpy()), polygons)
        return self._simplified(self.metres(shapes[drawn]), "zones")

    @cached_property
    def zones(self) -> pd.Series:
        """By `zone_id`. One with no outline is the ground nearest to its node, within reach."""
        zones, nodes = self.city.zones.set_index("zone_id"), self._zone_nodes
        if len(self.outlines) == len(zones):
            return self.outlines
        radius = 1000 * np.sqrt(zones["area_km2"].to_numpy(dtype=float) / np.pi)
        shapes = shapely.buffer(nodes, np.fmax(REACH * radius, self._width / 100), quad_segs=6)
        # On whole metres, since nodes that nearly coincide upset the triangulation.
        middles = shapely.multipoints(shapely.get_coordinates(nodes).round())
        cells = shapely.get_parts(
            shapely.voronoi_polygons(middles, extend_to=shapely.box(*shapely.total_bounds(shapes)))
        )
        zone, cell = shapely.STRtree(cells).query(shapely.get_parts(middles), predicate="within")
        shapes[zone] = shapely.intersection(shapes[zone], shapely.make_valid(cells[cell]))
        guessed = self._simplified(pd.Series(shapes, index=zones.index).drop(self.outlines.index), "zones")
        return pd.concat([self.outlines, guessed]).loc[zones.index]

    @property
    def zone_caveat(self) -> str:
        return "" if len(self.outlines) == len(self.zones) else " Zones that have no outline are sketched."

    @cached_property
    def _zone_nodes(self) -> np.ndarray:
        return self.metres(self.places.nodes.loc[self.city.zones["node_id"]]).to_numpy()

    @property
    def _width(self) -> float:
        return self.frame.east - self.frame.west

    def _simplified(self, shapes: pd.Series, kind: str) -> pd.Series:
        """Coarser and coarser until it is within its share of the page."""
        simple = shapes.to_numpy()
        for doubling in range(8):
            tolerance = self._width * FINEST_DETAIL * 2**doubling
            # Without its topology a small zone would vanish. Lines are faster without.
            simple = shapely.simplify(simple, tolerance, preserve_topology=kind == "zones")
            if shapely.get_num_coordinates(simple).sum() <= MOST_VERTICES[kind]:
                break
        return pd.Series(simple, index=shapes.index, dtype=object)


def _frame_around(points: np.ndarray) -> Frame:
    low, high = points.min(axis=0), points.max(axis=0)
    width, height = np.maximum(1.14 * (high - low), 1000)
    half = np.array([max(width, height * ASPECTS[0]), max(height, width / ASPECTS[1])]) / 2
    return Frame(*((low + high) / 2 - half).tolist(), *((low + high) / 2 + half).tolist())

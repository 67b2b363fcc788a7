"""Where the things of a run are: shapely geometries in WGS84, by id, and None where that is not known."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import shapely

from bilevel.results.run import Run
from ebusdata.geography.earth import FAR_KM, XY, degrees_of, ground_km, middle_of
from ebusdata.geography.wkt import parse_wkt
from ebusplan.reports.plan.key_figures import leads_its_line


@dataclass(frozen=True, eq=False)
class Places:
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

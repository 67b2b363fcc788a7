"""A city's roads, stops and buses as SUMO's files. Ids become numbers, since SUMO forbids many characters."""

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats, Ints
from ebusdata.city import City
from ebusdata.city.schema import CONNECTOR
from ebusdata.geography.earth import XY, Plane, degrees_of, middle_of

STOP_METRES = 30.0
"""Room for two buses. No edge is shorter."""
DWELL_SECONDS = 15
BUS = {"vClass": "bus", "emissionClass": "Energy/unknown", "mass": 15_000, "personCapacity": 100_000}
"""It has room for all, since each rider stands for several. The planner sees to the seats."""
DRIVE = {
    "frontSurfaceArea": 8.0,
    "airDragCoefficient": 0.7,
    "rollDragCoefficient": 0.008,
    "constantPowerIntake": 6_000,
    "propulsionEfficiency": 0.85,
    "recuperationEfficiency": 0.6,
}
"""Of a 12 m battery bus, in SI units. They are assumed."""


def element(tag: str, attributes: dict[str, object], children: Iterable[Element] = ()) -> Element:
    made = Element(tag, {name: str(value) for name, value in attributes.items()})
    made.extend(children)
    return made


def write_xml(path: Path, root: str, children: Iterable[Element]) -> Path:
    ElementTree(element(root, {}, children)).write(path, encoding="utf-8")
    return path


class Network:
    """`edges` are the city's roads, and a straight one for each gap where a route leaves the map."""

    def __init__(self, city: City) -> None:
        self._city, degrees = city, degrees_of(city.nodes)
        self.metres: Floats = 1000 * Plane(middle_of(degrees)).to_km(degrees)
        self.node_ids = pd.Index(city.nodes["node_id"])
        roads = city.links[city.links["facility_type"] != CONNECTOR]
        ends = (self.node_ids.get_indexer(roads[f"{end}_node_id"]) for end in ("from", "to"))
        lanes, speeds = np.ceil(roads["lanes"]).astype(int), roads["free_speed"] / 3.6
        self._rows = list(zip(*ends, 1000 * roads["length"], speeds, lanes, strict=True))
        self._city_edges = len(roads)
        edge = pd.Index(roads["link_id"]).get_indexer(city.route_links["link_id"])
        by_route = pd.Series(edge).groupby(city.route_links["route_id"].to_numpy())
        self._driven = {route: edges.to_numpy() for route, edges in by_route}
        self._paths = {route: self._without_gaps(edges) for route, edges in self._driven.items()}
        self.edges = pd.DataFrame(self._rows, columns=["from", "to", "metres", "speed", "numLanes"])
        self.edges["length"] = self.edges["metres"].clip(lower=STOP_METRES)

    def _without_gaps(self, edges: Ints) -> list[int]:
        path = [edges[0]]
        for before, after in pairwise(edges):
            if (end := self._rows[before][1]) != (start := self._rows[after][0]):
                path.append(len(self._rows))
                apart = np.linalg.norm(self.metres[end] - self.metres[start])
                self._rows.append((end, start, apart, self._rows[before][3], 1))
            path.append(after)
        return path

    def write_roads(self, folder: Path) -> tuple[Path, Path]:
        """The nodes and edges that netconvert reads."""
        used = np.union1d(self.edges["from"], self.edges["to"])
        nodes = (element("node", {"id": n, "x": self.metres[n, 0], "y": self.metres[n, 1]}) for n in used)
        rows = self.edges.drop(columns="metres").rename_axis("id").reset_index().to_dict("records")
        edges = (element("edge", row) for row in rows)
        return write_xml(folder / "nod.xml", "nodes", nodes), write_xml(folder / "edg.xml", "edges", edges)

    def placed(self, calls: pd.DataFrame) -> pd.DataFrame:
        """The `calls` of a timetable that lie on the map, with their `km`, `edge` and `place` along it."""
        stops = self._city.route_stops.assign(link=0, edge=0, place=0)
        for route, rows in stops.groupby("route_id").indices.items():
            edges, at = self._driven[route], 1000 * stops["km"].to_numpy()[rows]
            metres = self.edges["metres"].to_numpy()[edges]
            link = np.minimum(np.searchsorted(metres.cumsum(), at), len(edges) - 1)
            along = np.minimum(at - (metres.cumsum() - metres)[link], metres[link])
            found = link, edges[link], np.maximum(along, STOP_METRES).astype(int)
            stops.iloc[rows, -3:] = np.column_stack(found)
        # A loop passes a stop twice, so visits are counted too.
        stops["visit"] = stops.groupby(["route_id", *XY]).cumcount()
        calls = calls.assign(visit=calls.groupby(["trip", *XY]).cumcount()).merge(
            stops.drop(columns="stop_id")
        )
        calls = calls[calls["km"] == calls.groupby("trip")["km"].cummax()]
        return calls[calls.groupby("trip")["km"].transform("size") > 1]

    def write_buses(self, calls: pd.DataFrame, folder: Path) -> tuple[Path, Path]:
        """The stops, and a bus for each trip. Trips that call at the same stops are one line."""
        calls = calls.assign(stop=calls["edge"].astype("str") + "_" + calls["place"].astype("str"))
        stops = (
            element(
                "busStop", {"id": stop, "lane": f"{edge}_0", "startPos": end - STOP_METRES, "endPos": end}
            )
            for stop, edge, end in calls[["stop", "edge", "place"]].drop_duplicates().to_numpy()
        )
        drive = (element("param", {"key": key, "value": value}) for key, value in DRIVE.items())
        buses, lines = [], dict[tuple[str, ...], int]()
        for trip, rows in calls.groupby("trip"):
            route, (first, last) = rows["route_id"].iloc[0], rows["link"].iloc[[0, -1]]
            on_map = np.flatnonzero(np.array(self._paths[route]) < self._city_edges)
            path = self._paths[route][on_map[first] : on_map[last] + 1]
            halts = (
                element("stop", {"busStop": stop, "until": second, "duration": DWELL_SECONDS})
                for stop, second in rows[["stop", "second"]].to_numpy()
            )
            attributes = {
                "id": trip,
                "type": "bus",
                "line": lines.setdefault((route, *rows["stop"]), len(lines)),
                "depart": max(rows["second"].iloc[0] - DWELL_SECONDS, 0),
                "departPos": "stop",
                "arrivalPos": rows["place"].iloc[-1],
            }
            buses.append(
                element(
                    "vehicle", attributes, [element("route", {"edges": " ".join(map(str, path))}), *halts]
                )
            )
        buses.sort(key=lambda bus: float(bus.attrib["depart"]))
        return (
            write_xml(
                folder / "stops.xml", "additional", [element("vType", {"id": "bus", **BUS}, drive), *stops]
            ),
            write_xml(folder / "buses.xml", "routes", buses),
        )

"""A made-up town, small enough that its right answers can be worked out on paper."""

import math
import zipfile
from itertools import product
from types import SimpleNamespace

import pandas as pd
import pytest

from ebusdata.importing.assemble import import_city
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.roads.gmns import read_gmns
from ebusdata.importing.zones.connectors import connect_zones
from ebusdata.importing.zones.zones import place_zones, read_zones

KM_PER_DEGREE = 111.195
WEEK = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"


class Town:
    """Two-way streets a km apart, from (0, 0) to (4, 4). Node `n23` is 2 km east and 3 km north.

    Its tables may be changed or replaced before `load` writes and imports them.
    """

    def __init__(self, folder, lon=-100.0, lat=45.0):
        self.folder, self.lon, self.lat = folder, lon, lat
        corners = list(product(range(5), repeat=2))
        self.nodes = pd.DataFrame(
            [(f"n{x}{y}", *self.place(x, y)) for x, y in corners], columns=["node_id", "x_coord", "y_coord"]
        )
        pairs = [(a, b) for a, b in product(corners, repeat=2) if math.dist(a, b) == 1]
        self.links = pd.DataFrame(
            [(f"{x}{y}-{u}{v}", f"n{x}{y}", f"n{u}{v}") for (x, y), (u, v) in pairs],
            columns=["link_id", "from_node_id", "to_node_id"],
        ).assign(
            directed=1, length=1.0, free_speed=40.0, lanes=1.0, capacity=800.0, facility_type="collector"
        )
        self.zones = pd.DataFrame(
            [
                ("007", 1000.0, 200.0, *self.place(0.9, 1.2)),
                ("NA", 2500.5, 300.0, *self.place(3.1, 0.8)),
                ("Süd", 500.0, 1500.0, *self.place(2.2, 3.1)),
            ],
            columns=["zone_id", "population", "jobs", "lon", "lat"],
        )
        self.feed = {
            "routes": "route_id,route_type\n",
            "trips": "route_id,service_id,trip_id,direction_id,shape_id,block_id\n",
            "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n",
            "stops": "stop_id,stop_name,stop_lon,stop_lat\n",
            "shapes": "shape_id,shape_pt_lon,shape_pt_lat,shape_pt_sequence\n",
            "calendar": WEEK + "week,1,1,1,1,1,0,0,20240101,20241231\n",
        }

    def place(self, x, y):
        lat = self.lat + y / KM_PER_DEGREE
        lon = self.lon + x / KM_PER_DEGREE / math.cos(math.radians(lat))
        return round((lon + 180) % 360 - 180, 7), round(lat, 7)

    def trip(
        self, route, stops, start=7 * 60, *, shape=(), direction="", service="week", kind=3, step=5, block=""
    ):
        """Add a trip that takes `step` minutes from stop to stop, and return its id."""
        trip = f"t{self.feed['trips'].count(chr(10))}"
        self._add("routes", route, kind)
        self._add("trips", route, service, trip, direction, trip if shape else "", block)
        for number, (x, y) in enumerate(stops):
            time = "{:02}:{:02}:00".format(*divmod(start + step * number, 60))
            self._add("stops", f"s{x}/{y}", f"Stop {x}/{y}", *self.place(x, y))
            self._add("stop_times", trip, time, time, f"s{x}/{y}", number)
        for number, point in enumerate(shape):
            self._add("shapes", trip, *self.place(*point), number)
        return trip

    def _add(self, table, *cells):
        row = ",".join(map(str, cells)) + "\n"
        if f"\n{row}" not in self.feed[table]:
            self.feed[table] += row

    def gtfs(self, prefix="", encoding="utf-8"):
        with zipfile.ZipFile(self.folder / "gtfs.zip", "w") as archive:
            for name, text in self.feed.items():
                archive.writestr(f"{prefix}{name}.txt", text.encode(encoding))
        return self.folder / "gtfs.zip"

    def csv(self, name, table):
        table.to_csv(self.folder / f"{name}.csv", index=False)
        return self.folder / f"{name}.csv"

    def load(self, **arguments):
        if self.feed["trips"].count("\n") == 1:
            self.trip("A", [(0, 0), (2, 0), (4, 0)])
        tables = ["zones"] if "osm" in arguments else ["zones", "nodes", "links"]
        files = {name: self.csv(name, getattr(self, name)) for name in tables if name not in arguments}
        return import_city(**{"gtfs": self.gtfs(), **files, **arguments})

    def roads(self):
        """The first step of `load` alone, which takes a fraction of its time."""
        notes, files = [], (self.csv("nodes", self.nodes), self.csv("links", self.links))
        network = read_gmns(*files, Renaming({}), None, None, notes.append)
        return SimpleNamespace(network=network, links=network.links, assumptions=notes)

    def map(self, zones=None):
        """The steps of `load` that need no timetable."""
        roads = self.roads()
        note = roads.assumptions.append
        zones = read_zones(zones or self.csv("zones", self.zones), Renaming({}), False, note)
        zones, network = connect_zones(place_zones(zones, roads.network, note), roads.network, note)
        return SimpleNamespace(
            zones=zones,
            network=network,
            nodes=network.nodes,
            links=network.links,
            assumptions=roads.assumptions,
        )


@pytest.fixture
def town(tmp_path):
    return Town(tmp_path)


@pytest.fixture(scope="session")
def new_town(tmp_path_factory):
    return lambda **where: Town(tmp_path_factory.mktemp("town"), **where)


@pytest.fixture(scope="session")
def said():
    """The one assumption of a city that holds these words."""

    def find(city, words):
        (sentence,) = [sentence for sentence in city.assumptions if words in sentence]
        return sentence

    return find

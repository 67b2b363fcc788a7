"""A road network being imported, and what is assumed of each class of road where a file does not say."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.city.reach import link_ends
from ebusdata.city.schema import CONNECTOR
from ebusdata.geography.earth import Plane, degrees_of, middle_of
from ebusdata.geography.wkt import Shapes
from ebusdata.importing.notes import Note, counted, listed


@dataclass(frozen=True)
class RoadImportParams:
    """How a road network is cut out, checked and completed."""

    osm_margin_km: float = 5
    """OpenStreetMap roads are kept this far beyond the zones' bounding box. Above 0."""
    max_lane_capacity: float = 2_600
    """Vehicles an hour that no real lane exceeds. At least 2,000."""
    whole_link_share: float = 0.1
    """If more of the multi-lane roads exceed that, capacities are for all lanes together. 0 to 1."""
    reverse_row_share: float = 0.25
    """If more of the undirected rows have a reverse row, every row is one-way. 0 to 1."""
    bus_road_share: float = 0.8
    """If `allowed_uses` admits buses to this share of the cars' roads, it bars the rest to them. 0.5 to 1."""
    geometry_gap_km: float = 0.5
    """A link's geometry is dropped if it ends this far from the link's nodes. Above 0."""
    max_length_ratio: float = 20.0
    """A length over this many times the drawn one, plus `max_length_slack_km`, is refused. Above 1."""
    max_length_slack_km: float = 50.0
    """Allows for notional links such as connectors. At least 0."""
    usual_length_ratio: float = 1.1
    """Stated over drawn length in the right unit. At least 1."""
    plausible_length_ratio: tuple[float, float] = (0.75, 2.5)
    """Bounds on the median of that ratio, either side of 1."""
    exact_unit_tolerance: float = 0.1
    """A given unit is refused if another brings the ratio this near to 1. 0 to 0.25."""
    max_mph: float = 90
    """Speeds whose 99th percentile is higher are not in mph. 70 to 100."""
    median_kmh: tuple[float, float] = (12, 130)
    """Bounds on the median speed of a network, above 0."""
    min_known_links: int = 20
    """Links of a class that must have a value for their median to fill its blanks. At least 1."""
    min_known_share: float = 0.2
    """The same as a share of the class. 0 to 1."""


ROAD_IMPORT = RoadImportParams()
SHORTEST_LINK_KM = 0.001
KMH_PER = {"kmh": 1.0, "mph": 1.609344}


# The first class whose words are found in a facility type is its class. Lanes are in one direction.
CLASSES = pd.DataFrame(
    [
        ("gateway", r"external|gateway", 80, 2, 10_000),
        (CONNECTOR, r"centroid|^(zone )?connector$", 25, 1, 10_000),
        ("path", r"foot|cycle|bike|pedestrian|steps|stair|walk|bridle|\bpath\b|rail|tram|ferry", 10, 1, 300),
        ("ramp", r"ramp|slip|(motorway|trunk) link", 50, 1, 1_300),
        ("motorway", r"motorway|freeway|interstate|expressway", 100, 2, 1_900),
        ("trunk", r"trunk|highway", 70, 2, 1_300),
        ("primary", r"primary|(principal|major) arterial", 55, 2, 900),
        ("secondary", r"secondary|arterial", 45, 1, 800),
        ("tertiary", r"tertiary|collector|busway", 40, 1, 650),
        ("lane", r"living|service|alley|track", 15, 1, 300),
        ("local", r"residential|local|unclassified", 30, 1, 500),
        ("unknown", r"", 40, 1, 700),
    ],
    columns=["road_class", "words", "free_speed", "lanes", "capacity"],
).set_index("road_class")
NO_STOPPING = ("motorway", "ramp", "gateway")
"""No zone or site is joined to these while there are other roads."""

_UNITS = {"free_speed": "km/h", "lanes": "lanes each way", "capacity": "vehicles per lane and hour"}


def classify(facility_types: pd.Series) -> pd.Series:
    def class_of(facility_type: str) -> str:
        words = re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", facility_type).lower())
        return next(name for name, pattern in CLASSES["words"].items() if re.search(pattern, words))

    return facility_types.map({name: class_of(name) for name in facility_types.unique()})


def fill_by_class(links: pd.DataFrame, note: Note) -> pd.DataFrame:
    """Fill in blank speeds, lanes and capacities: like the other links of the class, or by its default."""
    links = links.copy()
    road_class = links["road_class"]
    for name, unit in _UNITS.items():
        blank = links[name].isna()
        if not blank.any():
            continue
        known = links[name].groupby(road_class)
        usual = CLASSES[name].astype(float)
        # Lanes are mostly recorded where there are many, so those recorded say little about the rest.
        if name != "lanes":
            informative = known.count() >= (ROAD_IMPORT.min_known_share * known.size()).clip(
                lower=ROAD_IMPORT.min_known_links
            )
            usual.update(known.median()[informative])
        links[name] = links[name].fillna(road_class.map(usual))
        used = usual[usual.index.isin(road_class[blank].unique())]
        note(
            f"{name} is missing or zero on {counted(blank.sum(), 'link')} and is assumed by road class, in "
            f"{unit}: {listed((f'{kind} {value:.5g}' for kind, value in used.items()), None)}."
        )
    return links


@dataclass(frozen=True, eq=False)
class ImportedNetwork:
    nodes: pd.DataFrame
    """As in a city, with `zone_id` (or "") and `is_centroid`."""
    links: pd.DataFrame
    """As in a city, with `road_class`, `buses`, and `back_of` on a way back that was made for a two-way row.

    `geometry` holds lines from tail to head, or None where straight.
    """

    @cached_property
    def plane(self) -> Plane:
        return Plane(middle_of(degrees_of(self.nodes)))

    @cached_property
    def points(self) -> Floats:
        """`(nodes, 2)` on the plane."""
        return self.plane.to_km(degrees_of(self.nodes))

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        return link_ends(self.nodes, self.links)

    @cached_property
    def lines(self) -> Shapes:
        """Every link on the plane."""
        drawn = shapely.transform(self.links["geometry"].to_numpy(dtype=object), self.plane.to_km)
        straight = shapely.linestrings(self.points[np.column_stack(self.ends)])
        return np.where(shapely.is_missing(drawn), straight, drawn)

    @cached_property
    def for_buses(self) -> Bools:
        road = ~self.links["road_class"].isin([CONNECTOR, "path"])
        return (road & (self.links.get("buses", 1) != 0)).to_numpy()

    @cached_property
    def bus_graph(self) -> "SimpleDigraph":
        usable = np.flatnonzero(self.for_buses)
        tail, head = self.ends
        return SimpleDigraph.of(
            len(self.nodes), tail[usable], head[usable], self.links["length"].to_numpy()[usable], usable
        )

    def nearest(self, points: Floats, among: Bools, count: int = 1) -> tuple[Floats, Ints]:
        """`(points, count)` km to, and positions of, the nearest of `among`, on streets if possible."""
        street = ~self.links["road_class"].isin([*NO_STOPPING, CONNECTOR, "path"]).to_numpy()
        on_street = np.zeros_like(among)
        on_street[self.ends[0][street]] = True
        nodes = np.flatnonzero(among & on_street if (among & on_street).any() else among)
        km, found = KDTree(self.points[nodes]).query(points, k=range(1, min(count, len(nodes)) + 1))
        return km, nodes[found]


@dataclass(frozen=True, eq=False)
class SimpleDigraph:
    """The shortest arc between each pair of vertices, sorted by tail and head."""

    km: csr_array
    keys: Ints
    labels: Ints
    """What each arc stands for."""

    @classmethod
    def of(cls, size: int, tail: Ints, head: Ints, km: Floats, labels: Ints) -> "SimpleDigraph":
        by_length = np.flatnonzero(tail != head)
        by_length = by_length[np.argsort(km[by_length], kind="stable")]
        keys, first = np.unique((tail.astype(np.int64) * size + head)[by_length], return_index=True)
        arcs = by_length[first]
        return cls(csr_array((km[arcs], (tail[arcs], head[arcs])), shape=(size, size)), keys, labels[arcs])

    def along(self, vertices: Ints) -> Ints:
        """The labels of the arcs between consecutive vertices."""
        return self.labels[
            self.keys.searchsorted(vertices[:-1].astype(np.int64) * self.km.shape[0] + vertices[1:])
        ]

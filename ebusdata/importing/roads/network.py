"""A road network on its way into a city."""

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
from ebusdata.importing.roads.classes import NO_STOPPING

SHORTEST_LINK_KM = 0.001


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

"""The zones' centroids and radii, and the distances between them."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from ebusdata.arrays import Bools, Floats
from ebusdata.city.city import City
from ebusdata.geography.earth import Plane, degrees_of, middle_of
from ebusdata.geography.wkt import parse_wkt
from luti.assumptions import ASSUMED
from luti.transport.road.graph import skim
from luti.transport.road.network import RoadNetwork

WITHIN_ZONE = 0.9
"""The mean distance between two points of a disc, in radii."""


@dataclass(frozen=True, eq=False)
class ZoneGeometry:
    """Matrices are `(zones, zones)`. Where there is no path, distance is a beeline with a detour."""

    plane: Plane
    centres: Floats
    """`(zones, 2)`, km."""
    radius_km: Floats
    outlines: tuple[shapely.Geometry | None, ...]
    """In km, where the city gives them."""
    walk_km: Floats
    car_km: Floats
    """Along the fastest path on empty roads."""
    local_km: Floats
    """Of trips that start and end at one node, and so use no link. Zero for all others."""
    joined: Bools
    drivable: Bools
    unreachable_external: float
    """External vehicles a day that have no path."""

    @classmethod
    def of(cls, city: City, roads: RoadNetwork) -> "ZoneGeometry":
        zones = len(city.zones)
        nodes = roads.graph.terminals[:zones]
        degrees = degrees_of(city.nodes)[nodes]
        plane = Plane(middle_of(degrees))
        centres = plane.to_km(degrees)
        radius = np.sqrt(city.zones["area_km2"].to_numpy(dtype=float) / np.pi)
        local = (nodes[:, None] == nodes) * WITHIN_ZONE * (radius[:, None] + radius) / 2
        walk, driven = roads.walking_km(zones), skim(roads.graph, roads.free_minutes, roads.km)[1]
        car, beeline = driven[:zones, :zones], ASSUMED.detour * cdist(centres, centres)
        outlines = parse_wkt(city.zones) if "geometry" in city.zones else np.full(zones, None)
        return cls(
            plane=plane,
            centres=centres,
            radius_km=radius,
            outlines=tuple(shapely.transform(outlines, plane.to_km)),
            walk_km=np.where(np.isfinite(walk), walk, beeline) + local,
            car_km=np.where(np.isfinite(car), car, beeline) + local,
            local_km=local,
            joined=np.isfinite(walk),
            drivable=np.isfinite(car),
            unreachable_external=float(roads.external[np.isinf(driven)].sum()),
        )

    @property
    def local_minutes(self) -> Floats:
        return self.local_km * (60 / ASSUMED.local_kmh)

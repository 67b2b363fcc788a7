"""The ground that a generated city stands on: its outline and its centres, in km from the main centre."""

from dataclasses import dataclass

import numpy as np
import pyproj
import shapely
from scipy.spatial.distance import cdist

from ebusdata.arrays import Floats
from ebusdata.generating.sizes import Size

ELONGATION = 1.4
PROJECTION = "+proj=aeqd +lon_0=120.28 +lat_0=31.85 +datum=WGS84 +units=km"


@dataclass(frozen=True, eq=False)
class Ground:
    outline: shapely.Polygon
    centres: Floats
    """`(centres, 2)`, the main centre first."""
    strength: Floats
    """`(centres,)`: density at each centre, relative to the main one."""
    reach_km: Floats
    """`(centres,)`: the distance over which a centre's density falls by a factor of e."""
    estates: Floats
    """`(estates, 2)`: industrial estates."""

    @property
    def radius_km(self) -> float:
        """The radius of a circle of the same area."""
        return float(np.sqrt(self.outline.area / np.pi))

    def centrality(self, points: Floats, spread: float = 1.0) -> Floats:
        """Clark's exponential density around every centre: about 1 at the main one, near 0 at the edge."""
        return np.exp(-cdist(points, self.centres) / (spread * self.reach_km)) @ self.strength

    def industry(self, points: Floats) -> Floats:
        """About 1 on an industrial estate, and 0 far from all."""
        return np.exp(-((cdist(points, self.estates) / 1.3) ** 2)).sum(axis=1)

    def contains(self, points: Floats) -> np.ndarray:
        return shapely.contains_xy(self.outline, points[:, 0], points[:, 1])

    def scatter(self, count: int, rng: np.random.Generator) -> Floats:
        """About `count` points spread evenly at random over the city."""
        west, south, east, north = self.outline.bounds
        tries = round(count * self.outline.envelope.area / self.outline.area)
        points = rng.uniform((west, south), (east, north), (tries, 2))
        return points[self.contains(points)]


def lay_ground(size: Size, rng: np.random.Generator) -> Ground:
    edge = _edge(size.area_km2, rng)
    radius = np.sqrt(size.area_km2 / np.pi)
    subcentres = size.centres - 1
    return Ground(
        outline=shapely.Polygon(edge),
        centres=np.vstack([[0.0, 0.0], _around(edge, subcentres, (0.4, 0.8), rng)]),
        strength=np.r_[1.0, rng.uniform(0.35, 0.6, subcentres)],
        reach_km=np.r_[0.35 * radius, rng.uniform(1.1, 1.8, subcentres) * (radius / 8) ** 0.4],
        estates=_around(edge, size.centres, (0.55, 0.9), rng),
    )


def to_degrees(points: Floats) -> Floats:
    """Longitude and latitude, `(points, 2)`, to about 10 cm."""
    return np.column_stack(pyproj.Proj(PROJECTION)(points[:, 0], points[:, 1], inverse=True)).round(6)


def _edge(area_km2: float, rng: np.random.Generator) -> Floats:
    """An ellipse with lobes, of the given area."""
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    lobes = sum(
        rng.uniform(0.08, 0.2) / k * np.cos(k * angle + rng.uniform(0, 2 * np.pi)) for k in range(2, 7)
    )
    edge = np.column_stack([ELONGATION * np.cos(angle) * (1 + lobes), np.sin(angle) * (1 + lobes)])
    return edge * np.sqrt(area_km2 / shapely.Polygon(edge).area)


def _around(edge: Floats, count: int, outward: tuple[float, float], rng: np.random.Generator) -> Floats:
    """Places in all directions from the main centre, each an `outward` share of the way to the edge."""
    turn = (np.arange(count) + rng.uniform(-0.25, 0.25, count)) / count + rng.random()
    return edge[(turn * len(edge)).astype(int) % len(edge)] * rng.uniform(*outward, (count, 1))

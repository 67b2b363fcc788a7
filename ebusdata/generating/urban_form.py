"""The form of a generated city: Clark's negative exponential density model, with several centres.

It takes a size, and draws an outline of exactly that area with its centres and industrial estates inside.
Positions are in km from the main centre.
"""

from dataclasses import dataclass

import numpy as np
import pyproj
import shapely
from scipy.spatial.distance import cdist

from ebusdata.arrays import Floats
from ebusdata.generating.sizes import Size

PROJECTION = "+proj=aeqd +lon_0=120.28 +lat_0=31.85 +datum=WGS84 +units=km"


@dataclass(frozen=True)
class UrbanFormParams:
    """The shape of a city. A pair is the range of a uniform draw, and every number is above 0."""

    elongation: float = 1.4
    """The outline's width over its height."""
    lobe_size: tuple[float, float] = (0.08, 0.2)
    """The k-th harmonic of the outline has this amplitude over k. Below 0.6."""
    main_decay_share: float = 0.35
    """The main centre's `decay_km`, as a share of the city's radius. Up to 1."""
    subcentre_position: tuple[float, float] = (0.4, 0.8)
    """As a share of the way to the edge. Below 1."""
    subcentre_strength: tuple[float, float] = (0.35, 0.6)
    """Density relative to the main centre. Below 1."""
    subcentre_decay_km: tuple[float, float] = (1.1, 1.8)
    """In a city of 8 km radius. It grows with the radius to the power 0.4."""
    estate_position: tuple[float, float] = (0.55, 0.9)
    """Of industrial estates, as a share of the way to the edge. Below 1."""
    estate_radius_km: float = 1.3
    """The width of the Gaussian round an estate."""


FORM = UrbanFormParams()


@dataclass(frozen=True, eq=False)
class UrbanForm:
    outline: shapely.Polygon
    centres: Floats
    """`(centres, 2)`, the main centre first."""
    strength: Floats
    """`(centres,)`: density at each centre, relative to the main one."""
    decay_km: Floats
    """`(centres,)`: the distance over which a centre's density falls by a factor of e."""
    estates: Floats
    """`(estates, 2)`: industrial estates."""

    @property
    def radius_km(self) -> float:
        """The radius of a circle of the same area."""
        return float(np.sqrt(self.outline.area / np.pi))

    def centrality(self, points: Floats, spread: float = 1.0) -> Floats:
        """Clark's exponential density around every centre: about 1 at the main one, near 0 at the edge."""
        return np.exp(-cdist(points, self.centres) / (spread * self.decay_km)) @ self.strength

    def industry(self, points: Floats) -> Floats:
        """About 1 on an industrial estate, and 0 far from all."""
        return np.exp(-((cdist(points, self.estates) / FORM.estate_radius_km) ** 2)).sum(axis=1)

    def contains(self, points: Floats) -> np.ndarray:
        return shapely.contains_xy(self.outline, points[:, 0], points[:, 1])

    def scatter(self, count: int, rng: np.random.Generator) -> Floats:
        """About `count` points spread evenly at random over the city."""
        west, south, east, north = self.outline.bounds
        tries = round(count * self.outline.envelope.area / self.outline.area)
        points = rng.uniform((west, south), (east, north), (tries, 2))
        return points[self.contains(points)]


def draw_urban_form(size: Size, rng: np.random.Generator) -> UrbanForm:
    edge = _edge(size.area_km2, rng)
    radius = np.sqrt(size.area_km2 / np.pi)
    subcentres = size.centres - 1
    return UrbanForm(
        outline=shapely.Polygon(edge),
        centres=np.vstack([[0.0, 0.0], _around(edge, subcentres, FORM.subcentre_position, rng)]),
        strength=np.r_[1.0, rng.uniform(*FORM.subcentre_strength, subcentres)],
        decay_km=np.r_[
            FORM.main_decay_share * radius,
            rng.uniform(*FORM.subcentre_decay_km, subcentres) * (radius / 8) ** 0.4,
        ],
        estates=_around(edge, size.centres, FORM.estate_position, rng),
    )


def to_degrees(points: Floats) -> Floats:
    """Longitude and latitude, `(points, 2)`, to about 10 cm."""
    return np.column_stack(pyproj.Proj(PROJECTION)(points[:, 0], points[:, 1], inverse=True)).round(6)


def _edge(area_km2: float, rng: np.random.Generator) -> Floats:
    """An ellipse with lobes, of the given area."""
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    lobes = sum(
        rng.uniform(*FORM.lobe_size) / k * np.cos(k * angle + rng.uniform(0, 2 * np.pi)) for k in range(2, 7)
    )
    edge = np.column_stack([FORM.elongation * np.cos(angle) * (1 + lobes), np.sin(angle) * (1 + lobes)])
    return edge * np.sqrt(area_km2 / shapely.Polygon(edge).area)


def _around(edge: Floats, count: int, outward: tuple[float, float], rng: np.random.Generator) -> Floats:
    """Places in all directions from the main centre, each an `outward` share of the way to the edge."""
    turn = (np.arange(count) + rng.uniform(-0.25, 0.25, count)) / count + rng.random()
    return edge[(turn * len(edge)).astype(int) % len(edge)] * rng.uniform(*outward, (count, 1))

"""The form of a generated city, and its zones. Positions are in km from the main centre.

The form is Clark's negative exponential density model, with several centres. It takes a size, and draws an
outline of exactly that area with its centres and industrial estates inside.

The zones are a centroidal Voronoi tessellation, by a few steps of Lloyd's algorithm. People and jobs follow
the form's density with lognormal scatter. The zones tile the outline, residents sum to the population, and
land fits its zone.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ebusdata.arrays import Floats
from ebusdata.generating.sizes import Size

PROJECTION = "+proj=aeqd +lon_0=120.28 +lat_0=31.85 +datum=WGS84 +units=km"
# Sector: share of all jobs, how widely it spreads round the centres (homes: 1), and its scatter by zone.
JOBS = {
    "industry": (0.38, 3.0, 0.5),
    "government": (0.14, 0.5, 0.6),
    "retail": (0.22, 0.7, 0.35),
    "entertainment": (0.10, 0.6, 0.45),
    "health": (0.07, 0.8, 0.7),
    "education": (0.09, 1.0, 0.5),
}
# Land type: who occupies it, and at the city's edge m2 for each of them and rent in $ per m2 and month.
LAND = {
    "industrial": ("jobs_industry", 110.0, 1.5),
    "office": ("jobs_government", 35.0, 5.0),
    "retail": ("jobs_retail", 40.0, 6.0),
    "entertainment": ("jobs_entertainment", 50.0, 4.5),
    "health": ("jobs_health", 45.0, 3.0),
    "education": ("jobs_education", 110.0, 2.0),
    "residential": ("population", 60.0, 2.5),
}
JOBS_PER_RESIDENT = 0.6
ESTATE_RADIUS_KM = 1.3
BUILDABLE_SHARE = 0.8
"""The most of a zone that is built on."""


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
        return np.exp(-((cdist(points, self.estates) / ESTATE_RADIUS_KM) ** 2)).sum(axis=1)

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
    centres = np.vstack([[0.0, 0.0], _around(edge, subcentres, outward=(0.4, 0.8), rng=rng)])
    strength = np.r_[1.0, rng.uniform(0.35, 0.6, subcentres)]
    # A sub-centre's is drawn for a city of 8 km radius, and grows more slowly than the city.
    decay_km = np.r_[0.35 * radius, rng.uniform(1.1, 1.8, subcentres) * (radius / 8) ** 0.4]
    estates = _around(edge, size.centres, outward=(0.55, 0.9), rng=rng)
    return UrbanForm(shapely.Polygon(edge), centres, strength, decay_km, estates)


def to_degrees(points: Floats) -> Floats:
    """Longitude and latitude, `(points, 2)`, to about 10 cm."""
    return np.column_stack(pyproj.Proj(PROJECTION)(points[:, 0], points[:, 1], inverse=True)).round(6)


def _edge(area_km2: float, rng: np.random.Generator) -> Floats:
    """An ellipse of the given area, wider than it is high, with lobes from a few random harmonics."""
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    lobes = sum(
        rng.uniform(0.08, 0.2) / k * np.cos(k * angle + rng.uniform(0, 2 * np.pi)) for k in range(2, 7)
    )
    edge = np.column_stack([1.4 * np.cos(angle) * (1 + lobes), np.sin(angle) * (1 + lobes)])
    return edge * np.sqrt(area_km2 / shapely.Polygon(edge).area)


def _around(edge: Floats, count: int, outward: tuple[float, float], rng: np.random.Generator) -> Floats:
    """Places in all directions from the main centre, each an `outward` share of the way to the edge."""
    turn = (np.arange(count) + rng.uniform(-0.25, 0.25, count)) / count + rng.random()
    return edge[(turn * len(edge)).astype(int) % len(edge)] * rng.uniform(*outward, (count, 1))


@dataclass(frozen=True, eq=False)
class GeneratedZones:
    centroids: Floats
    """`(zones, 2)`, km."""
    shapes: np.ndarray
    """`(zones,)` polygons, km."""
    contents: pd.DataFrame
    """`population,jobs,area_km2,jobs_SECTOR,land_TYPE_ha,rent_TYPE`."""

    @property
    def activity(self) -> Floats:
        return (self.contents["population"] + self.contents["jobs"]).to_numpy(dtype=float)


def draw_zones(form: UrbanForm, count: int, population: float, rng: np.random.Generator) -> GeneratedZones:
    sample = form.scatter(max(40 * count, 4_000), rng)
    # A base density keeps the outer zones from growing huge.
    seeds = _seeds(sample, 0.1 + form.centrality(sample), count, rng)
    shapes = _cells(seeds, form.outline)
    area_km2 = shapely.area(shapes)
    people = _people_and_jobs(form, seeds, area_km2, population, rng)
    land = _land(people, form.centrality(seeds), area_km2, rng)
    return GeneratedZones(seeds, shapes, people.assign(area_km2=area_km2.round(4)).join(land))


def _seeds(sample: Floats, weight: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Lloyd's relaxation: compact zones, smaller where the city is dense. Seeds stay on sampled points."""
    seeds = sample[rng.choice(len(sample), count, replace=False, p=weight / weight.sum())]
    for _ in range(4):
        zone = KDTree(seeds).query(sample)[1]
        mass = np.bincount(zone, weight)
        middle = np.column_stack([np.bincount(zone, weight * axis) / mass for axis in sample.T])
        by_distance = np.lexsort((np.linalg.norm(sample - middle[zone], axis=1), zone))
        seeds = sample[by_distance[np.searchsorted(zone[by_distance], np.arange(count))]]
    return seeds[np.argsort(np.linalg.norm(seeds, axis=1))]


def _cells(seeds: Floats, outline: shapely.Polygon) -> np.ndarray:
    """Each seed's Voronoi cell within the outline."""
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=outline))
    own = shapely.STRtree(cells).nearest(shapely.points(seeds))
    return shapely.intersection(cells[own], outline)


def _people_and_jobs(
    form: UrbanForm, seeds: Floats, area_km2: Floats, population: float, rng: np.random.Generator
) -> pd.DataFrame:
    def share_out(total: float, density: Floats, scatter: float) -> np.ndarray:
        weight = density * area_km2 * rng.lognormal(0, scatter, len(seeds))
        return np.diff(np.round(total * np.r_[0, weight.cumsum()] / weight.sum())).astype(int)

    industry = form.industry(seeds)
    # Densities are relative to that of the main centre, and nowhere zero.
    homes = share_out(population, (0.03 + form.centrality(seeds)) / (1 + industry), scatter=0.3)
    jobs = {}
    for sector, (share, spread, scatter) in JOBS.items():
        on_estates = 6.0 * industry if sector == "industry" else 0
        density = 0.01 + form.centrality(seeds, spread) + on_estates
        jobs[f"jobs_{sector}"] = share_out(share * JOBS_PER_RESIDENT * population, density, scatter)
    return pd.DataFrame({"population": homes, "jobs": sum(jobs.values()), **jobs})


def _land(
    people: pd.DataFrame, centrality: Floats, area_km2: Floats, rng: np.random.Generator
) -> pd.DataFrame:
    """Rents rise towards the centres, and each person or job takes less land where it is dear."""
    hectares, rents = {}, {}
    for land_type, (occupant, m2_each, edge_rent) in LAND.items():
        rent_ratio = (1 + 2.5 * centrality) * rng.lognormal(0, 0.08, len(people))
        hectares[f"land_{land_type}_ha"] = people[occupant] * m2_each / rent_ratio**0.7 / 10_000
        rents[f"rent_{land_type}"] = (edge_rent * rent_ratio).round(2)
    used = pd.DataFrame(hectares)
    crowding = np.maximum(1, used.sum(axis=1) / (100 * BUILDABLE_SHARE * area_km2))
    return used.div(crowding, axis=0).round(4).assign(**rents)

"""Generated zones, and the people, jobs and land in them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from ebusdata.arrays import Floats
from ebusdata.generating.urban_form import Ground

JOBS_PER_PERSON = 0.6
BUILDABLE_SHARE = 0.8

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


@dataclass(frozen=True, eq=False)
class Zones:
    centroids: Floats
    """`(zones, 2)`, km."""
    shapes: np.ndarray
    """`(zones,)` polygons, km."""
    contents: pd.DataFrame
    """`population,jobs,area_km2,jobs_SECTOR,land_TYPE_ha,rent_TYPE`."""

    @property
    def activity(self) -> Floats:
        return (self.contents["population"] + self.contents["jobs"]).to_numpy(dtype=float)


def draw_zones(ground: Ground, count: int, population: float, rng: np.random.Generator) -> Zones:
    sample = ground.scatter(max(40 * count, 4_000), rng)
    seeds = _seeds(sample, 0.1 + ground.centrality(sample), count, rng)
    shapes = _cells(seeds, ground.outline)
    area_km2 = shapely.area(shapes)
    people = _people_and_jobs(ground, seeds, area_km2, population, rng)
    land = _land(people, ground.centrality(seeds), area_km2, rng)
    return Zones(seeds, shapes, people.assign(area_km2=area_km2.round(4)).join(land))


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
    ground: Ground, seeds: Floats, area_km2: Floats, population: float, rng: np.random.Generator
) -> pd.DataFrame:
    def share_out(total: float, density: Floats, scatter: float) -> np.ndarray:
        weight = density * area_km2 * rng.lognormal(0, scatter, len(seeds))
        return np.diff(np.round(total * np.r_[0, weight.cumsum()] / weight.sum())).astype(int)

    industry = ground.industry(seeds)
    homes = share_out(population, (0.03 + ground.centrality(seeds)) / (1 + industry), 0.3)
    jobs = {}
    for sector, (share, spread, scatter) in JOBS.items():
        density = 0.01 + ground.centrality(seeds, spread) + (6 * industry if sector == "industry" else 0)
        jobs[f"jobs_{sector}"] = share_out(share * JOBS_PER_PERSON * population, density, scatter)
    return pd.DataFrame({"population": homes, "jobs": sum(jobs.values()), **jobs})


def _land(
    people: pd.DataFrame, centrality: Floats, area_km2: Floats, rng: np.random.Generator
) -> pd.DataFrame:
    """Rents rise towards the centres, and each person or job takes less land where it is dear."""
    hectares, rents = {}, {}
    for land_type, (occupant, m2_each, edge_rent) in LAND.items():
        dearness = (1 + 2.5 * centrality) * rng.lognormal(0, 0.08, len(people))
        hectares[f"land_{land_type}_ha"] = people[occupant] * m2_each / dearness**0.7 / 10_000
        rents[f"rent_{land_type}"] = (edge_rent * dearness).round(2)
    used = pd.DataFrame(hectares)
    crowding = np.maximum(1, used.sum(axis=1) / (100 * BUILDABLE_SHARE * area_km2))
    return used.div(crowding, axis=0).round(4).assign(**rents)

"""The seven activities of a city, each on its own type of land, as observed in the base year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.city.city import LAND_TYPES, SECTORS
from luti.arrays import optional_column, ratio

# Rows of every `(activities, zones)` array: the six sectors, then residents.
BASIC, SERVICES, JOBS, INDUCED, HOMES = slice(0, 2), slice(2, 6), slice(0, 6), slice(2, 7), 6

# What stands in for columns that zones.csv lacks, in the order of the rows.
USUAL_SECTOR_SHARES = np.array([0.25, 0.25, 0.18, 0.10, 0.12, 0.10])
USUAL_M2_EACH = np.array([110.0, 35.0, 40.0, 50.0, 45.0, 110.0, 60.0])


@dataclass(frozen=True, eq=False)
class Activities:
    """Arrays are `(activities, zones)`."""

    count: Floats
    """Jobs or residents."""
    hectares: Floats
    relative_rent: Floats
    """Rent over the mean rent that the activity pays across the city."""

    @classmethod
    def observe(cls, zones: pd.DataFrame) -> "Activities":
        count = np.vstack([_jobs_by_sector(zones), zones["population"].to_numpy(dtype=float)])
        hectares = np.array([optional_column(zones, f"land_{kind}_ha") for kind in LAND_TYPES])
        hectares = np.where(hectares > 0, hectares, count * USUAL_M2_EACH[:, None] / 10_000)
        rents = np.array([optional_column(zones, f"rent_{kind}") for kind in LAND_TYPES])
        return cls(count, np.where(count > 0, hectares, 0.0), _relative_rent(rents, count))


def _jobs_by_sector(zones: pd.DataFrame) -> Floats:
    """Jobs of no stated sector go to the sectors left blank, or to all if none is."""
    jobs = zones["jobs"].to_numpy(dtype=float)
    given = np.array([optional_column(zones, f"jobs_{sector}") for sector in SECTORS])
    blank, stated = np.isnan(given), np.nan_to_num(given)
    shares = np.where(blank.any(axis=0), blank, True) * USUAL_SECTOR_SHARES[:, None]
    sectors = stated + shares / shares.sum(axis=0) * np.maximum(jobs - stated.sum(axis=0), 0)
    return ratio(sectors * jobs, sectors.sum(axis=0))


def _relative_rent(rents: Floats, count: Floats) -> Floats:
    """A missing rent is taken to be the mean."""
    known = np.isfinite(rents) & (count > 0)
    paid = np.where(known, rents * count, 0).sum(axis=1, keepdims=True)
    payers = np.where(known, count, 0).sum(axis=1, keepdims=True)
    return np.divide(rents * payers, paid, out=np.ones_like(count), where=known)

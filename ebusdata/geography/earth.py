"""Distances on the ground, and coordinates that cannot be right."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ebusdata.arrays import Bools, Floats
from ebusdata.errors import InputError
from ebusdata.tables import refuse_rows

EARTH_RADIUS_KM = 6371.0088
DETOUR = 1.3
"""The length of a drive whose roads are not known, over the straight line."""
XY = ["x_coord", "y_coord"]
FAR_KM = 300
"""Nothing that belongs to one city lies farther than this from its middle."""


def degrees_of(table: pd.DataFrame) -> Floats:
    """`(rows, 2)` longitude and latitude."""
    return np.column_stack([table[name].to_numpy(dtype=float) for name in XY])


def ground_km(a: Floats, b: Floats) -> Floats:
    """Great-circle distance between `(..., 2)` longitudes and latitudes."""
    from pyproj import Geod

    a, b = np.broadcast_arrays(a, b)
    return np.asarray(Geod(a=EARTH_RADIUS_KM, f=0).inv(a[..., 0], a[..., 1], b[..., 0], b[..., 1])[2])


def middle_of(degrees: Floats) -> Floats:
    return np.quantile(degrees, 0.5, axis=0, method="lower")


@dataclass(frozen=True)
class Plane:
    """Kilometres east and north of a city's middle: the sinusoidal projection, which keeps areas."""

    middle: Floats

    def to_km(self, degrees: Floats) -> Floats:
        return np.stack(self._projection(degrees[..., 0], degrees[..., 1]), axis=-1)

    def to_degrees(self, km: Floats) -> Floats:
        return np.stack(self._projection(km[..., 0], km[..., 1], inverse=True), axis=-1)

    @cached_property
    def _projection(self) -> Callable[..., tuple[Floats, Floats]]:
        from pyproj import Proj

        longitude, latitude = map(float, self.middle)
        north = EARTH_RADIUS_KM * math.radians(latitude)
        return Proj(proj="sinu", R=1000 * EARTH_RADIUS_KM, lon_0=longitude, y_0=-1000 * north, units="km")


def to_wgs84(points: Floats, crs: str, declared_in: str) -> Floats:
    """`(points, 2)` eastings and northings in a projection, as longitude and latitude."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(int(crs) if crs.isdigit() else crs, 4326, always_xy=True)
    except ProjError:
        raise InputError(
            f"{declared_in}: the projection {crs[:60]!r} is unknown. Declare an EPSG code, as in EPSG:4326."
        ) from None
    return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))


def looks_swapped(degrees: Floats, middle: Floats) -> Bools:
    """Which points are far from `middle`, and would be near it with their coordinates exchanged."""
    return ~(ground_km(degrees, middle) <= FAR_KM) & (ground_km(degrees[..., ::-1], middle) <= FAR_KM)


def refuse_non_degrees(table: pd.DataFrame) -> None:
    size = np.abs(degrees_of(table))
    refuse_rows(
        table,
        (size > 180).any(axis=1),
        lambda row: (
            f"({row.x_coord:.10g}, {row.y_coord:.10g}) is not in degrees. Give WGS84 longitude and latitude."
        ),
    )
    refuse_rows(
        table,
        size[:, 1] > 90,
        lambda row: (
            f"latitude {row.y_coord:g} is beyond 90, so latitude and longitude look swapped. Swap them."
        ),
    )


def refuse_misplaced(table: pd.DataFrame, middle: Floats, landmark: str) -> None:
    """Refuse rows whose coordinates are not those of the city around `middle`, where `landmark` lies."""
    refuse_non_degrees(table)
    degrees = degrees_of(table)
    refuse_rows(
        table,
        looks_swapped(degrees, middle),
        lambda row: (
            f"latitude and longitude look swapped: longitude {row.x_coord:g}, latitude {row.y_coord:g} lies "
            f"near {landmark} only the other way round. Swap them in whichever file is wrong."
        ),
    )
    refuse_rows(
        table,
        ground_km(degrees, middle) > FAR_KM,
        lambda row: (
            f"longitude {row.x_coord:g}, latitude {row.y_coord:g} is over {FAR_KM} km from {landmark}. "
            "Correct the coordinates, or delete the row."
        ),
    )

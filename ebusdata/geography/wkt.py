"""Geometry written in a table's cells."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from ebusdata.arrays import Bools
from ebusdata.geography.earth import to_wgs84
from ebusdata.tables import Text, refuse_rows

GEOMETRY = Text("geometry", aliases=("wkt", "geom", "the_geom", "wkt_geom", "geometry_wkt"), optional=True)

Shapes = NDArray[np.object_]
"""Shapely geometries, or None where there is none."""


def parse_wkt(table: pd.DataFrame) -> Shapes:
    """The `geometry` column of a table from `read_table`, in two dimensions."""
    if "geometry" not in table:
        return np.full(len(table), None)
    text = table["geometry"].str.replace(r"^SRID=\d+;", "", regex=True).to_numpy(dtype=object)
    with np.errstate(invalid="ignore"):
        shapes = shapely.force_2d(shapely.from_wkt(np.where(text == "", None, text), on_invalid="ignore"))
    points, row = shapely.get_coordinates(shapes, return_index=True)
    broken = shapely.is_missing(shapes) & (text != "")
    broken[row[~np.isfinite(points).all(axis=1)]] = True
    refuse_rows(
        table,
        broken,
        lambda row: (
            f"geometry {row.geometry[:40]!r} is not valid WKT. Export it again: spreadsheets cut long cells "
            "short."
        ),
    )
    return only(shapes, ~shapely.is_empty(shapes))


def only(shapes: Shapes, kept: Bools) -> Shapes:
    return np.where(kept, shapes, np.array(None))


def unproject(shapes: Shapes, crs: str, declared_in: str) -> Shapes:
    return shapely.transform(shapes, lambda points: to_wgs84(points, crs, declared_in))


def as_wkt(shapes: pd.Series) -> pd.Series:
    """To a tenth of a metre, and blank where there is no shape."""
    text = shapely.to_wkt(shapes.to_numpy(dtype=object), rounding_precision=6)
    return pd.Series(text, index=shapes.index, dtype="str").fillna("")


def across_date_line(shapes: Shapes) -> Shapes:
    """With longitudes that run on beyond 180, where a shape would otherwise reach round the earth."""
    west, _, east, _ = shapely.bounds(shapes).T
    wide = (east - west > 180) & (west >= -180.001) & (east <= 180.001)
    shapes = shapes.copy()
    shapes[wide] = shapely.transform(shapes[wide], lambda points: points + (points[:, :1] < 0) * [360, 0])
    return shapes


def cut_at_date_line(polygons: Shapes) -> Shapes:
    """The reverse, for valid polygons: in two parts, as RFC 7946 asks."""
    west, _, east, _ = shapely.bounds(polygons).T
    polygons = polygons.copy()
    for index in np.flatnonzero((west <= 180) & (east > 180) & (east <= 360)):
        near, far = (polygons[index] & shapely.box(start, -90, start + 180, 90) for start in (0, 180))
        parts = shapely.get_parts([near, shapely.transform(far, lambda points: points - [360, 0])])
        polygons[index] = shapely.multipolygons(parts[shapely.area(parts) > 0])
    return polygons

"""Shapes that straddle longitude 180."""

import numpy as np
import shapely

from ebusdata.geography.wkt import Shapes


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

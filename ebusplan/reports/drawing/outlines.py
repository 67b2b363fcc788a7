"""Shapely geometries as one path, which is what both renderers draw fastest."""

import numpy as np
import shapely

from ebusdata.arrays import Bools, Floats
from ebusplan.reports.drawing.chart import Shapes


def outline(mark: Shapes) -> tuple[Floats, Bools]:
    """All vertices, `(points, 2)`, and which of them start a new stroke. Holes wind against their shells."""
    parts = shapely.get_parts(mark.shapes)
    if mark.filled:
        parts = shapely.get_rings(shapely.normalize(parts))
    points, part = shapely.get_coordinates(parts, return_index=True)
    return points, np.diff(part, prepend=-1) != 0

"""Linear referencing: positions along lines on the plane. A line is `(points, 2)` in km.

`place_in_order` is a monotone alignment by dynamic programming, as in dynamic time warping. It minimises
the points' total distance from the line, plus any steps backwards within a segment, and its positions
never decrease.
"""

import numpy as np

from ebusdata.arrays import Floats


def measures(line: Floats) -> Floats:
    """The km along a line of each of its points."""
    return np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]


def point_at(line: Floats, km: Floats) -> Floats:
    along = measures(line)
    return np.column_stack([np.interp(km, along, axis) for axis in line.T])


def between(line: Floats, start: float, end: float) -> Floats:
    along = measures(line)
    return point_at(line, np.r_[start, along[(start < along) & (along < end)], end])


def project(points: Floats, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The share of each segment at which it comes nearest to its point, and the km between them there."""
    step, offset = end - start, points - start
    share = ((offset * step).sum(axis=-1) / np.maximum((step * step).sum(axis=-1), 1e-18)).clip(0, 1)
    aside = offset - share[..., None] * step
    return share, np.hypot(aside[..., 0], aside[..., 1])


def place_in_order(points: Floats, line: Floats, along: Floats) -> tuple[Floats, Floats]:
    """Where a line passes points that it visits in order, in the measures `along` it, and how far off it is.

    The nearest place will not do: a loop, or a road driven out and back, passes a stop more than once.
    """
    share, off = project(points[:, None], line[:-1], line[1:])
    position = along[:-1] + share * np.diff(along)
    total = off.copy()
    segments = np.arange(len(line) - 1)
    came_from = np.zeros(off.shape, dtype=int)
    for point in range(1, len(points)):
        before = total[point - 1]
        earlier = np.r_[np.inf, np.minimum.accumulate(before)[:-1]]
        best_at = np.maximum.accumulate(np.where(before < earlier, segments, 0))
        staying = before + np.maximum(position[point - 1] - position[point], 0)
        came_from[point] = np.where(staying < earlier, segments, np.r_[0, best_at[:-1]])
        total[point] += np.minimum(staying, earlier)
    # On a tie the last point takes the later pass, so that a loop is driven in full.
    chosen = [int((total[-1] - 1e-9 * segments).argmin())]
    for point in range(len(points) - 1, 0, -1):
        chosen.append(came_from[point, chosen[-1]])
    cells = np.arange(len(points)), chosen[::-1]
    return np.maximum.accumulate(position[cells]), off[cells]

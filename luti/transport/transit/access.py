"""Where in each zone people start their walk to the bus.

A zone's centre stands badly for its people: a trunk route past the centre would take them all from the feeder
at their door. So people are spread evenly over the zone's outline, or a disc if it has none, and those near
a stop are grouped into access points by recursive bisection, as in a k-d tree.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from ebusdata.arrays import Floats, Ints
from luti.transport.zone_geometry import ZoneGeometry


@dataclass(frozen=True)
class AccessParameters:
    """How finely zones are divided. Finding itineraries takes time in the square of all access points."""

    area_km2: float = 0.5
    """Largest area for which one point stands, within the limits below; above 0."""
    max_per_zone: int = 16
    """Most points in a zone; 1 or more."""
    max_added: int = 1000
    """About the most points in the city beyond one a zone; above 0."""
    samples: int = 256
    """Evenly spread places tried in a zone; several times `max_per_zone`."""


ACCESS = AccessParameters()
PLASTIC = 1.324717957244746
"""Multiples of its inverse powers fill a square evenly: an additive recurrence of low discrepancy."""


class AccessPoints(NamedTuple):
    """Those of zone `z` start at `start[z]`. People beyond a walk from every stop have none."""

    start: Ints
    km: Floats
    """`(points, 2)`."""
    share: Floats
    """Of the zone's people and jobs."""
    radius_km: Floats


def access_points(geometry: ZoneGeometry, stops: Floats, reach_km: float) -> AccessPoints:
    """`stops` is `(stops, 2)`, in km."""
    area, tree = np.pi * geometry.radius_km**2, KDTree(stops)
    near, shares = [], np.empty(len(area))
    for zone, centre in enumerate(geometry.centres):
        if area[zone] > ACCESS.area_km2 * (1 + 1e-9):
            places, reach = _spread(geometry.outlines[zone], centre, geometry.radius_km[zone]), reach_km
        else:
            places, reach = centre[None], reach_km + geometry.radius_km[zone]
        is_near = tree.query(places)[0] <= reach
        near.append(places[is_near])
        shares[zone] = is_near.mean()
    served = shares * area
    each = max(ACCESS.area_km2, served.sum() / ACCESS.max_added)
    most = np.array([min(len(places), ACCESS.max_per_zone) for places in near])
    counts = np.minimum(np.ceil(served / each), most).astype(np.int64)
    groups = [group for places, count in zip(near, counts, strict=True) for group in _bisect(places, count)]
    zone_of = np.repeat(np.arange(len(area)), counts)
    of_near = np.array([len(group) / len(near[zone]) for group, zone in zip(groups, zone_of, strict=True)])
    share = of_near * shares[zone_of]
    return AccessPoints(
        start=np.r_[0, counts.cumsum()],
        km=np.array([group.mean(axis=0) for group in groups]).reshape(-1, 2),
        share=share,
        radius_km=np.sqrt(share * area[zone_of] / np.pi),
    )


def _spread(outline: shapely.Geometry | None, centre: Floats, radius: float) -> Floats:
    """`(places, 2)`, evenly over the outline. One too thin to hit often counts as a disc."""
    square = (0.5 + np.arange(ACCESS.samples)[:, None] / [PLASTIC, PLASTIC**2]) % 1
    if outline is not None and outline.area > 0:
        low, high = np.reshape(outline.bounds, (2, 2))
        places = low + square * (high - low)
        if (inside := shapely.contains_xy(outline, *places.T)).sum() >= ACCESS.max_per_zone:
            return places[inside]
    offsets = 2 * square - 1
    return centre + radius * offsets[np.hypot(*offsets.T) <= 1]


def _bisect(places: Floats, count: int) -> list[Floats]:
    """`count` compact groups of about equal size."""
    if count <= 1:
        return [places] * count
    places = places[np.argsort(places[:, places.var(axis=0).argmax()], kind="stable")]
    cut = len(places) * (count // 2) // count
    return _bisect(places[:cut], count // 2) + _bisect(places[cut:], count - count // 2)

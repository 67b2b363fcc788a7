"""A feed's shapes, and where along one a trip's stops lie.

Stops are aligned in order, with the shape or against it. Where neither fits, the bus turns back on the
shape or starts a loop elsewhere, and Viterbi's algorithm finds the shortest drive along the shape, in either
direction, that passes the stops in order. Lines are `(points, 2)` in km.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.geography.earth import degrees_of, refuse_non_degrees
from ebusdata.geography.polylines import between, measures, place_in_order, point_at, project
from ebusdata.importing.gtfs.feed import Feed, place_columns
from ebusdata.importing.gtfs.parameters import GEOMETRY
from ebusdata.importing.notes import listed
from ebusdata.tables import Id, Whole


@dataclass(frozen=True, eq=False)
class Shape:
    degrees: Floats
    """`(points, 2)` longitude and latitude."""
    rows: Ints
    """Of shapes.txt, for messages."""


def read_shapes(feed: Feed, wanted: set[str]) -> dict[str, Shape]:
    if wanted <= {""}:
        return {}
    latitude, longitude = place_columns("shape_pt")
    points = feed.table("shapes", [Id("shape_id"), Whole("shape_pt_sequence"), longitude, latitude])
    points = points.rename(columns={"shape_pt_lon": "x_coord", "shape_pt_lat": "y_coord"})
    points = points[points["shape_id"].isin(wanted)].sort_values("shape_pt_sequence", kind="stable")
    placed = are_places(degrees_of(points))
    if 2 * placed.sum() < len(points):
        refuse_non_degrees(points)
    if len(lost := points["shape_id"][~placed]):
        names = (f"shape {shape_id} (row {row})" for row, shape_id in lost.items())
        feed.note(
            f"Points of shapes.txt that are blank, 0, 0 or not in degrees are left out: {listed(names)}."
        )
    points = points[placed]
    degrees, rows = degrees_of(points), points.index.to_numpy()
    return {
        str(shape_id): Shape(degrees[own], rows[own])
        for shape_id, own in points.groupby("shape_id").indices.items()
        if np.ptp(degrees[own], axis=0).any()
    }


def are_places(degrees: Floats) -> Bools:
    """Exporters write 0, 0 for a place that they do not know."""
    lon, lat = np.abs(degrees).T
    return (lon <= 180) & (lat <= 90) & (lon + lat > 0)


def fit_shape(stops: Floats, shape: Floats) -> tuple[Floats, Floats] | None:
    """The line driven, and each stop's km along it, or NaN if it is off it. None for a wrong shape."""
    drawn = shapely.simplify(shapely.linestrings(shape), GEOMETRY.wrong_shape_km / 100)
    shape, placed = shapely.get_coordinates(drawn), np.flatnonzero(~np.isnan(stops[:, 0]))
    offset = shapely.distance(shapely.points(stops[placed]), drawn)
    near, offset = placed[offset < GEOMETRY.on_shape_km], offset[offset < GEOMETRY.on_shape_km]
    if len(near) < max(2, GEOMETRY.least_on_shape * len(stops)) or offset.mean() > GEOMETRY.wrong_shape_km:
        return None
    line, (km, missed) = shape, _in_order(stops[near], shape)
    if missed.sum() > offset.sum() + GEOMETRY.wrong_shape_km:
        km_against, missed_against = _in_order(stops[near], shape[::-1])
        if missed_against.sum() < missed.sum():
            line, km, missed = shape[::-1], km_against, missed_against
    passed = missed < GEOMETRY.on_shape_km
    partial = len(near) < GEOMETRY.in_order_share * len(placed)
    if passed.mean() < GEOMETRY.in_order_share:
        (line, km), passed = _either_way(stops[near], shape), np.ones_like(passed)
    if partial and passed.any():
        # Another route's shape may share some of the stops, and take its own way between them.
        first, last = near[passed][[0, -1]]
        straight = measures(stops[placed[(first <= placed) & (placed <= last)]])[-1]
        if np.ptp(km[passed]) > GEOMETRY.winding_ratio * straight + GEOMETRY.spike_km:
            return None
    stop_km = np.full(len(stops), np.nan)
    stop_km[near[passed]] = km[passed]
    return (line, stop_km) if passed.any() and np.ptp(km[passed]) > 0 else None


def listed_twice(stops: Floats, shape: Floats) -> range:
    """A run of stops that is repeated at once, although the shape does not lead back to its start."""
    seen: dict[tuple[float, ...], int] = {}
    for again, place in enumerate(map(tuple, stops.tolist())):
        first, seen[place] = seen.get(place, again), again
        run = stops[first:again]
        if len(run) > 2 and np.array_equal(run, stops[again : again + len(run)]):
            km, missed = _in_order(run, shape)
            onward = between(shape, km[-1], measures(shape)[-1])
            back = shapely.distance(shapely.points(run[0]), shapely.linestrings(onward))
            if missed.max() < GEOMETRY.on_shape_km < back:
                return range(first, again) if first else range(again, again + len(run))
            break
    return range(0)


def _in_order(stops: Floats, line: Floats) -> tuple[Floats, Floats]:
    km, _ = place_in_order(stops, line, measures(line))
    return km, np.linalg.norm(point_at(line, km) - stops, axis=1)


def _either_way(stops: Floats, shape: Floats) -> tuple[Floats, Floats]:
    closed = np.linalg.norm(shape[0] - shape[-1]) < GEOMETRY.on_shape_km
    shape = np.vstack([shape, shape[:1]]) if closed else shape
    along = measures(shape)
    share, offset = project(stops[:, None], shape[:-1], shape[1:])
    beside = np.pad(offset, ((0, 0), (1, 1)), constant_values=np.inf)
    is_pass = (offset <= beside[:, :-2]) & (offset <= beside[:, 2:])
    is_pass &= offset <= np.maximum(offset.min(axis=1, keepdims=True), GEOMETRY.on_shape_km)
    position, laps = along[:-1] + share * np.diff(along), along[-1] * np.array([-1, 0, 1] if closed else [0])

    # For each pass of the latest stop: the least cost, and the signed steps that lead there.
    cost = GEOMETRY.offset_cost * offset[0, is_pass[0]]
    paths = [[km] for km in position[0, is_pass[0]]]
    for before, stop in pairwise(range(len(stops))):
        here, there = position[before, is_pass[before]], position[stop, is_pass[stop]]
        steps = there[:, None, None] - here[:, None] + laps
        total = (cost[:, None] + np.maximum(steps, -GEOMETRY.backward_cost * steps)).reshape(len(there), -1)
        came, lap = np.divmod(total.argmin(axis=1), len(laps))
        paths = [[*paths[came[k]], steps[k, came[k], lap[k]]] for k in range(len(there))]
        cost = total.min(axis=1) + GEOMETRY.offset_cost * offset[stop, is_pass[stop]]
    path = np.array(paths[cost.argmin()])

    unrolled = np.vstack([shape] * 3) if closed else shape
    starts = path.cumsum()[:-1] % along[-1] + along[-1] if closed else path.cumsum()[:-1]
    legs = [
        between(unrolled, *sorted((start, start + step)))[:: -1 if step < 0 else 1]
        for start, step in zip(starts, path[1:], strict=True)
    ]
    return np.vstack(legs), np.r_[0, np.abs(path[1:]).cumsum()]

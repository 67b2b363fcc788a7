"""The stop patterns of a day's trips, each with the way that it drives."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats, Ints
from ebusdata.geography.earth import XY, Plane, degrees_of, middle_of
from ebusdata.geography.polylines import measures
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.gtfs.reconciling import reconcile, remote_stops
from ebusdata.importing.gtfs.shapes import Shape, are_places, listed_twice, read_shapes
from ebusdata.importing.notes import Note, listed

MOVED = "Stops whose place in stops.txt contradicts the shape and the times are moved onto the shape"
LEFT_OUT = "Stops whose place in stops.txt no bus could reach in the time given are left out"
REMOTE = "Stops far from their neighbours are kept where the times allow it, but check them in stops.txt"
SPIKES = "Points of shapes.txt that contradict the stops and the times are left out"
REPEATED = "Runs of stops that stop_times.txt lists twice, and the shape passes once, count once"
IGNORED = "Shapes that do not pass the stops of a trip are ignored for it"
INCOMPLETE = "Where a shape misses stops that the times bear out, the route goes from stop to stop"


@dataclass(frozen=True, eq=False)
class StopPattern:
    stops: pd.DataFrame
    """`stop_id,stop_name,x_coord,y_coord,seconds,public,km`. Times are those of one trip, and may be blank.
    Riders get on or off only at `public` stops. `km` is along the shape, or else in straight lines."""
    shape: Floats | None
    """`(points, 2)` longitude and latitude, from the first stop to the last."""
    straight_km: float
    repairs: tuple[tuple[str, str], ...]
    """What was done about contradictions, and to which stop or shape."""

    @property
    def km(self) -> float:
        return self.straight_km if self.shape is None else float(self.stops["km"].iloc[-1])

    @property
    def public_stops(self) -> pd.DataFrame:
        return self.stops[self.stops["public"]]

    def length_ratio(self, other: "StopPattern") -> float:
        """Its length over the other's. One along a shape is never compared with one in straight lines."""
        shaped = self.shape is not None and other.shape is not None
        own, theirs = (self.km, other.km) if shaped else (self.straight_km, other.straight_km)
        return own / theirs if own and theirs else 1.0


class StopPatterns:
    """The pattern of each trip. Each is worked out when first asked for, as most of a feed may be unused."""

    def __init__(self, feed: Feed, trips: pd.DataFrame, calls: pd.DataFrame, stops: pd.DataFrame) -> None:
        self._feed, self._shape_ids, self._calls = feed, trips["shape_id"], calls
        self._stops, self._known = stops, dict[int, StopPattern]()
        self._stop_row = pd.Index(stops["stop_id"]).get_indexer(calls["stop_id"])

    def with_calls(self, calls: pd.DataFrame) -> "StopPatterns":
        other = StopPatterns(self._feed, self._shape_ids.to_frame(), calls, self._stops)
        other.shapes = self.shapes
        return other

    @cached_property
    def shapes(self) -> dict[str, Shape]:
        return read_shapes(self._feed, set(self._shape_ids))

    def __getitem__(self, trip: int) -> StopPattern:
        if trip not in self._known:
            self._known[trip] = self._reconciled(trip)
        return self._known[trip]

    def _reconciled(self, trip: int) -> StopPattern:
        own = np.arange(*self._calls["trip"].to_numpy().searchsorted([trip, trip + 1]))
        own = own[self._stop_row[own] >= 0]
        shape_id = self._shape_ids[trip]
        if (shape := self.shapes.get(shape_id)) is None or len(set(self._stop_row[own])) + 2 >= len(own):
            return self._of_calls(own, shape_id)
        plane = Plane(middle_of(shape.degrees))
        places = degrees_of(self._stops.iloc[self._stop_row[own]])
        twice = listed_twice(plane.to_km(places), plane.to_km(shape.degrees))
        pattern = self._of_calls(np.delete(own, list(twice)), shape_id)
        repeats = [(REPEATED, f"from row {row}") for row in self._calls.index[own[list(twice[:1])]]]
        return replace(pattern, repairs=(*pattern.repairs, *repeats))

    def _of_calls(self, own: Ints, shape_id: str) -> StopPattern:
        calls, stops = self._calls.iloc[own], self._stops.iloc[self._stop_row[own]]
        degrees = degrees_of(stops)
        unknown = ~are_places(degrees)
        degrees[unknown] = 0
        plane = Plane(middle_of(degrees[~unknown]) if not unknown.all() else np.zeros(2))
        shape = self.shapes.get(shape_id)
        drawn = None if shape is None else plane.to_km(shape.degrees)
        seconds = np.r_[calls["departure"].to_numpy()[:-1], calls["arrival"].to_numpy()[-1:]]
        way = reconcile(np.where(unknown[:, None], np.nan, plane.to_km(degrees)), seconds, drawn)

        repair = LEFT_OUT if way.line is None else MOVED
        repairs = [(repair, f"{stop} (row {row})") for row, stop in stops["stop_id"][way.misplaced].items()]
        if shape is not None and drawn is not None:
            rows = (shape.rows[np.linalg.norm(drawn - tip, axis=1).argmin()] for tip in way.spikes)
            repairs += [(SPIKES, f"shape {shape_id} (row {row})") for row in rows]
            repairs += [(INCOMPLETE, f"shape {shape_id}")] * way.leaves_shape
            repairs += [(IGNORED, f"shape {shape_id}")] * (way.line is None)
        degrees[way.misplaced] = plane.to_degrees(way.stops[way.misplaced]).round(7)
        columns = {
            "stop_id": stops["stop_id"].array,
            "stop_name": stops["stop_name"].array,
            **dict(zip(XY, degrees.T, strict=True)),
            "seconds": seconds,
            "public": calls["public"].to_numpy(),
            "km": way.km,
        }
        kept = ~np.isnan(way.km)
        if way.line is None:
            remote = stops["stop_id"][kept].iloc[remote_stops(way.stops[kept])]
            repairs += [(REMOTE, f"{stop} (row {row})") for row, stop in remote.items()]
        line = None if way.line is None else plane.to_degrees(way.line)
        return StopPattern(pd.DataFrame(columns)[kept], line, measures(way.stops[kept])[-1], tuple(repairs))


def note_repairs(patterns: Iterable[StopPattern], note: Note) -> None:
    subjects: dict[str, dict[str, None]] = {}
    for pattern in patterns:
        for repair, subject in pattern.repairs:
            subjects.setdefault(repair, {})[subject] = None
    for repair, names in subjects.items():
        note(f"{repair}: {listed(names, 20)}.")

"""A good feed is damaged at random, as real ones are. The same service must come out."""

import io
import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from ebusdata.city.lines import route_km

STEPS = [(1, 0), (-1, 0), (0, 1), (0, -1)]
SECONDS = ["arrival_time", "departure_time"]


def walk(rng, length):
    """Along the streets, never twice through a junction, and ending away from its start."""
    while True:
        way = [tuple(rng.integers(5, size=2).tolist())]
        for dx, dy in rng.choice(STEPS, 60).tolist():
            x, y = way[-1][0] + dx, way[-1][1] + dy
            if 0 <= min(x, y) <= max(x, y) <= 4 and (x, y) not in way and len(way) <= length:
                way.append((x, y))
        if len(way) > length and math.dist(way[0], way[-1]) >= 2:
            return way


class GoodFeed:
    """Line A runs out and back with a short turn, and B is a loop. Stops are a km and three minutes apart."""

    def __init__(self, town, rng, shapes):
        out, loop = walk(rng, 6), [(1, 1), (2, 1), (3, 1), (3, 2), (2, 2), (1, 2), (1, 1)]
        ways = [("A", 0, out, 4), ("A", 1, out[::-1], 4), ("A", 0, out[:4], 2), ("B", 0, loop, 3)]
        self.town, self.rng, self.out = town, rng, out
        self.expected = sorted((route, len(way) - 1, 3 * len(way) - 3, n) for route, _, way, n in ways)
        shape_of = {}
        for number, (route, direction, way, count) in enumerate(ways):
            halves = [(a, np.mean([a, b], axis=0)) for a, b in pairwise(way)]
            drawn = [*(point for half in halves for point in half), way[-1]] * shapes
            starts = 420 + 7 * number + 60 * np.arange(count)
            ids = [
                town.trip(route, way, start, direction=direction, step=3, shape=drawn * (k == 0))
                for k, start in enumerate(starts.tolist())
            ]
            shape_of |= dict.fromkeys(ids, ids[0] * shapes)
        for name, text in town.feed.items():
            setattr(self, name, pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False))
        self.trips["shape_id"] = self.trips["trip_id"].map(shape_of)
        self.stop_times = self.stop_times.assign(pickup_type="0", drop_off_type="0")

    def pick(self, values):
        return list(values)[self.rng.integers(len(values))]

    def far_from(self, lon, lat):
        """12 to 60 km away."""
        angle, km = self.rng.uniform(0, 2 * math.pi), self.rng.uniform(12, 60)
        return [str(float(lon) + km * math.cos(angle) / 78), str(float(lat) + km * math.sin(angle) / 111)]

    def copy_trips(self, trips, calls=(), **changes):
        own = self.stop_times[self.stop_times["trip_id"].isin(trips["trip_id"])].assign(**dict(calls))
        self.stop_times = pd.concat([self.stop_times, own.assign(trip_id=own["trip_id"] + "x")])
        self.trips = pd.concat([self.trips, trips.assign(trip_id=trips["trip_id"] + "x", **changes)])

    def load(self):
        for name in self.town.feed:
            rows = getattr(self, name)
            self.town.feed[name] = rows.sample(frac=1, random_state=self.rng).to_csv(index=False)
        return self.town.load()


def earlier(calls):
    return calls["departure_time"].str.replace(r"^\d\d", "04", regex=True)


def repeated_trips(feed):
    feed.copy_trips(feed.trips.sample(5, random_state=feed.rng))
    return "count once"


def a_second_calendar(feed):
    again = feed.calendar.assign(service_id="again", end_date=feed.pick(["20240101", "20240331", "20241231"]))
    feed.calendar = pd.concat([feed.calendar, again])
    feed.copy_trips(feed.trips, service_id="again")
    return "usual weekday"


def overlapping_headways(feed):
    feed.trips = feed.trips[~feed.trips["trip_id"].isin(["t2", "t3", "t4"])]
    spans = [
        ["07:00:00", feed.pick(["09:30:00", "11:00:00"])],
        [feed.pick(["07:00:00", "09:00:00"]), "11:00:00"],
    ]
    rows = pd.DataFrame(spans, columns=["start_time", "end_time"])
    feed.town.feed["frequencies"], feed.frequencies = "", rows.assign(trip_id="t1", headway_secs=3600)
    return "overlap in frequencies.txt"


def empty_runs(feed):
    calls = {"pickup_type": "1", "drop_off_type": feed.pick("01"), **dict.fromkeys(SECONDS, earlier)}
    feed.copy_trips(feed.trips.sample(3, random_state=feed.rng), calls)
    return "nobody may board"


def service_on_demand(feed):
    kind, pickup = feed.pick([("715", "0"), ("3", "2")])
    feed.routes = pd.concat([feed.routes, pd.DataFrame({"route_id": ["T"], "route_type": kind})])
    feed.copy_trips(feed.trips.sample(3, random_state=feed.rng), {"pickup_type": pickup}, route_id="T")
    return "on demand"


def careless_directions(feed):
    feed.trips["direction_id"] = feed.rng.choice(
        feed.pick([["0"], ["1"], [""], ["0", "1", ""]]), len(feed.trips)
    )
    return "order of"


def one_block_for_all(feed):
    feed.trips["block_id"] = "1"
    return "overlap in time"


def a_misplaced_stop(feed):
    # Without a shape, nothing shows how far a terminal lay, or which corner a stop was on.
    straight = [
        b for a, b, c in zip(feed.out, feed.out[1:], feed.out[2:], strict=False) if math.dist(a, c) == 2
    ]
    choices = (
        feed.out
        if len(feed.shapes)
        else [
            stop for stop in straight if stop != feed.out[3] and not (1 <= stop[0] <= 3 and 1 <= stop[1] <= 2)
        ]
    )
    if not choices:
        return "departures"
    stop = "s{}/{}".format(*feed.pick(choices))
    row = feed.stops["stop_id"] == stop, ["stop_lon", "stop_lat"]
    lon, lat = feed.stops.loc[row].iloc[0]
    feed.stops.loc[row] = feed.pick([feed.far_from(lon, lat), ["0", "0"], [lon[1:], lat], [lon, f"-{lat}"]])
    return f"{stop} (row"


def impossible_times(feed):
    trip = feed.pick(feed.trips["trip_id"])
    own = feed.stop_times.index[feed.stop_times["trip_id"] == trip]
    start = feed.stop_times.loc[own[0], "departure_time"]
    rushed = [f"{start[:6]}{5 * k:02}" for k in range(len(own))]
    endless = [*feed.stop_times.loc[own[:-1], "departure_time"], "23:00:00"]
    feed.stop_times.loc[own, SECONDS] = np.array([feed.pick([rushed, endless])] * 2).T
    return f"{trip} of route"


def a_spike(feed):
    row = feed.pick(feed.shapes.index), ["shape_pt_lon", "shape_pt_lat"]
    feed.shapes.loc[row] = feed.pick([feed.far_from(*feed.shapes.loc[row]), ["0", "0"], ["", ""]])
    return f"shape {feed.shapes.loc[row[0], 'shape_id']}"


def a_partial_shape(feed):
    shape, cut = feed.pick(feed.shapes["shape_id"].unique()), feed.rng.integers(2, 5)
    own = feed.shapes.index[feed.shapes["shape_id"] == shape]
    feed.shapes = feed.shapes.drop(feed.pick([own[:cut], own[-cut:]]))
    return f"shape {shape}"


def one_shape_for_a_line(feed):
    feed.trips.loc[feed.trips["route_id"] == "A", "shape_id"] = feed.pick(["t1", "t5"])
    return "departures"


def swapped_shapes(feed):
    feed.trips["shape_id"] = feed.trips["route_id"].map({"A": "t11", "B": feed.pick(["t1", "absent"])})
    return "departures"


BLIND_TO_SHAPES = [
    repeated_trips,
    a_second_calendar,
    overlapping_headways,
    empty_runs,
    service_on_demand,
    one_block_for_all,
]
EITHER_WAY = [careless_directions, a_misplaced_stop, impossible_times]
WITH_SHAPES = [a_spike, a_partial_shape, one_shape_for_a_line, swapped_shapes]
CASES = [
    *((damage, 0) for damage in BLIND_TO_SHAPES + EITHER_WAY),
    *((damage, 1) for damage in EITHER_WAY + WITH_SHAPES),
]


@pytest.mark.parametrize(("damage", "shapes"), CASES)
def test_the_service_survives_and_a_note_tells(town, damage, shapes):
    rng = np.random.default_rng([shapes, *damage.__name__.encode()])
    feed = GoodFeed(town, rng, shapes)
    words = damage(feed)
    city = feed.load()
    found = zip(
        city.routes["feed_route_id"],
        route_km(city).round(1),
        city.routes["scheduled_minutes"].round(1),
        city.today.frequency.sum(axis=1),
        strict=True,
    )
    # A spike at the end of a shape leaves a stub beside the terminal.
    assert sorted(found) == [
        (route, pytest.approx(km, abs=0.15), *rest) for route, km, *rest in feed.expected
    ]
    assert sorted(city.lines["line_id"].value_counts()) == [1, 1, 2]
    assert words in " ".join(city.assumptions)

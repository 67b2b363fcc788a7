"""A small town whose timetables can be worked out by hand."""

import zipfile

import pandas as pd

import ebusplan

STOPS = {"hub": (0, 0), "mill": (3, 0), "ferry": (6, 0), "quay": (6, 0.35), "park": (0, 6), "zoo": (0, -6)}
"""km east and north."""
OUT, BACK = ("hub", "mill", "ferry"), ("ferry", "mill", "hub")


def shuttle(block, start, trips, rest=6, out=OUT, back=BACK, route="R"):
    """Each trip takes 24 minutes."""
    return [(block, route, n % 2, start + (24 + rest) * n, (out, back)[n % 2]) for n in range(trips)]


def write_feed(folder, trips, /, **changed):
    """`trips` are block, route, direction, start and stops. `changed` maps a table to a function of it."""
    ids = [f"t{number}" for number in range(len(trips))]
    calls = [
        (trip_id, f"{minute // 60:02}:{minute % 60:02}:00", stop, order)
        for trip_id, (*_, start, stops) in zip(ids, trips, strict=True)
        for order, stop in enumerate(stops)
        for minute in [start + round(24 * (order / (len(stops) - 1)) ** 1.3)]
    ]
    calls = pd.DataFrame(calls, columns=["trip_id", "arrival_time", "stop_id", "stop_sequence"])
    listed = pd.DataFrame([trip[:3] for trip in trips], columns=["block_id", "route_id", "direction_id"])
    headsigns = [f"To the {trip[-1][-1]}" for trip in trips]
    days = dict.fromkeys(["monday", "tuesday", "wednesday", "thursday", "friday"], 1)
    tables = {
        "agency": [
            {"agency_name": "Harbour Buses", "agency_url": "https://example.org"}
            | {"agency_timezone": "Africa/Nairobi"}
        ],
        "calendar": [
            {"service_id": "week", **days, "saturday": 0, "sunday": 0}
            | {"start_date": 20260105, "end_date": 20260130}
        ],
        "stops": [
            {
                "stop_id": stop,
                "stop_name": f"The {stop}",
                "stop_lon": 37 + x / 111.3,
                "stop_lat": y / 110.6,
            }
            for stop, (x, y) in STOPS.items()
        ],
        "routes": [
            {"route_id": route, "route_short_name": f"No. {route}", "route_type": 3}
            for route in listed["route_id"].unique()
        ],
        "shapes": [],
        "trips": listed.assign(trip_id=ids, service_id="week", trip_headsign=headsigns),
        "stop_times": calls.assign(departure_time=calls["arrival_time"]),
    }
    with zipfile.ZipFile(path := folder / "feed.zip", "w") as archive:
        for name, table in tables.items():
            if len(rows := changed.get(name, pd.DataFrame)(pd.DataFrame(table))):
                archive.writestr(f"{name}.txt", rows.to_csv(index=False))
    return path


def imported(feed, **options):
    """With a road along the shuttle's way, and a zone at each end."""
    texts = {
        "nodes": "node_id,x_coord,y_coord\n1,37,0\n2,37.02695,0\n3,37.05391,0",
        "links": "link_id,from_node_id,to_node_id,directed,length,free_speed\n1,1,2,0,3,40\n2,2,3,0,3,40",
        "zones": "zone_id,lon,lat,population,jobs,area_km2\nW,37,0,9000,3000,1\nE,37.0539,0,3000,4000,1",
    }
    for name, text in texts.items():
        (feed.parent / f"{name}.csv").write_text(text)
    return ebusplan.import_city(gtfs=feed, **{name: feed.parent / f"{name}.csv" for name in texts}, **options)

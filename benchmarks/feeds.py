"""An imported day's bus-km and bus-hours, against the feed's own.

The feed's are counted row by row with the standard library, and share no code with the import. A trip's km
are those of `shape_dist_traveled`, or else of its whole shape, or else of straight lines between its stops.
"""

import csv
import datetime
import io
import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

import ebusplan

Row = dict[str, str]


def read(feed: Path, name: str) -> list[Row]:
    with zipfile.ZipFile(feed) as archive:
        members = [member for member in archive.namelist() if member.split("/")[-1] == f"{name}.txt"]
        text = archive.read(members[0]).decode("utf-8-sig", "replace") if members else ""
    return list(csv.DictReader(io.StringIO(text)))


def grouped(rows: list[Row], key: str, order: str) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: int(row[order])):
        groups[row[key]].append(row)
    return groups


def length_km(rows: list[Row], prefix: str) -> float:
    points = [
        (math.radians(float(r[f"{prefix}_lon"])), math.radians(float(r[f"{prefix}_lat"]))) for r in rows
    ]
    return sum(6371 * math.hypot((u - x) * math.cos(y), v - y) for (x, y), (u, v) in pairwise(points))


def hours(time: str) -> float:
    return sum(int(part) / 60**place for place, part in enumerate(time.split(":")))


def feed_totals(feed: Path, date: str, route_ids: Collection[str]) -> tuple[float, float]:
    """The km and hours of these routes on a day, YYYYMMDD."""
    weekday = datetime.datetime.strptime(date, "%Y%m%d").strftime("%A").lower()
    running = {
        row["service_id"]: row[weekday] == "1" and row["start_date"] <= date <= row["end_date"]
        for row in read(feed, "calendar")
    }
    for row in read(feed, "calendar_dates"):
        if row["date"] == date:
            running[row["service_id"]] = row["exception_type"] == "1"
    runs: dict[str, int] = defaultdict(int)
    for row in read(feed, "frequencies"):
        seconds = round(3600 * (hours(row["end_time"]) - hours(row["start_time"])))
        runs[row["trip_id"]] += math.ceil(seconds / int(row["headway_secs"]))
    stops = {row["stop_id"]: row for row in read(feed, "stops")}
    points = grouped(read(feed, "shapes"), "shape_id", "shape_pt_sequence")
    shapes = {name: length_km(rows, "shape_pt") for name, rows in points.items()}
    calls, km, time = grouped(read(feed, "stop_times"), "trip_id", "stop_sequence"), 0.0, 0.0
    for trip in read(feed, "trips"):
        own, shape = calls[trip["trip_id"]], trip.get("shape_id", "")
        if not own or trip["route_id"] not in route_ids or not running.get(trip["service_id"]):
            continue
        length = shapes.get(shape) or length_km([stops[call["stop_id"]] for call in own], "stop")
        marks = [row.get("shape_dist_traveled") for row in (own[0], own[-1], *points[shape][-1:])]
        if len(marks) == 3 and all(marks):
            first, last, whole = (float(mark or 0) for mark in marks)
            length *= (last - first) / whole
        timed, count = [call for call in own if call["departure_time"]], runs.get(trip["trip_id"], 1)
        km += count * length
        time += count * (hours(timed[-1]["arrival_time"]) - hours(timed[0]["departure_time"]))
    return km, time


def city_totals(city: ebusplan.City) -> tuple[float, float]:
    """From the tables that the simulator reads."""
    links = city.route_links.merge(city.links, on="link_id").groupby("route_id")["length"].sum()
    km = links + city.routes.set_index("route_id")["off_map_km"]
    hourly = city.frequencies
    return (
        float(hourly["frequency"] @ hourly["route_id"].map(km)),
        float(hourly["frequency"] @ hourly["scheduled_minutes"] / 60),
    )


def both_totals(city: ebusplan.City, feed: Path) -> tuple[tuple[float, float], tuple[float, float]]:
    """The city's, and the feed's for the same day and routes."""
    date = re.findall(r"service is that of \w+ ([\d-]+)", " ".join(city.assumptions))[0].replace("-", "")
    return city_totals(city), feed_totals(feed, date, set(city.routes["feed_route_id"]))


def main() -> None:
    from cities import DATA, FILES, real_city

    print("| City | Bus-km | The feed's | Bus-hours | The feed's |\n|---|---|---|---|---|")
    for name, files in FILES.items():
        totals = zip(*both_totals(real_city(name), DATA / name / files["gtfs"]), strict=True)
        cells = (f"{ours:,.0f} ({ours / own - 1:+z.1%}) | {own:,.0f}" for ours, own in totals)
        print(f"| {name.title()} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()

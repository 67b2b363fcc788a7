import csv
import datetime as dt
import io
import re
import statistics
import zipfile
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ebusdata.errors import InputError
from ebusdata.importing import archives
from ebusdata.importing.gtfs.day import timetable

EAST, WEST = [(0, 0), (2, 0), (4, 0)], [(4, 0), (2, 0), (0, 0)]
HEADWAYS = "trip_id,start_time,end_time,headway_secs\n"
EXCEPTIONS = "service_id,date,exception_type\n"
FEEDS = [
    "gtfs/atb-nord-2019.zip",
    "gtfs/cairns-2014.zip",
    "gtfs/caltrain-2017.zip",
    "gtfs/official-sample-feed.zip",
    "gtfs/samtrans-2017-nested.zip",
    "gtfs/sao-paulo-frequencies.zip",
    "gtfs/spec-example-blank-lines.zip",
    "gtfs/spec-example-nested.zip",
    "roanoke/gtfs.zip",
]


def rows(result):
    return [tuple(row) for row in result.frequencies.itertuples(index=False)]


class SlowCount:
    """Departures counted row by row with the standard library, sharing nothing with the reader."""

    def __init__(self, path):
        self.tables = {}
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                if "MACOSX" not in name and name.endswith(".txt") and "shapes" not in name:
                    text = io.StringIO(archive.read(name).decode("utf-8-sig", "replace"))
                    self.tables[name.split("/")[-1][:-4]] = list(csv.DictReader(text, skipinitialspace=True))
        first = {}
        for call in (call for call in self.tables["stop_times"] if call["departure_time"]):
            entry = int(call["stop_sequence"]), call["departure_time"]
            first[call["trip_id"]] = min(first.get(call["trip_id"], entry), entry)
        self.calls, self.boarded = {}, set()
        for call in sorted(self.tables["stop_times"], key=lambda call: int(call["stop_sequence"])):
            self.calls.setdefault(call["trip_id"], []).append(call)
        for trip, calls in self.calls.items():
            self.calls[trip] = str([(call["stop_id"], call["departure_time"]) for call in calls])
            if any(call.get("pickup_type") != "1" for call in calls[:-1] or calls):
                self.boarded.add(trip)
        self.starts = {}
        for span in self.tables.get("frequencies", []):
            times = range(
                self.seconds(span["start_time"]), self.seconds(span["end_time"]), int(span["headway_secs"])
            )
            self.starts.setdefault(span["trip_id"], []).extend(times)
        self.starts = {trip: self.starts.get(trip, [self.seconds(time)]) for trip, (_, time) in first.items()}

    @staticmethod
    def seconds(time):
        hours, minutes, seconds = map(int, time.split(":"))
        return 3600 * hours + 60 * minutes + seconds

    def on(self, day):
        stamp = f"{day:%Y%m%d}"
        weekday = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"][
            day.weekday()
        ]
        running = {
            row["service_id"]: row[weekday] == "1" and row["start_date"] <= stamp <= row["end_date"]
            for row in self.tables.get("calendar", [])
        }
        for row in self.tables.get("calendar_dates", []):
            if row["date"] == stamp:
                running[row["service_id"]] = row["exception_type"] == "1"
        buses = {row["route_id"] for row in self.tables["routes"] if row["route_type"] == "3"}
        departures = {
            (trip["route_id"], start, self.calls[trip["trip_id"]])
            for trip in self.tables["trips"]
            if trip["route_id"] in buses
            and running.get(trip["service_id"])
            and trip["trip_id"] in self.boarded
            for start in self.starts.get(trip["trip_id"], [])
        }
        return Counter((route, start // 3600 % 24) for route, start, _ in departures)


@pytest.mark.parametrize("name", FEEDS)
def test_real_feeds_agree_with_an_independent_count(data, name):
    result, slow = timetable(data / name), SlowCount(data / name)
    routes = {row["route_id"] for row in slow.tables["routes"]}
    counts = Counter()
    for route, hour, frequency in rows(result):
        counts[route if route in routes else re.sub(r"(_[01])?(_[2-9]|_\d\d)?$", "", route), hour] += (
            frequency
        )
    assert counts == slow.on(result.date)
    days = [result.date + dt.timedelta(days) for days in range(-14, 15)]
    totals = Counter(slow.on(day).total() for day in days if day.weekday() < 5 and slow.on(day))
    assert counts.total() == pytest.approx(totals.most_common(1)[0][0], rel=0.02)


def test_headways_run_from_the_start_until_before_the_end(town):
    town.feed["frequencies"] = HEADWAYS + f"{town.trip('A', EAST)},06:00:00,09:00:00,600\n"
    town.trip("B", EAST, 9 * 60 + 59)
    assert rows(timetable(town.gtfs())) == [("A", 6, 6), ("A", 7, 6), ("A", 8, 6), ("B", 9, 1)]


def test_times_past_midnight_count_in_the_next_morning(town):
    town.trip("A", EAST, 23 * 60 + 58)
    town.trip("A", EAST, 25 * 60)
    assert rows(timetable(town.gtfs())) == [("A", 1, 1), ("A", 23, 1)]


def test_only_routes_with_two_directions_get_a_suffix(town):
    town.trip("A", EAST, direction=0)
    town.trip("A", WEST, direction=1)
    town.trip("B", WEST, direction=1)
    assert rows(timetable(town.gtfs())) == [("A_0", 7, 1), ("A_1", 7, 1), ("B", 7, 1)]


def test_a_suffix_never_takes_the_id_of_another_route(town):
    town.trip("A", EAST, direction=0)
    town.trip("A", WEST, direction=1)
    town.trip("A_0", EAST)
    assert rows(timetable(town.gtfs())) == [("A_0", 7, 1), ("A__0", 7, 1), ("A__1", 7, 1)]


def test_directions_are_inferred_from_stops_across_the_street(town):
    town.trip("A", EAST)
    town.trip("A", EAST[1:])
    town.trip("A", [(x, 0.02) for x, _ in WEST], 8 * 60)
    for start in (420, 430):
        town.trip("loop", [(0, 0), (2, 0), (2, 2), (0, 0)], start)
    assert rows(timetable(town.gtfs())) == [("A_0", 7, 1), ("A_0_2", 7, 1), ("A_1", 8, 1), ("loop", 7, 2)]


def test_a_blank_direction_follows_those_that_are_given(town):
    town.trip("A", EAST, direction=1)
    town.trip("A", EAST, 8 * 60)
    town.trip("A", WEST, 9 * 60)
    assert rows(timetable(town.gtfs())) == [("A_0", 9, 1), ("A_1", 7, 1), ("A_1", 8, 1)]


def test_rail_is_left_out_and_extended_bus_types_are_kept(town):
    for route, kind in {"bus": 3, "local": 704, "coach": 200, "rail": 2, "metro": 401}.items():
        town.trip(route, EAST, kind=kind)
    result = timetable(town.gtfs())
    assert list(result.frequencies["route_id"]) == ["bus", "coach", "local"]
    assert "2 routes (rail, metro)" in result.notes[0]


@pytest.mark.parametrize("step", [0, -5])
def test_trips_without_duration_still_depart(town, step):
    town.trip("A", EAST, step=step)
    result = timetable(town.gtfs())
    assert rows(result) == [("A", 7, 1)]
    assert "zero or negative duration" in result.notes[-1]


def test_a_usual_weekday_is_chosen_and_named(town):
    town.trip("A", EAST)
    town.trip("A", EAST, 430, service="fair")
    for start in (420, 430, 440):
        town.trip("A", EAST, start, service="match")
    town.feed["calendar_dates"] = EXCEPTIONS + "fair,20240612,1\nmatch,20240615,1\nweek,20240613,2\n"
    result = timetable(town.gtfs())
    assert (result.date, rows(result)) == (dt.date(2024, 1, 1), [("A", 7, 1)])
    assert "Monday 2024-01-01" in result.notes[0]
    assert "2.0 times as many trips" in timetable(town.gtfs(), "2024-06-12").notes[0]
    assert rows(timetable(town.gtfs(), dt.date(2024, 6, 15))) == [("A", 7, 3)]
    for date in ("2024-06-13", "2030-01-01", "13/06/2024", "2024-02-30"):
        with pytest.raises(InputError, match="Try --date 2024-01-01"):
            timetable(town.gtfs(), date)


DAYS = st.dates(dt.date(2024, 1, 1), dt.date(2024, 1, 21))
SERVICES = st.sampled_from("abc")


@settings(max_examples=15)
@given(
    weeks=st.dictionaries(
        SERVICES, st.tuples(st.lists(st.sampled_from("01"), min_size=7, max_size=7), DAYS, DAYS)
    ),
    exceptions=st.dictionaries(st.tuples(SERVICES, DAYS), st.sampled_from("12"), max_size=8),
    trips=st.lists(st.tuples(SERVICES, st.integers(0, 1700), st.integers(0, 3000)), min_size=1, max_size=6),
)
def test_any_calendar_agrees_with_an_independent_count(new_town, weeks, exceptions, trips):
    town = new_town()
    town.feed["calendar"] += "".join(
        f"{service},{','.join(flags)},{start:%Y%m%d},{end:%Y%m%d}\n"
        for service, (flags, start, end) in weeks.items()
    )
    town.feed["calendar_dates"] = EXCEPTIONS + "".join(
        f"{s},{d:%Y%m%d},{k}\n" for (s, d), k in exceptions.items()
    )
    town.feed["frequencies"] = HEADWAYS
    for step, (service, start, headway) in enumerate(trips, 5):
        trip = town.trip("A", EAST, start, service=service, step=step)
        if headway > 1000:
            town.feed["frequencies"] += f"{trip},22:10:00,25:00:00,{headway}\n"
    slow = SlowCount(town.gtfs())
    served = [day for day in (dt.date(2024, 1, day) for day in range(1, 22)) if slow.on(day)]
    if not served:
        with pytest.raises(InputError, match="no bus runs on any day"):
            timetable(town.gtfs())
        return
    result = timetable(town.gtfs())
    totals = {day: slow.on(day).total() for day in [day for day in served if day.weekday() < 5] or served}
    full = [total for total in totals.values() if total >= 0.4 * statistics.median(totals.values())]
    assert result.date == min(day for day, total in totals.items() if total == statistics.median_high(full))
    assert {(route, hour): count for route, hour, count in rows(result)} == slow.on(result.date)


@pytest.mark.parametrize(("prefix", "encoding"), [("a/b/", "utf-8-sig"), ("a\\", "utf-16"), ("", "cp1252")])
def test_feeds_may_be_nested_unpacked_or_in_other_encodings(town, prefix, encoding):
    town.trip("Línea 1", EAST)
    town.feed["frequencies"] = ""
    with zipfile.ZipFile(town.gtfs(prefix, encoding)) as archive:
        archive.extractall(town.folder / "unpacked")
    for name in ("gtfs.zip", *["unpacked"] * ("\\" not in prefix)):
        assert rows(timetable(town.folder / name)) == [("Línea 1", 7, 1)]


def test_calendar_dates_alone_will_do(town):
    town.trip("A", EAST)
    del town.feed["calendar"]
    town.feed["calendar_dates"] = EXCEPTIONS + "week,20240301,1\n"
    assert timetable(town.gtfs()).date == dt.date(2024, 3, 1)


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("trips", "Z,week,t9,,\n", r"trips.txt, row 3: route_id 'Z' is not in routes.txt"),
        ("trips", "A,other,t1,,\n", r"trips.txt, row 3: trip_id 't1' is a duplicate of row 2"),
        ("stop_times", "t1,7h,7h,s0/0,9\n", r"stop_times.txt, row 5: arrival_time '7h' is not a time"),
        ("calendar", "b,1,1,1,1,1,1,1,01/02/2024,20241231\n", r"calendar.txt, row 3: .* Write YYYYMMDD"),
        ("frequencies", HEADWAYS + "t1,06:00:00,09:00:00,0\n", r"row 2: headway_secs '0' is not above zero"),
        ("frequencies", HEADWAYS + "t1,23:00:00,01:00:00,60\n", r"row 2: end_time is before start_time"),
    ],
)
def test_errors_name_file_row_and_cause(town, table, text, message):
    town.trip("A", EAST)
    town.feed[table] = town.feed.get(table, "") + text
    with pytest.raises(InputError, match=message):
        timetable(town.gtfs())


def test_broken_and_oversized_archives_are_refused(town, monkeypatch):
    town.trip("A", EAST)
    path = town.gtfs()
    with monkeypatch.context() as patch:
        patch.setattr(archives, "MAX_UNPACKED_BYTES", 100)
        with pytest.raises(InputError, match="above the limit"):
            timetable(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged"):
        timetable(path)
    del town.feed["stop_times"]
    with pytest.raises(InputError, match=r"no stop_times\.txt"):
        timetable(town.gtfs())

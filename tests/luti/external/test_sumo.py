"""The timetable that a command gets, and SUMO's answer to it."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ebusplan
from bilevel.evaluation.timetable import service_feed
from ebusdata.city.lines import route_km
from luti.external.sumo.adapter import simulate_day
from milp import Planning

COUNTS_TRIPS = """
import collections, csv, io, sys, zipfile
feed = zipfile.ZipFile(sys.argv[1])
rows = lambda name: csv.DictReader(io.TextIOWrapper(feed.open(name)))
route = {row["trip_id"]: row["route_id"] for row in rows("trips.txt")}
first = (row for row in rows("stop_times.txt") if row["stop_sequence"] == "1")
trips = collections.Counter((route[row["trip_id"]], int(row["departure_time"][:2]) % 24) for row in first)
with open(sys.argv[2], "w") as out:
    print("route_id,hour,demand,energy_kwh", file=out)
    for (name, hour), count in trips.items():
        print(name, hour, count, 10, sep=",", file=out)
"""


@pytest.fixture(scope="module")
def city(tiny):
    return replace(tiny, frequencies=tiny.frequencies.query("8 <= hour <= 9"))


def test_a_command_gets_exactly_the_services_departures_as_gtfs(tiny):
    command = ebusplan.CommandSimulator([sys.executable, "-c", COUNTS_TRIPS, "{gtfs}"])
    wanted = tiny.frequencies.assign(
        frequency=np.random.default_rng(0).integers(1, 13, len(tiny.frequencies))
    )
    found = ebusplan.simulate(tiny, frequencies=wanted, simulator=command).demand
    assert found["demand"].tolist() == wanted["frequency"].tolist()
    with pytest.raises(ebusplan.InputError, match="needs a city"):
        command(tiny.today)


def test_sumo_answers_through_the_command(city, tmp_path):
    pytest.importorskip("sumo")
    ebusplan.save_city(city, tmp_path / "city")
    words = [sys.executable, "-m", "ebusplan", "sumo", tmp_path / "city", "{gtfs}", "{demand}", "{seed}"]
    found = ebusplan.simulate(city, simulator=ebusplan.CommandSimulator([*words, "--travellers=400"])).demand
    km = found["route_id"].map(pd.Series(route_km(city), city.route_ids))
    assert (found["energy_kwh"] / km).between(0.8, 2).all()
    assert (60 * km / found["trip_minutes"]).between(15, 22).all()
    assert (found["peak_load"] / found["demand"]).between(0.2, 1 + 1e-9).all()


def test_in_sumo_a_rarer_bus_loses_the_waiting_that_theory_gives(city):
    """From 12 buses an hour to 4, a wait grows from 2.5 minutes to 7.5. Buses run on after all have left."""
    pytest.importorskip("sumo")

    def day(frequency, seed=0):
        longer = np.isin(np.arange(24), (8, 9, 10)) * np.full((4, 1), frequency)
        feed = service_feed(city, Planning(), replace(city.today, frequency=longer))
        return simulate_day(city, feed, seed, 600, -0.5, value_of_time=1.0)

    often, rare = day(12), day(4)
    riders = (often["demand"].sum() + rare["demand"].sum()) / 2
    lost = often["traveller_benefit"].sum() - rare["traveller_benefit"].sum()
    assert rare["demand"].sum() < 0.95 * often["demand"].sum()
    assert 4 < lost / riders < 6
    assert day(4).equals(rare)
    assert not day(4, seed=1).equals(rare)

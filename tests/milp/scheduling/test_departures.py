from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ebusdata.city.folder import with_lines
from ebusdata.errors import InputError
from ebusdata.geography.earth import degrees_of
from milp import Planning
from milp.scheduling import ScheduleError
from milp.scheduling.departures import HourlyService, timed_trips
from milp.scheduling.places import empty_km, find_terminals


def departures(city, frequency, minutes=23.0, **planning):
    city, shape = with_lines(city), frequency.shape
    terminals = find_terminals(city, city.sites)
    service = HourlyService(frequency, np.full(shape, minutes), np.full(shape, 10.0))
    return timed_trips(
        city, Planning(**planning), service, terminals, np.zeros((len(terminals.degrees),) * 2)
    )


@pytest.mark.parametrize("seed", range(3))
def test_every_route_hour_gets_its_frequency_at_even_headways(tiny, seed):
    frequency = np.random.default_rng(seed).choice([0, 1, 2, 7, 13, 45, 61, 240], (len(tiny.routes), 24))
    trips = departures(tiny, frequency, first_hour=4)
    counted = np.zeros_like(frequency)
    for (route, hour), start in trips.groupby(["route", trips["start"] // 60 % 24])["start"]:
        counted[route, int(hour)] = len(start)
        assert (np.abs(np.diff(start) - 60 / len(start)) < 1).all()
    assert (counted == frequency).all()
    assert trips["start"].between(240, 240 + 1440, inclusive="left").all()
    assert trips["trip_id"].is_unique


@pytest.mark.parametrize("frequency", [1, 2, 7])
def test_a_bus_that_arrives_leaves_again_as_soon_as_it_has_rested(tiny, frequency):
    city = with_lines(tiny)
    out, back = pd.Index(city.route_ids).get_indexer(city.lines["route_id"][:2])
    trips = departures(city, frequency * city.today.running.astype(int), minutes=22.4)
    arrivals, leaves = trips["end"][trips["route"] == out], trips["start"][trips["route"] == back]
    assert {*(arrivals[arrivals < leaves.max() - 5] + 5.6).round(6)} <= {*leaves}


def test_todays_trips_stay_where_the_frequency_does(timetabled, schedule):
    trips = schedule.blocks.query("kind == 'trip'").set_index("trip_id")
    today = timetabled.trips.set_index("trip_id").query("start_minute // 60 != 22")
    columns = ["route_id", "start_minute", "end_minute"]
    pd.testing.assert_frame_equal(trips.loc[today.index, columns], today[columns], check_dtype=False)


def test_a_changed_hour_starts_from_todays_first_departure(timetabled):
    trips = departures(timetabled, 3 * timetabled.today.running.astype(int), first_hour=20)
    assert {*trips["start"][trips["route"] == 0] % 60} == {7, 27, 47}


def test_a_trip_after_midnight_belongs_to_the_evening_however_it_is_written(timetabled):
    trips = timetabled.trips
    days = trips["start_minute"] // 1440 * 1440
    early = trips.assign(start_minute=trips["start_minute"] - days, end_minute=trips["end_minute"] - days)
    found = departures(
        replace(timetabled, trips=early), timetabled.today.frequency.astype(int), first_hour=20
    )
    assert sorted(found["start"]) == sorted(trips["start_minute"])


def test_empty_drives_are_the_shortest_paths_that_the_generator_measured(tiny):
    city = replace(tiny, distances=tiny.distances[:0])
    terminals = find_terminals(city, city.sites)
    km = empty_km(city, city.sites, terminals)[np.ix_(terminals.of_route[:, 0], terminals.of_station)]
    assert km.ravel() == pytest.approx(tiny.distances["km"], abs=0.002)
    assert (terminals.degrees[terminals.of_station] == degrees_of(city.sites)).all()


def test_a_distance_that_the_user_gives_is_driven(tiny):
    city, sites = replace(tiny, distances=tiny.distances.assign(km=40.0)), tiny.sites[-1:]
    terminals = find_terminals(city, sites)
    km, start, station = empty_km(city, sites, terminals), terminals.of_route[0, 0], terminals.of_station[0]
    assert km[start, station] == km[station, start] == 40


def test_a_city_without_trips_runs_round_the_clock(tiny, hourly_plan):
    hours = pd.MultiIndex.from_product([tiny.route_ids, range(24)], names=["route_id", "hour"])
    city = replace(tiny, frequencies=hours.to_frame(index=False).assign(frequency=1))
    plan = hourly_plan(city, first_hour=0, last_hour=23)
    assert plan.violations(plan.schedule()) == []


def test_existing_piles_are_free_and_the_grid_limits_the_peak(timetabled, hourly_plan):
    sites = timetabled.sites.assign(existing_piles=[6, 0, 0, 0], grid_kw=60.0, pile_cost=2.0)
    plan = hourly_plan(replace(timetabled, sites=sites), sites=1, first_hour=20, last_hour=1, bus_km_cost=1)
    schedule = plan.schedule()
    assert schedule.stations[["piles", "peak_charging"]].to_numpy().tolist() == [[6, 1]]
    assert schedule.summary["cost"]["stations"] == schedule.summary["cost"]["piles"] == 0
    assert plan.violations(schedule) == []


def test_a_trip_too_long_for_the_battery_is_named_as_the_agency_knows_it(evening):
    plan = replace(evening, planning=evening.planning.model_copy(update={"battery_kwh": 8}))
    with pytest.raises(ScheduleError, match=r"Trip '\w+-12\d\d' of route '\w+' at 20:\d\d takes"):
        plan.schedule()


def test_part_of_a_departure_is_refused(timetabled, hourly_plan):
    with pytest.raises(InputError, match=r"1\.5 departures in hour"):
        hourly_plan(timetabled, frequency=1.5).schedule()

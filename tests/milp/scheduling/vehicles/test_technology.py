"""Bus types, unequal chargers, terminal chargers and tapers, against closed forms and enumeration."""

import math
from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from milp import BusType, ChargerType, InfeasibleError
from milp.scheduling.vehicles import CHARGE, NONE, TRIP, SchedulingParameters, grid_kw, schedule_vehicles
from milp.scheduling.vehicles.taper import curve_of, depth_after, minutes_to_full

BUS, DIESEL = BusType("e", 80, 80, 100), BusType("d", 50, 80, 0)
SLOW, FAST = ChargerType("slow", 60, 5), ChargerType("fast", 120, 9, 0.9)
PANTOGRAPH = ChargerType("pantograph", 300, 20, 0.8, "terminal")


def equipped(problem, buses=(BUS,), bus_type=None, chargers=(SLOW,), curve=None):
    """A station with a terminal charger serves the trips that end there."""
    stations, top_up = replace(problem.stations, chargers=chargers), np.full(len(problem.trips), NONE)
    for at, charger in enumerate(chargers):
        if charger.place == "terminal":
            top_up[problem.trips.destination == stations.place[at]] = at
    trips = replace(problem.trips, bus_type=bus_type, top_up=top_up)
    curves = {buses[0].id: curve} if curve else {}
    return replace(problem, trips=trips, stations=stations, bus_types=buses, charging_curves=curves)


def shuttles(count, every=60, minutes=60, kwh=30, place=0):
    return [(360 + every * n, 360 + every * n + minutes, place, place, kwh) for n in range(count)]


def charging(schedule):
    return schedule.legs[schedule.legs["kind"] == CHARGE]


@pytest.mark.parametrize("pile_kw", [5, 40, 90, 150, 400])
def test_the_taper_solves_its_differential_equation(pile_kw):
    points = [(0.3, 150), (0.6, 90), (0.8, 90), (0.95, 10)]
    curve, (share, kw) = curve_of(points, 200, pile_kw, 6), np.array(points).T
    true = solve_ivp(
        lambda _, depth: -np.minimum(np.interp(1 - depth / 200, share, kw), pile_kw) / 60,
        (0, minutes_to_full(curve, 190)),
        [190.0],
        rtol=1e-9,
        atol=1e-9,
    )
    assert [depth_after(curve, 190, minutes) for minutes in true.t] == pytest.approx(true.y[0], abs=1e-3)
    assert true.y[0, -1] == pytest.approx(0, abs=1e-3)


def test_a_taper_lengthens_the_night_and_moves_its_energy(timetables):
    """40 kWh at 60 kW, and then 20 kWh while the power falls to a tenth. Only 22:00 to 24:00 is free."""
    price = tuple(0.0 if hour >= 22 else 0.2 for hour in range(24))
    given = timetables.given(shuttles(1, kwh=60), electricity_price=price)
    problem = equipped(given, chargers=(replace(SLOW, efficiency=0.8),), curve=[(0.8, 60), (1, 6)])
    schedule = schedule_vehicles(problem)
    (session,) = charging(schedule)
    assert session["end"] - session["start"] == math.ceil(40 + 20 / 0.9 * math.log(10))
    assert grid_kw(problem, schedule.legs)[0, 22 * 60 :].sum() / 60 == pytest.approx(60 / 0.8)
    tapered = 60 * math.ceil(session["start"] / 60 + 1e-9) - session["start"] - 40
    first_hour = 40 + tapered if tapered < 0 else 40 + 20 / 0.9 * (1 - math.exp(-0.9 * tapered / 20))
    assert grid_kw(problem, schedule.legs)[0, 22 * 60 : 23 * 60].mean() == pytest.approx(first_hour / 0.8)


def test_a_bus_takes_no_more_than_its_own_limit(timetables):
    problem = equipped(timetables.given(shuttles(1)), (replace(BUS, max_charge_kw=20, energy_factor=1.5),))
    (session,) = charging(schedule_vehicles(problem))
    assert (session["kwh"], session["end"] - session["start"]) == (45, 135)


def test_a_bus_runs_only_its_own_types_trips_and_fuel_needs_no_charge(timetables):
    given = timetables.given(shuttles(12, kwh=5))
    schedule = schedule_vehicles(equipped(given, (BUS, DIESEL), bus_type=np.arange(12) % 2))
    trips = schedule.legs[schedule.legs["kind"] == TRIP]
    assert (schedule.buses, schedule.lower_bound) == (2, 2)
    assert (trips["bus_type"] == trips["trip"] % 2).all()
    assert not schedule.legs["kwh"][schedule.legs["bus_type"] == 1].any()


def test_a_terminal_charger_saves_a_bus_and_gives_only_what_the_night_cannot(timetables):
    """Twelve trips of 20 kWh, with 5 minutes between them, 3 km from the station."""
    trips = shuttles(12, minutes=55, kwh=20, place=1)
    given = timetables.given(trips, km=[[0, 3], [3, 0]], stations=(0, 1), layover_minutes=5)
    problem = equipped(given, chargers=(SLOW, PANTOGRAPH))
    without = replace(problem, trips=replace(problem.trips, top_up=None))
    schedule = schedule_vehicles(problem)
    assert (schedule_vehicles(without).buses, schedule.buses) == (2, 1)
    by_station = np.bincount(charging(schedule)["station"], charging(schedule)["kwh"])
    assert by_station == pytest.approx([96, 150])  # 246 kWh, of which 146 must come by day, 5 a minute


def test_a_taper_that_cannot_end_in_time_is_named(timetables):
    problem = equipped(timetables.given(shuttles(1, minutes=1300, kwh=60)), curve=[(0.5, 60), (1, 1)])
    with pytest.raises(InfeasibleError, match=r"at 60 kW, and less near full.*bus_types\.csv"):
        schedule_vehicles(problem)


def least_fleet(problem):
    """Every partition into blocks, with every home and every choice of visits. Piles are unlimited."""
    trips, drives, stations = problem.trips, problem.drives, problem.stations
    depots = np.flatnonzero(~problem.at_terminal)

    def drivable(block, home, visits):
        kind = trips.bus_type[block[0]]
        bus, here, depth = problem.buses[kind], stations.place[home], 0.0
        departures = [*((trips.origin[t], trips.start[t]) for t in block[1:])]
        departures.append((trips.origin[block[0]], trips.start[block[0]] + 1440))
        for trip, station, (origin, start) in zip(block, [*visits, home], departures, strict=True):
            depth += bus.energy_factor * (drives.kwh[here, trips.origin[trip]] + trips.kwh[trip])
            here, ready = trips.destination[trip], problem.ready[trip]
            leaves = start - drives.minutes[here, origin]
            if leaves < ready or (bus.electric and depth > bus.battery_kwh + 1e-7):
                return False
            if trips.top_up[trip] != NONE:
                minutes = (leaves if station is None else ready) - trips.end[trip]
                depth = depth_after(problem.curves[kind, trips.top_up[trip]], depth, minutes)
            if station is not None:
                place = stations.place[station]
                minutes = start - drives.minutes[place, origin] - ready - drives.minutes[here, place]
                depth += bus.energy_factor * drives.kwh[here, place]
                if minutes < 5 or (bus.electric and depth > bus.battery_kwh + 1e-7):
                    return False
                here, depth = place, depth_after(problem.curves[kind, station], depth, minutes)
        return not bus.electric or depth < 1e-7

    @cache
    def possible(block):
        options = product(depots, product([None, *depots], repeat=len(block) - 1))
        return len({*trips.bus_type[list(block)]}) == 1 and any(drivable(block, *each) for each in options)

    @cache
    def fewest(left):
        if not left:
            return 0
        blocks = ((left[0], *rest) for size in range(len(left)) for rest in combinations(left[1:], size))
        rests = (tuple(trip for trip in left if trip not in block) for block in blocks if possible(block))
        return 1 + min(map(fewest, rests), default=math.inf)

    return fewest(tuple(np.argsort(trips.start, kind="stable")))


@pytest.mark.parametrize("seed", range(10))
def test_small_timetables_reach_the_least_fleet(timetables, seed):
    random = np.random.default_rng(seed)
    start, points = 360 + np.sort(10 * random.integers(0, 40, 7)), random.integers(0, 5, (3, 2))
    trips = np.column_stack([start, start + 30, random.integers(0, 3, (7, 2)), random.integers(30, 70, 7)])
    km = np.abs(points[:, None] - points).sum(axis=2)
    given = timetables.given(trips, km, (0, 1, 2), layover_minutes=5)
    other = [DIESEL, BusType("big", 99, 80, 160, 1.3, max_charge_kw=80)][seed % 2]
    bus_type, curve = (random.random(7) < 0.25).astype(int), [(0.5, 200), (1, 20)] if seed % 3 else None
    problem = equipped(given, (BUS, other), bus_type, (SLOW, FAST, PANTOGRAPH), curve)
    assert schedule_vehicles(problem, 0, SchedulingParameters(idle_trips=1)).buses == least_fleet(problem)

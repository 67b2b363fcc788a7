from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from milp import Planning, Sites
from milp.model.site_terms import SiteTerms
from milp.scheduling.vehicles import ChargingStations, Drives, SchedulingProblem, TimedTrips


def _problem(trips, km=((0,),), stations=(0,), sites=None, **planning):
    """`trips` are start, end, origin, destination and kWh. An empty km takes 2 minutes and 1 kWh."""
    defaults = {"pile_kw": 60, "battery_kwh": 100, "battery_reserve": 0, "layover_minutes": 0, "min_piles": 1}
    planning = Planning(rules="operational", **defaults | planning)
    start, end, origin, destination, kwh = np.array(trips, float).T
    names = tuple(f"Trip {number}" for number in range(len(start)))
    ids, km = tuple(f"S{place}" for place in stations), np.array(km, float)
    terms = SiteTerms.at(
        Sites(ids, **{name: np.array(v, float) for name, v in (sites or {}).items()}), planning
    )
    return SchedulingProblem(
        TimedTrips(names, start, end, origin.astype(int), destination.astype(int), kwh),
        Drives(2 * km, km, km),
        ChargingStations(ids, np.array(stations), terms, np.ones((len(start), len(ids)), bool)),
        planning,
    )


def _random(seed, trips=9, **planning):
    """Four places on a grid, one or two stations, and batteries that last for one to three trips."""
    random = np.random.default_rng(seed)
    points = random.integers(0, 7, (4, 2))
    start, minutes = 360 + 10 * random.integers(0, 30, trips), 10 * random.integers(3, 7, trips)
    table = np.column_stack(
        [start, start + minutes, random.integers(0, 4, (trips, 2)), random.integers(25, 70, trips)]
    )
    km = np.abs(points[:, None] - points).sum(axis=2)
    return _problem(table, km, (0, 3)[: 1 + seed % 2], **{"layover_minutes": 5 * (seed % 3 == 0)} | planning)


def _all_blocks(problem):
    """Every day that one bus could drive if piles were unlimited: its trips, empty km and stays."""
    trips, drives, places = problem.trips, problem.drives, problem.stations.place
    usable, rate = problem.planning.usable_kwh, problem.planning.pile_kw / 60

    def stay(station, before, leaves, origin, used):
        here, place = trips.destination[before], places[station]
        opens, closes = (
            problem.ready[before] + drives.minutes[here, place],
            leaves - drives.minutes[place, origin],
        )
        return station, opens, closes, used + drives.kwh[here, place]

    def grow(home, run, km, used, gained, stays):
        last, here = run[-1], trips.destination[run[-1]]
        if used - gained > usable:
            return
        night = stay(home, last, trips.start[run[0]] + 1440, trips.origin[run[0]], used)
        if night[3] - gained <= usable:
            yield run, km + drives.km[here, places[home]], [*stays, night]
        for station, place in enumerate(places):  # it may charge for an hour on its way home
            _, opens, _, arrived = stay(station, last, 0, place, used)
            if station != home and arrived - gained <= usable:
                back, detour = (each[place, places[home]] for each in (drives.kwh, drives.km))
                late = home, opens + 60 + drives.minutes[place, places[home]], night[2], arrived + back
                yield (
                    run,
                    km + drives.km[here, place] + detour,
                    [*stays, (station, opens, opens + 60, arrived), late],
                )
        for trip in np.flatnonzero(trips.start >= problem.ready[last] + drives.minutes[here, trips.origin]):
            there, longer = trips.origin[trip], [*run, trip]
            direct = used + drives.kwh[here, there] + trips.kwh[trip]
            yield from grow(home, longer, km + drives.km[here, there], direct, gained, stays)
            for station, place in enumerate(places):
                _, opens, closes, arrived = visit = stay(station, last, trips.start[trip], there, used)
                if closes - opens >= problem.shortest_visit_minutes and arrived - gained <= usable:
                    detour = km + drives.km[here, place] + drives.km[place, there]
                    onward = arrived + drives.kwh[place, there] + trips.kwh[trip]
                    charged = min(gained + rate * (closes - opens), arrived)
                    yield from grow(home, longer, detour, onward, charged, [*stays, visit])

    for home, place in enumerate(places):
        for trip, origin in enumerate(trips.origin):
            out = drives.kwh[place, origin] + trips.kwh[trip]
            yield from grow(home, [trip], drives.km[place, origin], out, 0, [])
            for station, via in enumerate(places):  # or on its way out
                closes, used = trips.start[trip] - drives.minutes[via, origin], drives.kwh[place, via]
                if station != home:
                    km, out = (
                        drives.km[place, via] + drives.km[via, origin],
                        used + drives.kwh[via, origin] + trips.kwh[trip],
                    )
                    yield from grow(home, [trip], km, out, used, [(station, closes - 15, closes, used)])


def _exact(problem, bus_cost=1e3):
    """The least fleet, and its least cost of piles, empty km and electricity.

    Set partitioning over every block, with each stay's minutes in each interval of its station's day.
    """
    planning, rate, blocks = problem.planning, problem.planning.pile_kw / 60, list(_all_blocks(problem))
    columns, entries, sides = [], [], []

    def column(cost, most, whole):
        columns.append((cost, most, whole))
        return len(columns) - 1

    def row(terms, low, high):
        entries.extend((len(sides), index, value) for index, value in terms)
        sides.append((low, high))

    pile_cost = planning.pile_cost + planning.demand_charge * planning.pile_kw
    piles = [column(pile_cost, most, 1) for most in problem.most_charging]
    installed = [column(planning.pile_cost, 1, 0) for _ in piles]
    cuts = [{0, 1440, *(60 * np.flatnonzero(np.diff(planning.tariff)) + 60)} for _ in piles]
    for station, opens, closes, _ in (stay for block in blocks for stay in block[2]):
        cuts[station] |= {opens % 1440, closes % 1440}
    loads = [{interval: [] for interval in pairwise(sorted(each))} for each in cuts]
    covers = [[] for _ in problem.trips.names]
    for run, km, stays in blocks:
        chosen, so_far = column(bus_cost + planning.deadhead_cost * km, 1, 1), []
        for trip in run:
            covers[trip].append((chosen, 1))
        for (station, opens, closes, used), onward in zip(stays, [*stays[1:], None], strict=True):
            for (begin, end), load in loads[station].items():
                if (begin - opens) % 1440 < closes - opens:
                    minutes = column(rate * planning.tariff[int(begin // 60)], end - begin, 0)
                    load.append((minutes, 1))
                    so_far.append((minutes, rate))
            row([*so_far, (chosen, -used)], -np.inf, 0)
            row([*so_far, (chosen, planning.usable_kwh - onward[3] if onward else -used)], 0, np.inf)
    for cover in covers:
        row(cover, 1, 1)
    for station, intervals in enumerate(loads):
        row([(piles[station], 1), (installed[station], 1)], 1, np.inf)
        for (begin, end), load in intervals.items():
            row([*load, (piles[station], begin - end)], -np.inf, 0)
    (cost, most, whole), (rows, indices, values) = np.array(columns).T, np.array(entries).T
    matrix = coo_array((values, (rows.astype(np.int32), indices.astype(np.int32))), (len(sides), len(cost)))
    rules = LinearConstraint(matrix, *np.array(sides).T)
    found = milp(
        cost, integrality=whole, bounds=Bounds(0, most), constraints=rules, options={"mip_rel_gap": 0}
    )
    return divmod(found.fun, bus_cost)


def _cost(problem, schedule):
    planning, legs = problem.planning, schedule.legs
    charges = legs[legs["kwh"] > 0]
    minutes = np.concatenate([np.arange(leg["start"], leg["end"], dtype=int) for leg in charges])
    return (
        planning.pile_cost * np.maximum(schedule.peaks, 1).sum()
        + planning.demand_charge * planning.pile_kw * schedule.peaks.sum()
        + planning.deadhead_cost * legs["empty_km"].sum()
        + planning.pile_kw / 60 * planning.tariff[minutes // 60 % 24].sum()
    )


@pytest.fixture(scope="session")
def timetables():
    """Makers of scheduling problems, their exact optimum, and the cost of a schedule in its terms."""

    class Timetables:
        given, random, exact, cost = map(staticmethod, (_problem, _random, _exact, _cost))

    return Timetables

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from milp import (
    BusType,
    ChargerType,
    FrequencyOptions,
    Planning,
    Problem,
    Search,
    Sites,
    formulate,
    optimise,
    solve,
)
from milp.model.lines import Lines, PoolingLosses


def _made(demand, energy_kwh, km, *, hours=None, minutes=55.0, sites=None, **settings):
    """A problem from figures by route, or by route and hour. Routes are R1, R2, ... and sites S1, S2, ..."""
    planning, km = Planning(**settings), np.array(km, dtype=float)
    hours = planning.operating_hours if hours is None else hours

    def spread(values):
        table, values = np.zeros((len(km), 24)), np.asarray(values, dtype=float)
        table[:, hours] = values[:, None] if values.ndim == 1 else values
        return table

    terms = {name: np.array(values, dtype=float) for name, values in (sites or {}).items()}
    return Problem(
        route_ids=tuple(f"R{route + 1}" for route in range(km.shape[0])),
        sites=Sites(tuple(f"S{site + 1}" for site in range(km.shape[1])), **terms),
        km=km,
        running=spread(1) > 0,
        demand=spread(demand),
        energy_kwh=spread(energy_kwh),
        peak_load=spread(demand) / 2,
        trip_minutes=spread(minutes),
        planning=planning,
    )


def _with_options(problem, frequencies, elasticity=0.4):
    """Demand that answers the frequency, and is as given at the first one."""
    frequency = np.array(frequencies) * problem.running[..., None]
    growth = (frequency / frequencies[0]) ** elasticity
    options = FrequencyOptions(
        frequency=frequency,
        demand=problem.demand[..., None] * growth,
        peak_load=problem.peak_load[..., None] * growth,
        energy_kwh=problem.energy_kwh[..., None] * growth**0.1,
        trip_minutes=problem.trip_minutes[..., None] * growth**0.1,
        side_cost=np.zeros(frequency.shape),
    )
    return replace(problem, options=options)


def _drawn(seed, extensions=True, routes=None):
    """A small problem in which batteries, piles and long trips bind. `extensions` draws options too."""
    random = np.random.default_rng(seed)

    def sometimes(chance=0.3):
        return extensions and random.random() < chance

    few, sites, hours = (
        random.integers(1, 4 if extensions else 3),
        random.integers(2, 4),
        random.integers(3, 6),
    )
    routes = routes or few
    first, all_day = int(random.integers(24)), sometimes(0.2)
    settings = {
        "first_hour": first,
        "last_hour": (first - 1 if all_day else first + int(hours) - 1) % 24,
        "max_frequency": 6,
        "battery_kwh": float(random.choice([110, 160, 324])),
        "min_piles": int(random.integers(1, 3)),
        "max_piles": int(random.integers(2, 6)),
        "pile_cost": float(random.choice([6.9, 40])),
        "bus_cost": float(random.choice([15, 79.5])),
        "rules": "operational" if sometimes(0.5) else "paper",
        "demand_charge": 0.4 * sometimes(),
    }
    if random.random() < 0.5:
        settings["electricity_price"] = tuple(random.choice([0.03, 0.08, 0.2], 24))
    terms = {
        "station_cost": random.uniform(0, 90, sites),
        "pile_cost": random.uniform(0, 20, sites),
        "max_piles": random.integers(1, 6, sites),
        "grid_kw": random.uniform(50, 250, sites),
        "existing_piles": random.integers(0, 4, sites),
    }
    km = random.uniform(0, 8, (routes, sites)).round(1)
    km[:, 1:][random.random((routes, sites - 1)) < 0.15] = np.inf
    problem = _made(
        random.uniform(20, 460 * (1 + sometimes()), (routes, hours)).round(),
        (random.uniform(15, 70, (routes, 1)) * random.uniform(0.8, 1.2, (routes, hours))).round(1),
        km,
        hours=(first + np.arange(hours) + (24 - hours) * (all_day and sometimes(0.5))) % 24,
        minutes=random.uniform(20, 80, routes),
        sites={name: values for name, values in terms.items() if sometimes()},
        **settings,
    )
    problem = replace(problem, running=problem.running & (random.random((routes, 24)) < 0.9))
    if sometimes(0.2):
        return replace(problem, frequency=random.integers(3, 7, (routes, 24)) * problem.running)
    if sometimes(0.4):
        problem = _with_options(problem, [3, 6, 4, 5])
        options = replace(problem.options, side_cost=random.uniform(-5, 5, problem.options.frequency.shape))
        sometimes()  # tests choose their seeds by the draws that follow
        problem = replace(problem, options=options, value_per_boarding=0.3 * sometimes())
    if sometimes(0.2):
        cap = routes * (5 * settings["bus_cost"] + 2 * settings["pile_cost"] + 40)
        problem = replace(problem, planning=Planning(**settings, max_investment=cap))
    return problem


def _in_lines(problem, of_route, empty_share=0.0, losses=(0.0, 0.0, 0.0), **settings):
    """The same routes in lines L1, L2, ..., under the operational rules."""
    first = np.unique(of_route, return_index=True)[1]
    ids = tuple(f"L{line + 1}" for line in range(len(first)))
    shares = np.zeros(problem.running.shape) + empty_share
    lines = Lines(ids, np.array(of_route), first, shares, PoolingLosses(*losses))
    planning = Planning(**problem.planning.model_dump() | {"rules": "operational"} | settings)
    return replace(problem, lines=lines, planning=planning)


def _with_money(problem, random):
    """Each of the operating costs, timed waits and a budget, by chance."""
    drawn = {"bus_hour_cost": 6.0, "bus_km_cost": 0.2, "waiting": "timed", "service_budget": 1.1}
    settings = {name: value for name, value in drawn.items() if random.random() < 0.6}
    return replace(
        problem,
        planning=problem.planning.model_copy(update=settings),
        trip_km=0.8 * problem.energy_kwh,
        today_bus_hours=random.uniform(2.8, 5) * problem.trip_minutes[problem.running].sum() / 60,
    )


def _drawn_lines(seed):
    """A problem of `_drawn` with more routes, which are put in lines, and with money."""
    random = np.random.default_rng([seed, 1])
    problem = _drawn(seed, routes=int(random.integers(2, 6)))
    routes = len(problem.route_ids)
    of_route = np.unique(random.integers(3, size=routes), return_inverse=True)[1]
    empty = random.choice([0, 0, 0.3], (routes, 1))
    losses = random.uniform(0, 0.3, 3) * (random.random() < 0.7)
    most = 2 * problem.planning.max_piles
    return _with_money(_in_lines(problem, of_route, empty, losses, max_piles=most), random)


def _with_types(problem, seed):
    """Some of three buses and three chargers, with limits on their numbers and on CO2 by chance."""
    random, planning = np.random.default_rng([seed, 7]), problem.planning
    bus, pile, pick, between = planning.bus_cost, planning.pile_cost, random.choice, random.uniform
    small = bus * between(0.6, 0.95), pick([50, 80]), pick([75, 120]), between(0.7, 1), pick([40, np.inf])
    buses = (
        BusType("standard", bus, 80, planning.battery_kwh),
        BusType("small", *small, available=pick([np.inf, np.inf, 3, 6])),
        BusType(
            "diesel",
            bus * between(0.5, 1),
            90,
            0,
            1,
            np.inf,
            between(0.1, 0.6),
            1000,
            pick([np.inf, np.inf, 4, 8]),
        ),
    )
    buses = tuple(each for each in buses if random.random() < 0.8)
    chargers = (
        ChargerType("slow", 50, pile, 0.95),
        ChargerType("fast", pick([90, 150]), pile * between(1, 2.5), 0.9),
        ChargerType("top", pick([150, 400]), between(2, 25), 0.9, "terminal"),
    )
    chargers = tuple(each for each in chargers if random.random() < 0.7)
    trip_km, settings, type_cost = 0.8 * problem.energy_kwh, {}, None
    if buses and not buses[-1].electric and random.random() < 0.4:
        settings["max_co2_kg"] = between(0.4, 3.2) * trip_km[problem.running].sum()
    if random.random() < 0.2:
        type_cost = between(-20, 20, (len(problem.route_ids), max(len(buses), 1)))
    if random.random() < 0.2:
        settings["layover_minutes"] = 15.0
    types = {"bus_types": buses, "charger_types": chargers, "type_cost": type_cost}
    return replace(problem, trip_km=trip_km, planning=planning.model_copy(update=settings), **types)


@pytest.fixture(scope="session")
def with_types():
    return _with_types


@pytest.fixture(scope="session")
def in_lines():
    return _in_lines


@pytest.fixture(scope="session")
def with_money():
    return _with_money


@pytest.fixture(scope="session")
def drawn_lines():
    return _drawn_lines


@pytest.fixture(scope="session")
def made():
    return _made


@pytest.fixture(scope="session")
def with_options():
    return _with_options


@pytest.fixture(scope="session")
def drawn():
    return _drawn


@pytest.fixture(scope="session")
def known(data):
    """Read one of the problems whose answers are known."""

    def read(name):
        folder = data / "upper" / name
        table = pd.read_csv(folder / "demand.csv").pivot(index="route_id", columns="hour")
        km = pd.read_csv(folder / "distances.csv").pivot(index="route_id", columns="site_id")
        return _made(table["demand"], table["energy_kwh"], km)

    return read


def _by_milp(problem):
    formulation = formulate(problem)
    values = optimise(formulation.model, "highs").values
    return None if values is None else formulation.decode(values)


@pytest.fixture(scope="session")
def drawn_optimum():
    """The compact formulation's own optimum for a seed's problem, solved once; None if there is none."""
    return cache(lambda seed: _by_milp(_drawn(seed)))


@pytest.fixture(params=["search", "exact", "formulation"])
def best_plan(request):
    """Each of the three ways to a plan."""
    return {
        "search": lambda problem: solve(problem, solver="highs", prove=False).plan,
        "exact": lambda problem: solve(problem, Search(gap=0), solver="highs").plan,
        "formulation": _by_milp,
    }[request.param]

"""Bus types through the evaluator and the methods."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import ebusplan
from bilevel.evaluation.bus_types import buses_of
from ebusdata.exchange import Response
from milp.model.from_tables import bus_types_of

TYPES = pd.DataFrame(
    {
        "bus_type": ["midi", "long"],
        "bus_cost": [55.0, 75.0],
        "bus_capacity": [40.0, 110.0],
        "battery_kwh": [250.0, 400.0],
        "energy_factor": [0.75, 1.3],
    }
)


@pytest.fixture(scope="module")
def city(tiny):
    """One hour of service, so that every service can be tried."""
    frequencies = tiny.frequencies.query("hour == 8").assign(frequency=4)
    return replace(tiny, bus_types=TYPES, frequencies=frequencies)


SETTINGS = {
    "planning": {"rules": "operational", "max_frequency": 5, "max_wait_minutes": 10},
    "solve": {"check_noise": False, "polish": 1},
    "search": {"effort": 0.2},
}


class Crowded:
    """The first line has many riders and the second few. Both gain from departures, and from seats."""

    def __init__(self):
        self.asked = []

    def __call__(self, service):
        self.asked.append(service)
        seats = np.full(4, 80.0) if service.buses is None else service.buses.bus_capacity
        size = np.array([400, 400, 60, 60])[:, None]
        demand = size * (service.frequency / 4) ** 0.4 * (seats[:, None] / 80) ** 0.05
        return Response(demand, 20.0 * service.running, 0.7 * demand, 40.0 * service.running)


def simulated_with_its_types(run, model):
    frequency = run.service.pivot(index="route_id", columns="hour", values="frequency").to_numpy()
    services = [each for each in model.asked if each.buses and (each.frequency == frequency).all()]
    (service,) = (each for each in services if list(each.buses.bus_type) == list(run.routes["bus_type"]))
    return run.service["demand"].to_numpy() == pytest.approx(model(service).demand.ravel())


@pytest.mark.parametrize("method", ["iterative", "surrogate"])
def test_each_line_gets_its_bus_and_the_riders_who_answer_that(city, method):
    run = ebusplan.solve(city, method=method, simulator=(model := Crowded()), settings=SETTINGS)
    assert list(run.routes["bus_type"]) == ["long", "long", "midi", "midi"]
    assert model.asked[0].buses is None
    assert simulated_with_its_types(run, model)
    assert run.summary["status"] != "max_runs"
    assert ebusplan.verify(run, simulator=model).faults == ()

    trips = run.schedule.blocks.query("kind == 'trip'")
    assert trips["kwh"].to_numpy() == pytest.approx(trips["bus_type"].map({"midi": -15, "long": -26}))
    assert set(run.service.query("frequency > 0")["energy_kwh"]) == {20}


def test_todays_timetable_is_simulated_again_with_its_new_buses(city):
    run = ebusplan.schedule(city, simulator=(model := Crowded()), settings=SETTINGS)
    assert list(run.history["kind"]) == ["today", "types"]
    assert simulated_with_its_types(run, model)
    assert ebusplan.verify(run, simulator=model).faults == ()


def test_a_method_may_name_the_types_and_is_scored_with_them(city):
    midi, long = bus_types_of(TYPES)

    def method(problem):
        for buses in ([long] * 4, [long, long, midi, midi], [long] * 4):
            scored.append(problem.evaluate(replace(city.today, buses=buses_of(buses))))
        with pytest.raises(ebusplan.InputError, match="rest of its line"):
            problem.evaluate(replace(city.today, buses=buses_of([long, midi, midi, midi])))

    scored = []
    ebusplan.solve(city, method=method, simulator=Crowded(), settings=SETTINGS)
    assert [each.run for each in scored] == [2, 3, 2]
    assert [each.plan.bus_type.tolist() for each in scored[:2]] == [[1, 1, 1, 1], [1, 1, 0, 0]]


def test_the_surrogate_foresees_the_riders_that_seats_bring(city):
    """The long bus is dearer and is needed nowhere, so a plan for given riders never takes it."""
    types = TYPES.assign(bus_cost=[55.0, 57.0], bus_capacity=[50.0, 110.0], energy_factor=1.0)
    city = replace(city, bus_types=types)
    settings = {
        "planning": {"max_frequency": 6, "value_of_waiting": 0.3, "min_piles": 1},
        "calibration": {"boardings": 630},
        "buses": {"crowding": 1.5},
    }
    plain, run = (ebusplan.solve(city, method=name, settings=settings) for name in ("iterative", "surrogate"))
    frequency = run.service.pivot(index="route_id", columns="hour", values="frequency").to_numpy()

    def every_choice(problem):
        for buses in product(bus_types_of(types), repeat=4):
            problem.evaluate(ebusplan.Service(city.route_ids, frequency, buses_of(buses)))

    enumerated = ebusplan.solve(city, method=every_choice, settings=settings, max_runs=20)
    assert set(plain.routes["bus_type"]) == {"midi"}
    assert list(run.routes["bus_type"]) == list(enumerated.routes["bus_type"])
    assert set(run.routes["bus_type"]) == {"long", "midi"}
    assert run.summary["objective_value"] == pytest.approx(enumerated.summary["objective_value"])
    assert run.summary["status"] == "converged"


def test_simulate_takes_the_types_of_a_run(tiny):
    city, buses = replace(tiny, bus_types=TYPES), pd.DataFrame({"route_id": tiny.route_ids})
    midi, long = (ebusplan.simulate(city, buses=buses.assign(bus_type=name)) for name in ("midi", "long"))
    assert midi.boardings < ebusplan.simulate(city).boardings < long.boardings
    with pytest.raises(ebusplan.InputError, match="no row for route '1A'"):
        ebusplan.simulate(city, buses=buses[1:].assign(bus_type="long"))

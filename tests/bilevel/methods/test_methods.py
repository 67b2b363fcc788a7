"""The methods on simulators whose responses are known in closed form."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import ebusplan
import milp
from bilevel.evaluation.simulators import lower_level
from bilevel.evaluation.store import one_by_one
from bilevel.job import Job
from bilevel.settings import Settings
from bilevel.solving import solve
from bilevel.upper_input import UpperInput
from ebusplan import InfeasibleError, Response

METHODS = ["fixed", "iterative", "surrogate"]


@pytest.fixture(scope="module")
def tiny(tiny):
    return replace(
        tiny, settings=tiny.settings | {"solve": tiny.settings["solve"] | {"objective": "per-trip"}}
    )


@pytest.fixture(scope="module")
def solved(tiny, elastic_city):
    models = {method: elastic_city() for method in METHODS}
    return {
        name: (ebusplan.solve(tiny, method=name, simulator=model), model) for name, model in models.items()
    }


def frequencies(run):
    return run.service["frequency"].to_numpy().reshape(-1, 24)


def test_anticipating_beats_iterating_which_beats_planning_once(solved):
    fixed, iterative, surrogate = (solved[method][0] for method in METHODS)
    assert surrogate.cost_per_trip < iterative.cost_per_trip < fixed.cost_per_trip
    assert surrogate.boardings > iterative.boardings
    assert surrogate.history["best_objective"].iloc[:3].min() < iterative.cost_per_trip


@pytest.mark.parametrize("method", METHODS)
def test_every_simulator_run_is_counted_and_only_one_is_repeated(solved, method):
    run, model = solved[method]
    assert run.history["simulator_run"].tolist() == list(range(1, len(model.asked) + 1))
    checks_for_noise = (run.history["kind"] == "repeat").sum()
    assert run.summary["simulator_runs"] == len(model.asked)
    assert len(model.asked) - len({asked.tobytes() for asked in model.asked}) == checks_for_noise <= 1


@pytest.mark.parametrize("method", METHODS)
def test_the_reported_figures_are_the_simulators(solved, elastic_city, method):
    run, _ = solved[method]
    true = elastic_city()(ebusplan.Service(run.city.route_ids, frequencies(run)))
    waiting = 0.07 * 30 * (true.demand / np.maximum(frequencies(run), 1)).sum()
    assert (run.boardings, run.cost["waiting"]) == pytest.approx((true.boardings, waiting))
    assert run.history["best_objective"].iloc[-1] == run.cost_per_trip == run.cost["total"] / run.boardings
    assert run.summary["lower_bound"] <= run.cost["total"]


def test_the_same_seed_gives_the_same_plan(solved, tiny, elastic_city):
    again = ebusplan.solve(tiny, simulator=elastic_city())
    pd.testing.assert_frame_equal(again.service, solved["surrogate"][0].service)


def test_the_surrogate_finds_the_optimum_of_enumeration_which_iteration_misses():
    """Four routes, one hour and four levels, on the built-in simulator: 256 services."""
    city = ebusplan.example("tiny", seed=5, sites=2)
    peak = city.frequencies[city.frequencies["hour"] == 8].assign(frequency=3)
    planning = {"first_hour": 8, "last_hour": 8, "max_frequency": 6, "min_piles": 1, "bus_cost": 25}
    changes = {"planning": planning, "calibration": {"boardings": 640}}
    city = replace(city, frequencies=peak, settings=city.settings | changes)
    settings = Settings().changed(city.settings)
    simulator, rows = lower_level(city, settings).simulator, []
    for levels in product(range(3, 7), repeat=4):
        service = replace(city, frequencies=peak.assign(frequency=levels)).today
        response = simulator(service)
        upper = UpperInput(city.route_ids, service.running, response, city.sites, city.distances)
        problem = upper.problem(settings)
        solution = milp.solve(
            replace(problem, frequency=service.frequency), milp.Search(gap=0), solver="highs"
        )
        gains = (
            response.indicators["traveller_benefit"] + settings.buses.fare * response.indicators["bus_trips"]
        )
        is_feasible = not milp.check(problem, solution.plan)
        rows.append((solution.cost.total / response.boardings, solution.cost.operator - gains, is_feasible))
    scores = pd.DataFrame(rows, columns=["per-trip", "welfare", "feasible"])
    scores["welfare"] -= scores["welfare"][0]  # the first service is today's

    for objective in ("per-trip", "welfare"):
        least = scores[objective][scores["feasible"]].min()
        iterative, surrogate = (
            ebusplan.solve(city, method=name, objective=objective) for name in METHODS[1:]
        )
        assert surrogate.summary["objective_value"] == pytest.approx(least, rel=1e-6)
        assert iterative.summary["objective_value"] > least + 0.01 * abs(least)


def test_the_sketch_model_beats_plain_iteration_with_its_first_proposal(tiny):
    wide = {"planning.max_frequency": 30}
    iterative, surrogate = (ebusplan.solve(tiny, method=name, settings=wide) for name in METHODS[1:])
    assert surrogate.history["objective"][1] < iterative.cost_per_trip
    assert len(surrogate.history) <= 5


def test_each_objective_gets_the_plan_that_is_best_by_it(solved, tiny, elastic_city):
    value = {"solve.value_per_boarding": 0.2}
    per_trip = solved["surrogate"][0]
    total, net = (
        ebusplan.solve(tiny, objective=name, simulator=elastic_city(), settings=value)
        for name in ("total", "net")
    )
    assert total.boardings < net.boardings < per_trip.boardings
    assert total.cost["total"] < net.cost["total"] < per_trip.cost["total"]
    assert net.summary["objective_value"] == pytest.approx(net.cost["total"] - 0.2 * net.boardings)
    assert [any("sheds riders" in line for line in run.warnings) for run in (total, per_trip)] == [
        True,
        False,
    ]


@pytest.mark.parametrize("method", METHODS)
def test_a_floor_on_ridership_holds(tiny, elastic_city, method):
    floor = {"solve.min_boardings": 15_500}
    run = ebusplan.solve(tiny, method=method, objective="total", simulator=elastic_city(), settings=floor)
    assert run.boardings >= 15_500
    assert method != "surrogate" or run.boardings < 15_600


def test_a_floor_out_of_reach_is_reported(tiny, elastic_city):
    run = ebusplan.solve(tiny, simulator=elastic_city(), settings={"solve.min_boardings": 1e6})
    assert run.status == "below_floor"
    assert set(run.service["frequency"]) == {0, 10}


@pytest.mark.parametrize("method", METHODS)
def test_a_plan_that_overflows_is_raised_and_simulated_again(tiny, elastic_city, method):
    model = elastic_city(riders=400, elasticity=0.4)
    run = ebusplan.solve(tiny, method=method, simulator=model, settings={"planning.value_of_waiting": 0.001})
    assert not run.history["feasible"].all()
    assert (run.service["demand"] <= 80 * run.service["frequency"]).all()
    assert ebusplan.verify(run, simulator=model).simulated


def test_demand_beyond_the_highest_frequency_overflows_and_says_so(tiny, elastic_city):
    run = ebusplan.solve(tiny, simulator=elastic_city(riders=700))
    left = (run.service["demand"] - 80 * run.service["frequency"]).clip(lower=0)
    assert run.cost["overflow"] == pytest.approx(10 * left.sum())
    assert set(run.service["frequency"][left > 0]) == {10}
    assert any("overflow" in line for line in run.warnings)


def steady(service, demand):
    return Response(
        demand * service.running, 18.0 * service.running, 0 * service.frequency, 45.0 * service.running
    )


def test_a_cycle_ends_with_its_best_plan(tiny):
    def contrary(service):
        return steady(service, 30 if service.frequency.max() > 6 else 220)

    run = ebusplan.solve(tiny, method="iterative", simulator=contrary)
    assert run.status == "cycled"
    assert run.cost_per_trip == run.history["objective"][run.history["feasible"]].min()


def test_an_erratic_simulator_cannot_lead_to_a_bad_plan(tiny):
    def erratic(service):
        noise = np.random.default_rng([0, *service.frequency.astype(int).ravel()])
        return steady(service, noise.uniform(20, 400, service.frequency.shape))

    run = ebusplan.solve(tiny, simulator=erratic, max_runs=10)
    assert run.status in ("stalled", "max_runs")
    assert run.cost_per_trip == run.history["objective"][run.history["feasible"]].min()
    assert ebusplan.verify(run, simulator=erratic)


def test_late_promises_of_a_wrong_prior_buy_no_runs():
    quick = {"search.effort": 0.2, "search.gap": 0.02, "solve.polish": 1, "surrogate.epochs": 30}
    city = ebusplan.example("jiangyin-like", seed=1, zones=156, routes=12, sites=8, settings=quick)
    today, usual = ebusplan.simulate(city).demand, city.today.frequency

    def with_rivals_off_the_map(service):
        level = np.divide(service.frequency, usual, where=usual > 0, out=np.ones(usual.shape))
        growth = (level**0.45 * np.roll(level, 3, axis=0) ** -0.15)[service.running]
        return today.assign(demand=today["demand"] * growth, peak_load=today["peak_load"] * growth)

    run = ebusplan.solve(city, simulator=with_rivals_off_the_map, solver="highs")
    assert run.status == "converged"
    assert run.summary["simulator_runs"] <= 6


@pytest.mark.parametrize("max_runs", [2, 4])
def test_the_budget_of_runs_holds(tiny, elastic_city, max_runs):
    longer = {"solve.tolerance": 0, "surrogate.radius": 0.1, "planning.max_frequency": 30}
    run = ebusplan.solve(tiny, simulator=elastic_city(), max_runs=max_runs, settings=longer)
    assert run.summary["simulator_runs"] == max_runs


def test_more_refinements_go_further_in_one_run(tiny, elastic_city):
    def second_run(refinements):
        changes = {"surrogate": {"radius": 0.3, "refinements": refinements}, "planning.max_frequency": 30}
        return ebusplan.solve(tiny, max_runs=2, settings=changes)

    assert second_run(3).cost_per_trip < second_run(0).cost_per_trip


def test_proposals_side_by_side_reach_the_simulator_as_one_batch(tiny, elastic_city):
    batches = []

    def runner(simulator, services):
        batches.append(len(services))
        return one_by_one(simulator, services)

    settings = Settings().changed({"surrogate.proposals": 3, "solve.max_runs": 5, "search.gap": 0.02})
    solve(Job(tiny, settings, lower_level(tiny, settings, elastic_city(elasticity=0.8)), runner=runner))
    assert batches[0] == 1
    assert batches[1] > 1


@pytest.mark.parametrize("model", ["elasticity", "linear", "dense"])
def test_the_simpler_models_plan_too(solved, tiny, elastic_city, model):
    run = ebusplan.solve(tiny, simulator=elastic_city(), max_runs=6, settings={"surrogate.model": model})
    assert run.cost_per_trip < solved["fixed"][0].cost_per_trip


@pytest.mark.parametrize("method", METHODS)
def test_site_terms_tariff_and_cap_hold_under_every_method(tiny, elastic_city, method):
    sites = tiny.sites.assign(
        existing_piles=[0, 6, 0, 0], max_piles=[5, 8, 6, 6], grid_kw=[216, 324, 270, 270]
    )
    planning = {"max_investment": 2_200, "demand_charge": 0.1, "electricity_price": [0.05] * 12 + [0.2] * 12}
    model = elastic_city()
    run = ebusplan.solve(
        replace(tiny, sites=sites),
        method=method,
        simulator=model,
        max_runs=5,
        settings={"planning": planning},
    )
    charging = run.service.merge(run.routes).groupby(["site_id", "hour"])["charging"].sum()
    peaks, terms = charging.groupby("site_id").max(), sites.set_index("site_id")
    hourly = run.service.groupby("hour")["charging"].sum()

    assert run.cost[["stations", "piles", "buses"]].sum() <= 2_200
    assert (54 * peaks <= terms["grid_kw"][peaks.index]).all()
    assert run.stations.set_index("site_id")["piles"][terms.index[1]] >= 6
    assert run.cost["demand_charge"] == pytest.approx(0.1 * 54 * peaks.sum())
    assert run.cost["electricity"] == pytest.approx(54 * hourly @ planning["electricity_price"])


def test_a_city_that_cannot_be_served_says_why(tiny, elastic_city):
    with pytest.raises(InfeasibleError, match="battery"):
        ebusplan.solve(tiny, simulator=elastic_city(), settings={"planning.battery_kwh": 10})

"""Simulators that are noisy, or that fail without a word."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import ebusplan

QUICK = {"solve.polish": 1, "search.effort": 0.1, "search.gap": 0.05, "solve.solver": "highs"}


def scaled(model, factor):
    def simulate(service):
        response = model(service)
        return replace(response, demand=response.demand * factor(len(model.asked)))

    return simulate


@pytest.mark.parametrize("shape", [(), (4, 24)], ids=["in the total", "by route and hour"])
def test_noise_is_found_within_the_budget(tiny, elastic_city, shape):
    model, random = elastic_city(), np.random.default_rng(0)
    simulator = scaled(model, lambda _: random.normal(1, 0.03, shape))
    run = ebusplan.solve(tiny, method="iterative", max_runs=8, settings=QUICK, simulator=simulator)

    assert len(model.asked) == run.summary["simulator_runs"] == len(run.history) <= 8
    assert any("noisy" in each for each in run.warnings)
    assert run.summary["noise"]["route_hour_error"] == pytest.approx(0.03, rel=0.2 if shape else 0.9)


@pytest.mark.parametrize("method", ["fixed", "iterative", "surrogate"])
def test_a_noisy_plan_is_stated_from_fresh_runs(tiny, elastic_city, method):
    model, random = elastic_city(), np.random.default_rng(1)
    simulator = scaled(model, lambda _: random.normal(1, 0.05, (4, 24)))
    run = ebusplan.solve(tiny, method=method, max_runs=9, settings=QUICK, simulator=simulator)
    noise, fresh = run.summary["noise"], run.history["boardings"].iloc[-3:]
    planned = run.service["frequency"].to_numpy().reshape(-1, 24)

    assert noise["fresh_runs"] == 3
    assert all((asked == planned).all() for asked in model.asked[-3:])
    assert run.boardings == pytest.approx(fresh.mean())
    assert 0 < noise["standard_error"] < 0.02 * run.cost["total"]
    assert "noisy" in ebusplan.verify(run, simulator=simulator).notes[0]


def test_a_simulator_that_is_known_to_be_deterministic_pays_no_run(tiny, elastic_city):
    told = {"simulator": elastic_city(), "settings": QUICK | {"solve.check_noise": False}}
    for terms in (told, {"settings": QUICK}):
        assert "repeat" not in ebusplan.solve(tiny, method="fixed", **terms).history["kind"].tolist()


def test_strong_cross_effects_are_not_called_noise(tiny, elastic_city):
    run = ebusplan.solve(tiny, method="iterative", settings=QUICK, simulator=elastic_city(rivalry=0.6))
    assert run.history["kind"].tolist().count("repeat") == 1
    assert not any("noisy" in warning for warning in run.warnings)


def test_a_run_without_riders_stops_the_solve_and_is_not_stored(tiny, elastic_city, tmp_path):
    simulator = scaled(elastic_city(), lambda run: run != 2)
    terms = {"method": "fixed", "settings": QUICK, "simulator": simulator, "store": tmp_path}
    with pytest.raises(ebusplan.SimulatorError, match="no riders at all in run 2"):
        ebusplan.solve(tiny, **terms)
    assert ebusplan.solve(tiny, **terms).history["boardings"].min() > 0


def test_a_route_that_loses_all_its_riders_is_named(tiny, elastic_city):
    simulator = scaled(elastic_city(), lambda run: np.array([[1], [run == 1], [1], [1]]))
    run = ebusplan.solve(tiny, method="fixed", objective="total", settings=QUICK, simulator=simulator)
    assert any(f"nobody boards route {tiny.route_ids[1]}," in warning for warning in run.warnings)


def test_a_simulation_without_riders_says_so(tiny, elastic_city):
    assert "Nobody boards" in ebusplan.simulate(tiny, simulator=elastic_city(riders=0)).warnings[-1]


def seeded(model, seed_of):
    def simulate(service):
        response = model(service)
        factor = np.random.default_rng(seed_of(service)).lognormal(0, 0.1, response.demand.shape)
        return replace(response, demand=factor * response.demand, peak_load=factor * response.peak_load)

    return simulate


def test_plans_are_compared_on_one_seed_and_stated_from_fresh_ones(tiny, elastic_city):
    seeds = []
    run = ebusplan.solve(
        tiny, simulator=seeded(elastic_city(), lambda service: seeds.append(service.seed) or service.seed)
    )
    search, fresh = seeds[:-3], seeds[-3:]
    assert sorted(search) == [0] * (len(search) - 1) + [1]
    assert len({0, 1, *fresh}) == 5
    assert run.summary["noise"]["route_hour_error"] == pytest.approx(0.1, rel=0.3)


def test_a_simulator_with_a_seed_of_its_own_gets_a_warning(tiny, elastic_city):
    def one_step(problem):
        problem.evaluate(problem.today.frequency + (np.arange(96) == 9).reshape(4, 24))

    own = seeded(elastic_city(), lambda service: int(service.frequency.sum()))
    for simulator, is_warned in ((own, True), (elastic_city(rivalry=0.6), False)):
        run = ebusplan.solve(tiny, method=one_step, simulator=simulator)
        assert run.summary["noise"] is None
        assert ("service.seed" in " ".join(run.warnings)) == is_warned


def test_a_command_gets_the_seed(tiny, tmp_path):
    (script := tmp_path / "model.py").write_text(
        "import sys\nrows = open(sys.argv[2]).read().split()[1:]\n"
        "text = ''.join(f'{row.rsplit(\",\", 1)[0]},{100 + int(sys.argv[1])},18\\n' for row in rows)\n"
        "open(sys.argv[3], 'w').write('route_id,hour,demand,energy_kwh\\n' + text)\n"
    )
    simulator = ebusplan.CommandSimulator([sys.executable, str(script), "{seed}"])
    assert simulator(replace(tiny.today, seed=7)).demand.max() == 107

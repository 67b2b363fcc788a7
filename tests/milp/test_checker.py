from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from milp import InfeasibleError, Plan, Planning, Search, check, cost_of, formulate, solve
from milp.model.accounting import objective_of


def changed(plan, name, at, by):
    values = getattr(plan, name).copy()
    values[at] += by
    return replace(plan, **{name: values})


def nudged(plan, random):
    """The plan with one decision changed, or one bus-hour of charging moved."""
    route, hour, by = random.integers(len(plan.site)), random.integers(24), random.choice([-1, 1])
    match random.integers(6):
        case 0:
            return changed(plan, "fleet", route, by)
        case 1:
            return changed(plan, "piles", plan.site[route], by)
        case 2:
            return changed(
                plan, "frequency", (route, np.argmax(plan.frequency[route] * random.random(24))), by
            )
        case 3:
            return changed(plan, "charging", (route, hour), by)
    source = np.argmax(plan.charging[route] * random.random(24))
    return changed(changed(plan, "charging", (route, source), -1), "charging", (route, hour), 1)


def satisfies(model, values):
    rows, slack = model.matrix() @ values, 1e-7
    within_rows = (rows >= model.row_lower - slack) & (rows <= model.row_upper + slack)
    return within_rows.all() and ((values >= model.lower - slack) & (values <= model.upper + slack)).all()


def test_checker_and_formulation_agree_on_plans_near_the_best(drawn):
    evaluations = []
    for seed in range(40):
        problem, random = drawn(seed), np.random.default_rng(seed)
        # A price for each hour keeps the night's hours apart in the formulation.
        prices = tuple(problem.planning.tariff + 1e-4 * np.arange(24))
        problem = replace(problem, planning=problem.planning.model_copy(update={"electricity_price": prices}))
        with suppress(InfeasibleError):
            plan = solve(problem, Search(effort=0.05), solver="highs", prove=False).plan
            formulation = formulate(problem)
            for _ in range(40):
                trial = nudged(plan, random)
                values, valid = formulation.encode(trial), not check(problem, trial)
                on_offer = (trial.frequency[~problem.running] == 0).all()
                assert valid == (satisfies(formulation.model, values) and on_offer), (
                    seed,
                    check(problem, trial),
                )
                if valid:
                    assert formulation.model.cost @ values == pytest.approx(objective_of(problem, trial))
                    plan = trial
                evaluations.append(valid)
    assert len(evaluations) > 1000
    assert 0.2 < np.mean(evaluations) < 0.8


@pytest.fixture
def valid(made):
    """Three trips an hour from 6:00 to 10:00, and their 12 bus-hours of charging from noon on."""
    problem = made(200, 54, [[0, np.inf]], last_hour=9, max_frequency=4, max_piles=6)
    charging = (np.arange(24) >= 12)[None].astype(int)
    plan = Plan(np.array([5, 0]), np.array([0]), np.array([3]), 3 * problem.running, charging)
    assert check(problem, plan) == []
    return problem, plan


@pytest.mark.parametrize(
    ("name", "at", "by", "message"),
    [
        ("fleet", 0, -1, "3 buses in service and 0 charging, with a fleet of 2"),
        ("fleet", 0, -4, "fleet must hold whole numbers, none below zero"),
        ("frequency", (0, 7), -1, "hour 7: 2 departures, and the wait limit needs 3"),
        ("frequency", (0, 7), -1, "2 departures cannot carry 200 passengers"),
        ("frequency", (0, 7), 2, "above max_frequency"),
        ("frequency", (0, 11), 3, "an hour in which the route does not run"),
        ("charging", (0, 12), -1, "charges 11 bus-hours and needs 12"),
        ("charging", (0, 6), 4, "4 bus-hours charged so far, and its trips allow 3"),
        ("charging", (0, 12), 5, "hour 12: 6 buses charge on 5 piles"),
        ("piles", 0, -1, "below min_piles"),
        ("piles", 0, 2, "7 piles, and it allows 6"),
        ("site", 0, 1, "may not charge at site S2"),
        ("site", 0, 1, "site S2 has no station"),
        ("site", 0, 2, "site must hold indices"),
    ],
)
def test_a_broken_plan_is_named(valid, name, at, by, message):
    problem, plan = valid
    assert message in "\n".join(check(problem, changed(plan, name, at, by)))


@pytest.mark.parametrize(
    ("settings", "terms", "message"),
    [
        ({"battery_kwh": 200}, {}, "charges 12 bus-hours at night"),
        ({"battery_kwh": 50}, {}, "a trip takes 54 kWh"),
        ({"battery_kwh": 220, "rules": "operational"}, {}, "batteries are 648 kWh down, and may give 528"),
        ({"rules": "operational", "layover_minutes": 6}, {}, "3.05 buses in service"),
        ({"max_investment": 319}, {}, "investment is $319.60"),
        ({}, {"grid_kw": np.array([50.0, 50])}, "draws 54 kW"),
        ({}, {"existing_piles": np.array([6.0, 0])}, "6 stand there already"),
    ],
)
def test_a_rule_that_is_tightened_is_named(valid, settings, terms, message):
    problem, plan = valid
    problem = replace(
        problem, planning=Planning(last_hour=9, **settings), sites=replace(problem.sites, **terms)
    )
    assert message in "\n".join(check(problem, plan))


def test_costs_match_the_papers_figures(made):
    problem = made(284_170 / 16, 20, np.zeros((1, 11)))
    piles, frequency = np.array([12] * 10 + [10]), 30 / 4.30 * problem.running
    cost = cost_of(problem, Plan(piles, np.array([0]), np.array([221]), frequency, np.zeros((1, 24))))
    assert (cost.investment, cost.waiting) == pytest.approx((18_971, 85_579), rel=0.001)

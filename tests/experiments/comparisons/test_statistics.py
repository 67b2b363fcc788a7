"""The tables of a comparison, on made-up scores whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.comparisons.statistics import ALL, by_runs, paired, times


def runs_of(scores):
    """From `{(city, method): the score of each seed}`. NaN is a run that failed."""
    rows = [(*key, seed, score) for key, seeds in scores.items() for seed, score in enumerate(seeds)]
    runs = pd.DataFrame(rows, columns=["city", "method", "seed", "objective"])
    return runs.assign(status=np.where(runs["objective"].isna(), "failed", "converged"), cost=200.0)


def test_the_interval_is_that_of_the_paired_t_test_on_seeds_and_then_on_cities():
    random = np.random.default_rng(0)
    base = {city: level * random.uniform(1, 2, 5) for city, level in zip("abc", (1, 10, 100), strict=True)}
    ratio = {city: random.normal(0.97, 0.02, 5) for city in base}
    scores = {(city, "base"): base[city] for city in base} | {(c, "new"): base[c] * ratio[c] for c in base}
    table = paired(runs_of(scores).sample(frac=1, random_state=0), "base", "total").set_index("city")

    for city, ratios in (ratio | {ALL: np.array([each.mean() for each in ratio.values()])}).items():
        limits = stats.ttest_rel(100 * ratios, np.full(len(ratios), 100)).confidence_interval()
        row = table.loc[city]
        assert list(row[["low", "high"]]) == pytest.approx(list(limits))
        assert list(row[["pairs", "wins", "losses"]]) == [len(ratios), sum(ratios < 1), sum(ratios > 1)]


def test_a_run_without_a_plan_loses_and_has_no_difference():
    runs = runs_of({("a", "base"): [10, 10, 10, 10, np.nan], ("a", "new"): [9, 10.0001, np.nan, 1, 50]})
    runs.loc[runs["objective"] == 1, "status"] = "below_floor"
    (row,) = paired(runs, "base", "total").itertuples()
    assert (row.pairs, row.wins, row.ties, row.losses) == (2, 2, 1, 2)
    assert row.percent == pytest.approx(-5, abs=1e-3)


def test_a_net_cost_of_either_sign_is_compared_as_a_share_of_the_cost():
    (row,) = paired(runs_of({("a", "base"): [0, -4], ("a", "new"): [-2, -6]}), "base", "net").itertuples()
    assert (row.percent, row.wins) == (-1, 2)


def test_welfare_is_compared_as_a_share_of_the_operators_cost_today_even_where_nothing_is_gained():
    runs = runs_of({("a", "base"): [0, 0], ("a", "new"): [-10, -30]})
    runs = runs.assign(today_operator_cost=1_000.0, simulator_runs=2, seconds=3, simulator_seconds=1)
    (row,) = paired(runs, "base", "welfare").itertuples()
    assert (row.percent, row.wins) == (-2, 2)
    assert list(times(runs, [1], "welfare")["gap_percent"]) == [3, 1]
    history = runs.assign(simulator_run=1, best_objective=runs["objective"], feasible=True)
    assert list(by_runs(runs, history, "welfare")["gap_percent"]) == [3, 1]


def test_the_score_against_runs_waits_for_feasible_plans_and_keeps_those_that_stopped():
    runs = runs_of({("a", "m"): [10, 12], ("b", "m"): [100, 100]})
    steps = {("a", 0): [14, 10], ("a", 1): [5, 13, 12], ("b", 0): [110, 100], ("b", 1): [130, 100]}
    rows = [(*key, "m", run, best) for key in steps for run, best in enumerate(steps[key], 1)]
    history = pd.DataFrame(rows, columns=["city", "seed", "method", "simulator_run", "best_objective"])
    table = by_runs(runs, history.assign(feasible=history["best_objective"] != 5), "total")
    gaps = table.pivot(index="simulator_run", columns="city", values="gap_percent")[["a", "b", ALL]]
    np.testing.assert_allclose(gaps, [[np.nan, 20, np.nan], [15, 0, 7.5], [10, 0, 5]])


def test_the_quicker_method_changes_where_its_runs_cost_what_it_saves():
    runs = runs_of({("a", "many"): [1.1], ("a", "few"): [1.0]})
    runs = runs.assign(simulator_runs=[8, 3], seconds=[26, 66], simulator_seconds=[16, 6])
    table = times(runs, [2, 10, 60], "total")
    seconds = table.pivot(index="seconds_per_run", columns="method", values="seconds")[["many", "few"]]
    np.testing.assert_allclose(seconds, [[26, 66], [90, 90], [490, 240]])
    assert list(table["gap_percent"]) == pytest.approx([10] * 3 + [0] * 3)

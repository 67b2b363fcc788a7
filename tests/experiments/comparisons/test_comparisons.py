import shutil
import statistics
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import ebusplan
from bilevel.evaluation.scoring import Score
from bilevel.objective import Objective, PlanTotals
from bilevel.settings import Settings
from ebusplan.reports.comparison import comparison_page
from experiments.comparisons.black_box import _loss
from experiments.comparisons.methods import METHODS, Contestant
from experiments.comparisons.result import Comparison, write_comparison


@pytest.fixture
def compare(city, riders, tmp_path, no_reports):
    return lambda **given: ebusplan.compare(
        **{"city": city, "out": tmp_path, "simulator": riders, "seeds": 1} | given
    )


def test_a_simulators_benefit_is_counted_from_todays(compare, tmp_path):
    def from_a_far_base(service):
        table = service.to_frame()
        return table.assign(demand=100.0, energy_kwh=18.0, traveller_benefit=1e6 + 50 * table["frequency"])

    comparison = compare(simulator=from_a_far_base, methods="fixed")
    run = ebusplan.load_run(tmp_path / "runs" / "fixed-0")
    more = run.service["frequency"].sum() - run.today.service["frequency"].sum()
    assert comparison.runs["traveller_benefit"][0] == pytest.approx(50 * more)


def test_methods_differ_in_nothing_but_method_damping_and_budget():
    settings = Settings().changed({"search.effort": 2, "solve.damping": 0.3, "solve.max_runs": 9})
    tasks = {method: Contestant(method).task(4, settings, budget=20).settings for method in METHODS}
    alike = {"solve.method": "fixed", "solve.damping": 0, "solve.max_runs": 9}
    assert all(each.changed(alike) == settings.changed(alike, {"solve.seed": 4}) for each in tasks.values())
    assert (tasks["iterative"].solve.damping, tasks["damped"].solve.damping) == (0, 0.3)
    assert [each.solve.max_runs for each in tasks.values()] == [9, 9, 9, 9, 20, 20, 20]
    assert Contestant("damped").task(0, Settings(), 20).settings.solve.damping == 0.5


@pytest.mark.parametrize("name", ["black-box", "cma-es", "bayesian"])
def test_a_black_box_finds_what_fixed_misses_and_pays_for_every_run(compare, riders, tmp_path, name):
    calls = []

    def counted(service):
        calls.append(service)
        return riders(service)

    runs = compare(methods=[name, "fixed"], budget=6, objective="total", simulator=counted).runs
    assert list(runs["method"]) == ["fixed", name]
    assert runs["simulator_runs"][1] == len(calls) - 1 == 6  # only `fixed`'s check for noise is not shared
    assert runs["objective"][1] < 0.99 * runs["objective"][0]
    assert ebusplan.verify(tmp_path / runs["folder"][1], simulator=riders)


def judged(objective, gain, boardings=1_000.0, repair=0.0):
    """A run in which travellers gain so much, in a city whose operator pays $2,000 a day."""
    today = PlanTotals(cost=3_000.0, operator=2_000.0, boardings=1_000.0, journeys=0.0, benefit=0.0)
    totals = today._replace(boardings=boardings, benefit=gain)
    score = Score(None, totals, Objective(objective, today=today), 0.0, True, (), repair=repair)
    return SimpleNamespace(score=score, totals=totals, boardings=boardings)


@pytest.mark.parametrize("gain", [-50.0, 0.0, 50.0])
def test_a_black_box_is_penalised_alike_whatever_the_sign_of_its_score(gain):
    start = judged("welfare", 0.0)
    assert _loss(judged("welfare", gain), start, floor=0) == -gain
    assert _loss(judged("welfare", gain, repair=30), start, floor=0) == 30 - gain
    # 1% short of the floor is 10% of the operator's cost today.
    assert _loss(judged("welfare", gain, boardings=990), start, floor=1_000) == pytest.approx(200 - gain)


def test_a_shortfall_of_one_percent_adds_a_tenth_to_the_cost_per_trip():
    loss = _loss(judged("per-trip", 0.0, boardings=990), judged("per-trip", 0.0), floor=1_000)
    assert loss == pytest.approx(1.1 * 3_000 / 990)


@pytest.mark.parametrize("name", ["black-box", "cma-es"])
def test_a_black_box_keeps_the_standards_and_never_loses_to_today(compare, morning, riders, tmp_path, name):
    rules = {"planning.rules": "operational"}
    (row,) = compare(city=morning, methods=[name], budget=6, settings=rules).runs.itertuples()
    run = ebusplan.load_run(tmp_path / row.folder)
    assert min(row.net_welfare, run.welfare["travellers"]) >= -1e-6
    assert ebusplan.verify(tmp_path / row.folder, simulator=riders)


def test_more_seeds_join_the_runs_already_made(compare, tmp_path):
    made = []
    for seeds in (1, 2):
        comparison = compare(methods="fixed", seeds=seeds, progress=lambda row: made.append(row["seed"]))
    assert made == [0, 1]
    assert [
        ebusplan.load_run(tmp_path / folder).summary["seed"] for folder in comparison.runs["folder"]
    ] == made
    loaded = ebusplan.load_comparison(tmp_path)
    pd.testing.assert_frame_equal(loaded.runs, comparison.runs)
    assert loaded.summary == comparison.summary and loaded.summary["format_version"] == 1
    pd.testing.assert_frame_equal(compare(methods="fixed", seeds=2).runs, comparison.runs)
    with pytest.raises(ebusplan.InputError, match=r"differs in solve\.objective"):
        compare(methods="fixed", objective="total")


def test_a_failed_run_is_left_out_and_tried_again(compare, riders):
    calls, made = [], []

    def flaky(service):
        calls.append(service)
        if len(calls) == 4:
            raise RuntimeError("licence server away")
        return riders(service)

    arguments = {"methods": "fixed,black-box", "budget": 4, "simulator": flaky}
    first = compare(**arguments)
    assert list(first.table["seeds"]) == [1, 0] and "licence server away" in first.warnings[0]
    assert set(first.formatted["black-box"]) == {""}
    second = compare(**arguments, progress=lambda row: made.append(row["method"]))
    assert made == ["black-box"] and not second.warnings


def test_if_every_run_fails_the_error_is_raised_and_the_folder_stays_free(compare):
    with pytest.raises(ebusplan.SimulatorError, match="ZeroDivisionError"):
        compare(methods="fixed", simulator=lambda service: 1 / 0)
    assert len(compare(methods="fixed").runs) == 1


@pytest.mark.parametrize(
    "given",
    [
        {"seeds": 0},
        {"budget": 1},
        {"methods": "fixed,best"},
        {"methods": []},
        {"methods": [lambda problem: None, lambda problem: None]},
        {"baseline": "cma-es"},
        {"simulator_seconds": [1, -1]},
        {"simulator_seconds": "60"},
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(compare, tmp_path, given):
    with pytest.raises(ebusplan.InputError):
        compare(**given)
    assert not any(tmp_path.iterdir())


def level(problem, departures):
    problem.evaluate(problem.nearest(np.full((2, 24), departures)))


def test_a_users_methods_stand_beside_ours_until_their_code_changes(compare, tmp_path):
    methods = [("NA", partial(level, departures=4)), "fixed", ("007", partial(level, departures=10))]
    first = compare(methods=methods, baseline="NA")
    assert list(ebusplan.load_comparison(tmp_path).runs["method"]) == ["fixed", "NA", "007"]
    assert set(ebusplan.load_run(tmp_path / "runs/007-0").service["frequency"]) == {0, 10}
    scores = first.runs.set_index("method")["objective"]
    today = ebusplan.load_run(tmp_path / "runs/NA-0").summary["today"]["operator_cost"]
    assert list(first.paired()["percent"]) == pytest.approx(
        list(100 * (scores[["fixed", "007"]] - scores["NA"]) / today)
    )

    changed, made = [*methods[:2], ("007", partial(level, departures=9))], []
    with pytest.raises(ebusplan.InputError, match="method 007 has changed"):
        compare(methods=changed)
    shutil.rmtree(tmp_path / "runs/007-0")
    with pytest.warns(UserWarning, match="only reopened"):
        compare(methods=changed, progress=lambda row: made.append(row["method"]))
    assert made == ["007"]


def test_cities_join_a_comparison_each_with_the_runs_that_it_has_alone(city, riders, tmp_path, no_reports):
    dear, made = replace(city, settings=city.settings | {"planning": {"bus_cost": 200}}), []
    terms = {"seeds": 1, "methods": "fixed,iterative", "simulator": riders, "out": tmp_path / "both"}
    ebusplan.compare([city], **terms)
    with pytest.warns(UserWarning, match="only reopened"):
        both = ebusplan.compare([city, dear], **terms, progress=lambda row: made.append(row["city"]))
    alone = ebusplan.compare(dear, **terms | {"out": tmp_path / "alone"})

    assert made == ["tiny-2"] * 2
    assert list(both.runs["objective"][2:]) == list(alone.runs["objective"])
    assert list(both.paired()["city"]) == ["tiny", "tiny-2", "all cities"]
    assert ebusplan.verify(terms["out"] / both.runs["folder"][3], simulator=riders)
    loaded = ebusplan.load_comparison(terms["out"])
    pd.testing.assert_frame_equal(loaded.by_runs, both.by_runs)
    pd.testing.assert_frame_equal(loaded.times(), both.times())
    assert (both.times()["own_seconds"] > 0).all()
    page = comparison_page(loaded)
    assert (
        "over 2 cities" in page.headline
        and "generated" in page.subject
        and "bus_cost" not in loaded.summary["parameters"]["planning"]
    )
    for cities, out, message in [
        (city, "both", "on several cities"),
        ([city, dear], "alone", "on one city"),
        ([dear, city], "both", "bus_cost"),
        ([city, city], "new", "the same city"),
        ([city, replace(city, settings={"solve": {"objective": "total"}})], "new", "different objectives"),
        ([], "new", "list of these"),
    ]:
        with pytest.raises(ebusplan.InputError, match=message):
            ebusplan.compare(cities, **terms | {"out": tmp_path / out})
    assert ebusplan.load_comparison(terms["out"]).summary == loaded.summary


@pytest.fixture
def made_up():
    runs = pd.DataFrame({"method": ["fixed"] * 3, "seed": range(3), "status": "completed"})
    runs = runs.assign(objective=[1.0, 1.5, 3.5], simulator_runs=2, seconds=3.0)
    runs = runs.assign(**{"a|b_c": 1.0}, error="", folder="")
    summary = {"city": "town", "generated": True, "objective": "total", "seeds": [0, 1, 2]}
    return Comparison(runs, pd.DataFrame(), summary)


def test_the_table_gives_the_mean_and_the_spread_over_seeds(made_up):
    row = made_up.table.iloc[0]
    assert list(row[["seeds", "objective", "objective_min", "objective_max"]]) == [3, 2, 1, 3.5]
    assert row["objective_std"] == pytest.approx(statistics.stdev([1, 1.5, 3.5]))
    assert made_up.formatted["fixed"][0] == "2.0000 ± 1.3229" and "generated" in made_up.caption


def test_users_names_are_escaped_in_markdown_and_latex(made_up, tmp_path):
    write_comparison(replace(made_up, summary=made_up.summary | {"city": "<b>R&D\n\\input{x} 5%"}), tmp_path)
    markdown, latex = ((tmp_path / name).read_text() for name in ("table.md", "table.tex"))
    assert r"&lt;b&gt;R&amp;D \\input{x} 5%" in markdown and r"| a\|b\_c | 1 ± 0 |" in markdown
    assert r"R\&D \textbackslash{}input\{x\} 5\%" in latex and r"a$|$b\_c & \flushed 1 ±0 \\" in latex


def test_entries_have_their_own_labels_settings_and_models(morning, tmp_path, no_reports):
    entries = [
        {"label": "dear", "method": "fixed", "settings": {"planning": {"bus_cost": 200}}},
        {"label": "ridge", "model": Ridge(), "settings": {"solve.max_runs": 2}},
    ]
    found = ebusplan.compare(morning, out=tmp_path, seeds=1, methods=[*entries, "fixed"])
    runs = {row.method: ebusplan.load_run(tmp_path / row.folder).summary for row in found.runs.itertuples()}
    assert list(runs) == ["fixed", "dear", "ridge"]
    assert [each["cost"]["buses"] / each["buses"] for each in runs.values()] == pytest.approx(
        [79.5, 200, 79.5]
    )
    assert [each["users_model"] for each in runs.values()] == [None, None, "Ridge()"]

    entries[0]["settings"] = {"planning.bus_cost": 300}
    with pytest.raises(ebusplan.InputError, match="method dear has changed"):
        ebusplan.compare(morning, out=tmp_path, seeds=1, methods=entries)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"method": "fixed"}, "needs a label"),
        ({"label": "a", "settings": {"solve.objective": "total"}}, "cannot set solve.objective"),
        ({"label": "a", "settings": {"surrogate.hiden": 0}}, "surrogate.hidden"),
        ({"label": "a", "method": "fixed", "model": Ridge()}, "only with the surrogate method"),
    ],
)
def test_an_entry_that_cannot_be_compared_is_refused(city, tmp_path, entry, cause):
    with pytest.raises(ebusplan.InputError, match=cause):
        ebusplan.compare(city, out=tmp_path / "out", methods=[entry])

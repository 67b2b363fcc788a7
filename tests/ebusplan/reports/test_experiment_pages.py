"""The pages of comparisons and studies."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ebusplan
from ebusplan.reports.comparison import comparison_page
from ebusplan.reports.study import study_page


@pytest.fixture
def comparison(comparison_folder):
    return ebusplan.load_comparison(comparison_folder)


@pytest.fixture
def study(study_folder):
    return ebusplan.load_study(study_folder)


def with_scores(comparison, fixed, iterative, objective="per-trip"):
    runs = pd.concat([comparison.runs.assign(seed=seed) for seed in (0, 1)]).sort_values(["method", "seed"])
    runs = runs.assign(objective=[*fixed, *iterative], today_operator_cost=2_000.0)
    if objective == "welfare":
        runs["net_welfare"] = -runs["objective"]
    return replace(comparison, runs=runs, summary=comparison.summary | {"objective": objective})


def test_a_comparison_has_its_plots_as_files_and_links_to_its_runs(comparison_folder):
    for name in ("runs", "time"):
        assert (comparison_folder / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    links = re.findall(r'<td[^>]*><a href="([^"]+)"', (comparison_folder / "report.html").read_text("utf-8"))
    assert [(comparison_folder / link).is_file() for link in links] == [True, True]


@pytest.mark.parametrize(
    ("iterative", "headline", "evaluation"),
    [
        ((0.40, 0.42), "The iterative method found the lowest cost per trip, $0.4100.", "worst seed beats"),
        ((0.40, 0.56), "The iterative method found the lowest cost per trip, $0.4800.", "may be chance"),
        (
            (0.52, 0.50),
            "The fixed and iterative methods tie for the lowest cost per trip, $0.5100.",
            "Methods",
        ),
        ((np.nan, np.nan), "The fixed method reached a cost per trip of $0.5100.", "Methods"),
    ],
)
def test_a_winner_is_claimed_only_as_far_as_the_seeds_show(comparison, iterative, headline, evaluation):
    page = comparison_page(with_scores(comparison, (0.50, 0.52), iterative))
    assert page.headline == headline
    assert evaluation in page.lead[0]


@pytest.mark.parametrize(
    ("iterative", "headline", "lead"),
    [
        (
            (-40, -60),
            "The iterative method found the highest net welfare, $50.00 a day.",
            "it gains $50.00 a day more, or 2.50% of the operator's cost today",
        ),
        ((0, 0), "The fixed and iterative methods tie for the highest net welfare, $0 a day.", "Methods"),
        ((-0.05, -0.05), "The iterative and fixed methods tie for the highest", "Methods"),
    ],
)
def test_gains_in_welfare_are_shares_of_the_operators_cost_today(comparison, iterative, headline, lead):
    page = comparison_page(with_scores(comparison, (0.0, 0.0), iterative, "welfare"))
    assert page.headline.startswith(headline)
    assert lead in page.lead[0]
    chart = page.charts["scores"]
    assert list(chart.marks[1].x) == [-score for score in iterative]
    assert chart.x.limits[0] < 0 <= -min(iterative) < chart.x.limits[1]


def test_the_mean_best_score_waits_for_every_seed_and_keeps_those_that_stopped(comparison):
    history = pd.DataFrame(
        {
            "method": "fixed",
            "seed": [0, 0, 1, 1, 1],
            "simulator_run": [1, 2, 1, 2, 3],
            "seconds": [1, 2, 3, 4, 5],
        }
    ).assign(best_objective=[-2, -4, np.inf, -6, -8])
    charts = comparison_page(replace(comparison, history=history)).charts
    means = {name: next(line.y for line in charts[name].marks if line.label) for name in ("runs", "time")}
    np.testing.assert_array_equal(means["runs"], [np.nan, 5, 6])
    np.testing.assert_array_equal(means["time"], [np.nan, np.nan, np.nan, 5, 6])


def test_a_study_opens_with_its_highest_net_welfare(study, study_folder):
    gains = [ebusplan.load_run(study_folder / folder).welfare["net"] for folder in study.trials["folder"]]
    page, best = study_page(study), study.trials.iloc[np.argmax(gains)]
    assert page.headline.startswith(f"Of 2 trials, number {best['number']} has the highest net welfare")
    assert page.lead[1] == f"It ran with planning.bus_cost = {best['planning.bus_cost']}."
    assert "need not be the cheapest plan" in page.lead[2]
    assert page.charts["trials"].caption == "Higher is better."
    assert list(page.charts["trials"].marks[0].y) == pytest.approx(np.maximum.accumulate(gains))


def test_a_study_crowns_no_trial_that_others_equal_and_a_full_grid_shows_its_main_effects(study):
    trials = pd.concat([study.trials.assign(tariff=name) for name in "ab"], ignore_index=True)
    trials = trials.assign(number=range(4), objective=[1.0, 2.0, 1.0, 4.0], best=[True, False, False, False])
    grid = replace(study, trials=trials, summary=study.summary | {"varied": ["tariff", "planning.bus_cost"]})
    page = study_page(grid)
    assert page.headline.startswith("Of 4 trials, 2 tie for the lowest")
    (effects,) = (section.blocks[0] for section in page.sections if section.title == "Parameters")
    assert [float(row[2]) for row in effects.rows] == [1.5, 2.5, 1, 3]


def test_two_objectives_get_a_front(study):
    objectives = {"cost": "minimize", "boardings": "maximize"}
    study = replace(
        study, trials=study.trials.assign(best=True), summary=study.summary | {"objectives": objectives}
    )
    (front,) = study_page(study).charts["front"].marks
    assert (list(front.x), list(front.y)) == (
        study.trials["cost"].tolist(),
        study.trials["boardings"].tolist(),
    )


def test_cases_with_any_name_are_ordered_naturally_and_stay_in_the_folder(study, tmp_path):
    trials = study.trials.assign(**{"../size": ["120 routes", "60 routes"], "folder": "javascript:alert(1)"})
    study = replace(study, trials=trials, summary=study.summary | {"varied": ["../size"], "sampler": "tpe"})
    assert list(study_page(study).charts["objective-by-..-size"].x.ticks.values()) == [
        "60 routes",
        "120 routes",
    ]
    ebusplan.report(study, tmp_path, figures="svg")
    assert {path.parent.name for path in tmp_path.rglob("*.svg")} == {"figures"}
    assert 'href="./javascript%3Aalert' in (tmp_path / "report.html").read_text("utf-8")


def test_a_study_in_which_all_failed_still_has_a_page(study, tmp_path):
    trials = study.trials.assign(state="FAIL", best=False, objective=np.nan, error="out of memory", folder="")
    study = replace(study, trials=trials)
    page = ebusplan.report(study, tmp_path, figures="png").read_text("utf-8")
    assert "Of 2 trials, none is complete." in page
    assert "out of memory" in page
    with pytest.raises(ebusplan.InputError, match="no finished run"):
        ebusplan.figure(study)

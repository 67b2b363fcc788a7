"""The page of a study."""

import math

import pandas as pd

from ebusdata.city import city_title
from ebusplan.reports import study_charts
from ebusplan.reports.drawing.page import Page, PageSection, PageTable, Remarks, Tile
from ebusplan.reports.results import DIGITS, basis, figures_in, results_table, text_table
from ebusplan.reports.wording import counted, number, setting, whole
from experiments.metrics import OF_EVERY_RUN, scored_by_welfare
from experiments.studies.result import Study

STATES = {"COMPLETE": "Complete", "PRUNED": "Pruned", "FAIL": "Failed", "RUNNING": "Running"}


def study_page(study: Study) -> Page:
    summary, trials = study.summary, study.trials
    labels = {"number": "Trial", "state": "State"} | {name: name for name in summary["varied"]}
    listed = trials.assign(state=trials["state"].replace(STATES))
    paper = study.paper
    beside = None if paper is None else text_table("The paper's Table 4 and ours", study.paper_caption, paper)
    best = results_table("The best", listed[trials["best"]], labels) if len(study.best) else None
    method = f"Sampler: {summary['sampler']}. Pruner: {summary['pruner'] or 'none'}. Seed: {summary['seed']}."
    sentences = [
        method,
        "Every score comes from the true simulator.",
        "A trial's own values replace those below.",
    ]
    return Page(
        kind="Study",
        subject=f"{summary['name']}, on {city_title(summary['city'], summary['generated'])}",
        headline=_headline(study),
        lead=[words for words in (summary["description"], _best_values(study), _own_todays(trials)) if words],
        tiles=_tiles(trials),
        warnings=study.warnings,
        sections=[
            PageSection("Beside the paper", "", [beside]),
            PageSection(
                "Search", "", [study_charts.trials_chart(study), study_charts.front_chart(study), best]
            ),
            PageSection("Parameters", "", [_means_table(study), *study_charts.parameter_charts(study)]),
            PageSection("Trials", "", [results_table("Every trial", listed, labels)]),
            PageSection("Assumptions", "", [Remarks("How the study ran", sentences), *basis(summary)]),
        ],
    )


def _headline(study: Study) -> str:
    best, objectives = study.best, study_charts.shown_objectives(study)
    trials = counted(len(study.trials), "trial")
    if best.empty:
        return f"Of {trials}, none is complete."
    if len(objectives) > 1:
        return f"Of {trials}, {len(best):,} {'is' if len(best) == 1 else 'are'} on the Pareto front."
    ((name, direction),) = objectives.items()
    figure, row = study_charts.metric_named(name), best.iloc[0]
    tied, first = _tied(study), row["number"]
    return (
        f"Of {trials}, {f'{tied:,} tie for' if tied > 1 else f'number {first} has'} the "
        f"{'lowest' if direction == 'minimize' else 'highest'} "
        f"{figure.label[0].lower()}{figure.label[1:]}: {f'{number(row[name], 4)} {figure.unit}'.strip()}."
    )


def _best_values(study: Study) -> str:
    objectives, varied = study_charts.shown_objectives(study), study.summary["varied"]
    if study.best.empty or not varied:
        return ""
    if len(objectives) > 1:
        labels = ", ".join(study_charts.metric_named(name).label.lower() for name in objectives)
        return f"No other trial beats one of these on every objective: {labels}."
    row = study.best.iloc[0]
    values = ", ".join(f"{name} = {setting(row[name])}" for name in varied)
    if _tied(study) > 1:
        return f"One of them, number {row['number']}, ran with {values}."
    return f"It ran with {values}."


def _own_todays(trials: pd.DataFrame) -> str:
    """A warning against reading the highest gain as the best outcome, where the trials start apart."""
    if not scored_by_welfare(trials):
        return ""
    least, most = (whole(trials["today_operator_cost"].agg(end)) for end in ("min", "max"))
    if least == most:
        return ""
    return (
        "A trial's net welfare is its gain over today's service under its own settings, which costs the "
        f"operator from ${least} to ${most} a day. So the highest gain need not be the cheapest plan."
    )


def _tied(study: Study) -> int:
    """How many complete trials equal the best on the only objective, but for rounding."""
    (name,) = study_charts.shown_objectives(study)
    values, best = study.trials.loc[study.trials["state"] == "COMPLETE", name], study.best[name].iloc[0]
    return int(((values - best).abs() <= 1e-9 * abs(best)).sum())


def _means_table(study: Study) -> PageTable | None:
    """The main effects of a full grid, in which each value meets every combination of the others."""
    trials, varied = study.trials, study.summary["varied"]
    full = len(trials) == math.prod(trials[name].nunique(dropna=False) for name in varied)
    if (
        study.summary["sampler"] != "grid"
        or len(varied) < 2
        or not full
        or (trials["state"] != "COMPLETE").any()
    ):
        return None
    figures = figures_in(trials, OF_EVERY_RUN)
    rows = [
        [
            name,
            setting(value),
            *(number(own[figure].mean(), DIGITS.get(figure, 3)) for figure in figures),
        ]
        for name in varied
        for value, own in trials.groupby(name, sort=False, dropna=False)
    ]
    columns = ["Parameter", "Value", *(OF_EVERY_RUN[figure].heading for figure in figures)]
    return PageTable(
        "How the plan moves", "Means over all values of the other parameters.", columns, rows, words=2
    )


def _tiles(trials: pd.DataFrame) -> list[Tile]:
    counts = trials["state"].value_counts()
    tiles = [Tile(label, whole(counts[state])) for state, label in STATES.items() if state in counts]
    return [
        Tile("Trials", whole(len(trials))),
        *tiles,
        Tile("Simulator runs", whole(trials["simulator_runs"].sum())),
    ]

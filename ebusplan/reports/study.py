"""The page of a study."""

import math
import re

import numpy as np
import pandas as pd

from ebusdata.city import city_title
from ebusplan.reports.drawing.chart import (
    Axis,
    Chart,
    Line,
    Mark,
    Points,
    count_axis,
    limits_around,
    named_ticks,
    shortened,
)
from ebusplan.reports.drawing.page import Page, PageSection, PageTable, Remarks, Tile
from ebusplan.reports.drawing.palette import ACCENT, PLAN, SERIES, TODAY
from ebusplan.reports.results import DIGITS, basis, figures_in, results_table, text_table
from ebusplan.reports.wording import counted, integer, number, priced, setting
from experiments.metrics import OF_EVERY_RUN, metric_named, scored_by_welfare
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
            PageSection("Search", "", [trials_chart(study), front_chart(study), best]),
            PageSection("Parameters", "", [_means_table(study), *parameter_charts(study)]),
            PageSection("Trials", "", [results_table("Every trial", listed, labels)]),
            PageSection("Assumptions", "", [Remarks("How the study ran", sentences), *basis(summary)]),
        ],
    )


def _headline(study: Study) -> str:
    best, objectives = study.best, shown_objectives(study)
    trials = counted(len(study.trials), "trial")
    if best.empty:
        return f"Of {trials}, none is complete."
    if len(objectives) > 1:
        return f"Of {trials}, {len(best):,} {'is' if len(best) == 1 else 'are'} on the Pareto front."
    ((name, direction),) = objectives.items()
    figure, row = metric_named(name, study.summary), best.iloc[0]
    tied, first = _tied(study), row["number"]
    return (
        f"Of {trials}, {f'{tied:,} tie for' if tied > 1 else f'number {first} has'} the "
        f"{'lowest' if direction == 'minimize' else 'highest'} "
        f"{figure.label[0].lower()}{figure.label[1:]}: {f'{number(row[name], 4)} {figure.unit}'.strip()}."
    )


def _best_values(study: Study) -> str:
    objectives, varied = shown_objectives(study), study.summary["varied"]
    if study.best.empty or not varied:
        return ""
    if len(objectives) > 1:
        labels = ", ".join(metric_named(name, study.summary).label.lower() for name in objectives)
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
    least, most = (priced(integer(trials["today_operator_cost"].agg(end))) for end in ("min", "max"))
    if least == most:
        return ""
    return (
        "A trial's net welfare is its gain over today's service under its own settings, which costs the "
        f"operator from {least} to {most} a day. So the highest gain need not be the cheapest plan."
    )


def _tied(study: Study) -> int:
    """How many complete trials equal the best on the only objective, but for rounding."""
    (name,) = shown_objectives(study)
    values, best = study.trials.loc[study.trials["state"] == "COMPLETE", name], study.best[name].iloc[0]
    return int(((values - best).abs() <= 1e-9 * abs(best)).sum())


def _means_table(study: Study) -> PageTable | None:
    """The main effects of a full grid, in which each value meets every combination of the others."""
    trials, varied = study.trials, study.summary["varied"]
    full = len(trials) == math.prod(trials[name].nunique(dropna=False) for name in varied)
    is_complete = (trials["state"] == "COMPLETE").all()
    if study.summary["sampler"] != "grid" or len(varied) < 2 or not full or not is_complete:
        return None
    figures = figures_in(trials, OF_EVERY_RUN)
    rows = [
        [name, setting(value), *(number(own[each].mean(), DIGITS.get(each, 3)) for each in figures)]
        for name in varied
        for value, own in trials.groupby(name, sort=False, dropna=False)
    ]
    columns = ["Parameter", "Value", *(metric_named(figure, study.summary).heading for figure in figures)]
    return PageTable(
        "How the plan moves", "Means over all values of the other parameters.", columns, rows, words=2
    )


def _tiles(trials: pd.DataFrame) -> list[Tile]:
    counts = trials["state"].value_counts()
    tiles = [Tile(label, integer(counts[state])) for state, label in STATES.items() if state in counts]
    return [
        Tile("Trials", integer(len(trials))),
        *tiles,
        Tile("Simulator runs", integer(trials["simulator_runs"].sum())),
    ]


SWEPT = ("boardings", "piles", "buses", "seconds")
"""Shown for a grid besides its objectives, since a sweep asks how the plan moves."""


def shown_as(study: Study, name: str) -> str:
    """The figure that stands for `name`. A score under `welfare` reads better as the net welfare."""
    return "net_welfare" if name == "objective" and scored_by_welfare(study.trials) else name


def shown_objectives(study: Study) -> dict[str, str]:
    """The study's objectives as `shown_as` gives them, with their directions."""
    opposite = {"minimize": "maximize", "maximize": "minimize"}
    return {
        shown_as(study, name): direction if shown_as(study, name) == name else opposite[direction]
        for name, direction in study.summary["objectives"].items()
    }


def trials_chart(study: Study) -> Chart | None:
    name, direction = next(iter(shown_objectives(study).items()))
    done = _complete(study)
    if done.empty:
        return None
    best = done[name].cummin() if direction == "minimize" else done[name].cummax()
    trials = study.trials["number"]
    return Chart(
        "trials",
        "Trial by trial",
        f"{'Lower' if direction == 'minimize' else 'Higher'} is better.",
        [
            Line(done["number"], best, steps=True, colour=ACCENT, label="Best so far"),
            *_dots(study, trials, name),
        ],
        x=count_axis("Trial", int(trials.max()), first=0),
        y=_axis(study, name),
    )


def front_chart(study: Study) -> Chart | None:
    if len(shown_objectives(study)) < 2 or _complete(study).empty:
        return None
    first, second, *others = shown_objectives(study)
    return Chart(
        "front",
        "The trade-off",
        "Only the first two objectives are shown." if others else "The best trials form the Pareto front.",
        _dots(study, study.trials[first], second),
        x=_axis(study, first),
        y=_axis(study, second),
    )


def parameter_charts(study: Study) -> list[Chart]:
    """Each objective against each parameter. A grid also shows how the plan follows its first parameter."""
    varied, objectives = study.summary["varied"], study.summary["objectives"]
    if _complete(study).empty:
        return []
    pairs = [(name, parameter) for name in objectives for parameter in varied]
    if study.summary["sampler"] == "grid":
        pairs += [(name, parameter) for name in SWEPT for parameter in varied[:1] if name not in objectives]
    return [_parameter_chart(study, name, parameter) for name, parameter in pairs]


def _parameter_chart(study: Study, name: str, parameter: str) -> Chart:
    x, axis = _positions(study.trials[parameter], parameter)
    figure = shown_as(study, name)
    return Chart(
        re.sub(r"[^\w.]+", "-", f"{name}-by-{parameter}"),
        f"{metric_named(figure, study.summary).label} by {shortened(parameter, 40)}",
        "",
        _sweeps(study, x, figure, parameter) or _dots(study, x, figure),
        x=axis,
        y=_axis(study, figure),
        height=280,
    )


def _sweeps(study: Study, x: pd.Series, name: str, parameter: str) -> list[Mark]:
    """For a small grid, a line for each combination of the other parameters."""
    others = [each for each in study.summary["varied"] if each != parameter]
    done = _complete(study).assign(x=x).sort_values("x")
    groups = list(done.groupby(others, sort=False, dropna=False)) if others else [((), done)]
    if study.summary["sampler"] != "grid" or len(groups) > len(SERIES):
        return []
    marks: list[Mark] = []
    for (values, rows), colour in zip(sorted(groups, key=lambda group: str(group[0])), SERIES, strict=False):
        label = ", ".join(
            f"{key.split('.')[-1]} {setting(value)}" for key, value in zip(others, values, strict=True)
        )
        marks.append(Line(rows["x"], rows[name], colour=colour, width=1.2, opacity=0.6))
        notes = _notes(study, rows, name)
        marks.append(Points(rows["x"], rows[name], colour=colour, label=shortened(label, 60), notes=notes))
    return marks


def _positions(values: pd.Series, label: str) -> tuple[pd.Series, Axis]:
    """Numbers stand where they are, and anything else takes its turn along the axis."""
    if pd.api.types.is_any_real_numeric_dtype(values):
        few = sorted(values.dropna().unique())
        spaced = 1 < len(few) <= 6 and np.diff(few).min() >= (few[-1] - few[0]) / 10
        return values, Axis(label, {float(value): setting(value) for value in few} if spaced else None)
    words = values.map(setting)
    names = sorted(set(words), key=_in_natural_order)
    return words.map(names.index), Axis(label, named_ticks(names, 12), (-0.5, len(names) - 0.5))


def _in_natural_order(name: str) -> str:
    """So that "60 routes" comes before "120 routes"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def _dots(study: Study, x: pd.Series, name: str) -> list[Mark]:
    trials = study.trials
    kinds = (
        ("Pruned", TODAY, 8, trials["state"] == "PRUNED"),
        ("Complete", PLAN, 8, (trials["state"] == "COMPLETE") & ~trials["best"]),
        ("Best", ACCENT, 12, trials["best"]),
    )
    marks: list[Mark] = []
    for label, colour, size, chosen in kinds:
        if len(rows := trials[chosen]):
            notes = _notes(study, rows, name)
            marks.append(Points(x[chosen], rows[name], size=size, colour=colour, label=label, notes=notes))
    return marks


def _notes(study: Study, rows: pd.DataFrame, name: str) -> list[str]:
    notes = []
    for row in rows.to_dict("records"):
        values = (shortened(f"{key} = {setting(row[key])}", 60) for key in study.summary["varied"])
        notes.append("\n".join([f"Trial {row['number']}: {number(row[name], 5)}", *values]))
    return notes


def _complete(study: Study) -> pd.DataFrame:
    return study.trials[study.trials["state"] == "COMPLETE"].sort_values("number")


def _axis(study: Study, name: str) -> Axis:
    return Axis(metric_named(name, study.summary).heading, limits=limits_around(study.trials[name]))

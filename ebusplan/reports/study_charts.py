"""The charts of a study."""

import re

import numpy as np
import pandas as pd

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
from ebusplan.reports.drawing.palette import ACCENT, PLAN, SERIES, TODAY
from ebusplan.reports.wording import number, setting
from experiments.metrics import METRICS, Metric, scored_by_welfare
from experiments.studies.result import Study

SWEPT = ("boardings", "piles", "buses", "seconds")
"""Shown for a grid besides its objectives, since a sweep asks how the plan moves."""


def metric_named(name: str) -> Metric:
    return METRICS.get(name, Metric(name))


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
        y=_axis(name, study.trials),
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
        x=_axis(first, study.trials),
        y=_axis(second, study.trials),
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
        f"{metric_named(figure).label} by {shortened(parameter, 40)}",
        "",
        _sweeps(study, x, figure, parameter) or _dots(study, x, figure),
        x=axis,
        y=_axis(figure, study.trials),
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
        marks.append(
            Points(
                rows["x"],
                rows[name],
                colour=colour,
                label=shortened(label, 60),
                notes=_notes(study, rows, name),
            )
        )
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
    return [
        Points(
            x[rows],
            trials.loc[rows, name],
            size=size,
            colour=colour,
            label=label,
            notes=_notes(study, trials[rows], name),
        )
        for label, colour, size, rows in kinds
        if rows.any()
    ]


def _notes(study: Study, rows: pd.DataFrame, name: str) -> list[str]:
    return [
        "\n".join(
            [
                f"Trial {row['number']}: {number(row[name], 5)}",
                *(shortened(f"{key} = {setting(row[key])}", 60) for key in study.summary["varied"]),
            ]
        )
        for row in rows.to_dict("records")
    ]


def _complete(study: Study) -> pd.DataFrame:
    return study.trials[study.trials["state"] == "COMPLETE"].sort_values("number")


def _axis(name: str, trials: pd.DataFrame) -> Axis:
    return Axis(metric_named(name).heading, limits=limits_around(trials[name]))

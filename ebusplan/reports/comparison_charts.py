"""The charts of a comparison of methods."""

from itertools import cycle

import numpy as np
import pandas as pd

from bilevel.objective import WELFARE
from ebusplan.reports.drawing.chart import (
    ACCENT,
    INK,
    MUTED,
    ORANGES,
    PLAN,
    SERIES,
    Axis,
    Chart,
    Line,
    Mark,
    Points,
    count_axis,
    finite,
    limits_around,
    limits_without,
    rows_axis,
)
from ebusplan.reports.results import score_axis
from ebusplan.reports.wording import better, dollars, shown_score
from experiments.comparisons.result import Comparison
from experiments.comparisons.statistics import ALL
from experiments.comparisons.text import percent, span

COLOURS = {
    "fixed": MUTED,
    "iterative": ACCENT,
    "damped": SERIES[4],
    "surrogate": PLAN,
    "black-box": SERIES[3],
    "cma-es": SERIES[6],
    "bayesian": ORANGES[4],
}
OWN_COLOURS = (SERIES[5], INK, SERIES[2], SERIES[7])
SPANS = (0.01, 0.1, 1, 10, 60, 600, 3_600, 6 * 3_600, 86_400, 10 * 86_400, 100 * 86_400, 1_000 * 86_400)
"""The ticks of a logarithmic axis of time, in seconds."""


def best_so_far(history: pd.DataFrame, along: str) -> pd.DataFrame:
    """A column a seed. One that has stopped keeps its last score, and one with no plan yet has NaN."""
    best = history.pivot_table(index=along, columns="seed", values="best_objective", aggfunc="min")
    return best.ffill().replace(np.inf, np.nan)


def progress_chart(comparison: Comparison, name: str) -> Chart | None:
    history, objective = comparison.history, comparison.summary["objective"]
    if history.empty:
        return None
    along, title = ("simulator_run", "simulator runs") if name == "runs" else ("seconds", "time")
    marks: list[Mark] = []
    colours = _colours(comparison)
    # The longest first, so that it hides no other.
    for method, rows in sorted(
        history.groupby("method", sort=False), key=lambda group: -group[1][along].max()
    ):
        seeds, colour = shown_score(best_so_far(rows, along), objective), colours[method]
        x, mean = seeds.index.to_numpy(), seeds.mean(axis="columns", skipna=False).to_numpy()
        notes = [f"{method}: {dollars(score, 5)}" for score in mean]
        if len(seeds.columns) > 1:
            marks += [Line(x, seeds[seed], steps=True, colour=colour, width=1, opacity=0.3) for seed in seeds]
        marks.append(Line(x, mean, steps=True, colour=colour, width=2.4, label=method, notes=notes))
        marks.append(Points(x[-1:], mean[-1:], colour=colour, size=8))
    first = history["simulator_run"] == 1
    limits = limits_without(history.loc[first, "best_objective"], history.loc[~first, "best_objective"])
    caption = "Thick lines are means, thin ones single seeds. A dot marks the last run."
    caption += f" {better(objective)}"
    return Chart(
        name,
        f"Best verified {'net welfare' if objective == WELFARE else 'score'} against {title}",
        caption + (" Today's service, where all start, is off the scale." if limits else ""),
        marks,
        x=count_axis("Simulator runs", history[along].max()) if name == "runs" else Axis("Seconds"),
        y=score_axis(objective, limits),
        height=380,
    )


def scores_chart(comparison: Comparison) -> Chart:
    runs, methods = comparison.runs, comparison.summary["methods"]
    marks, colours = [], _colours(comparison)
    objective = comparison.summary["objective"]
    for row, method in enumerate(methods):
        own = runs[runs["method"] == method]
        scores = shown_score(own["objective"], objective)
        notes = [
            f"{method}, seed {seed}\n{dollars(score, 5)}"
            for seed, score in zip(own["seed"], scores, strict=True)
        ]
        # Fanned out, so that seeds with one score can all be seen.
        y = row + np.linspace(-0.3, 0.3, len(own) + 2)[1:-1]
        marks.append(Points(finite(scores), y, colour=colours[method], size=10, notes=notes))
    return Chart(
        "scores",
        "The final score of every seed",
        f"After the polish that all methods get alike. {better(objective)}",
        marks,
        x=score_axis(objective, limits_around(runs["objective"])),
        y=rows_axis(methods),
        height=80 + 42 * len(methods),
        wide=True,
    )


def gap_chart(comparison: Comparison) -> Chart | None:
    """What `progress_chart` is to one city. Scores of different cities compare only as percentages."""
    rows, colours = _overall(comparison.by_runs), _colours(comparison)
    if rows["gap_percent"].isna().all():
        return None
    last = (
        comparison.history.groupby("method")["simulator_run"]
        .max()
        .sort_values(ascending=False, kind="stable")
    )
    marks: list[Mark] = []
    for method, runs in last.items():
        own = rows[(rows["method"] == method) & (rows["simulator_run"] <= runs)]
        x, y = own["simulator_run"].to_numpy(), own["gap_percent"].to_numpy()
        notes = [f"{method}: {percent(gap)}" for gap in y]
        marks.append(Line(x, y, steps=True, colour=colours[method], width=2.4, label=method, notes=notes))
        marks.append(Points(x[-1:], y[-1:], colour=colours[method], size=8))
    first = rows["simulator_run"] == 1
    limits = limits_without(rows.loc[first, "gap_percent"], rows.loc[~first, "gap_percent"])
    caption = (
        "Means over cities and seeds, from when all have a feasible plan. A dot marks the last run of any."
    )
    return Chart(
        "runs",
        "Best verified score against simulator runs",
        caption + (" Today's service, where all start, is off the scale." if limits else ""),
        marks,
        x=count_axis("Simulator runs", int(last.max())),
        y=Axis(f"Gap to the city's best, {_percent_of(comparison)}", limits=limits),
        height=380,
        wide=True,
    )


def paired_chart(comparison: Comparison) -> Chart | None:
    paired, colours = comparison.paired(), _colours(comparison)
    overall = _overall(paired)
    by_welfare = comparison.summary["objective"] == WELFARE
    if overall["percent"].isna().all():
        return None
    marks: list[Mark] = [Line([0, 0], [-0.5, len(overall) - 0.5], colour=MUTED, width=1, dashed=True)]
    for at, row in enumerate(overall.itertuples()):
        colour, cities = (
            colours[row.method],
            paired[(paired["method"] == row.method) & (paired["city"] != row.city)],
        )
        notes = [f"{each.city}: {percent(each.percent)}" for each in cities.itertuples()]
        marks += [
            Line([row.low, row.high], [at, at], colour=colour, width=2.4),
            Points(
                cities["percent"], [at + 0.22] * len(cities), colour=colour, size=7, hollow=True, notes=notes
            ),
            Points(
                [row.percent], [at], colour=colour, size=11, notes=[f"{row.method}: {percent(row.percent)}"]
            ),
        ]
    return Chart(
        "paired",
        f"Difference from {paired['baseline'].iloc[0]}",
        "Means with their 95% intervals. Left is better."
        + " Rings are cities." * (len(paired) > len(overall)),
        marks,
        x=Axis(
            f"{'Net welfare forgone' if by_welfare else 'Difference in score'}, {_percent_of(comparison)}",
            limits=limits_around([0, *paired["percent"], *overall["low"], *overall["high"]]),
        ),
        y=rows_axis(overall["method"].tolist()),
        height=80 + 42 * len(overall),
        wide=True,
    )


def cost_chart(comparison: Comparison) -> Chart | None:
    asked = comparison.times()["seconds_per_run"]
    costs = np.geomspace(min(0.1, asked[asked > 0].min()), max(3_600, asked.max()), 40)
    times, colours = _overall(comparison.times(costs.tolist())).dropna(subset="seconds"), _colours(comparison)
    if times.empty:
        return None
    marks = [
        Line(
            np.log10(own["seconds_per_run"]),
            np.log10(own["seconds"]),
            colour=colours[method],
            label=method,
            notes=[f"{method}: {span(each)}" for each in own["seconds"]],
        )
        for method, own in times.groupby("method", sort=False)
    ]
    return Chart(
        "simulator-cost",
        "Time against the simulator's cost",
        "Projected from each method's own time and its runs. The quickest need not have the best plan.",
        marks,
        x=_time_axis("One simulator run", times["seconds_per_run"]),
        y=_time_axis("The whole solve", times["seconds"]),
        height=380,
        wide=True,
    )


def _percent_of(comparison: Comparison) -> str:
    return "% of operator's cost today" if comparison.summary["objective"] == WELFARE else "%"


def _time_axis(label: str, seconds: pd.Series) -> Axis:
    low, high = np.log10([seconds.min(), seconds.max()]) + np.array([-0.1, 0.1])
    ticks = {float(np.log10(each)): span(each) for each in SPANS if low <= np.log10(each) <= high}
    return Axis(label, ticks, (low, high))


def _overall(table: pd.DataFrame) -> pd.DataFrame:
    """The rows for all cities, or those of the only one."""
    across = table["city"] == ALL
    return table[across] if across.any() else table


def _colours(comparison: Comparison) -> dict[str, str]:
    own = (name for name in comparison.summary["methods"] if name not in COLOURS)
    return COLOURS | dict(zip(own, cycle(OWN_COLOURS)))

"""The page of a comparison of methods."""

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
    finite,
    limits_around,
    limits_without,
    rows_axis,
)
from ebusplan.reports.drawing.page import Block, Page, PageSection, PageTable, Remarks, Tile
from ebusplan.reports.drawing.palette import ACCENT, INK, MUTED, PLAN, SERIES
from ebusplan.reports.results import basis, results_table, text_table
from ebusplan.reports.wording import (
    OBJECTIVES,
    change,
    counted,
    dollars,
    duration,
    score_label,
)
from experiments.comparisons.result import Comparison

METHODS = {
    "fixed": (MUTED, "plans once, for today's demand."),
    "iterative": (ACCENT, "is the paper's loop: it plans for the last demand, simulates, and repeats."),
    "damped": (SERIES[4], "is the same loop, planning for a blend of the last demands."),
    "surrogate": (
        PLAN,
        "learns how the city answers its service, and plans with that answer inside the MILP.",
    ),
    "black-box": (SERIES[3], "searches the frequencies directly, and sees only the score."),
}
TIE = 5e-5
"""Mean scores closer than this share are equal at the precision shown."""


def comparison_page(comparison: Comparison) -> Page:
    summary = comparison.summary
    scored = (
        comparison.table.set_index("method")
        .dropna(subset="objective")
        .sort_values("objective", kind="stable")
    )
    objective = OBJECTIVES.get(summary["objective"], "score")
    progress = [_progress_chart(comparison, "runs"), _progress_chart(comparison, "time")]
    scores: list[Block] = [
        text_table("All measures", comparison.caption, comparison.formatted),
        _scores_chart(comparison),
    ]
    described = [f"“{name}” {METHODS[name][1]}" for name in summary["methods"] if name in METHODS]
    return Page(
        kind="Comparison",
        subject=city_title(summary["city"], summary["generated"]),
        headline=_headline(scored["objective"], objective),
        lead=[*_margin(scored), f"{comparison.caption} Every score comes from the true simulator."],
        tiles=[
            Tile(
                row.Index,
                dollars(row.objective, 4),
                f"{round(row.simulator_runs, 1):g} runs, {duration(row.seconds)}",
            )
            for row in scored.itertuples()
        ],
        warnings=comparison.warnings,
        sections=[
            PageSection("Progress", "", progress),
            PageSection("Results", "", [*scores, _runs_table(comparison)]),
            PageSection("Assumptions", "", [Remarks("The methods", described), *basis(summary)]),
        ],
    )


def _headline(scores: pd.Series, objective: str) -> str:
    if scores.empty:
        return "No method found a plan."
    best = scores.iloc[0]
    leaders = scores.index[scores <= best + TIE * abs(best)].tolist()
    if len(scores) == 1:
        return f"The {leaders[0]} method reached a {objective} of {dollars(best, 4)}."
    if len(leaders) > 1:
        names = f"The {', '.join(leaders[:-1])} and {leaders[-1]}"
        names = f"All {len(scores)}" if len(leaders) == len(scores) > 2 else names
        return f"{names} methods tie for the lowest {objective}, {dollars(best, 4)}."
    return f"The {leaders[0]} method found the lowest {objective}, {dollars(best, 4)}."


def _margin(scored: pd.DataFrame) -> list[str]:
    """How far the best method is ahead of the next, and whether the seeds bear that out."""
    if len(scored) < 2:
        return []
    first, second = scored.iloc[0], scored.iloc[1]
    if (gain := change(second["objective"], first["objective"])) == "0%":
        return []
    words = (
        f"Against the next best, {second.name}, its score changes by {gain} and its boardings by "
        f"{change(second['boardings'], first['boardings'])}."
    )
    if min(first["seeds"], second["seeds"]) < 2:
        return [f"{words} With one seed, that may be chance."]
    if first["objective_max"] < second["objective_min"]:
        return [f"{words} Its worst seed beats the other's best."]
    return [f"{words} Their seeds overlap, so that may be chance."]


def best_so_far(history: pd.DataFrame, along: str) -> pd.DataFrame:
    """A column a seed. One that has stopped keeps its last score, and one with no plan yet has NaN."""
    best = history.pivot_table(index=along, columns="seed", values="best_objective", aggfunc="min")
    return best.ffill().replace(np.inf, np.nan)


def _progress_chart(comparison: Comparison, name: str) -> Chart | None:
    history = comparison.history
    if history.empty:
        return None
    along, title = ("simulator_run", "simulator runs") if name == "runs" else ("seconds", "time")
    marks: list[Mark] = []
    # The longest first, so that it hides no other.
    for method, rows in sorted(
        history.groupby("method", sort=False), key=lambda group: -group[1][along].max()
    ):
        seeds, colour = best_so_far(rows, along), _colour(method)
        x, mean = seeds.index.to_numpy(), seeds.mean(axis="columns", skipna=False).to_numpy()
        notes = [f"{method}: {dollars(score, 5)}" for score in mean]
        if len(seeds.columns) > 1:
            marks += [Line(x, seeds[seed], steps=True, colour=colour, width=1, opacity=0.3) for seed in seeds]
        marks.append(Line(x, mean, steps=True, colour=colour, width=2.4, label=method, notes=notes))
        marks.append(Points(x[-1:], mean[-1:], colour=colour, size=8))
    first = history["simulator_run"] == 1
    limits = limits_without(history.loc[first, "best_objective"], history.loc[~first, "best_objective"])
    caption = "Thick lines are means, thin ones single seeds. A dot marks the last run."
    return Chart(
        name,
        f"Best verified score against {title}",
        caption + (" Today's service, where all start, is above the scale." if limits else ""),
        marks,
        x=count_axis("Simulator runs", history[along].max()) if name == "runs" else Axis("Seconds"),
        y=Axis(score_label(comparison.summary["objective"]), limits=limits),
        height=380,
    )


def _scores_chart(comparison: Comparison) -> Chart:
    runs, methods = comparison.runs, comparison.summary["methods"]
    marks = []
    for row, method in enumerate(methods):
        own = runs[runs["method"] == method]
        notes = [f"{method}, seed {run.seed}\n{dollars(run.objective, 5)}" for run in own.itertuples()]
        # Fanned out, so that seeds with one score can all be seen.
        y = row + np.linspace(-0.3, 0.3, len(own) + 2)[1:-1]
        marks.append(Points(finite(own["objective"]), y, colour=_colour(method), size=10, notes=notes))
    return Chart(
        "scores",
        "The final score of every seed",
        "After the polish that all methods get alike. Lower is better.",
        marks,
        x=Axis(score_label(comparison.summary["objective"]), limits=limits_around(runs["objective"])),
        y=rows_axis(methods),
        height=80 + 42 * len(methods),
        wide=True,
    )


def _runs_table(comparison: Comparison) -> PageTable:
    labels = {"method": "Method", "seed": "Seed", "status": "Status"}
    return results_table(f"The {counted(len(comparison.runs), 'run')}", comparison.runs, labels)


def _colour(method: str) -> str:
    return METHODS[method][0] if method in METHODS else INK

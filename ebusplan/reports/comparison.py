"""The page of a comparison of methods, and its charts."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd

from bilevel.objective import WELFARE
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
from ebusplan.reports.drawing.palette import ACCENT, INK, MUTED, ORANGES, PLAN, SERIES
from ebusplan.reports.results import basis, results_table, score_axis, text_table
from ebusplan.reports.wording import (
    OBJECTIVES,
    PAGE,
    better,
    change,
    counted,
    dollars,
    duration,
    shown_score,
    sought,
)
from experiments.comparisons.result import BY_CITY, CITIES, Comparison, percent, span, text_tables, title_of
from experiments.comparisons.statistics import ALL, NO_PLAN, SCALES, TIE_PERCENT

METHODS = {
    "fixed": "plans once, for today's demand.",
    "iterative": "is the paper's loop: it plans for the last demand, simulates, and repeats.",
    "damped": "is the same loop, planning for a blend of the last demands.",
    "surrogate": "learns how the city answers its service, and plans with that answer inside the MILP.",
    "black-box": "reshapes the plan of “fixed” with five numbers, chosen by TPE from the scores alone.",
    "bayesian": "reshapes the plan of “fixed” with five numbers, chosen by a Gaussian process of the scores.",
    "cma-es": "reshapes the plan of “fixed” with five numbers, chosen by CMA-ES from the scores alone.",
}
TITLES = {"table": "All measures", "paired": "Paired differences", "times": "With another simulator"}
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


def comparison_page(comparison: Comparison) -> Page:
    summary = comparison.summary
    tables = {
        name: text_table(TITLES[name], text.caption, text.cells)
        for name, text in text_tables(comparison).items()
    }
    results: list[Block | None]
    if CITIES in summary:
        (headline, lead, tiles), progress = _across_cities(comparison), [gap_chart(comparison)]
        links = [
            f"{CITIES}/{city}/{PAGE}" * (name == BY_CITY[0]) for city in summary[CITIES] for name in BY_CITY
        ]
        results = [replace(tables["table"], title="City by city", links=links)]
    else:
        headline, lead, tiles = _on_one_city(comparison)
        progress = [progress_chart(comparison, name) for name in ("runs", "time")]
        results = [tables["table"], scores_chart(comparison)]
    known = METHODS | {name: f"is {entry}." for name, entry in summary.get("entries", {}).items()}
    described = [f"“{name}” {known.get(name, 'is your own.')}" for name in summary["methods"]]
    return Page(
        kind="Comparison",
        subject=title_of(summary),
        headline=headline,
        lead=[*lead, f"{comparison.caption} Every score comes from the true simulator."],
        tiles=tiles,
        warnings=comparison.warnings,
        sections=[
            PageSection("Progress", "", progress),
            PageSection("Differences", "", [paired_chart(comparison), tables.get("paired")]),
            PageSection("Time", "", [cost_chart(comparison), tables["times"]]),
            PageSection("Results", "", [*results, _runs_table(comparison)]),
            PageSection("Assumptions", "", [Remarks("The methods", described), *basis(summary)]),
        ],
    )


def _on_one_city(comparison: Comparison) -> tuple[str, list[str], list[Tile]]:
    """The headline, what follows it, and the tiles. A plan that misses the floor is cheap, and cannot win."""
    runs = comparison.runs
    reached = runs[~runs["status"].isin(NO_PLAN[1:])]
    table = replace(comparison, runs=reached if reached["objective"].notna().any() else runs).table
    scored = table.set_index("method").dropna(subset="objective").sort_values("objective", kind="stable")
    objective = comparison.summary["objective"]
    tiles = [
        Tile(row.Index, _amount(row.objective, objective), _effort(row.simulator_runs, row.seconds))
        for row in scored.itertuples()
    ]
    if scored.empty:
        return "No method found a plan.", [], []
    scale = abs(scored[SCALES.get(objective, "objective")].iloc[0])
    leaders = scored.index[scored["objective"] <= scored["objective"].iloc[0] + TIE_PERCENT / 100 * scale]
    margin = _margin(scored, objective) if len(leaders) == 1 < len(scored) else []
    return _headline(scored["objective"], leaders.tolist(), objective), margin, tiles


def _across_cities(comparison: Comparison) -> tuple[str, list[str], list[Tile]]:
    """The same. A method that has no plan for some city is not ranked."""
    times, cities = comparison.times(0), list(comparison.summary[CITIES])
    overall = ALL if len(cities) > 1 else cities[0]
    ranked = (
        times[times["city"] == overall].dropna(subset="gap_percent").sort_values("gap_percent", kind="stable")
    )
    if ranked.empty:
        return "No method found a plan for every city.", [], []
    tiles = [
        Tile(row.method, percent(row.gap_percent), f"from the best; {row.simulator_runs:.1f} runs")
        for row in ranked.itertuples()
    ]
    leaders = ranked["method"][ranked["gap_percent"] <= ranked["gap_percent"].iloc[0] + TIE_PERCENT].tolist()
    objective = comparison.summary["objective"]
    where = f"{sought(objective)}, on average over {counted(len(cities), 'city', 'cities')}."
    if len(leaders) > 1:
        return f"The {', '.join(leaders[:-1])} and {leaders[-1]} methods tie for {where}", [], tiles
    lead = []
    if len(ranked) > 1 and overall == ALL:
        second = ranked["method"].iloc[1]
        pair = comparison.paired(second).set_index(["city", "method"]).loc[ALL, leaders[0]]
        verdict = (
            "excludes zero" if pair["high"] < 0 else "includes zero, so on other cities that may be chance"
        )
        ahead = f"its score changes by {percent(pair['percent'])}"
        if objective == WELFARE:
            ahead = f"its net welfare differs by {percent(-pair['percent'])} of the operator's cost today"
        lead.append(
            f"Against the next best, {second}, {ahead}, and it wins in {pair['wins']} of them. "
            f"The 95% interval {verdict}."
        )
    return f"The {leaders[0]} method found {where}", lead, tiles


def _effort(runs: float, seconds: float) -> str:
    return f"{round(runs, 1):g} runs, {duration(seconds)}"


def _amount(score: float, objective: str) -> str:
    return dollars(shown_score(score, objective), 4)


def _headline(scores: pd.Series, leaders: list[str], objective: str) -> str:
    best = _amount(scores.iloc[0], objective) + " a day" * (objective == WELFARE)
    if len(scores) == 1:
        return f"The {leaders[0]} method reached a {OBJECTIVES.get(objective, 'score')} of {best}."
    if len(leaders) > 1:
        names = f"The {', '.join(leaders[:-1])} and {leaders[-1]}"
        names = f"All {len(scores)}" if len(leaders) == len(scores) > 2 else names
        return f"{names} methods tie for {sought(objective)}, {best}."
    return f"The {leaders[0]} method found {sought(objective)}, {best}."


def _margin(scored: pd.DataFrame, objective: str) -> list[str]:
    """How far the best method is ahead of the next, and whether the seeds bear that out."""
    first, second = scored.iloc[0], scored.iloc[1]
    ahead = f"its score changes by {change(second['objective'], first['objective'])}"
    if objective == WELFARE:
        gain = second["objective"] - first["objective"]
        share = gain / second["today_operator_cost"]
        ahead = f"it gains {dollars(gain)} a day more, or {share:.2%} of the operator's cost today,"
    words = (
        f"Against the next best, {second.name}, {ahead} and its boardings change by "
        f"{change(second['boardings'], first['boardings'])}."
    )
    if min(first["seeds"], second["seeds"]) < 2:
        return [f"{words} With one seed, that may be chance."]
    if first["objective_max"] < second["objective_min"]:
        return [f"{words} Its worst seed beats the other's best."]
    return [f"{words} Their seeds overlap, so that may be chance."]


def _runs_table(comparison: Comparison) -> PageTable:
    labels = {"city": "City", "method": "Method", "seed": "Seed", "status": "Status"}
    shown = {name: label for name, label in labels.items() if name in comparison.runs}
    return results_table(f"The {counted(len(comparison.runs), 'run')}", comparison.runs, shown)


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
    last = comparison.history.groupby("method")["simulator_run"].max()
    marks: list[Mark] = []
    for method, runs in last.sort_values(ascending=False, kind="stable").items():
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
        colour, note = colours[row.method], f"{row.method}: {percent(row.percent)}"
        cities = paired[(paired["method"] == row.method) & (paired["city"] != row.city)]
        notes = [f"{each.city}: {percent(each.percent)}" for each in cities.itertuples()]
        below = [at + 0.22] * len(cities)
        marks += [
            Line([row.low, row.high], [at, at], colour=colour, width=2.4),
            Points(cities["percent"], below, colour=colour, size=7, hollow=True, notes=notes),
            Points([row.percent], [at], colour=colour, size=11, notes=[note]),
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

"""The page of a comparison of methods."""

from dataclasses import replace

import pandas as pd

from bilevel.objective import WELFARE
from ebusplan.reports import comparison_charts as charts
from ebusplan.reports.drawing.page import Block, Page, PageSection, PageTable, Remarks, Tile
from ebusplan.reports.results import basis, results_table, text_table
from ebusplan.reports.wording import OBJECTIVES, PAGE, change, counted, dollars, duration, shown_score, sought
from experiments.comparisons.cities import CITIES
from experiments.comparisons.result import BY_CITY, Comparison, text_tables, title_of
from experiments.comparisons.statistics import ALL, NO_PLAN, SCALES, TIE_PERCENT
from experiments.comparisons.text import percent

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


def comparison_page(comparison: Comparison) -> Page:
    summary = comparison.summary
    tables = {
        name: text_table(TITLES[name], text.caption, text.cells)
        for name, text in text_tables(comparison).items()
    }
    results: list[Block | None]
    if CITIES in summary:
        (headline, lead, tiles), progress = _across_cities(comparison), [charts.gap_chart(comparison)]
        links = [
            f"{CITIES}/{city}/{PAGE}" * (name == BY_CITY[0]) for city in summary[CITIES] for name in BY_CITY
        ]
        results = [replace(tables["table"], title="City by city", links=links)]
    else:
        headline, lead, tiles = _on_one_city(comparison)
        progress = [charts.progress_chart(comparison, name) for name in ("runs", "time")]
        results = [tables["table"], charts.scores_chart(comparison)]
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
            PageSection("Differences", "", [charts.paired_chart(comparison), tables.get("paired")]),
            PageSection("Time", "", [charts.cost_chart(comparison), tables["times"]]),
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

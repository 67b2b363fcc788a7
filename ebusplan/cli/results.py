"""Results as the commands print them. It is slow to import, so a command does that once it is chosen."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from bilevel.objective import WELFARE
from bilevel.results.folder import read_summary
from bilevel.results.run import Run
from bilevel.results.warnings import elasticity_remark
from bilevel.rollout.result import Rollout
from ebusdata.city import city_title
from ebusplan.cli.screen import note, warn
from ebusplan.reports.plan.costs import against_diesel
from ebusplan.reports.plan.gains import KEEP_TODAY, retiming_remark
from ebusplan.reports.plan.key_figures import before_penalty, changed_routes, paid_by_operator
from ebusplan.reports.plan.scheduled import as_scheduled
from ebusplan.reports.plan.summary_text import price_caveat
from ebusplan.reports.wording import currency_of, in_currency, priced, signed_dollars
from experiments.comparisons.result import Comparison, text_tables
from experiments.metrics import scored_by_welfare, worth_showing
from experiments.studies.result import Study

_SCHEDULED = (
    "Scheduled bus by bus, with {empty_km:,.0f} empty km. No battery falls below {lowest_charge:.0%}. "
    "Buses that never had to charge would number {fleet_lower_bound:,}."
)
_WHOLE = (
    "The whole MILP, with the network inside and {variables:,} variables, is solved to a gap of {gap:.2%}. "
    "That is a bound on the surrogate's model, not on the simulator."
)
_FIGURES = {
    "Stations": ("stations", "{:,}"),
    "Piles": ("piles", "{:,}"),
    "Piles at terminals": ("terminal_piles", "{:,}"),
    "Buses": ("buses", "{:,}"),
    "Spare buses": ("spare_buses", "{:,}"),
    "Bus-hours a day": ("bus_hours", "{:,.0f}"),
    "Boardings a day": ("boardings", "{:,.0f}"),
    "CO2 from buses, kg a day": ("bus_co2_kg", "{:,.0f}"),
    "CO2 from the grid, kg a day": ("grid_co2_kg", "{:,.0f}"),
}
_COSTS_WITH_WAITING = {
    "Cost a day, with waiting": ("total", "{:,.2f}"),
    "Cost per trip": ("cost_per_trip", "{:,.4f}"),
}
_RIDERS = ("boardings", "journeys", "cost_per_trip")
"""The figures that a caveat on ridership concerns."""
_STAGE_ROWS = {
    "year": "Year",
    "budget": "Budget, $ a day",
    "invested": "Invested",
    "unspent": "Carried over",
    "electric_lines": "Electric lines",
    "stations": "Stations",
    "piles": "Piles",
    "terminal_piles": "Piles at terminals",
    "electric_buses": "Electric buses",
    "fuel_buses": "Buses on fuel",
    "operator_cost": "Operator's cost, $ a day",
    "boardings": "Boardings a day",
    "bus_co2_kg": "CO2 from buses, kg a day",
    "grid_co2_kg": "CO2 from the grid, kg a day",
    "scheduled_buses": "As scheduled: all buses",
    "scheduled_investment": "As scheduled: invested so far",
}
_IF_ANY = ("terminal_piles", "grid_co2_kg", "scheduled_buses", "scheduled_investment")
TRIALS_SHOWN = 30
FIGURES_SHOWN = ("net_welfare", "operator_cost", "cost", "boardings", "scheduled_buses", "scheduled_cost")


def _gain(dollars: float) -> str:
    return signed_dollars(dollars).replace("\N{MINUS SIGN}", "-")


def show_simulator_run(history: pd.DataFrame) -> None:
    row, line = history.iloc[-1], "{:>4}  {:<10}{:>12}{:>12}{:>12}{:>12}{:>9}  {}"
    by_welfare = history["objective"].iloc[0] == 0  # only `welfare` counts from today's service
    if len(history) == 1:
        note(
            "Net welfare a day, by the hourly model; higher is better."
            if by_welfare
            else "Scores; lower is better."
        )
        note(line.format("run", "kind", "predicted", "verified", "best", "boardings", "seconds", "").rstrip())
    scores = (row[name] for name in ("predicted_objective", "objective", "best_objective"))
    cells = (
        *(row["simulator_run"], row["kind"]),
        *(_score(score, by_welfare) for score in scores),
        *(f"{row['boardings']:,.0f}", f"{row['seconds']:.1f}", "" if row["feasible"] else "not feasible"),
    )
    note(line.format(*cells).rstrip())


def _score(score: float, by_welfare: bool) -> str:
    if not math.isfinite(score):
        return ""
    return f"{-score:z,.1f}" if by_welfare else f"{score:#.6g}".rstrip(".")


def show_run(run: Run) -> None:
    """The closing summary, against today's service where there is one."""
    with currency_of(run.summary):
        _show(as_scheduled(run))


def _show(run: Run) -> None:
    summary, caveat = run.summary, run.summary.get("ridership_caveat")
    today = None if summary["method"] == "schedule" else summary["today"]
    penalty = today["cost"]["overflow"] if today and today["cost"] else 0.0
    warn(warning for warning in run.warnings if warning != caveat and warning not in run.faults)
    print(_headline(run))
    if prices := run.city and price_caveat(run):
        print(prices)
    Console(highlight=False).print(_table(summary, today))
    if today and run.today and summary["method"] != "given" and not changed_routes(run).any():
        print(KEEP_TODAY)
    if caveat:
        print(f"* {caveat}")
    if today and (remark := elasticity_remark(run)):
        print(remark)
    if (whole := summary.get("whole_milp")) and whole["gap"] is not None:
        print(_WHOLE.format(**whole))
    if run.schedule is not None:
        print(_SCHEDULED.format(**run.schedule.summary))
    for sentence in (retiming_remark(run), against_diesel(run if today else replace(run, today=None))):
        if sentence:
            print(sentence)
    if penalty:
        left = penalty / summary["parameters"]["planning"]["overflow_penalty"]
        print(f"Today's buses have no room for {left:,.0f} of their passengers.", end=" ")
    if penalty or summary["cost"]["overflow"]:
        print("Costs above leave out the penalty for overflow.")


def _table(summary: Mapping[str, Any], today: Mapping[str, Any] | None) -> Table:
    """First the operator's cost, travellers' benefit, journeys and net welfare, and then the rest."""
    headings = ("Today's service", "Plan", "Change") if today else ("Plan",)
    table = Table("", *(Column(heading, justify="right") for heading in headings), box=box.SIMPLE_HEAD)
    compared = [today, summary] if today else [summary]
    welfare = summary.get("welfare") if today else None

    def add(label: str, key: str, pattern: str) -> None:
        values = [_figure(figures, key) for figures in compared]
        if values[-1] is None or (key in ("spare_buses", "boardings") and not any(values)):
            return
        shown = priced if key in ("operator_cost", "total", "cost_per_trip") else str
        cells = ["" if value is None else shown(pattern.format(value)) for value in values]
        change = [f"{values[1] / values[0] - 1:+z.1%}" if all(values) else ""] if today else []
        table.add_row(
            label + " *" * bool(summary.get("ridership_caveat") and key in _RIDERS), *cells, *change
        )

    add("Operator's cost a day", "operator_cost", "{:,.0f}")
    if welfare:
        label = "Travellers' benefit a day" + ", estimated" * summary["benefit_is_estimate"]
        table.add_row(label, "", "", _gain(welfare["travellers"]))
    rest = _FIGURES | ({} if summary["objective"] == WELFARE else _COSTS_WITH_WAITING)
    if summary.get("journeys") is None:
        add("Boardings a day", *rest.pop("Boardings a day"))
    add("Journeys by bus a day", "journeys", "{:,.0f}")
    if welfare:
        table.add_row("Net welfare a day", "", "", _gain(welfare["net"]))
    table.add_row()
    for label, (key, pattern) in rest.items():
        add(label, key, pattern)
        for bus in summary.get("buses_by_type", {}) if key == "buses" else ():
            fleets = (figures.get("buses_by_type", {}).get(bus) for figures in compared)
            table.add_row(Text(f"  {bus}"), *("" if fleet is None else f"{fleet:,}" for fleet in fleets))
    return table


def _figure(figures: Mapping[str, Any], key: str) -> Any:
    """Costs are without the overflow penalty, which nobody pays and which would pass for a saving."""
    if key == "operator_cost":
        return paid_by_operator(figures)
    if key not in ("total", "cost_per_trip") or figures["cost_per_trip"] is None:
        return figures.get(key)
    return (
        before_penalty(figures["cost"])
        if key == "total"
        else before_penalty(figures["cost"]) / figures["boardings"]
    )


def _headline(run: Run) -> str:
    summary = run.summary
    if run.city is None:
        bound, total = summary["lower_bound"], summary["cost"]["total"]
        proven = f", within {1 - bound / total:.3%} of the optimum" if bound is not None and total else ""
        return f"Plan for the given demand: {run.status}{proven}, in {summary['seconds']:.1f} s."
    city = city_title(run.city.name, run.city.generated)
    parts = ", ".join(f"{part} {seconds:.0f} s" for part, seconds in summary["seconds_by_part"].items())
    if summary["method"] == "schedule":
        mixed = (run.routes["site_id"] == "").any()
        return f"Today's timetable of {city}, on {'the cheapest mix of' if mixed else 'electric'} buses."
    if summary["method"] == "given":
        return f"Your service in {city}, against today's."
    return (
        f"Plan for {city} by the {summary['method']} method: {run.status} after "
        f"{summary['simulator_runs']} simulator runs and {summary['seconds']:.0f} s ({parts})."
    )


def show_rollout(result: Rollout) -> None:
    warn(result.warnings)
    stages = result.stages.set_index("stage")
    shown = [name for name in _STAGE_ROWS if stages[name].any() or name not in _IF_ANY]
    text = stages[shown].map("{:z,.0f}".format, na_action="ignore")
    text["year"] = stages["year"].map("{:g}".format)
    text.index = ["Today", *(f"Stage {stage}" for stage in stages.index[1:])]
    with currency_of(result.summary):
        text.columns = [in_currency(_STAGE_ROWS[name]) for name in shown]
    city = city_title(result.summary["city"], result.summary["generated"])
    print(f"Roll-out of {city}, which has {len(result.lines):,} lines.\n")
    print(text.T.to_string(col_space=9, na_rep=""), end="\n\n")


def show_ending(out: Path, row: pd.Series) -> None:
    """A line for a trial of a study, or a run of a comparison, whose results go to `out`."""
    if row.index[0] == "number":
        name = f"Trial {row['number']}"
    else:
        name = ", ".join([*row.filter(["city", "method"]), f"seed {row['seed']}"])
    if row["error"]:
        note(f"{name}: failed. {row['error']}")
        return
    score = f"a score of {row['objective']:.6g}"
    if scored_by_welfare(row.to_frame().T):
        with currency_of(read_summary(out / row["folder"])):
            score = f"net welfare of {_gain(row['net_welfare'])} a day"
    effort = f"{row['simulator_runs']:.0f} simulator runs and {row['seconds']:.0f} s"
    note(f"{name}: {row['status']}, with {score} after {effort}.")


def show_comparison(comparison: Comparison) -> None:
    warn(comparison.warnings)
    for cells, caption in text_tables(comparison).values():
        print(caption, _aligned(cells), sep="\n\n", end="\n\n")


def show_study(result: Study) -> None:
    warn(result.warnings)
    summary, trials = result.summary, result.trials
    city = city_title(summary["city"], summary["generated"])
    states = ", ".join(f"{count} {state}" for state, count in trials["state"].value_counts().items())
    print(f"Study {summary['name']} on {city}. Trials: {states}.\n")
    if result.paper is not None:
        print(result.paper_caption, _aligned(result.paper), sep="\n\n", end="\n\n")
    elif len(shown := trials if len(trials) <= TRIALS_SHOWN else result.best):
        by_welfare = scored_by_welfare(trials)
        sought = [name for name in summary["objectives"] if not (by_welfare and name == "objective")]
        beside = [name for name in worth_showing(FIGURES_SHOWN, by_welfare) if name in shown]
        names = ["number", "state", *summary["varied"], *sought, *beside]
        text = shown[list(dict.fromkeys(names))].map(lambda v: f"{v:.6g}" if isinstance(v, float) else str(v))
        marks = shown["best"].map({True: "best", False: ""})
        print(_aligned(text.replace("nan", "").replace("None", "").assign(**{" ": marks})), end="\n\n")


def _aligned(table: pd.DataFrame) -> str:
    """Never wrapped or cut to the terminal's width, so that no digit is lost."""
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
    return "\n".join(line.rstrip() for line in lines)

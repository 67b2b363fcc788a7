"""What the commands print. Results go to standard output, progress and warnings to standard error."""

import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from rich.table import Table

    from ebusplan import Run

COMPILING = "Compiling the numerical code, which takes a minute or two. Later commands reuse it."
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


def note(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def refuse_faulty(faults: Sequence[str]) -> None:
    """The results are written, but a script must not take them for a plan."""
    from milp import InfeasibleError

    if faults:
        raise InfeasibleError(" ".join(faults))


@contextmanager
def working(task: str) -> Iterator[None]:
    """Say what is under way, with a spinner on a terminal."""
    from rich.console import Console

    from ebusdata.jit import on_first_compilation

    note(task)
    with Console(stderr=True).status(""), on_first_compilation(lambda: note(COMPILING)):
        yield


def gain(dollars: float) -> str:
    from ebusplan.reports.wording import signed_dollars

    return signed_dollars(dollars).replace("\N{MINUS SIGN}", "-")


def show_simulator_run(history: "pd.DataFrame") -> None:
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


def show_run(run: "Run") -> None:
    """The closing summary, against today's service where there is one."""
    from ebusplan.reports.plan.scheduled import as_scheduled
    from ebusplan.reports.wording import currency_of

    with currency_of(run.summary):
        _show(as_scheduled(run))


def _show(run: "Run") -> None:
    from rich.console import Console

    from bilevel.results.warnings import elasticity_remark
    from ebusplan.reports.plan.business_case import against_diesel
    from ebusplan.reports.plan.gains import retiming_remark
    from ebusplan.reports.plan.key_figures import changed_routes
    from ebusplan.reports.plan.summary_text import price_caveat

    summary, caveat = run.summary, run.summary.get("ridership_caveat")
    today = None if summary["method"] == "schedule" else summary["today"]
    penalty = today["cost"]["overflow"] if today and today["cost"] else 0.0
    warn(warning for warning in run.warnings if warning != caveat and warning not in run.faults)
    print(_headline(run))
    if prices := run.city and price_caveat(run):
        print(prices)
    Console(highlight=False).print(_table(summary, today))
    if today and run.today and summary["method"] != "given" and not changed_routes(run).any():
        print("Keep today's timetable: the search found no better service within the limits.")
    if caveat:
        print(f"* {caveat}")
    if today and (remark := elasticity_remark(run)):
        print(remark)
    if (whole := summary.get("whole_milp")) and whole["gap"] is not None:
        print(_WHOLE.format(**whole))
    if run.schedule is not None:
        print(_SCHEDULED.format(**run.schedule.summary))
    for sentence in filter(
        None, (retiming_remark(run), against_diesel(run if today else replace(run, today=None)))
    ):
        print(sentence)
    if penalty:
        left = penalty / summary["parameters"]["planning"]["overflow_penalty"]
        print(f"Today's buses have no room for {left:,.0f} of their passengers.", end=" ")
    if penalty or summary["cost"]["overflow"]:
        print("Costs above leave out the penalty for overflow.")


def _table(summary: Mapping[str, Any], today: Mapping[str, Any] | None) -> "Table":
    """First the operator's cost, travellers' benefit, journeys and net welfare, and then the rest."""
    from rich import box
    from rich.table import Column, Table
    from rich.text import Text

    from bilevel.objective import WELFARE
    from ebusplan.reports.wording import priced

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
        table.add_row(label, "", "", gain(welfare["travellers"]))
    rest = _FIGURES | ({} if summary["objective"] == WELFARE else _COSTS_WITH_WAITING)
    if summary.get("journeys") is None:
        add("Boardings a day", *rest.pop("Boardings a day"))
    add("Journeys by bus a day", "journeys", "{:,.0f}")
    if welfare:
        table.add_row("Net welfare a day", "", "", gain(welfare["net"]))
    table.add_row()
    for label, (key, pattern) in rest.items():
        add(label, key, pattern)
        for bus in summary.get("buses_by_type", {}) if key == "buses" else ():
            fleets = (figures.get("buses_by_type", {}).get(bus) for figures in compared)
            table.add_row(Text(f"  {bus}"), *("" if fleet is None else f"{fleet:,}" for fleet in fleets))
    return table


def _figure(figures: Mapping[str, Any], key: str) -> Any:
    """Costs are without the overflow penalty, which nobody pays and which would pass for a saving."""
    from bilevel.objective import operator_cost

    if key == "operator_cost":
        return figures.get(key, figures["cost"] and operator_cost(figures["cost"]))
    if key not in ("total", "cost_per_trip") or figures["cost_per_trip"] is None:
        return figures.get(key)
    total = figures["cost"]["total"] - figures["cost"]["overflow"]
    return total if key == "total" else total / figures["boardings"]


def _headline(run: "Run") -> str:
    from ebusdata.city import city_title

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

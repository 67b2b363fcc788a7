"""Today's service against the plan, line by line."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bilevel.results.run import Run
from bilevel.results.scheduled import problem_of, todays_problem
from bilevel.results.tables import todays_plan
from ebusplan.reports.drawing.chart import MOST_ROWS_NAMED, Axis, Bars, Chart, rows_axis, shortened
from ebusplan.reports.drawing.page import PageTable
from ebusplan.reports.drawing.palette import PLAN, TODAY
from ebusplan.reports.plan.calibration import MARK, NO_COUNT, uncounted_changes
from ebusplan.reports.plan.key_figures import has_riders, leads_its_line, route_totals, solved
from ebusplan.reports.plan.scheduled import by_line
from ebusplan.reports.wording import in_currency, integer, number
from milp import Plan, Problem, cost_of
from milp.model.accounting import boardings_of, bus_hours_of

FIGURES = {"buses": "Buses", "bus_hours": "Bus-hours", "boardings": "Boardings", "cost": "Cost, $"}


def line_totals(run: Run) -> dict[str, pd.DataFrame]:
    """`FIGURES` by line, under `today` and `plan`. Empty where routes are not joined into lines."""
    if run.schedule is not None:
        both = {"today": run.today, "plan": run}
        return {name: _scheduled(run, each) for name, each in both.items() if each and each.schedule}
    if problem_of(run).lines is None:
        return {}
    totals = {}
    if run.today is not None and (today := todays_plan(before := todays_problem(run), run.today)) is not None:
        totals["today"] = _by_line(before, today)
    return totals | {"plan": _by_line(*solved(run))}


def _scheduled(run: Run, outcome: Any) -> pd.DataFrame:
    line = outcome.service["route_id"].map(run.routes.set_index("route_id")["line_id"])
    lines = by_line(outcome.schedule, run.routes).assign(
        boardings=outcome.service["demand"].groupby(line).sum()
    )
    return lines.fillna(0)[list(FIGURES)]


def lines_table(run: Run, totals: dict[str, pd.DataFrame]) -> PageTable | None:
    if not totals:
        return None
    names = line_names(run) + _signs(run)
    columns = {
        in_currency(f"{label} {name}" if len(totals) > 1 else label): table[key]
        for key, label in FIGURES.items()
        if key != "boardings" or has_riders(run)
        for name, table in totals.items()
    }
    table = pd.DataFrame(columns)
    rows = [[line, names[line], *map(integer, row)] for line, row in table.iterrows()]
    caption = (
        "A bus counts for the line on which it runs longest. The operator's cost is shared out by buses, "
        "bus-hours and km."
        if run.schedule
        else "A line's buses are its share of its station's. Its cost is that of these buses, their energy "
        "and running, but of no station."
    )
    return PageTable(
        "Lines, today and in the plan" if len(totals) > 1 else "Lines",
        f"For a day. {caption}{_caveat(run)}",
        ["Line", "First route", *columns],
        [*rows, ["All lines", "", *map(integer, table.sum())]],
        words=2,
        total=len(rows),
    )


def lines_chart(run: Run, totals: dict[str, pd.DataFrame]) -> Chart | None:
    """Where the bus-hours move, with the lines that carry most riders for each at the top."""
    if len(totals) < 2:
        return None
    today, plan, names = totals["today"], totals["plan"], line_names(run)
    moved = (plan["bus_hours"] - today["bus_hours"]).abs().nlargest(MOST_ROWS_NAMED // 2).index
    productivity = (today["boardings"] / today["bus_hours"])[moved].sort_values(ascending=False)
    marks, signs = [], _signs(run)
    for shift, label, colour, table in ((-0.19, "Today's service", TODAY, today), (0.19, "Plan", PLAN, plan)):
        shown = table.loc[productivity.index]
        notes = [
            f"{label}, line {line}\n{number(row.bus_hours)} bus-hours, {integer(row.boardings)} boardings"
            for line, row in shown.iterrows()
        ]
        rows, hours = np.arange(len(shown)) + shift, shown["bus_hours"]
        marks.append(Bars(rows, hours, horizontal=True, width=0.38, colour=colour, label=label, notes=notes))
    ticks = [f"{shortened(names[line], 19)}{signs[line]} ({each:.0f})" for line, each in productivity.items()]
    some = f"The {len(moved)} lines that change most. " if len(moved) < len(plan) else ""
    return Chart(
        "lines",
        "Bus-hours by line",
        f"{some}In brackets are a line's boardings for a bus-hour under today's service.{_caveat(run)}",
        marks,
        x=Axis("Bus-hours a day"),
        y=rows_axis(ticks),
        height=80 + 24 * len(productivity),
        wide=True,
    )


def line_names(run: Run) -> pd.Series:
    """By `line_id`, the name of its first route."""
    first = route_totals(run)[leads_its_line(run)].reset_index()
    return first["name"].where(first["name"] != "", first["route_id"]).set_axis(first["line_id"])


def _signs(run: Run) -> pd.Series:
    """By `line_id`, the mark of a change that no count supports, or nothing."""
    blind = uncounted_changes(run).groupby(run.routes["line_id"].to_numpy()).any()
    return blind.map({True: f" {MARK}", False: ""})


def _caveat(run: Run) -> str:
    return NO_COUNT if uncounted_changes(run).any() else ""


def _by_line(problem: Problem, plan: Plan) -> pd.DataFrame:
    assert problem.lines is not None
    rows = []
    for line in range(len(problem.lines)):
        own = problem.lines.of_route == line
        frequency, charging = (values * own[:, None] for values in (plan.frequency, plan.charging))
        part = replace(plan, fleet=plan.fleet * own, frequency=frequency, charging=charging, supply=None)
        cost = cost_of(problem, part)
        running = cost.buses + cost.deadhead + cost.electricity + cost.fuel + cost.operating
        rows.append((part.fleet.sum(), bus_hours_of(problem, part), boardings_of(problem, part), running))
    return pd.DataFrame(rows, index=problem.lines.ids, columns=list(FIGURES))

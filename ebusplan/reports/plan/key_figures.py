"""A day's totals for each route and station, which the tables, the maps and the GIS file all give."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bilevel.objective import WELFARE, operator_cost
from bilevel.results.run import Run
from bilevel.results.scheduled import problem_of
from bilevel.results.tables import by_hour, plan_of
from ebusdata.arrays import HOURS
from ebusplan.reports.plan.scheduled import by_minute, parked
from milp import Plan, Problem
from milp.model.accounting import grid_draw_kw, terminal_draw_kw
from milp.model.from_tables import bus_types_of


def solved(run: Run) -> tuple[Problem, Plan]:
    """A run without a schedule, as the upper level has it."""
    problem = problem_of(run)
    return problem, plan_of(problem, run.stations, run.routes, run.service, run.power)


def route_totals(run: Run) -> pd.DataFrame:
    """By `route_id`. What is not known of today's service is NaN."""
    routes = run.routes.set_index("route_id")
    plan = _day(run.service).reindex(routes.index, fill_value=0)
    if buses := bus_types_of(run._input.bus_types):
        plan["used_kwh"] *= routes["bus_type"].map(
            {bus.id: bus.energy_factor * bus.electric for bus in buses}
        )
    today = _day(run.today.service).reindex(routes.index, fill_value=0) if run.today else plan * np.nan
    names = _names(run.city.routes if run.city else run.routes, "route_id").reindex(routes.index)
    todays = today[["departures", "boardings"]].add_suffix("_today")
    return pd.concat([names, routes, plan, todays], axis="columns")


def changed_routes(run: Run) -> pd.Series:
    """By `route_id`, whether the plan departs from today's service in any hour."""
    assert run.today is not None
    ids = run.routes["route_id"].tolist()
    today, plan = (by_hour(service, "frequency", ids) for service in (run.today.service, run.service))
    return pd.Series((today != plan).any(axis=1), ids)


def leads_its_line(run: Run) -> np.ndarray:
    """For each row of `routes`, whether it holds its line's fleet and charging."""
    lines = run._input.lines
    if lines is None or run.routes["line_id"].is_unique:
        return np.ones(len(run.routes), dtype=bool)
    return run.routes["route_id"].isin(lines.drop_duplicates("line_id")["route_id"]).to_numpy()


def station_totals(run: Run) -> pd.DataFrame:
    """By `site_id`, the largest first."""
    stations = run.stations.set_index("site_id")
    served = run.routes.groupby("site_id")["fleet"].agg(routes="size", buses="sum")
    if run.schedule is not None:
        served = served.reindex(stations.index).assign(buses=parked(run.schedule).value_counts())
    kw = grid_kw(run).loc[stations.index]
    existing = run.sites.set_index("site_id").reindex(columns=["existing_piles"], index=stations.index)
    counts = existing.join(served).fillna(0).astype(int)
    names = _names(run.sites, "site_id").reindex(stations.index)
    totals = pd.concat([names, stations, counts], axis="columns")
    totals = totals.assign(charged_kwh=HOURS * kw.mean(axis="columns"), peak_kw=kw.max(axis="columns"))
    return totals.sort_values(["piles", "charged_kwh"], ascending=False, kind="stable")


def grid_kw(run: Run) -> pd.DataFrame:
    """The draw from the grid by `site_id`, and by minute from midnight or, without a schedule, by hour.

    Any other rows than the stations' are of chargers at terminals.
    """
    if run.schedule is not None and run.city is not None:
        return by_minute(run.schedule, run.city)[1]
    problem, plan = solved(run)
    kw = pd.DataFrame(grid_draw_kw(problem, plan), index=problem.sites.ids).loc[run.stations["site_id"]]
    if plan.terminal_piles.any():
        kw.loc[""] = terminal_draw_kw(problem, plan).sum(axis=0)
    return kw.round(6) + 0.0


def hourly(periods: pd.DataFrame, how: str) -> pd.DataFrame:
    """From columns for the minutes or the hours of a day to the `mean` or `max` of each hour."""
    return periods.T.groupby(np.arange(periods.shape[1]) * HOURS // periods.shape[1]).agg(how).T


def charging_buses(run: Run) -> pd.DataFrame:
    """The most buses on a pile, by `site_id` and clock hour."""
    if run.schedule is not None and run.city is not None:
        return hourly(by_minute(run.schedule, run.city)[0], "max").loc[run.stations["site_id"]].astype(int)
    service = run.service.merge(run.routes[["route_id", "site_id"]])
    buses = service.groupby(["site_id", "hour"])["charging"].sum().unstack()
    return buses.reindex(index=run.stations["site_id"], columns=range(HOURS), fill_value=0)


def has_riders(run: Run) -> bool:
    return run.city is None or run.city.has_riders


def terminal_piles(route: Any) -> str:
    """Those of a row of `routes`, in words."""
    return f"{route.terminal_piles} \N{MULTIPLICATION SIGN} {route.terminal_charger}" * bool(
        route.terminal_piles
    )


def paid_by_operator(figures: Mapping[str, Any]) -> float | None:
    """$ a day, from a run's summary or from that of today's service, which may have no cost."""
    return figures.get("operator_cost", figures["cost"] and operator_cost(figures["cost"]))


def before_penalty(cost: dict[str, float]) -> float:
    """$ a day without the overflow penalty."""
    return cost["total"] - cost["overflow"]


def counts_waiting(run: Run) -> bool:
    """Under `welfare` riders' waiting is part of their benefit, and no cost."""
    return run.summary["objective"] != WELFARE


def titles(table: pd.DataFrame) -> list[str]:
    """For a table with a `name`, by id: the id, and the name where it says more."""
    return [key if name in ("", key) else f"{key} · {name}" for key, name in table["name"].items()]


def _names(table: pd.DataFrame, key: str) -> pd.Series:
    return table.set_index(key).reindex(columns=["name"], fill_value="")["name"].fillna("")


def _day(service: pd.DataFrame) -> pd.DataFrame:
    hours = service.rename(columns={"frequency": "departures", "demand": "boardings"})
    hours["used_kwh"] = hours["departures"] * hours["energy_kwh"]
    return hours.groupby("route_id")[["departures", "boardings", "used_kwh"]].sum()

"""How much each line has left in its batteries on the hard day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from milp import Plan, Problem
from milp.model.accounting import battery_use_kwh, charge_used, charging_kw_of, each, so_far, top_up_kwh
from milp.scheduling import Schedule


def margins_table(problem: Problem, plan: Plan, schedule: Schedule | None = None) -> pd.DataFrame | None:
    """A row for each line with batteries; None without a hard day. The problem has the plan's own measures.

    With a `schedule`, a line's lowest charge is that of the emptiest bus at the end of any of its trips.
    Otherwise it is the mean over the buses that share the line's work, at the end of their worst hour, or
    what one round trip leaves of a full battery if that is less.
    """
    if problem.hard_day is None:
        return None
    days = (
        (problem, plan, schedule),
        (problem.on_hard_day, plan.on_hard_day, schedule and schedule.hard_day),
    )
    used_kwh = [battery_use_kwh(day, its_plan).sum(axis=1) for day, its_plan, _ in days]
    lowest = [
        _pooled(day, own) if blocks is None else _scheduled(day, own, blocks) for day, own, blocks in days
    ]
    hard, line_ids = problem.on_hard_day, problem.route_ids if problem.lines is None else problem.lines.ids
    battery_kwh = each(hard.buses, "battery_kwh")[plan.bus_type]
    usable_kwh = np.array([bus.usable_kwh(hard.planning) for bus in hard.buses])[plan.bus_type]
    by_route = pd.DataFrame(
        {
            "line_id": pd.array([line_ids[line] for line in problem.line_of_route], dtype="str"),
            "energy_kwh": used_kwh[0],
            "hard_day_kwh": used_kwh[1],
            "round_trip_kwh": _round_trip_kwh(hard, plan),
            "usable_kwh": usable_kwh,
            "lowest_charge": lowest[0],
            "hard_day_lowest_charge": lowest[1],
            "margin_kwh": usable_kwh - (1 - lowest[1]) * battery_kwh,
        }
    )[battery_kwh > 0]
    how = dict.fromkeys(by_route.columns[1:], "min") | dict.fromkeys(by_route.columns[1:3], "sum")
    table = by_route.groupby("line_id", sort=False).agg(how)
    return (table.round(4) + 0.0).reset_index()


def margin_warnings(problem: Problem, plan: Plan) -> Iterator[str]:
    """The hourly model asks only that each single trip fit a battery."""
    if (table := margins_table(problem, plan)) is None:
        return
    short = table[table["round_trip_kwh"] > table["usable_kwh"]].sort_values("margin_kwh", kind="stable")
    for line in short[:1].itertuples():
        others = f", as for {len(short) - 1} more lines" if len(short) > 1 else ""
        yield (
            f"On the hard day a round trip of line {line.line_id} takes {line.round_trip_kwh:,.0f} kWh, and "
            f"a battery gives {line.usable_kwh:,.0f}{others}. It needs a larger battery, or a charger at "
            "each end."
        )


def margin_differences(written: pd.DataFrame | None, true: pd.DataFrame | None) -> Iterator[str]:
    if true is None:
        return
    if (
        written is None
        or not set(true) <= set(written)
        or sorted(written["line_id"]) != sorted(true["line_id"])
    ):
        yield "margins.csv is missing, or lacks a line or a column"
        return
    due = true.set_index("line_id")
    found = written.set_index("line_id").loc[due.index, due.columns].apply(pd.to_numeric, errors="coerce")
    for row, column in np.argwhere(~np.isclose(found.to_numpy(float), due.to_numpy(float), atol=1e-3))[:1]:
        figure = f"{due.columns[column]} is {found.iat[row, column]:g}"
        yield f"margins.csv, line {due.index[row]}: {figure}, and should be {due.iat[row, column]:g}"


def _pooled(problem: Problem, plan: Plan) -> Floats:
    """`(routes,)`, as a share of a full battery."""
    down_kwh = charging_kw_of(problem, plan)[:, None] * so_far(
        problem, charge_used(problem, plan) - plan.charging
    )
    pool = (
        np.arange(len(plan.site)) if problem.lines is None else plan.site * len(problem.buses) + plan.bus_type
    )
    same = pool[:, None] == pool
    buses, battery_kwh = same @ plan.fleet, each(problem.buses, "battery_kwh")[plan.bus_type]
    deepest = np.maximum((same @ down_kwh).max(axis=1) / np.maximum(buses, 1), _round_trip_kwh(problem, plan))
    return 1 - np.divide(deepest, battery_kwh, out=np.zeros(len(pool)), where=battery_kwh > 0)


def _round_trip_kwh(problem: Problem, plan: Plan) -> Floats:
    """For each route, its line's two hardest trips of one hour, less one top-up. One trip without lines."""
    departures = np.maximum(plan.frequency, 1)
    kwh, topped_up = battery_use_kwh(problem, plan) / departures, top_up_kwh(problem, plan) / departures
    most = np.zeros(len(kwh))
    for line in np.unique(problem.line_of_route):
        own = problem.line_of_route == line
        first, second = np.sort(np.vstack([kwh[own], 0 * kwh[0]]), axis=0)[[-1, -2]]
        most[own] = (first + np.maximum(second - topped_up[own].max(axis=0), 0)).max()
    return most


def _scheduled(problem: Problem, plan: Plan, schedule: Schedule) -> Floats:
    legs = schedule.blocks.sort_values(["start_minute", "end_minute"], kind="stable")
    level = legs.groupby("bus_id")["kwh"].cumsum()[legs["kind"] == "trip"]
    down_kwh = -level.groupby(legs["route_id"]).min().reindex(problem.route_ids, fill_value=0).to_numpy()
    battery_kwh = each(problem.buses, "battery_kwh")[plan.bus_type]
    return 1 - np.divide(down_kwh, battery_kwh, out=np.zeros(len(down_kwh)), where=battery_kwh > 0)

"""The schedule: each bus's day, the fleet's, and each station's load by the minute."""

import numpy as np
import pandas as pd

from bilevel.results.run import Run
from ebusplan.reports.drawing.chart import (
    MOST_ROWS_NAMED,
    Axis,
    Bars,
    Chart,
    Grid,
    Line,
    Mark,
    rows_axis,
    shortened,
)
from ebusplan.reports.drawing.page import Block, PageSection
from ebusplan.reports.drawing.palette import ACCENT, BLUES, INK, MUTED, ORANGES, PLAN, SERIES, TODAY
from ebusplan.reports.plan.scheduled import by_minute
from ebusplan.reports.wording import counted, integer
from milp.scheduling import Schedule
from milp.scheduling.vehicles.problem import DAY

KINDS = {
    "trip": ("In service", BLUES[1]),
    "deadhead": ("Driving empty", MUTED),
    "charge": ("Charging", ORANGES[2]),
}
ROW_HEIGHT = 0.84
"""Of a bus's bar, which its full battery fills."""


def schedule_section(run: Run) -> PageSection:
    if (schedule := run.schedule) is None or run.city is None:
        return PageSection("Schedule", "", [])
    planning = run.summary["parameters"]["planning"]
    legs = schedule.blocks.copy()
    battery = planning["battery_kwh"]
    if run.city.bus_types is not None and "bus_type" in legs:
        battery = legs["bus_type"].map(run.city.bus_types.set_index("bus_type")["battery_kwh"])
        battery = battery.where(battery > 0)
        legs["bus_id"] += " " + legs["bus_type"].map(shortened)
    legs["charge"] = 1 + legs.groupby("bus_id")["kwh"].cumsum() / battery
    legs["charge_before"] = legs["charge"] - legs["kwh"] / battery
    buses, bound = schedule.summary["buses"], schedule.summary["fleet_lower_bound"]
    lead = f"{counted(buses, 'bus', 'buses')} run the {counted((legs['kind'] == 'trip').sum(), 'trip')}" + (
        f", and no battery falls below {legs['charge'].min():.0%}. "
        f"Buses that never had to charge would number {integer(bound)}."
        if legs["charge"].notna().any()
        else ", all on fuel."
    )
    lead += (
        f" They drive {integer(schedule.summary['empty_km'])} km empty, beside "
        f"{integer(schedule.summary['service_km'])} in service."
    )
    blocks: list[Block | None] = [
        _timeline(legs),
        _fleet_chart(legs),
        _load_chart(legs, schedule, by_minute(schedule, run.city)[1]) if len(schedule.stations) else None,
    ]
    return PageSection("Schedule", lead, blocks)


def _timeline(legs: pd.DataFrame) -> Chart:
    buses = legs.groupby("bus_id", sort=False).agg(start=("start_minute", "min"), low=("charge", "min"))
    order = buses.sort_values("start", kind="stable").index
    shown = order
    if len(order) > MOST_ROWS_NAMED:
        spread = order[np.linspace(0, len(order) - 1, MOST_ROWS_NAMED - 1).astype(int)]
        shown = order[order.isin([*spread, buses["low"].fillna(1).idxmin()])]
    legs = legs.assign(row=shown.get_indexer(legs["bus_id"])).query("row >= 0")
    marks: list[Mark] = []
    for kind, (label, colour) in KINDS.items():
        some = legs[legs["kind"] == kind]
        notes = [
            f"Bus {leg.bus_id}, {_clock(leg.start_minute)} to {_clock(leg.end_minute)}\n"
            f"{f'Route {shortened(leg.route_id)}' if kind == 'trip' else label}"
            + ("" if np.isnan(leg.charge) else f"\nBattery {leg.charge_before:.0%} to {leg.charge:.0%}")
            for leg in some.itertuples()
        ]
        start, minutes = some["start_minute"], some["end_minute"] - some["start_minute"]
        lying = {"horizontal": True, "width": ROW_HEIGHT, "colour": colour, "label": label, "notes": notes}
        marks.append(Bars(some["row"], minutes, base=start, **lying))  # type: ignore[arg-type]
    x, y = [], []
    for row, day in legs.groupby("row"):
        x += [*day[["start_minute", "end_minute"]].to_numpy().ravel(), np.nan]
        y += [*(row + ROW_HEIGHT * (0.5 - day[["charge_before", "charge"]].to_numpy().ravel())), np.nan]
    marks.append(Line(x, y, width=1.1, colour=INK, label="State of charge"))
    some_buses = (
        f" It shows {len(shown)} of the {integer(len(order))} buses, the one that runs lowest among them; "
        "schedule/blocks.csv has all."
    )
    return Chart(
        "buses",
        "Each bus's day",
        "The line is at the top of its row when the battery is full, and at the bottom when it is empty."
        + (some_buses if len(shown) < len(order) else ""),
        marks,
        x=_time_axis(legs["start_minute"].min(), legs["end_minute"].max()),
        y=rows_axis([str(bus) for bus in shown], "Bus"),
        height=80 + 22 * len(shown),
        wide=True,
    )


def _fleet_chart(legs: pd.DataFrame) -> Chart:
    minutes, colours = _minutes(legs), {"trip": PLAN, "deadhead": TODAY, "charge": ACCENT}
    marks = [
        _steps(minutes, _sum_by_minute(legs[legs["kind"] == kind], 1.0, minutes), colours[kind], label)
        for kind, (label, _) in KINDS.items()
    ]
    x = _time_axis(minutes[0], minutes[-1], every=4)
    return Chart("fleet", "The fleet's day", "The other buses stand.", marks, x=x, y=Axis("Buses"))


def _load_chart(legs: pd.DataFrame, schedule: Schedule, kw: pd.DataFrame) -> Chart:
    minutes, stations = _minutes(legs), schedule.stations.sort_values("piles", ascending=False, kind="stable")
    names = [f"{each.site_id} · {counted(each.piles, 'pile')}" for each in stations.itertuples()]
    loads = kw.loc[stations["site_id"], minutes % DAY].to_numpy()
    title, x = "Each station's load", _time_axis(minutes[0], minutes[-1])
    measured = " It is what the grid gives, with each session at its mean power."
    if len(stations) <= len(SERIES):
        marks = [_steps(minutes, *each) for each in zip(loads, SERIES, names, strict=False)]
        return Chart("load", title, "By the minute." + measured, marks, x=x, y=Axis("Load, kW"), wide=True)
    peaks = np.array(loads).reshape(len(loads), -1, 30).max(axis=2)
    notes = [
        [f"{name}, {_clock(at)}\n{integer(peak)} kW" for at, peak in zip(minutes[::30], row, strict=True)]
        for name, row in zip(names, peaks, strict=True)
    ]
    ticks = {at - 0.5: _clock(minutes[30 * at]) for at in range(0, peaks.shape[1], 4)}
    return Chart(
        "load",
        title,
        "The highest in each half hour." + measured,
        [Grid(peaks, ORANGES, "kW", notes)],
        x=Axis("Time", ticks, (-0.5, peaks.shape[1] - 0.5)),
        y=rows_axis(names, "Station"),
        height=70 + 16 * min(len(names), MOST_ROWS_NAMED),
        wide=True,
    )


def _minutes(legs: pd.DataFrame) -> np.ndarray:
    """Round the clock from the hour in which the first bus leaves."""
    return int(legs["start_minute"].min() // 60 * 60) + np.arange(DAY)


def _sum_by_minute(legs: pd.DataFrame, values: pd.Series | float, minutes: np.ndarray) -> np.ndarray:
    """Over the legs under way in the middle of each minute. The day repeats, so late legs wrap round."""
    start, end = (np.rint(legs[name] - minutes[0]).astype(int) for name in ("start_minute", "end_minute"))
    change = np.zeros(DAY * (int(end.to_numpy().max(initial=0)) // DAY + 1))
    np.add.at(change, start, values)
    np.subtract.at(change, end, values)
    return change.cumsum().reshape(-1, DAY).sum(axis=0).round(6)


def _steps(minutes: np.ndarray, values: np.ndarray, colour: str, label: str) -> Line:
    kept = np.r_[True, np.diff(values)[:-1] != 0, True]
    notes = [
        f"{label}, {_clock(at)}\n{integer(n)}" for at, n in zip(minutes[kept], values[kept], strict=True)
    ]
    return Line(minutes[kept], values[kept], steps=True, width=1.4, colour=colour, label=label, notes=notes)


def _time_axis(first: float, last: float, every: int = 2) -> Axis:
    hours = range(int(first // 60), int(last // 60) + 2, every)
    return Axis("Time", {60 * hour: _clock(60 * hour) for hour in hours}, (60 * hours[0], last + 10))


def _clock(minute: float) -> str:
    hour, minutes = divmod(round(minute) % DAY, 60)
    return f"{hour:02}:{minutes:02}"

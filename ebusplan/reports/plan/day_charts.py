"""The plan's day, hour by hour: service, ridership and charging."""

import numpy as np
import pandas as pd

from bilevel.results.run import Run
from bilevel.results.tables import by_hour
from ebusdata.arrays import HOURS
from ebusplan.reports.drawing.chart import (
    MOST_ROWS_NAMED,
    Axis,
    Bars,
    Chart,
    Grid,
    Line,
    Mark,
    hour_axis,
    rows_axis,
    rows_height,
    shortened,
)
from ebusplan.reports.drawing.palette import BLUES, INK, MUTED, ORANGES, PLAN, SERIES, TODAY
from ebusplan.reports.plan.calibration import MARK, NO_COUNT, uncounted_changes
from ebusplan.reports.plan.key_figures import (
    charging_buses,
    grid_kw,
    has_riders,
    hourly,
    route_totals,
    station_totals,
    titles,
)
from ebusplan.reports.wording import counted, in_currency, integer, priced

HOURLY = {
    "departures": ("frequency", "Departures by hour", "Buses leaving a terminal, on all routes together."),
    "boardings": ("demand", "Boardings by hour", "Passengers getting on, on all routes together."),
}


def frequency_chart(run: Run) -> Chart:
    hours, routes = _service_hours(run), run.routes["route_id"].tolist()
    frequency = by_hour(run.service, "frequency", routes)[:, hours]
    notes = [
        [
            f"{shortened(route)}, {hour:02}:00\n{counted(f, 'departure')}"
            for hour, f in zip(hours, row, strict=True)
        ]
        for route, row in zip(routes, frequency.tolist(), strict=True)
    ]
    blind = uncounted_changes(run)
    names = [f"{MARK} " * mark + title for mark, title in zip(blind, titles(route_totals(run)), strict=True)]
    served = np.where(frequency > 0, frequency, np.nan)
    return Chart(
        "frequency",
        "Frequency by route and hour",
        "A blank hour has no service." + (NO_COUNT if blind.any() else ""),
        [Grid(served, BLUES, "Departures an hour", notes, numbered=len(routes) <= MOST_ROWS_NAMED)],
        x=hour_axis(hours),
        y=rows_axis(names, "Route"),
        height=rows_height(len(routes)),
        wide=True,
    )


def hourly_chart(run: Run, name: str) -> Chart | None:
    if name == "boardings" and not has_riders(run):
        return None
    column, title, caption = HOURLY[name]
    hours = _service_hours(run)
    services = [("Today's service", TODAY, run.today.service)] if run.today else []
    services.append(("Plan", PLAN, run.service))
    marks, width = [], 0.8 / len(services)
    for place, (label, colour, service) in enumerate(services):
        totals = service.groupby("hour")[column].sum().reindex(hours, fill_value=0)
        notes = [f"{label}, {hour:02}:00\n{integer(total)} {name}" for hour, total in totals.items()]
        x = np.arange(len(hours)) - 0.4 + (place + 0.5) * width
        marks.append(Bars(x, totals, width=width, colour=colour, label=label, notes=notes))
    return Chart(name, title, caption, marks, x=hour_axis(hours), y=Axis(name.capitalize()), height=270)


def charging_chart(run: Run) -> Chart | None:
    if run.stations.empty:
        return None
    hours, planning = day_hours(run), run.summary["parameters"]["planning"]
    stations = station_totals(run)
    drawn = hourly(grid_kw(run), "mean")[hours]
    kw = drawn.loc[stations.index].set_axis(titles(stations))
    named = len(kw) if len(kw) <= len(SERIES) + 1 else len(SERIES)
    loads = [(shortened(title), load) for title, load in kw.iloc[:named].iterrows()]
    if named < len(kw):
        loads.append((f"{len(kw) - named} other stations", kw.iloc[named:].sum()))
    colours = [*SERIES, TODAY][: len(loads)]
    if run.summary.get("terminal_piles"):
        loads.append(("Terminals", drawn.drop(stations.index).sum()))
    marks: list[Mark] = []
    base = np.zeros(HOURS)
    for (label, load), colour in zip(loads, (*colours, MUTED), strict=False):
        notes = [f"{label}, {hour:02}:00\n{integer(value)} kW" for hour, value in load.items()]
        marks.append(Bars(np.arange(HOURS), load, base=base, colour=colour, label=label, notes=notes))
        base = base + load.to_numpy()
    prices = np.reshape(planning["electricity_price"], (HOURS, -1))[hours].ravel()
    prices = np.r_[prices, prices[-1]]
    notes = [f"{priced(f'{price:g}')} a kWh" for price in prices]
    edges = np.linspace(0, HOURS, len(prices)) - 0.5
    marks.append(Line(edges, prices, steps=True, right=True, colour=INK, label="Price", notes=notes))
    return Chart(
        "charging",
        "Charging load against the tariff",
        "Each station's mean draw in each hour, from the first hour of service round to the next morning.",
        marks,
        x=hour_axis(hours),
        y=Axis("Load, kW", limits=(0, 1.15 * base.max() or 1)),
        right=Axis(in_currency("Price, $ a kWh"), limits=(0, 1.06 * prices.max() or 1)),
        height=360,
        wide=True,
    )


def piles_chart(run: Run) -> Chart | None:
    if run.stations.empty:
        return None
    hours, piles = day_hours(run), station_totals(run)["piles"]
    buses = charging_buses(run).loc[piles.index, hours]
    notes = [
        [
            f"{shortened(site)}, {hour:02}:00\n{used} of {counted(piles[site], 'pile')}"
            for hour, used in row.items()
        ]
        for site, row in buses.iterrows()
    ]
    share = 100 * buses.div(piles, axis="index").to_numpy(dtype=float)
    return Chart(
        "piles",
        "Piles in use",
        "At each station, with the largest at the top.",
        [Grid(share, ORANGES, "Percent of piles", notes)],
        x=hour_axis(hours),
        y=rows_axis(titles(station_totals(run)), "Station"),
        height=rows_height(len(piles)),
        wide=True,
    )


def day_hours(run: Run) -> list[int]:
    first = run.summary["parameters"]["planning"]["first_hour"]
    return [(first + hour) % HOURS for hour in range(HOURS)]


def _service_hours(run: Run) -> list[int]:
    """The day, as far as its last departure."""
    service = pd.concat([run.service, run.today and run.today.service])
    day, served = day_hours(run), set(service.loc[service["frequency"] > 0, "hour"])
    return day[: 1 + max((day.index(hour) for hour in served), default=0)]

"""The hard day's margins, and where the stations' power comes from."""

import numpy as np
import pandas as pd

from bilevel.migrations import settings_of_run
from bilevel.results.run import Run
from ebusdata.arrays import HOURS
from ebusplan.reports.drawing.chart import (
    Axis,
    Bars,
    Chart,
    Line,
    Mark,
    Points,
    hour_axis,
    rows_axis,
    rows_height,
)
from ebusplan.reports.drawing.page import PageSection, PageTable
from ebusplan.reports.drawing.palette import ACCENT, INK, MUTED, PLAN, SERIES, TODAY
from ebusplan.reports.plan.day_charts import day_hours
from ebusplan.reports.plan.key_figures import station_totals, titles
from ebusplan.reports.plan.lines import line_names
from ebusplan.reports.wording import MISSING, integer

SUN, STORED = SERIES[4], SERIES[3]


def hard_day_section(run: Run) -> PageSection:
    settings = settings_of_run(run.summary)
    if run.margins is None or run.margins.empty or (day := settings.hard_day.day(settings.energy)) is None:
        return PageSection("The hard day", "", [])
    margins = run.margins.set_index("line_id").sort_values("margin_kwh", kind="stable")
    names = titles(line_names(run).reindex(margins.index).to_frame("name"))
    celsius = settings.hard_day.temperature_c
    lead = (
        f"Fleet and piles are sized for a day{'' if celsius is None else f' of {celsius:g} °C'} on which a "
        f"trip takes {day.energy_factor:.0%} of its usual energy and a battery holds "
        f"{day.battery_health:.0%} of a new one. Running costs are those of the usual day."
    )
    if not settings.planning.operational:
        lead += " The paper's rules let batteries run flat, so a margin can be negative."
    whose = (
        "the emptiest bus of the schedule, at the end of any of the line's trips"
        if run.schedule
        else "the mean of the buses that share the line's work, in their worst hour, or what one "
        "round trip leaves if that is less; a single bus may fall lower"
    )
    reserve = settings.planning.battery_reserve * settings.planning.operational
    blocks = _margins_chart(margins, names, reserve, whose), _margins_table(margins, names)
    return PageSection("The hard day", lead, blocks)


def _margins_chart(margins: pd.DataFrame, names: list[str], reserve: float, whose: str) -> Chart:
    rows, marks = np.arange(len(margins)), list[Mark]()
    if reserve:
        ends = [-0.5, len(rows) - 0.5]
        marks.append(Line([100 * reserve] * 2, ends, dashed=True, width=1.2, colour=MUTED, label="Reserve"))
    for column, label, colour, size in (
        ("lowest_charge", "Usual day", PLAN, 12),
        ("hard_day_lowest_charge", "Hard day", ACCENT, 8),
    ):
        notes = [f"{name}\n{label}: {share:.0%}" for name, share in zip(names, margins[column], strict=True)]
        marks.append(Points(100 * margins[column], rows, colour=colour, label=label, notes=notes, size=size))
    lowest = min(100 * margins["hard_day_lowest_charge"].min() - 5, 0)
    return Chart(
        "margins",
        "Lowest charge by line",
        f"It is that of {whose}. On the usual day buses wait for cheap hours, so they may fall as low.",
        marks,
        x=Axis("Percent of that day's full battery", limits=(lowest if lowest < -5 else 0, 100)),
        y=rows_axis(names, "Line"),
        height=rows_height(len(rows)),
        wide=True,
    )


def _margins_table(margins: pd.DataFrame, names: list[str]) -> PageTable:
    columns = {
        **{"energy_kwh": "kWh, usual day", "hard_day_kwh": "kWh, hard day"},
        **{"round_trip_kwh": "Round trip, kWh", "usable_kwh": "Usable battery, kWh"},
        "margin_kwh": "Margin, kWh",
    }
    rows = [
        [name, *map(integer, row[list(columns)]), f"{row['margin_kwh'] / row['usable_kwh']:.0%}"]
        for name, (_, row) in zip(names, margins.iterrows(), strict=True)
    ]
    caption = (
        "The margin is what is left above the reserve at the lowest charge of the hard day. The search buys "
        "no margin beyond the reserve, so some are always near zero: raise planning.battery_reserve for more."
    )
    return PageTable("Margin by line", caption, ["Line", *columns.values(), "Share of usable"], rows)


def power_section(run: Run) -> PageSection:
    if run.power is None or not run.power["piles_kw"].any():
        return PageSection("Solar and storage", "", [])
    summary, kwh = run.summary, run.power.drop(columns=["site_id", "hour"]).sum()
    lead = "Neither solar panels nor storage pay at these prices, so the grid gives everything."
    if summary["solar_kw"] or summary["storage_kwh"]:
        lead = (
            f"The plan builds {integer(summary['solar_kw'])} kW of solar panels and "
            f"{integer(summary['storage_kwh'])} kWh of storage. The stations take "
            f"{integer(kwh['solar_used_kw'])} kWh a day from the sun and "
            f"{integer(kwh['grid_kw'])} from the grid."
        )
    return PageSection(
        "Solar and storage", lead, [_supply_chart(run, run.power), _supply_table(run, run.power)]
    )


def _supply_chart(run: Run, power: pd.DataFrame) -> Chart:
    hours = day_hours(run)
    flows = power.assign(given=power["storage_kw"].clip(lower=0), stored=power["storage_kw"].clip(upper=0))
    kw = flows.drop(columns="site_id").groupby("hour").sum().loc[hours]
    marks: list[Mark] = []
    x, top = np.arange(HOURS), np.zeros(HOURS)
    for column, label, colour, opacity in (
        ("grid_kw", "Grid", TODAY, 1.0),
        ("solar_used_kw", "Solar", SUN, 1.0),
        ("given", "From storage", STORED, 1.0),
        ("stored", "Into storage", STORED, 0.45),
    ):
        if (values := kw[column].to_numpy()).any():
            notes = [f"{label}, {hour:02}:00\n{integer(abs(one))} kW" for hour, one in kw[column].items()]
            base = top * (column != "stored")
            marks.append(Bars(x, values, base=base, colour=colour, label=label, opacity=opacity, notes=notes))
            top = top + values.clip(min=0)
    drawn = kw["piles_kw"].to_numpy()[[*range(HOURS), -1]]
    notes = [f"Piles\n{integer(one)} kW" for one in drawn]
    marks.append(Line(np.arange(HOURS + 1) - 0.5, drawn, steps=True, colour=INK, label="Piles", notes=notes))
    return Chart(
        "supply",
        "Where the power comes from",
        "All stations together, on the usual day. What rises above the piles' draw goes into storage.",
        marks,
        x=hour_axis(hours),
        y=Axis("kW", limits=(1.15 * kw["stored"].min(), 1.1 * top.max())),
        height=360,
        wide=True,
    )


def _supply_table(run: Run, power: pd.DataFrame) -> PageTable:
    stations, by_site = station_totals(run), power.groupby("site_id")
    periods = power if run.schedule is None or run.schedule.power is None else run.schedule.power
    kwh, peak = (each.loc[stations.index] for each in (by_site.sum(), periods.groupby("site_id").max()))
    shone = stations["solar_kw"] * sum(run.summary["parameters"]["power"]["solar_yield"] or ())
    columns = {
        "Solar, kW": stations["solar_kw"].map(integer),
        "Storage, kWh": stations["storage_kwh"].map(integer),
        "Solar kWh a day": kwh["solar_used_kw"].map(integer),
        "Yield used": (kwh["solar_used_kw"] / shone).map("{:.0%}".format).where(shone > 0, MISSING),
        "Grid kWh a day": kwh["grid_kw"].map(integer),
        "Piles' peak, kW": peak["piles_kw"].map(integer),
        "Grid's peak, kW": peak["grid_kw"].map(integer),
    }
    rows = [list(row) for row in zip(titles(stations), *columns.values(), strict=True)]
    caption = "Yield that the station cannot use is lost: none is sold."
    return PageTable("Supply by station", caption, ["Station", *columns], rows)

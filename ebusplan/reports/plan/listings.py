"""The tables of a run's page: its stations, routes, indicators, and types of bus and charger."""

import pandas as pd

from bilevel.migrations import settings_of_run
from bilevel.results.run import Run
from ebusplan.reports.drawing.page import PageSection, PageTable
from ebusplan.reports.plan.calibration import MARK, NO_COUNT, uncounted_changes
from ebusplan.reports.plan.key_figures import (
    has_riders,
    leads_its_line,
    route_totals,
    station_totals,
    terminal_piles,
    titles,
)
from ebusplan.reports.wording import MISSING, change, dollars, in_currency, integer, number, signed
from luti.indicators import INDICATORS, Indicator
from milp import ChargerType, Planning
from milp.model.from_tables import bus_types_of, charger_types_of


def stations_table(run: Run) -> PageTable | None:
    if run.stations.empty:
        return None
    stations = station_totals(run)
    columns = {
        **{"piles": "Piles", "existing_piles": "Of which existing", "routes": "Routes", "buses": "Buses"},
        **{"charged_kwh": "kWh a day", "peak_kw": "Peak kW"},
    }
    if not stations["existing_piles"].any():
        del columns["existing_piles"]
    cells = stations[list(columns)].map(integer).to_numpy().tolist()
    words = {"Station": titles(stations)}
    if "charger_type" in stations:
        words["Charger"] = stations["charger_type"].tolist()
    rows = [[*names, *row] for *names, row in zip(*words.values(), cells, strict=True)]
    return PageTable("Stations", "", [*words, *columns.values()], rows, words=len(words))


def routes_table(run: Run) -> PageTable:
    routes, leading = route_totals(run), leads_its_line(run)
    blind = uncounted_changes(run)
    typed, topped_up = "buses_by_type" in run.summary, bool(run.summary.get("terminal_piles"))
    columns = ["Route", *["Bus"] * typed, "Station", *["Piles at its end"] * topped_up]
    words = len(columns)
    columns += ["Drive to charge, km", "Buses", "kWh in service", "Departures"]
    columns += ["Boardings"] * has_riders(run) + ["Departures today", "Change in boardings"] * bool(run.today)
    rows = []
    for title, route, leads in zip(titles(routes), routes.itertuples(), leading, strict=True):
        row = [title + f" {MARK}" * bool(blind[route.Index]), *[route.bus_type] * typed, route.site_id]
        row += [terminal_piles(route)] if topped_up else []
        row += [f"{route.deadhead_km:.1f}" * bool(route.site_id), integer(route.fleet)] if leads else ["", ""]
        row += [integer(route.used_kwh), integer(route.departures)]
        row += [integer(route.boardings)] * has_riders(run)
        if run.today:
            row += [integer(route.departures_today), change(route.boardings_today, route.boardings)]
        rows.append(row)
    caption = "The figures are for a day."
    caption += "" if leading.all() else " A line's buses stand beside its first route."
    caption += " Its station is the one that most of them come from." * bool(run.schedule)
    caption += NO_COUNT if blind.any() else ""
    return PageTable("Routes", caption, columns, rows, words=words)


def indicators_table(run: Run) -> PageTable | None:
    """The paper's Table 4."""
    values = run.indicators
    if values.empty or run.today is None:
        return None
    values = values.drop(index="frequency_elasticity", errors="ignore")  # of the model, not of a service
    rows = [
        _indicator_row(INDICATORS.get(name, Indicator(name, "")), *values.loc[name])
        for name in sorted(values.index, key=[*INDICATORS, *values.index].index)
    ]
    return PageTable(
        "The city under today's service and under the plan",
        "The last two columns are the paper's Table 4, for the real Jiangyin in another simulator. "
        "They give a sense of scale, and are no check on this plan.",
        ["Indicator", "Unit", "Today's service", "Plan", "Change", "Paper: initial", "Paper: optimal"],
        rows,
        words=2,
        asides=2,
        scrolls=False,
    )


def _indicator_row(about: Indicator, today: float, plan: float) -> list[str]:
    moved = f"{signed(round(plan - today, 2))} points" if about.unit == "%" else change(today, plan)
    decimals = len(str(about.paper_initial).partition(".")[2])
    paper = (
        "" if value is None else f"{value:,.{decimals}f}"
        for value in (about.paper_initial, about.paper_optimal)
    )
    return [about.label, in_currency(about.unit), number(today, 4), number(plan, 4), moved, *paper]


def technology_section(run: Run) -> PageSection:
    planning = settings_of_run(run.summary).planning
    return PageSection("Technology", "", [_buses(run, planning), _chargers(run, planning)])


def _buses(run: Run, planning: Planning) -> PageTable | None:
    if not (buses := bus_types_of(run._input.bus_types, planning.bus_types)):
        return None
    lines, rows = run.routes["bus_type"][leads_its_line(run)], []
    service = run.service.merge(run.routes[["route_id", "bus_type"]])
    for bus in buses:
        battery = integer(bus.battery_kwh) if bus.electric else "burns fuel"
        offer = dollars(bus.bus_cost), integer(bus.bus_capacity), battery, integer(bus.available)
        own = service[service["bus_type"] == bus.id]
        fleet = run.summary["buses_by_type"].get(bus.id, 0)
        taken = (lines == bus.id).sum(), fleet, own["frequency"].sum(), own["demand"].sum()
        rows.append([bus.id, *offer, *map(integer, taken)])
    return PageTable(
        "Bus types",
        "Each line has one type. Trips and boardings are for a day.",
        ["Type", "A day", "Passengers", "Battery, kWh", "Available", "Lines", "Buses", "Trips", "Boardings"],
        rows,
    )


def _chargers(run: Run, planning: Planning) -> PageTable | None:
    if not (chargers := charger_types_of(run._input.charger_types, planning.charger_types)):
        return None
    if all(each.place == "terminal" for each in chargers):
        chargers = (ChargerType.standard(planning), *chargers)
    at_terminals = run.routes.reindex(columns=["terminal_charger", "terminal_piles"])
    built = pd.concat([run.stations, at_terminals.set_axis(["charger_type", "piles"], axis="columns")])
    rows = []
    for charger in chargers:
        piles = built["piles"][(built["charger_type"].fillna("") == charger.id) & (built["piles"] > 0)]
        offer = integer(charger.pile_kw), f"{charger.efficiency:.0%}", dollars(charger.pile_cost)
        rows.append([charger.id or MISSING, charger.place, *offer, integer(len(piles)), integer(piles.sum())])
    return PageTable(
        "Charger types", "", ["Type", "Place", "kW", "Efficiency", "A day", "Places", "Piles"], rows, words=2
    )

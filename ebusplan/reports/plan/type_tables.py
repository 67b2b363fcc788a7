"""Which buses and chargers a plan takes, among those on offer."""

import pandas as pd

from bilevel.migrations import settings_of_run
from bilevel.results.run import Run
from ebusplan.reports.drawing.page import PageSection, PageTable
from ebusplan.reports.plan.key_figures import leads_its_line
from ebusplan.reports.wording import MISSING, dollars, integer
from milp import ChargerType, Planning
from milp.model.from_tables import bus_types_of, charger_types_of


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
        piles = built["piles"][(built["charger_type"] == charger.id) & (built["piles"] > 0)]
        offer = integer(charger.pile_kw), f"{charger.efficiency:.0%}", dollars(charger.pile_cost)
        rows.append([charger.id or MISSING, charger.place, *offer, integer(len(piles)), integer(piles.sum())])
    return PageTable(
        "Charger types", "", ["Type", "Place", "kW", "Efficiency", "A day", "Places", "Piles"], rows, words=2
    )

"""Which buses and chargers a plan takes, among those on offer."""

import numpy as np

from bilevel.results.run import Run
from ebusplan.reports.drawing.page import PageSection, PageTable
from ebusplan.reports.plan.key_figures import leads_its_line, solved
from ebusplan.reports.wording import MISSING, dollars, integer
from milp import Plan, Problem
from milp.model.accounting import charging_kw_of, top_up_kwh


def technology_section(run: Run) -> PageSection:
    problem, plan = solved(run)
    return PageSection("Technology", "", [_buses(run, problem, plan), _chargers(problem, plan)])


def _buses(run: Run, problem: Problem, plan: Plan) -> PageTable | None:
    if not problem.bus_types:
        return None
    lines, rows = run.routes["bus_type"][leads_its_line(run)], []
    for index, bus in enumerate(problem.bus_types):
        own = plan.bus_type == index
        offer = (
            *(dollars(bus.bus_cost), integer(bus.bus_capacity)),
            *(integer(bus.battery_kwh) if bus.electric else "burns fuel", integer(bus.available)),
        )
        km = None if problem.trip_km is None else (problem.trip_km * plan.frequency)[own].sum()
        taken = ((lines == bus.id).sum(), plan.fleet[own].sum(), km, problem.demand[own].sum())
        rows.append([bus.id, *offer, *map(integer, taken)])
    return PageTable(
        "Bus types",
        "Each line has one type. Kilometres and boardings are for a day.",
        ["Type", "A day", "Passengers", "Battery, kWh", "Available", "Lines", "Buses", "Km", "Boardings"],
        rows,
    )


def _chargers(problem: Problem, plan: Plan) -> PageTable | None:
    if not problem.charger_types:
        return None
    sites, charged = np.arange(len(plan.piles)), plan.charging.sum(axis=1) * charging_kw_of(problem, plan)
    uses = (
        (problem.station_chargers, plan.charger_type, plan.piles, (plan.site == sites[:, None]) @ charged),
        (
            problem.terminal_chargers,
            plan.terminal_type,
            plan.terminal_piles,
            top_up_kwh(problem, plan).sum(1),
        ),
    )
    rows = []
    for chargers, chosen, piles, kwh in uses:
        for index, charger in enumerate(chargers):
            own = (chosen == index) & (piles > 0)
            offer = integer(charger.pile_kw), f"{charger.efficiency:.0%}", dollars(charger.pile_cost)
            taken = own.sum(), piles[own].sum(), kwh[own].sum()
            rows.append([charger.id or MISSING, charger.place, *offer, *map(integer, taken)])
    return PageTable(
        "Charger types",
        "The energy is what reaches the batteries.",
        ["Type", "Place", "kW", "Efficiency", "A day", "Places", "Piles", "kWh a day"],
        rows,
        words=2,
    )

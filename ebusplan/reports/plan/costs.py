"""Where the money goes: a day's cost by item, and capital and yearly cost against staying on diesel."""

import numpy as np

from bilevel.finance import BusinessCase
from bilevel.migrations import settings_of_run
from bilevel.objective import added_costs
from bilevel.results.run import Run
from ebusplan.reports.drawing.chart import Axis, Bars, Chart, rows_axis
from ebusplan.reports.drawing.page import PageSection, PageTable
from ebusplan.reports.drawing.palette import PLAN, TODAY
from ebusplan.reports.plan.key_figures import changed_routes, counts_waiting
from ebusplan.reports.wording import (
    MISSING,
    change,
    dollars,
    in_currency,
    integer,
    large_dollars,
    whole_dollars,
)

ITEMS = {
    "stations": "Stations",
    "piles": "Piles",
    "buses": "Buses",
    "solar": "Solar panels",
    "storage": "Storage",
    "deadhead": "Driving empty",
    "electricity": "Electricity",
    "demand_charge": "Demand charge",
    "fuel": "Fuel",
    "operating": "Drivers and upkeep",
    "waiting": "Passengers' waiting",
}
ALWAYS_SHOWN = ("stations", "piles", "buses", "deadhead", "electricity", "waiting")
CASE_ROWS = {
    "Capital": "capital",
    "Paying it off, a year": "paying_off",
    "Running, a year": "running",
    "In all, a year": "yearly",
}
DIESEL, ELECTRIC, PLANNED = "Today, staying on diesel", "Today, electric", "Plan"


def cost_chart(run: Run) -> Chart:
    costs, items = _costs(run), _items(run)
    marks, width = [], 0.76 / len(costs)
    for place, (label, cost) in enumerate(costs.items()):
        values = [cost[item] for item in items]
        rows = np.arange(len(items)) - 0.38 + (place + 0.5) * width
        colour, text = PLAN if label == "Plan" else TODAY, [whole_dollars(value) for value in values]
        marks.append(Bars(rows, values, horizontal=True, width=width, colour=colour, label=label, text=text))
    most = max(cost[item] for cost in costs.values() for item in items)
    waiting = ", and waiting at the value of passengers' time" if counts_waiting(run) else ""
    return Chart(
        "cost",
        "Cost a day" if counts_waiting(run) else "Operator's cost a day",
        f"Equipment counts at its cost for one day{waiting}.",
        marks,
        x=Axis(in_currency("$ a day"), limits=(0, 1.35 * most or 1)),
        y=rows_axis([_label(item) for item in items]),
        height=60 + 42 * len(items),
    )


def cost_table(run: Run) -> PageTable:
    costs = _costs(run)
    compared = len(costs) > 1
    lines = {_label(item): [cost[item] for cost in costs.values()] for item in _items(run)}
    lines["Total"] = [sum(values) for values in zip(*lines.values(), strict=True)]
    total = lines["Total"][-1]
    rows = [
        [
            *(label, *map(whole_dollars, values)),
            *([change(*values)] if compared else []),
            f"{values[-1] / total:.1%}" if total else MISSING,
        ]
        for label, values in lines.items()
    ]
    if any(penalties := [cost["overflow"] for cost in costs.values()]):
        rows.append(["Overflow penalty", *map(whole_dollars, penalties), *[""] * len(costs)])
    caption = "Today's service is costed on electric buses too, with the stations and piles that suit it."
    columns = [in_currency("$ a day"), *costs, *(["Change"] if compared else []), "Share of plan"]
    return PageTable(
        "Cost by item", caption if compared else "", columns, rows, total=len(lines) - 1, wide=False
    )


def _costs(run: Run) -> dict[str, dict[str, float]]:
    """Where today's service cannot keep its caps, what blocks would charge for it is not known by item."""
    today, plan = (run.summary["today"] or {}).get("cost"), run.summary["cost"]
    if today and added_costs(plan).keys() <= today.keys():
        return {"Today's service": today, "Plan": plan}
    return {"Plan": plan}


def _items(run: Run) -> list[str]:
    charged = {item for cost in _costs(run).values() for item in cost if cost[item]}
    items = [item for item in ITEMS if item in charged or item in ALWAYS_SHOWN]
    items += sorted(charged - {*ITEMS, "overflow", "total"})
    return [item for item in items if item != "waiting" or counts_waiting(run)]


def _label(item: str) -> str:
    """A block's own cost goes by its name."""
    return ITEMS.get(item) or item.replace("_", " ").capitalize()


def business_cases(run: Run) -> dict[str, BusinessCase]:
    """Of a run `as_scheduled`. The last is its own. There are none without a schedule of today's service."""
    settings, today = settings_of_run(run.summary), run.today
    is_todays = today is None or not changed_routes(run).any()
    todays = run.schedule if is_todays or today is None else today.schedule
    if run.schedule is None or todays is None:
        return {}
    figures = {PLANNED: run.summary} if is_todays else {ELECTRIC: run.summary["today"], PLANNED: run.summary}
    cases = {DIESEL: BusinessCase.on_diesel(todays.summary, settings.planning, settings.finance)}
    for name, each in figures.items():
        paid = {
            item: cost for item, cost in each["cost"].items() if item not in ("waiting", "overflow", "total")
        }
        cases[name] = BusinessCase.of(each["buses"] + each.get("spare_buses", 0), paid, settings.finance)
    return cases


def against_diesel(run: Run) -> str | None:
    if not (cases := business_cases(run)):
        return None
    own, more = cases[PLANNED], cases[PLANNED].yearly - cases[DIESEL].yearly
    return (
        f"The plan takes {large_dollars(own.capital)} of capital, and costs {large_dollars(own.yearly)} a "
        f"year with that paid off. That is {large_dollars(abs(more))} {'more' if more > 0 else 'less'} than "
        "running today's timetable on new diesel buses."
    )


def business_section(run: Run) -> PageSection:
    if not (cases := business_cases(run)):
        return PageSection("Business case", "", [])
    settings = settings_of_run(run.summary)
    cells = [
        [label, *(large_dollars(getattr(each, name)) for each in cases.values())]
        for label, name in CASE_ROWS.items()
    ]
    fleet = "Buses" + ", with spares" * bool(settings.planning.spare_ratio)
    buses = [fleet, *(integer(each.buses) for each in cases.values())]
    finance = settings.finance
    caption = (
        f"Everything is bought new, without grants, and paid off at {finance.interest:.1%} interest: buses "
        f"in {finance.bus_years:.0f} years, piles in {finance.pile_years:g} and stations in "
        f"{finance.station_years:g}. A year is {finance.days_a_year:g} such days. Diesel buses never stop "
        f"to charge, and their fuel and further upkeep cost {dollars(finance.diesel_km_cost, 2)} a km. "
        "Fares are not counted."
    )
    table = PageTable(
        "Against staying on diesel", caption, ["", *cases], [buses, *cells], total=len(cells), scrolls=False
    )
    return PageSection("Business case", "", [table])

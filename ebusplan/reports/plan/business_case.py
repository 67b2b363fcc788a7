"""Capital and yearly cost, against staying on diesel."""

from bilevel.finance import BusinessCase
from bilevel.migrations import settings_of_run
from bilevel.results.run import Run
from ebusplan.reports.drawing.page import PageSection, PageTable
from ebusplan.reports.plan.key_figures import changed_routes
from ebusplan.reports.wording import dollars, integer, large_dollars

DIESEL, ELECTRIC, PLAN = "Today, staying on diesel", "Today, electric", "Plan"


def business_cases(run: Run) -> dict[str, BusinessCase]:
    """Of a run `as_scheduled`. The last is its own. There are none without a schedule of today's service."""
    settings, today = settings_of_run(run.summary), run.today
    is_todays = today is None or not changed_routes(run).any()
    if (
        run.schedule is None
        or (todays := run.schedule if is_todays or today is None else today.schedule) is None
    ):
        return {}
    figures = {PLAN: run.summary} if is_todays else {ELECTRIC: run.summary["today"], PLAN: run.summary}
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
    own, more = cases[PLAN], cases[PLAN].yearly - cases[DIESEL].yearly
    return (
        f"The plan takes {large_dollars(own.capital)} of capital, and costs {large_dollars(own.yearly)} a "
        f"year with that paid off. That is {large_dollars(abs(more))} {'more' if more > 0 else 'less'} than "
        "running today's timetable on new diesel buses."
    )


def business_section(run: Run) -> PageSection:
    if not (cases := business_cases(run)):
        return PageSection("Business case", "", [])
    settings, rows = (
        settings_of_run(run.summary),
        {
            "Capital": "capital",
            "Paying it off, a year": "paying_off",
            "Running, a year": "running",
            "In all, a year": "yearly",
        },
    )
    cells = [
        [label, *(large_dollars(getattr(each, name)) for each in cases.values())]
        for label, name in rows.items()
    ]
    buses = [
        "Buses" + ", with spares" * bool(settings.planning.spare_ratio),
        *(integer(each.buses) for each in cases.values()),
    ]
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

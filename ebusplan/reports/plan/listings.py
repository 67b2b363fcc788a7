"""The tables of a run's page."""

from bilevel.results.run import Run
from ebusplan.reports.drawing.page import PageTable
from ebusplan.reports.plan.calibration import MARK, NO_COUNT, uncounted_changes
from ebusplan.reports.plan.key_figures import (
    has_riders,
    leads_its_line,
    route_totals,
    station_totals,
    terminal_piles,
    titles,
)
from ebusplan.reports.wording import change, in_currency, integer, number, signed
from luti.indicators import INDICATORS, Indicator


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
    columns += ["Drive to charge, km", "Buses", "kWh in service", "Departures", "Boardings"][
        : 4 + has_riders(run)
    ]
    rows = [
        [
            *(title + f" {MARK}" * bool(blind[route.Index]), *[route.bus_type] * typed, route.site_id),
            *([terminal_piles(route)] if topped_up else []),
            *(
                (f"{route.deadhead_km:.1f}" * bool(route.site_id), integer(route.fleet))
                if leads
                else ("", "")
            ),
            *map(integer, (route.used_kwh, route.departures, route.boardings)[: 2 + has_riders(run)]),
            *(
                [integer(route.departures_today), change(route.boardings_today, route.boardings)]
                if run.today
                else []
            ),
        ]
        for title, route, leads in zip(titles(routes), routes.itertuples(), leading, strict=True)
    ]
    against_today = ["Departures today", "Change in boardings"] if run.today else []
    caption = "The figures are for a day."
    caption += "" if leading.all() else " A line's buses stand beside its first route."
    caption += " Its station is the one that most of them come from." * bool(run.schedule)
    caption += NO_COUNT if blind.any() else ""
    return PageTable("Routes", caption, columns + against_today, rows, words=words)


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

"""The page of a run, from top to bottom."""

from dataclasses import replace

from bilevel.job import GIVEN, SCHEDULE
from bilevel.results.run import Run
from ebusdata.city import city_title
from ebusplan.reports.drawing.page import Block, Page, PageSection, Remarks
from ebusplan.reports.plan import (
    bus_days,
    calibration,
    costs,
    day_charts,
    energy,
    gains,
    lines,
    listings,
    maps,
    search_charts,
    summary_text,
)
from ebusplan.reports.plan.base_map import BaseMap, Places
from ebusplan.reports.plan.scheduled import as_scheduled
from ebusplan.reports.results import basis
from ebusplan.reports.wording import currency_of

ZONE_EFFECTS = ("bus_accessibility", "accessibility", "population", "jobs")


def run_page(run: Run) -> Page:
    with currency_of(run.summary):
        return _page(as_scheduled(run))


def _page(run: Run) -> Page:
    if run.summary["method"] in (SCHEDULE, GIVEN):  # nothing was searched
        run = replace(run, history=run.history[:0])
    if run.summary["method"] == SCHEDULE:  # its plan is today's service, so there is nothing to compare
        run = replace(run, today=None, summary=run.summary | {"today": None})
    return Page(
        kind="Plan",
        subject=city_title(run.city.name, run.city.generated) if run.city else "Given demand",
        headline=summary_text.headline(run),
        key_figures=gains.key_figures(run),
        lead=summary_text.decision(run),
        tiles=summary_text.tiles(run),
        warnings=[each for each in run.warnings if each != run.summary.get("ridership_caveat")],
        sections=_sections(run, BaseMap(Places(run))),
        cover="map",
    )


def _sections(run: Run, base: BaseMap) -> list[PageSection]:
    plan_map = maps.plan_map(run, base)
    no_map = "There is no map, since the sites have no longitude and latitude."
    totals = lines.line_totals(run)
    service: list[Block | None] = [
        lines.lines_table(run, totals),
        lines.lines_chart(run, totals),
        day_charts.frequency_chart(run),
        *(day_charts.hourly_chart(run, name) for name in day_charts.HOURLY),
        listings.routes_table(run),
    ]
    effects = [
        listings.indicators_table(run),
        maps.ridership_map(run, base),
        *(maps.zone_map(run, base, name) for name in ZONE_EFFECTS),
        maps.congestion_map(run, base),
    ]
    search = [
        search_charts.convergence_chart(run),
        search_charts.prediction_chart(run),
        Remarks("How the plan was found", summary_text.search(run)),
    ]
    assumptions = [
        Remarks("What the plan rests on", summary_text.assumptions(run)),
        maps.city_map(run, base),
        *basis(run.summary, None if run.city else ("planning", "hard_day", "power", "search")),
    ]
    return [
        gains.gains_section(run, base),
        PageSection("Stations", "" if plan_map else no_map, [plan_map, listings.stations_table(run)]),
        listings.technology_section(run),
        PageSection("Cost", "", [costs.cost_chart(run), costs.cost_table(run)]),
        costs.business_section(run),
        PageSection("Service", "", service),
        bus_days.schedule_section(run),
        PageSection(
            "Charging",
            summary_text.charging(run),
            [day_charts.charging_chart(run), day_charts.piles_chart(run)],
        ),
        energy.hard_day_section(run),
        energy.power_section(run),
        PageSection("Effects on the city", summary_text.city_answer(run), effects),
        calibration.calibration_section(run),
        PageSection("Search", "", search),
        PageSection("Assumptions", "", assumptions),
    ]

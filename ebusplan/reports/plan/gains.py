"""What a plan gains over today's service, and for whom: the opening of a run's page."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely

from bilevel.evaluation.simulators import BUILT_IN
from bilevel.job import GIVEN
from bilevel.objective import WELFARE, operator_cost
from bilevel.results.run import Run
from ebusplan.reports.drawing.chart import Points
from ebusplan.reports.drawing.page import Block, PageSection, PageTable, Remarks, Tile
from ebusplan.reports.plan.base_map import BaseMap
from ebusplan.reports.plan.calibration import MARK, NO_COUNT, uncounted_changes
from ebusplan.reports.plan.key_figures import changed_routes, paid_by_operator, route_totals
from ebusplan.reports.plan.lines import line_names
from ebusplan.reports.plan.maps import zone_chart, zone_values
from ebusplan.reports.wording import change, counted, dollars, integer, signed, signed_dollars, whole_dollars

MOST_LINES = 8
MOST_ZONES = 5
LEAST_DOLLARS = 0.005
"""A zone whose residents together gain or lose less than this in a day is unaffected."""
KEEP_TODAY = "Keep today's timetable: the search found no better service within the limits."
ESTIMATE = (
    "Travellers' benefit is an estimate from the waits that they save, since the simulator states none. "
    "It leaves out crowding, transfers and the delay to cars."
)
PARTS = {
    "travellers": ("travellers gain {}", "travellers lose {}"),
    "fares": ("fares bring in {} more", "fares bring in {} less"),
    "operator": ("the operator saves {}", "the operator spends {} more"),
    "co2": ("the CO₂ saved is worth {}", "the CO₂ added costs {}"),
}


def key_figures(run: Run) -> list[Tile]:
    """Each against today, as far as the run states it."""
    summary, today = run.summary, run.summary["today"]
    if not today:
        return []
    tiles = []
    if (before := paid_by_operator(today)) is not None:
        after = operator_cost(summary["cost"])
        remark = f"{change(before, after)}: {whole_dollars(after)} against {whole_dollars(before)} today"
        tiles.append(Tile("Operator's cost", f"{signed_dollars(after - before)} a day", remark))
    if welfare := summary.get("welfare"):
        label = "Travellers' benefit" + ", estimated" * summary["benefit_is_estimate"]
        is_weighted = (
            run.city is not None and "benefit_weight" in run.city.zones and summary["simulator"] == BUILT_IN
        )
        remark = "the value of time gained over today's service" + ", weighted by zone" * is_weighted
        tiles.append(Tile(label, f"{signed_dollars(welfare['travellers'])} a day", remark))
    has_journeys = summary.get("journeys") is not None and today.get("journeys") is not None
    key, label = ("journeys", "Journeys by bus") if has_journeys else ("boardings", "Boardings")
    remark = (
        f"{change(today[key], summary[key])}: {integer(summary[key])} against {integer(today[key])} today"
    )
    remark += ", extrapolated" if summary.get("ridership_caveat") else ""
    return [*tiles, Tile(label, f"{signed(round(summary[key]) - round(today[key]))} a day", remark)]


def against_today(run: Run) -> Iterator[str]:
    """The sentences that follow the key figures."""
    summary, today = run.summary, run.summary["today"]
    if not changed_routes(run).any() and summary["method"] != GIVEN:
        yield KEEP_TODAY
    if welfare := summary.get("welfare"):
        yield _net_welfare(welfare) + f" {ESTIMATE}" * summary["benefit_is_estimate"]
    yield from filter(None, [retiming_remark(run)])
    if today["cost"] is None:
        if run.schedule:
            yield "Today's timetable has no schedule in this run, so no fleet or cost of it is compared."
        else:
            without = " Its cost is what it would be without the caps." * ("operator_cost" in today)
            yield f"For today's service no stations were found.{without}"
        return
    buses = "the buses that suit it best" if "buses_by_type" in summary else "electric buses"
    buses += ", and scheduled in the same way" * bool(run.schedule)
    words = f"Today's service is costed as if it ran with {buses}."
    if penalty := today["cost"]["overflow"]:
        left = penalty / summary["parameters"]["planning"]["overflow_penalty"]
        words += (
            f" No figure here counts the penalty for its {integer(left)} passengers a day who do not fit."
        )
    yield words


def retiming_remark(run: Run) -> str | None:
    if not (retiming := run.summary.get("retiming")) or not retiming["buses"]:
        return None
    return (
        f"Today's frequencies could do with {counted(retiming['buses'], 'bus', 'buses')} fewer if the same "
        f"hours were only timed anew. So about {whole_dollars(retiming['cost'])} a day of the operator's "
        "figure needs no change of service."
    )


def gains_section(run: Run, base: BaseMap) -> PageSection:
    title = "Who gains and who loses"
    if run.today is None or not run.summary["today"]:
        return PageSection(title, "", [])
    standards = list(_binding_standards(run))
    remarks = Remarks("The service standards that bind", standards) if standards else None
    if not changed_routes(run).any():
        return PageSection(title, "Every line keeps today's trips.", [remarks])
    lines = _lines(run)
    gaining, losing = lines[lines["added"] > 0], lines[lines["added"] < 0]
    lead = (
        f"Lines with more trips than today: {len(gaining):,} of {len(lines):,}. With fewer: {len(losing):,}."
    )
    if retimed := int((lines["changed"] & (lines["added"] == 0)).sum()):
        lead += f" With as many, at other hours: {retimed:,}."
    tables = [_lines_table("Lines that gain", gaining), _lines_table("Lines that lose", losing)]
    return PageSection(title, lead, [*tables, *_zone_blocks(run, base), remarks])


def _net_welfare(welfare: dict[str, float]) -> str:
    parts = [
        wordings[welfare[name] < 0].format(whole_dollars(abs(welfare[name])))
        for name, wordings in PARTS.items()
        if round(welfare[name])
    ]
    if not parts:
        return "Net welfare is the same as today."
    moved = "falls" if welfare["net"] < 0 else "rises"
    net = f"Net welfare {moved} by {whole_dollars(abs(welfare['net']))} a day"
    if len(parts) > 1:
        parts[-1] = f"and {parts[-1]}"
    return f"{net}: {', '.join(parts)}."


def _binding_standards(run: Run) -> Iterator[str]:
    if (binding := run.summary.get("binding_standards")) is None:
        return
    planning, solve = (run.summary["parameters"][name] for name in ("planning", "solve"))
    if hours := binding["max_change"]:
        yield (
            f"Frequency is as far from today's as allowed in {counted(hours, 'line-hour')}: a factor of "
            f"{planning['max_change']:g}, or one trip an hour (planning.max_change)."
        )
    if hours := binding["max_step"]:
        yield (
            f"The step from one hour to the next is as large as allowed in {counted(hours, 'line-hour')}: a "
            f"factor of {planning['max_step']:g}, one trip, or today's own step (planning.max_step)."
        )
    if lines := binding["fixed_routes"]:
        yield f"Today's trips are fixed on {counted(lines, 'line')} (planning.fixed_routes)."
    if binding["min_benefit"]:
        floor = solve["min_benefit"]
        rule = (
            f"must gain at least {signed_dollars(floor)} a day" if floor else "may be no worse off than today"
        )
        further = " A lower floor may let the operator save more." * (run.summary["objective"] == WELFARE)
        yield f"Travellers as a whole {rule}, and the plan is at that floor (solve.min_benefit).{further}"
    if not any(binding.values()):
        yield "None does: the plan is within every standard, with room to spare."


def _lines(run: Run) -> pd.DataFrame:
    """A day of each line, with those that change by most trips first."""
    routes = route_totals(run).assign(changed=changed_routes(run), uncounted=uncounted_changes(run))
    grouped = routes.groupby("line_id", sort=False)
    lines = grouped[["departures", "departures_today", "boardings", "boardings_today"]].sum()
    lines = lines.join(grouped[["changed", "uncounted"]].any())
    names = line_names(run)
    names = names.where(~names.duplicated(keep=False), names + " (" + names.index + ")")
    lines = lines.assign(name=names, added=lines["departures"] - lines["departures_today"])
    return lines.sort_values("added", key=abs, ascending=False, kind="stable")


def _lines_table(title: str, lines: pd.DataFrame) -> PageTable | None:
    if lines.empty:
        return None
    shown = lines.head(MOST_LINES)
    rows = [
        [
            line.name + f" {MARK}" * line.uncounted,
            f"{integer(line.departures_today)} → {integer(line.departures)}",
            f"{integer(line.boardings_today)} → {integer(line.boardings)}",
        ]
        for line in shown.itertuples()
    ]
    caption = "A day, today and in the plan."
    caption += f" The {len(shown)} that change most, of {len(lines):,}." if len(shown) < len(lines) else ""
    caption += NO_COUNT if shown["uncounted"].any() else ""
    return PageTable(title, caption, ["Line", "Trips", "Boardings"], rows, wide=False, scrolls=False)


def _zone_blocks(run: Run, base: BaseMap) -> list[Block | None]:
    """The maps of benefit, and the table of the zones that they number."""
    if not (both := zone_values(run, base, "benefit")):
        return []
    residents = zone_values(run, base, "population")
    people = residents[1] if residents else base.city.zones.set_index("zone_id")["population"]
    zones = pd.DataFrame({"benefit": both[1] - both[0], "residents": people})
    zones["per_thousand"] = 1000 * zones["benefit"] / people.where(people >= 1)
    worst = zones[zones["benefit"] < -LEAST_DOLLARS].nsmallest(MOST_ZONES, "benefit")
    middles = shapely.point_on_surface(base.zones.loc[worst.index].to_numpy())
    ranks = [str(rank + 1) for rank in range(len(worst))]
    numbers = [Points(shapely.get_x(middles), shapely.get_y(middles), size=16, text=ranks)] * bool(ranks)
    notes = [
        f"{dollars(zone.benefit)} a day for {integer(zone.residents)} residents"
        for zone in zones.itertuples()
    ]
    return [
        zone_chart(base, "benefit", zones["benefit"], notes, numbers),
        zone_chart(base, "benefit_per_resident", zones["per_thousand"], notes, numbers),
        _worst_table(run, base, zones, worst.assign(middle=middles)),
    ]


def _worst_table(run: Run, base: BaseMap, zones: pd.DataFrame, worst: pd.DataFrame) -> PageTable | None:
    """Zones seldom have names, so each is placed by the route that passes nearest."""
    if worst.empty:
        return None
    names = route_totals(run)["name"]
    rows = []
    for rank, zone in enumerate(worst.itertuples(), 1):
        nearest = base.routes.index[np.argmin(shapely.distance(base.routes.to_numpy(), zone.middle))]
        figures = (integer(zone.residents), dollars(zone.benefit), dollars(zone.per_thousand))
        rows.append([f"{rank}. Zone {zone.Index}", names[nearest] or nearest, *figures])
    gaining, losing = (zones[side * zones["benefit"] > LEAST_DOLLARS] for side in (1, -1))
    caption = (
        f"Residents of {counted(len(losing), 'zone')} lose {dollars(-losing['benefit'].sum())} a day in all, "
        f"and those of {counted(len(gaining), 'zone')} gain {dollars(gaining['benefit'].sum())}."
    )
    columns = ["Zone", "Nearest route", "Residents", "Benefit a day", "For 1,000 residents"]
    return PageTable("The worst-hit zones", caption, columns, rows, words=2, scrolls=False)

"""The simulator's riders under today's service against the counted ones, and what stands in for counts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bilevel.evaluation.simulators import BUILT_IN
from bilevel.results.run import Run
from bilevel.results.tables import by_hour
from bilevel.results.warnings import elasticity_remark, without_count
from ebusdata.arrays import HOURS, Floats
from ebusdata.city import City
from ebusdata.city.ridership import Counts
from ebusplan.reports.drawing.chart import Axis, Bars, Chart, Line, Points, hour_axis, shortened
from ebusplan.reports.drawing.page import Block, PageSection, PageTable, Remarks
from ebusplan.reports.drawing.palette import PLAN, TODAY
from ebusplan.reports.plan.key_figures import titles
from ebusplan.reports.wording import change, counted, integer
from luti.settings import CalibrationSettings

MARK = "\N{DAGGER}"
NO_COUNT = (
    f" {MARK} The service changes, but its riders were not counted. They are inferred, and cannot show that "
    "today's timetable is wrong."
)
WORST_ROUTES = 8


def uncounted_changes(run: Run) -> pd.Series:
    """By `route_id`, whether advice on the route needs the caveat `NO_COUNT`."""
    ids, city = run.routes["route_id"], run.city
    if city is None or city.generated or run.today is None or run.summary["simulator"] != BUILT_IN:
        return pd.Series(False, ids)
    blind = without_count(city, by_hour(run.service, "frequency", city.route_ids))
    return pd.Series(blind, city.route_ids)[ids]


def calibration_section(run: Run) -> PageSection:
    if (city := run.city) is None or not city.has_riders:
        return PageSection("Calibration", "", [])
    counts, service = Counts.of(city), run.today.service if run.today else run.service
    modelled = counts.by_group(by_hour(service, "demand", city.route_ids))
    blocks: list[Block | None] = []
    if counts.is_counted.any():
        routes = _routes(city, counts, modelled)
        blocks += [_routes_chart(routes), _hours_chart(run, counts, modelled), _worst_table(routes)]
    if sentences := list(_basis(run, city, counts)):
        blocks.append(Remarks("What the riders rest on", sentences))
    return PageSection("Calibration", "", blocks)


def _basis(run: Run, city: City, counts: Counts) -> Iterator[str]:
    summary, known = run.summary, counts.is_counted
    settings = summary["parameters"]["calibration"]
    if summary["simulator"] != BUILT_IN or "timetable_weight" not in settings:  # stored by an earlier model
        return
    if known.any():
        yield (
            f"Riders were counted on {integer(known.sum())} of {counted(len(known), 'route')}. The simulator "
            "is fitted to those counts, so its agreement with them is no test of it."
        )
    if not known.all():
        weight = CalibrationSettings(**settings).weight_of_timetable(city.generated)
        yield ("On the other routes, riders" if known.any() else "No route has a count, so riders") + (
            f" are inferred: {weight:.0%} from today's timetable, and the rest from where people live and "
            "work. Riders inferred from the timetable cannot show that it is wrong."
            if weight
            else " follow from where people live and work alone."
        )
    if counts.moved.any():
        yield (
            f"{integer(counts.moved.sum())} riders were counted in hours when their route has no departure. "
            "They are shown in hours when it has."
        )
    if known.any() and summary["parameters"]["land"]["growth_percent"]:
        yield "The modelled riders are those of the horizon, and include the city's growth since the counts."
    yield from filter(None, [elasticity_remark(run)])


def _routes(city: City, counts: Counts, modelled: Floats) -> pd.DataFrame:
    """The counted ones, by id, the worst fit first."""
    table = pd.DataFrame(
        {
            "name": city.routes["name"].groupby(counts.group).first().to_numpy(),
            "counted": counts.totals,
            "modelled": counts.counted_part(modelled),
            "misplaced": np.nansum(np.abs(modelled - counts.hourly), axis=1),
        },
        index=counts.ids,
    )[counts.is_counted]
    miss = np.maximum((table["modelled"] - table["counted"]).abs(), table["misplaced"])
    return table.assign(misplaced=miss).sort_values("misplaced", ascending=False, kind="stable")


def _routes_chart(routes: pd.DataFrame) -> Chart:
    seen, modelled = routes["counted"], routes["modelled"]
    top, spread = 1.06 * max(seen.max(), modelled.max()), ((seen - seen.mean()) ** 2).sum()
    fit = f" R² is {1 - ((modelled - seen) ** 2).sum() / spread:.3f}." if spread else ""
    notes = [
        f"{shortened(title)}\n{integer(row.counted)} counted, {integer(row.modelled)} modelled"
        for title, row in zip(titles(routes), routes.itertuples(), strict=True)
    ]
    return Chart(
        "counts",
        "Modelled against counted, by route",
        f"Boardings a day under today's service. On the line, the two agree.{fit}",
        [
            Line([0, top], [0, top], colour=TODAY, dashed=True, width=1),
            Points(seen, modelled, colour=PLAN, size=7, notes=notes),
        ],
        x=Axis("Counted", limits=(0, top)),
        y=Axis("Modelled", limits=(0, top)),
    )


def _hours_chart(run: Run, counts: Counts, modelled: Floats) -> Chart | None:
    is_known = ~np.isnan(counts.hourly)
    first = run.summary["parameters"]["planning"]["first_hour"]
    hours = [hour for hour in np.roll(range(HOURS), -first).tolist() if np.nansum(counts.hourly[:, hour])]
    if not hours:
        return None
    marks, sides = [], ((-0.2, "Counted", TODAY, counts.hourly), (0.2, "Modelled", PLAN, modelled))
    for shift, label, colour, values in sides:
        totals = np.where(is_known, values, 0).sum(axis=0)[hours]
        notes = [f"{label}, {h:02}:00\n{integer(n)} boardings" for h, n in zip(hours, totals, strict=True)]
        x = np.arange(len(hours)) + shift
        marks.append(Bars(x, totals, width=0.4, colour=colour, label=label, notes=notes))
    return Chart(
        "counts_by_hour",
        "Modelled against counted, by hour",
        f"On the {counted(is_known.any(axis=1).sum(), 'route')} counted by hour.",
        marks,
        x=hour_axis(hours),
        y=Axis("Boardings"),
    )


def _worst_table(routes: pd.DataFrame) -> PageTable:
    worst = routes.head(WORST_ROUTES)
    figures = worst[["counted", "modelled", "misplaced"]].to_numpy(dtype=float)
    return PageTable(
        "The routes that fit worst",
        "Boardings a day. The last column adds up the misses of single hours, where hours were counted.",
        ["Route", "Counted", "Modelled", "Difference", "Boardings missed"],
        [
            [title, integer(seen), integer(modelled), change(seen, modelled), integer(missed)]
            for title, (seen, modelled, missed) in zip(titles(worst), figures, strict=True)
        ],
    )

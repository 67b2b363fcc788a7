"""Maps of what the plan changes, against today's service: the paper's Figs. 7 to 10."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bilevel.results.run import Run
from ebusplan.reports.drawing.chart import INK, ROAD, Chart, Mark, Shapes, shortened
from ebusplan.reports.plan.base_map import BaseMap
from ebusplan.reports.plan.classes import change_classes
from ebusplan.reports.plan.key_figures import route_totals
from ebusplan.reports.plan.maps import land, notes_on, route_notes
from ebusplan.reports.wording import change, in_currency, number

MOST_NOTED_ROADS = 1_000
ZONE_MAPS = {
    "population": ("Population", "Where residents move to and from.", "Change in people per km²"),
    "jobs": ("Jobs", "Where jobs move to and from.", "Change in jobs per km²"),
    "accessibility": (
        "Accessibility by car or bicycle",
        "How easily each zone reaches the city's jobs by the quicker of the two.",
        "Change in percent",
    ),
    "bus_accessibility": (
        "Accessibility by bus",
        "How easily each zone reaches the city's jobs by bus. Zones with no bus in reach are blank.",
        "Change in percent",
    ),
    "benefit": (
        "Who wins and who loses",
        "Travellers' benefit, by the zone where they live. Numbers mark the worst-hit zones.",
        "$ a day",
    ),
    "benefit_per_resident": (
        "Benefit per resident",
        "Zones where nobody lives are blank.",
        "$ a day for 1,000 residents",
    ),
}
NEAR_ROUTES = ("bus_accessibility", "benefit", "benefit_per_resident")


def ridership_map(run: Run, base: BaseMap) -> Chart | None:
    if run.city is None or run.today is None:
        return None
    driven = run.city.route_links
    pairs = driven.assign(road=driven["link_id"].map(base.road_of_link)).drop_duplicates(["route_id", "road"])
    roads = (
        pairs.join(route_totals(run), on="route_id").groupby("road")[["boardings_today", "boardings"]].sum()
    )
    changes = _percent(roads["boardings_today"], roads["boardings"])
    streets = Shapes(base.roads.to_numpy(), colour=ROAD, width=0.3)
    marks: list[Mark] = [
        land(base),
        streets,
        *_road_classes(base, changes, True, 1.8),
        route_notes(run, base),
    ]
    caption = "Boardings a day on the routes that use each road, taken together."
    return Chart("ridership", "Ridership", caption, marks, frame=base.frame, unit="Change in percent")


def zone_map(run: Run, base: BaseMap, name: str) -> Chart | None:
    if not (both := zone_values(run, base, name)):
        return None
    before, after = both
    area = base.city.zones.set_index("zone_id")["area_km2"]
    changes = (after - before) / area if name in ("population", "jobs") else _percent(before, after)
    notes = [
        f"{number(was, 4)} → {number(now, 4)} ({change(was, now)})"
        for was, now in zip(before, after, strict=True)
    ]
    return zone_chart(base, name, changes, notes)


def zone_values(run: Run, base: BaseMap, column: str) -> list[pd.Series]:
    """By `zone_id`, under today's service and under the plan. Empty if the simulator does not give it."""
    return _both(run.today.zones, run.zones, base.city.zones["zone_id"], column) if run.today else []


def zone_chart(
    base: BaseMap, name: str, changes: pd.Series, notes: Sequence[str], on_top: Sequence[Mark] = ()
) -> Chart:
    """One of `ZONE_MAPS`, from a change and a note for each zone."""
    marks: list[Mark] = [
        Shapes(base.zones.to_numpy()[c.members], filled=True, colour=c.colour, label=c.label, width=0.4)
        for c in change_classes(changes.to_numpy(dtype=float))
    ]
    named = [f"Zone {shortened(zone)}\n{note}" for zone, note in zip(changes.index, notes, strict=True)]
    marks += [Shapes(base.routes.to_numpy(), colour=INK, opacity=0.3), notes_on(base.zones, named), *on_top]
    title, caption, unit = ZONE_MAPS[name]
    caption += f" Thin lines are bus routes.{base.zone_caveat}"
    frame = base.network_frame if name in NEAR_ROUTES else base.frame
    return Chart(name, title, caption, marks, frame=frame, unit=in_currency(unit))


def congestion_map(run: Run, base: BaseMap) -> Chart | None:
    if run.today is None or not (
        both := _both(run.today.links, run.links, base.city.links["link_id"], "delay_ratio")
    ):
        return None
    before, after = (
        100 * ratio.groupby(base.road_of_link).mean().reindex(base.roads.index) for ratio in both
    )
    changes = after - before
    noted = changes.abs().dropna().nlargest(MOST_NOTED_ROADS).index
    notes = [
        f"Link {shortened(road)}\ndelay {number(was)}% → {number(now)}% of free-flow time"
        for road, was, now in zip(noted, before.loc[noted], after.loc[noted], strict=True)
    ]
    marks: list[Mark] = [
        land(base),
        *_road_classes(base, changes, False, 0.6),
        notes_on(base.roads.loc[noted], notes),
    ]
    caption = "The delay ratio, which is delay over free-flow time, as the mean of a road's two directions."
    unit = "Change in percentage points"
    return Chart("congestion", "Congestion", caption, marks, frame=base.frame, unit=unit, wide=True)


def _both(
    today: pd.DataFrame | None, plan: pd.DataFrame | None, ids: pd.Series, column: str
) -> list[pd.Series]:
    """A column under today's service and under the plan, by the city's `ids`. Empty if not given."""
    if today is None or plan is None or not {ids.name, column} <= set(today) & set(plan):
        return []
    both = [
        pd.to_numeric(table[column], errors="coerce").groupby(table[ids.name].astype(str)).mean().reindex(ids)
        for table in (today, plan)
    ]
    return both if (both[0] + both[1]).notna().any() else []


def _percent(before: pd.Series, after: pd.Series) -> pd.Series:
    return 100 * (after / before.where(before > 0) - 1)


def _road_classes(base: BaseMap, changes: pd.Series, rise_is_good: bool, least_width: float) -> list[Shapes]:
    """The greater the change, the wider the line."""
    roads, values = base.roads.to_numpy(), changes.reindex(base.roads.index).to_numpy(dtype=float)
    scale = float(np.clip((1_500 / max(np.isfinite(values).sum(), 1)) ** 0.25, 0.6, 1))
    return [
        Shapes(roads[c.members], colour=c.colour, label=c.label, width=scale * (least_width + c.strength / 2))
        for c in change_classes(values, rise_is_good)
    ]

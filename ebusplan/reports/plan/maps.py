"""The maps of the plan, of its city, and of what it changes: the paper's Figs. 4 and 6 to 10."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
import shapely

from bilevel.results.run import Run
from ebusplan.reports.drawing.chart import Chart, Frame, Mark, Notes, Points, Shapes, shortened, spread_apart
from ebusplan.reports.drawing.palette import (
    ACCENT,
    INK,
    LAND,
    MUTED,
    PLAN,
    ROAD,
    SERIES,
    TODAY,
    change_classes,
    level_classes,
)
from ebusplan.reports.plan.base_map import BaseMap
from ebusplan.reports.plan.key_figures import has_riders, route_totals, station_totals, terminal_piles, titles
from ebusplan.reports.wording import change, counted, in_currency, integer, number
from milp.model.from_tables import bus_types_of

NOTE_LENGTH = 60
MOST_NUMBERED = 40
"""More stations than these are drawn too small to hold a number."""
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


def plan_map(run: Run, base: BaseMap) -> Chart | None:
    """The paper's Fig. 6."""
    places = base.places
    built = places.sites.loc[station_totals(run).index].dropna()
    if built.empty and run.city is None:
        return None
    unused = _site_points(base, places.sites.drop(run.stations["site_id"]), "Site not used", MUTED, 0.6)
    below = [*_network(run, base), *unused, _terminals(run, base)] if run.city else unused
    marks = [*below, *terminal_chargers(run, base), *station_marks(run, base.metres(built), base.frame)]
    caption = "A station's area is in proportion to its piles."
    if run.city:
        caption += " Dashes join each line's first terminal to the station at which its buses charge."
    if unplaced := len(run.stations) - len(built):
        caption += f" Not shown, for want of coordinates: {counted(unplaced, 'station')}."
    return Chart("map", "Charging stations", caption, marks, frame=base.frame, wide=True)


def city_map(run: Run, base: BaseMap) -> Chart | None:
    """The paper's Fig. 4."""
    if run.city is None or not run.city.has_riders:
        return None
    zones = run.city.zones.set_index("zone_id")
    density = zones["population"] / zones["area_km2"]
    notes = [
        f"Zone {shortened(zone, NOTE_LENGTH)}\n{integer(people)} people, {integer(jobs)} jobs"
        for zone, people, jobs in zip(zones.index, zones["population"], zones["jobs"], strict=True)
    ]
    marks: list[Mark] = [
        Shapes(base.zones.to_numpy()[c.members], filled=True, colour=c.colour, label=c.label, opacity=0.8)
        for c in level_classes(density.to_numpy(dtype=float))
    ]
    marks += [
        _routes(base),
        notes_on(base.zones, notes),
        *_site_points(base, base.places.sites, "Candidate site", INK, 1.0),
    ]
    caption = "Residents in the base year, the bus routes, and the sites from which the stations were chosen."
    caption += base.zone_caveat
    return Chart("city", "The study area", caption, marks, frame=base.frame, unit="People per km²", wide=True)


def land(base: BaseMap) -> Shapes:
    return Shapes(base.outlines.to_numpy(), filled=True, colour=LAND, width=0)


def notes_on(shapes: pd.Series, notes: list[str]) -> Notes:
    """A note in the middle of each shape."""
    inside = shapely.centroid(shapes.to_numpy())
    return Notes(shapely.get_x(inside).round(), shapely.get_y(inside).round(), notes=notes)


def route_notes(run: Run, base: BaseMap) -> Notes:
    """At several places along each route, and at other ones for the way back."""
    routes = route_totals(run).loc[base.routes.index]
    notes = [
        f"Route {shortened(title, NOTE_LENGTH)}\n{counted(route.fleet, 'bus', 'buses')}"
        + f", {integer(route.boardings)} boardings" * has_riders(run)
        + f" ({change(route.boardings_today, route.boardings)})" * bool(run.today)
        for title, route in zip(titles(routes), routes.itertuples(), strict=True)
    ]
    each = int(np.clip(1_500 // max(len(routes), 1), 2, 20))
    along = (np.arange(each) + 0.25) / each
    points = shapely.line_interpolate_point(base.routes.to_numpy()[:, None], along, normalized=True)
    return notes_on(pd.Series(points.ravel(), dtype=object), [note for note in notes for _ in along])


def _crowding(count: int) -> float:
    """From 1 down to 0.5, the scale at which so many marks leave each other room."""
    return float(np.clip((30 / max(count, 1)) ** 0.3, 0.5, 1))


def _routes(base: BaseMap) -> Shapes:
    width = 1.9 * _crowding(len(base.routes))
    return Shapes(base.routes.to_numpy(), colour=PLAN, label="Bus route", width=width, opacity=0.9)


def _routes_by_type(run: Run, base: BaseMap) -> list[Mark]:
    """Those that burn fuel are grey."""
    plain, buses = _routes(base), bus_types_of(run._input.bus_types)
    if not buses:
        return [plain]
    types = run.routes.set_index("route_id")["bus_type"][base.routes.index]
    colours = {True: cycle(each for each in SERIES if each != ACCENT), False: cycle((MUTED, TODAY, INK))}
    return [
        replace(plain, shapes=own.to_numpy(), colour=next(colours[bus.electric]), label=shortened(bus.id))
        for bus in sorted(buses, key=lambda bus: bus.electric)
        if len(own := base.routes[types == bus.id])
    ]


def terminal_chargers(run: Run, base: BaseMap) -> list[Mark]:
    points = base.metres(base.places.terminal_chargers)
    routes = run.routes.set_index("route_id").loc[points.index].itertuples()
    notes = [
        f"End of route {shortened(str(each.Index), NOTE_LENGTH)}\n{terminal_piles(each)}" for each in routes
    ]
    mark = Points(*_xy(points), size=13, colour=SERIES[4], label="Terminal charger", notes=notes)
    return [mark] if len(points) else []


def _network(run: Run, base: BaseMap) -> list[Mark]:
    deadheads = base.metres(base.places.deadheads).to_numpy()
    drives = Shapes(deadheads, colour=ACCENT, label="Drive to charge", dashed=True, width=1.4)
    marks: list[Mark] = [*_routes_by_type(run, base), drives, route_notes(run, base)]
    if not has_riders(run):  # a feed alone has no zones or roads
        return marks
    return [land(base), Shapes(base.roads.to_numpy(), colour=ROAD, label="Road", width=0.6), *marks]


def _xy(points: pd.Series) -> np.ndarray:
    return shapely.get_coordinates(points.to_numpy()).round().T


def _site_points(base: BaseMap, sites: pd.Series, label: str, colour: str, opacity: float) -> list[Mark]:
    points = base.metres(sites)
    notes = [f"Site {shortened(site, NOTE_LENGTH)}" for site in points.index]
    size = 6 * _crowding(len(points) // 3)
    mark = Points(
        *_xy(points), size=size, hollow=True, colour=colour, label=label, opacity=opacity, notes=notes
    )
    return [mark] if len(points) else []


def _terminals(run: Run, base: BaseMap) -> Points:
    points = base.metres(base.places.terminals)
    routes = run.routes.set_index("route_id").loc[points.index]
    notes = [
        f"Terminal of route {shortened(route, NOTE_LENGTH)}"
        + f"\n{number(km, 2)} km from station {shortened(site)}" * bool(site)
        for route, site, km in zip(routes.index, routes["site_id"], routes["deadhead_km"], strict=True)
    ]
    return Points(*_xy(points), size=8 * _crowding(len(points)), colour=INK, label="Terminal", notes=notes)


def station_marks(run: Run, points: pd.Series, frame: Frame) -> list[Mark]:
    if points.empty:
        return []
    stations = station_totals(run).loc[points.index]
    piles = stations["piles"].to_numpy()
    notes = [
        f"Station {shortened(title, NOTE_LENGTH)}\n{counted(s.piles, 'pile')} for "
        f"{counted(s.buses, 'bus', 'buses')} of {counted(s.routes, 'route')}\n"
        f"{integer(s.peak_kw)} kW at the peak"
        for title, s in zip(titles(stations), stations.itertuples(), strict=True)
    ]
    if len(piles) > MOST_NUMBERED:
        sizes = 18 * np.sqrt(piles / piles.max())
        label = f"Station, of {piles.min()} to {piles.max()} piles"
        return [Points(*_xy(points), size=sizes, colour=ACCENT, label=label, notes=notes)]
    sizes, sites = 34 * np.sqrt(piles / piles.max()), _xy(points).T
    shown = spread_apart(sites, sizes / 2 * frame.metres_a_pixel)
    text = [str(n) if size >= 6 + 6 * len(str(n)) else "" for n, size in zip(piles, sizes, strict=True)]
    return [
        Shapes(shapely.linestrings(np.stack([sites, shown], axis=1)), colour=ACCENT, width=1.4),
        Points(*shown.T, size=sizes, colour=ACCENT, label="Station, with its piles", notes=notes, text=text),
    ]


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

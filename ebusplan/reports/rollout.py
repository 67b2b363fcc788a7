"""The page of a roll-out, and its GIS file."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from bilevel.evaluation.simulators import BUILT_IN
from bilevel.rollout.folder import stage_folder
from bilevel.rollout.result import Rollout, rollout_tables
from ebusdata.city import city_title
from ebusplan.reports.drawing.chart import Axis, Bars, Chart, Mark, Points, Shapes, named_ticks, shortened
from ebusplan.reports.drawing.page import Page, PageSection, PageTable, Remarks, Tile
from ebusplan.reports.drawing.palette import ACCENT, INK, MUTED, PLAN, ROAD, SERIES, TODAY
from ebusplan.reports.plan import geojson, maps
from ebusplan.reports.plan.base_map import BaseMap, Places
from ebusplan.reports.plan.key_figures import route_totals, station_totals, titles
from ebusplan.reports.plan.scheduled import as_scheduled
from ebusplan.reports.plan.summary_text import GENERATED
from ebusplan.reports.results import basis
from ebusplan.reports.wording import MISSING, PAGE, change, counted, dollars, in_currency, integer

MOST_STAGE_MAPS = 6
EARLY_TO_LATE = ("#1d1147", "#12708a", "#3fae6b", "#e3b23c")
COSTS = {
    "Buses": ("buses",),
    "Stations and piles": ("stations", "piles"),
    "Fuel": ("fuel",),
    "Electricity and charging": ("electricity", "demand_charge", "deadhead"),
    "Drivers and upkeep": ("operating",),
}
COLUMNS = {
    "budget": "Budget, $",
    "invested": "Invested, $",
    "electric_lines": "Electric lines",
    "stations": "Stations",
    "piles": "Piles",
    "terminal_piles": "At terminals",
    "electric_buses": "Electric buses",
    "fuel_buses": "On fuel",
    "operator_cost": "Cost, $",
    "boardings": "Boardings",
    "bus_co2_kg": "CO₂, kg",
    "grid_co2_kg": "Grid CO₂, kg",
}
NO_WAGES = "No cost includes drivers' wages, so the change is a larger share of it than of a true budget."
METHOD = (
    "The order is the one in which the buses emit the least CO₂ over all stages. A line burns fuel until its "
    "turn, and then has the station and the bus that it has in the end. Nothing built is removed.",
    "Budgets are for stations, piles and electric buses, at their cost for one day. What a stage leaves is "
    "carried over. Prices are the same in every year.",
    "The simulator scores each stage in its own year, so boardings also follow the city's growth.",
)


def rollout_page(rollout: Rollout) -> Page:
    rollout = _as_scheduled(rollout)
    stages, summary = rollout.stages, rollout.summary
    today, last, base = stages.iloc[0], stages.iloc[-1], BaseMap(Places(rollout.runs[-1]))
    numbers = stages["stage"][1:] if len(stages) - 1 <= MOST_STAGE_MAPS else ()
    lead = (
        f"The stages invest {dollars(stages['invested'].sum())} a day in all. By the last, exhausts emit "
        f"{integer(last['bus_co2_kg'])} kg of CO₂ a day, against {integer(today['bus_co2_kg'])} today, "
        f"and the operator spends {dollars(last['operator_cost'])} a day, "
        f"against {dollars(today['operator_cost'])}."
    )
    every = last["electric_lines"] == len(rollout.lines) > 1
    unpaid = not summary["parameters"]["planning"]["bus_hour_cost"]
    return Page(
        kind="Roll-out",
        subject=city_title(summary["city"], summary["generated"]),
        headline=(
            f"Electrify {'all' if every else integer(last['electric_lines']) + ' of'} "
            f"{counted(len(rollout.lines), 'line')} in {counted(last['stage'], 'stage')}, "
            f"by year {last['year']:g}."
        ),
        lead=[lead, *[NO_WAGES] * unpaid, *[GENERATED] * summary["generated"]],
        tiles=_tiles(today, last),
        warnings=rollout.warnings,
        sections=[
            PageSection("Order", "", [_order_map(rollout, base), _stages_table(rollout)]),
            PageSection("By stage", "", [_cost(rollout), _co2(stages), _boardings(rollout), _fleet(rollout)]),
            PageSection("Maps", "", [_stage_map(rollout, base, stage) for stage in numbers]),
            PageSection("Lines and stations", "", [_lines_table(rollout), _stations_table(rollout)]),
            PageSection("Assumptions", "", [Remarks("How the order was found", METHOD), *basis(summary)]),
        ],
    )


def rollout_geojson(rollout: Rollout) -> str:
    """The last stage, with the `stage` in which each route turns electric and each station is built."""
    run = rollout.runs[-1]
    places = Places(run)
    routes = route_totals(run).assign(stage=_turns(rollout))
    stations = station_totals(run).assign(stage=_built(rollout))
    drawn = geojson.features("route", routes, places.routes)
    return geojson.collection(run, [*drawn, *geojson.features("station", stations, places.sites)])


def _is_scheduled(rollout: Rollout) -> bool:
    return all(run.schedule is not None for run in rollout.runs)


def _as_scheduled(rollout: Rollout) -> Rollout:
    """With its schedules' figures, unless a stage has none: those of two models would not compare."""
    if not _is_scheduled(rollout):
        return rollout
    runs = tuple(map(as_scheduled, rollout.runs))
    tables = rollout_tables(runs, rollout.summary["budgets"])
    return replace(rollout, runs=runs, stages=tables["stages"], stations=tables["stations"])


def _turns(rollout: Rollout) -> pd.Series:
    """By `route_id`; NaN for never."""
    lines = rollout.runs[-1].routes.set_index("route_id")["line_id"]
    return lines.map(rollout.lines.set_index("line_id")["stage"].astype(float))


def _built(rollout: Rollout) -> pd.Series:
    return rollout.stations.groupby("site_id")["stage"].min()


def _tiles(today: pd.Series, last: pd.Series) -> list[Tile]:
    counts = {"stations": "Stations", "piles": "Piles", "electric_buses": "Electric buses"}
    compared = {
        "operator_cost": in_currency("Operator's cost, $ a day"),
        "boardings": "Boardings a day",
        "bus_co2_kg": "CO₂ from buses, kg a day",
    }
    return [
        *(Tile(label, integer(last[key])) for key, label in counts.items()),
        *(
            Tile(label, integer(last[key]), f"{change(today[key], last[key])} on today's")
            for key, label in compared.items()
        ),
    ]


def _colours(count: int) -> list[str]:
    """So many, evenly along `EARLY_TO_LATE`."""
    steps = np.array([list(bytes.fromhex(colour[1:])) for colour in EARLY_TO_LATE]).T
    along = [
        np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(EARLY_TO_LATE)), each) for each in steps
    ]
    return ["#" + bytes(map(round, colour)).hex() for colour in zip(*along, strict=True)]


def _paths(base: BaseMap, chosen: pd.Series, colour: str, label: str, width: float = 2.4) -> list[Mark]:
    shapes = base.routes[chosen[base.routes.index]].to_numpy()
    return [Shapes(shapes, colour=colour, label=label, width=width)] if len(shapes) else []


def _order_map(rollout: Rollout, base: BaseMap) -> Chart:
    turn, years, built = _turns(rollout), rollout.stages["year"], _built(rollout)
    marks = [maps.land(base), Shapes(base.roads.to_numpy(), colour=ROAD, width=0.6)]
    routes = _paths(base, turn.isna(), MUTED, "Still on fuel", 1.4)
    for stage, colour in reversed(list(enumerate(_colours(len(years) - 1), start=1))):
        routes += _paths(base, turn == stage, colour, f"Stage {stage}, year {years[stage]:g}")
    points = base.metres(base.places.sites[built.index])
    notes = [f"Station {shortened(site)}\n{_growth(rollout, site)}" for site in points.index]
    stations = Points(
        *shapely.get_coordinates(points.to_numpy()).round().T,
        size=20,
        colour=ACCENT,
        label="Station, with its stage",
        notes=notes,
        text=[str(stage) for stage in built[points.index]],
    )
    above = [*maps.terminal_chargers(rollout.runs[-1], base), stations]
    caption = "Where lines share a road, the earliest is drawn on top."
    title = "When each line turns electric"
    return Chart("map", title, caption, [*marks, *routes, *above], frame=base.frame, wide=True)


def _stage_map(rollout: Rollout, base: BaseMap, stage: int) -> Chart:
    turn, run, row = _turns(rollout), rollout.runs[stage], rollout.stages.iloc[stage]
    marks = [
        maps.land(base),
        *_paths(base, ~(turn <= stage), TODAY, "On fuel", 1.2),
        *_paths(base, turn < stage, SERIES[2], "Electric before", 1.8),
        *_paths(base, turn == stage, EARLY_TO_LATE[0], "Newly electric", 2.0),
        *maps.station_marks(run, base.metres(base.places.sites[run.stations["site_id"]]), base.frame),
    ]
    caption = (
        f"A day has {integer(row['boardings'])} boardings, costs the operator "
        f"{dollars(row['operator_cost'])}, and its buses emit {integer(row['bus_co2_kg'])} kg of CO₂."
    )
    return Chart(f"stage-{stage}", f"Stage {stage}, year {row['year']:g}", caption, marks, frame=base.frame)


def _stacked(
    name: str, title: str, caption: str, unit: str, parts: dict[str, tuple[str, pd.Series]]
) -> Chart:
    """`parts` has a colour and the values by stage for each label."""
    shown = {label: part for label, part in parts.items() if part[1].any()}
    names = ["Today", *map(str, range(1, len(next(iter(parts.values()))[1])))]
    marks, base = [], np.zeros(len(names))
    for label, (colour, values) in shown.items():
        notes = [f"{label}\n{integer(value)}" for value in values]
        legend = label if len(parts) > 1 else ""
        marks.append(Bars(np.arange(len(names)), values, base=base, colour=colour, label=legend, notes=notes))
        base = base + values.to_numpy()
    x, y = Axis("Stage", named_ticks(names, most=12)), Axis(unit, limits=(0, 1.1 * base.max() or 1))
    return Chart(name, title, caption, marks, x=x, y=y, height=280)


def _cost(rollout: Rollout) -> Chart:
    costs = pd.DataFrame([run.cost for run in rollout.runs])
    colours = (PLAN, SERIES[2], MUTED, SERIES[4], INK)
    parts = {
        label: (colour, costs.filter(items).sum(axis="columns"))
        for (label, items), colour in zip(COSTS.items(), colours, strict=True)
    }
    named = [item for items in COSTS.values() for item in items]
    others = costs.drop(columns=[*named, "waiting", "overflow", "total"], errors="ignore")
    parts["Solar, storage and other"] = (SERIES[3], others.sum(axis="columns"))
    caption = "Equipment counts at its cost for one day."
    return _stacked("cost", "The operator's cost", caption, in_currency("$ a day"), parts)


def _co2(stages: pd.DataFrame) -> Chart:
    known = stages["grid_co2_kg"].notna().any()
    caption = "" if known else "Without the grid's: set planning.grid_co2 to count it."
    parts = {"Buses": (MUTED, stages["bus_co2_kg"]), "Grid": (SERIES[4], stages["grid_co2_kg"].fillna(0))}
    return _stacked("co2", "CO₂", caption, "kg a day", parts)


def _boardings(rollout: Rollout) -> Chart:
    summary, parts = rollout.summary, {"Boardings": (PLAN, rollout.stages["boardings"])}
    still = summary["simulator"] == BUILT_IN and not summary["parameters"]["land"]["growth_percent"]
    caption = "Each in its stage's year." + " The city does not grow: land.growth_percent is 0." * still
    return _stacked("boardings", "Boardings", caption, "Boardings a day", parts)


def _fleet(rollout: Rollout) -> Chart:
    stages = rollout.stages
    parts = {"Electric": (PLAN, stages["electric_buses"]), "On fuel": (TODAY, stages["fuel_buses"])}
    caption = "As scheduled." if _is_scheduled(rollout) else "By the hourly model."
    return _stacked("fleet", "The fleet", caption, "Buses", parts)


def _stages_table(rollout: Rollout) -> PageTable:
    stages = rollout.stages
    shown = [key for key in COLUMNS if stages[key].any()]
    names = ["Today", *(f"Stage\N{NO-BREAK SPACE}{stage}" for stage in stages["stage"][1:])]
    rows = [
        [name, f"{row['year']:g}", *(integer(row[key]) for key in shown)]
        for name, row in zip(names, stages.to_dict("records"), strict=True)
    ]
    return PageTable(
        "Stages",
        "Figures are for a day. The first cell of a row opens that stage's own report, with its schedule.",
        ["", "Year", *(in_currency(COLUMNS[key]) for key in shown)],
        rows,
        links=[f"{stage_folder(stage)}/{PAGE}" for stage in stages["stage"]],
    )


def _lines_table(rollout: Rollout) -> PageTable:
    routes = route_totals(rollout.runs[-1])
    lines = routes.assign(title=titles(routes)).groupby("line_id").agg({"title": "first", "boardings": "sum"})
    rows = [
        [
            *(line["line_id"], line["title"], line["bus_type"], line["site_id"]),
            *(MISSING if pd.isna(line["stage"]) else str(line["stage"]), integer(line["boardings"])),
        ]
        for line in rollout.lines.join(lines, on="line_id").to_dict("records")
    ]
    columns = ["Line", "A route of it", "Bus", "Station", "Stage", "Boardings"]
    return PageTable("Lines", "Bus and boardings are those of the last stage.", columns, rows, words=4)


def _stations_table(rollout: Rollout) -> PageTable:
    order = _built(rollout).sort_values(kind="stable").index
    stations = station_totals(rollout.runs[-1]).reindex(order).fillna({"name": ""})
    rows = [
        [title, _growth(rollout, site)] for title, site in zip(titles(stations), stations.index, strict=True)
    ]
    return PageTable("Stations", "", ["Station", "Piles in all"], rows, words=2)


def _growth(rollout: Rollout, site: str) -> str:
    steps = rollout.stations[rollout.stations["site_id"] == site]
    return ", ".join(
        f"{each.piles} {f'in stage {each.stage}' if each.stage else 'today'}" for each in steps.itertuples()
    )

"""Commands that make a city, or ask it something."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ebusplan
from ebusplan.cli import options
from ebusplan.cli.screen import note, warn, working

NewCity = Annotated[Path, Argument(metavar="DIR", help="The folder for the city.")]


def example(
    kind: Annotated[str, Argument(metavar="tiny|jiangyin-like|metro")],
    folder: NewCity,
    seed: options.Seed = None,
    zones: Annotated[int | None, Option(metavar="N", help="Another number of zones.")] = None,
    routes: Annotated[int | None, Option(metavar="N", help="Of routes; people and area follow.")] = None,
    sites: Annotated[int | None, Option(metavar="N", help="Of candidate sites.")] = None,
    assignments: options.Set = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Generate a city. None holds observed data."""
    changes = options.settings_of(assignments)
    city = ebusplan.example(kind, seed=seed or 0, zones=zones, routes=routes, sites=sites, settings=changes)
    ebusplan.save_city(city, folder, overwrite=overwrite)
    print(f"Generated {folder}: {_size(city)}.")


def import_city(
    folder: NewCity,
    gtfs: Annotated[Path, Option(metavar="F", help="The timetable: a GTFS zip file or folder.")],
    zones: Annotated[
        Path, Option(metavar="F", help="People and jobs: CSV, Excel, GeoJSON, GeoPackage or shapefile.")
    ],
    nodes: Annotated[Path | None, Option(metavar="F", help="GMNS road nodes.")] = None,
    links: Annotated[Path | None, Option(metavar="F", help="GMNS road links.")] = None,
    osm: Annotated[Path | None, Option(metavar="F", help="Roads from OpenStreetMap instead (.pbf).")] = None,
    sites: Annotated[Path | None, Option(metavar="F", help="Candidate sites. [default: proposed]")] = None,
    external_trips: Annotated[
        Path | None, Option(metavar="F", help="Car trips that cross the edge. [default: assumed]")
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME=THEIRS", help="Your header for a column.")
    ] = None,
    length_unit: Annotated[str | None, Option(metavar="m|km|mi|ft", help="Of the links.")] = None,
    speed_unit: Annotated[str | None, Option(metavar="kmh|mph", help="Of the links.")] = None,
    date: options.Date = None,
    only: options.Only = None,
    without: options.Without = None,
    boardings: Annotated[float | None, Option(metavar="N", help="Boardings on that day.")] = None,
    ridership: Annotated[
        Path | None, Option(metavar="F", help="Counted boardings by route, and hour.")
    ] = None,
    traffic_counts: Annotated[
        Path | None, Option(metavar="F", help="Counted vehicles a day, by link.")
    ] = None,
    max_zones: Annotated[int | None, Option(metavar="N", help="Merge the zones into at most N.")] = None,
    prices: options.Prices = None,
    assignments: options.Set = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Make a city from a timetable, zones and roads."""
    arguments = options.for_api(locals(), "folder", "column", "overwrite")
    columns = dict(map(_renaming, column or ()))
    with working("Reading the files and laying the routes on the roads."):
        city = ebusplan.import_city(**arguments, columns=columns, name=folder.resolve().name)
    ebusplan.save_city(city, folder, overwrite=overwrite)
    for assumption in city.assumptions:
        note(f"- {assumption}")
    print(f"Imported {folder}: {_size(city)}. What was assumed is in {folder / 'assumptions.md'}.")


def timetable(
    gtfs: Annotated[Path, Argument(metavar="GTFS", help="A zip file or folder.")],
    date: options.Date = None,
    only: options.Only = None,
    without: options.Without = None,
) -> None:
    """Print route_id,hour,frequency for the buses of one day."""
    from ebusdata.files import table_text

    day = ebusplan.timetable(gtfs, date, only=only, without=without)
    for line in day.notes:
        note(line)
    print(table_text(day.frequencies), end="")


def simulate(
    city: options.CityFolder,
    out: options.Out,
    frequencies: Annotated[
        Path | None, Option(metavar="CSV", help="route_id,hour,frequency. [default: today's service]")
    ] = None,
    base_year: Annotated[bool, Option("--base-year", help="Stop at the base year.")] = False,
    buses: Annotated[
        Path | None, Option(metavar="CSV", help="route_id,bus_type. [default: the standard bus]")
    ] = None,
    assignments: options.Set = None,
    simulator: options.Simulator = None,
    simulator_timeout: options.SimulatorTimeout = options.AN_HOUR,
    overwrite: options.Overwrite = False,
) -> None:
    """Run the simulator once, and write what `site` reads."""
    arguments = options.for_api(locals())
    with working(f"Simulating {city}."):
        simulation = ebusplan.simulate(**arguments)
    warn(simulation.warnings)
    journeys = simulation.indicators.get("bus_trips")
    among = "" if journeys is None else f", in {journeys:,.0f} journeys"
    print(f"{simulation.boardings:,.0f} boardings a day{among}. Results are in {out}.")
    for name, value in simulation.indicators.items():
        print(f"  {name:<40}{value:>16,.{0 if abs(value) >= 1000 else 3}f}")


def assign(
    net: Annotated[Path, Argument(metavar="NET.tntp")],
    trips: Annotated[Path, Argument(metavar="TRIPS.tntp")],
    out: Annotated[Path, Option(metavar="CSV", help="The file for from,to,flow,cost.")],
    gap: Annotated[float, Option(metavar="G", help="The relative gap to reach.")] = 1e-8,
    distance_weight: Annotated[float | None, Option(metavar="W", help="Cost of a unit of length.")] = None,
    toll_weight: Annotated[float | None, Option(metavar="W", help="Cost of a unit of toll.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a file that holds no flows.")] = False,
) -> None:
    """Find the user equilibrium of a TNTP road network."""
    from ebusdata.files import write_table

    if out.is_dir() or not (overwrite or _free_for_flows(out)):
        raise ebusplan.InputError(
            f"{out} holds something other than flows. Name another file, or pass --overwrite."
        )
    result = ebusplan.assign(net, trips, gap=gap, distance_weight=distance_weight, toll_weight=toll_weight)
    write_table(out, result.flows)
    warn(result.warnings)
    keys = ("seconds", "gap", "objective", "converged", "iterations", "unreachable_trips")
    print(json.dumps({key: getattr(result, key) for key in keys}))


def sumo(
    city: options.CityFolder,
    gtfs: Annotated[Path, Argument(help="The timetable: {gtfs}.", exists=True, dir_okay=False)],
    demand: Annotated[Path, Argument(help="The table to write: {demand}.")],
    seed: Annotated[int, Argument(help="Draws the minutes of departure: {seed}.", min=0)] = 0,
    travellers: Annotated[int, Option(metavar="N", help="The size of the sample.", min=100)] = 20_000,
    bus_constant: Annotated[float, Option(metavar="X", help="The bus's constant in the logit.")] = -0.5,
) -> None:
    """Simulate a timetable in SUMO, as a --simulator."""
    from bilevel.settings import Settings
    from ebusdata.files import write_text
    from luti.external.sumo.adapter import simulate_day

    loaded = ebusplan.load_city(city)
    value_of_time = Settings().changed(loaded.settings).planning.value_of_waiting
    table = simulate_day(loaded, gtfs.read_bytes(), seed, travellers, bus_constant, value_of_time)
    write_text(demand, table.to_csv(index=False, lineterminator="\n"))


def settings(
    city: Annotated[
        Path | None, Argument(metavar="[CITY]", help="Show this city's, not the defaults.")
    ] = None,
    assignments: options.Set = None,
) -> None:
    """Print every setting, with its value and meaning."""
    from bilevel.settings import Settings, to_toml

    own = None if city is None else ebusplan.load_city(city).settings
    print(to_toml(Settings().changed(own, options.settings_of(assignments))), end="")


def _renaming(text: str) -> tuple[str, str]:
    ours, equals, theirs = (part.strip() for part in text.partition("="))
    if not (ours and equals and theirs):
        raise ebusplan.InputError(
            f"--column {text!r} is incomplete. Write NAME=THEIRS, as in population=POP."
        )
    return ours, theirs


def _size(city: "ebusplan.City") -> str:
    return ", ".join(f"{len(getattr(city, name)):,} {name}" for name in ("zones", "links", "routes", "sites"))


def _free_for_flows(path: Path) -> bool:
    if not path.exists():
        return True
    with path.open("rb") as file:
        return file.readline(100).strip() in (b"", b"from,to,flow,cost")

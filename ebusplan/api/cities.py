"""Making, saving and loading cities."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from bilevel.limits import check_sizes
from bilevel.migrations import open_city
from bilevel.prices import read_prices
from bilevel.settings import Changes, Settings, check_names, to_toml
from ebusdata.city import City, fingerprint, timetable_fingerprint, write_city
from ebusdata.city.folder import checked
from ebusdata.errors import InputError
from ebusdata.files import digest
from ebusdata.importing import assemble
from ebusdata.importing.gtfs.selection import Filter
from ebusdata.output import claim
from ebusplan.api.arguments import path_of

File = Path | str


def example(
    kind: str,
    *,
    seed: int = 0,
    zones: int | None = None,
    routes: int | None = None,
    sites: int | None = None,
    settings: Changes | None = None,
) -> City:
    """Generate a city. None holds observed data.

    Parameters
    ----------
    kind : {"tiny", "jiangyin-like", "metro"}
        Its shape and default size: 4, 30 or 300 routes.
    seed : int, default 0
        The same seed gives the same city.
    zones : int, optional
        Another number of zones.
    routes : int, optional
        Another number of routes. Population and area follow it.
    sites : int, optional
        Another number of candidate sites.
    settings : dict, optional
        Changes to the settings, by dotted name (``{"planning.bus_cost": 90}``) or by section.
        ``ebusplan settings`` lists them.

    Returns
    -------
    City

    Raises
    ------
    InputError
        If the kind, a size or a setting cannot be used.
    """
    from ebusdata.generating import generate_city

    check_names(settings)
    return _with_settings(generate_city(kind, seed, zones, routes, sites), settings)


def import_city(
    *,
    gtfs: File,
    zones: File,
    nodes: File | None = None,
    links: File | None = None,
    osm: File | None = None,
    sites: File | None = None,
    external_trips: File | None = None,
    columns: Mapping[str, str] | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    date: datetime.date | str | None = None,
    boardings: float | None = None,
    ridership: File | None = None,
    traffic_counts: File | None = None,
    max_zones: int | None = None,
    only: Filter = None,
    without: Filter = None,
    name: str = "city",
    prices: File | None = None,
    settings: Changes | None = None,
) -> City:
    """Make a city from a timetable, zones and roads.

    Parameters
    ----------
    gtfs : path
        A GTFS feed, zipped or in a folder.
    zones : path
        People and jobs, as CSV, GeoJSON, GeoPackage or shapefile.
    nodes : path, optional
        The GMNS node table of the roads.
    links : path, optional
        The GMNS link table.
    osm : path, optional
        An OpenStreetMap extract, in place of `nodes` and `links`.
    sites : path, optional
        Candidate sites for stations. By default they are proposed.
    external_trips : path, optional
        Car trips into, out of and through the map. By default they are assumed.
    columns : dict, optional
        From our name for a column to yours, such as ``{"population": "POP"}``.
    length_unit : {"m", "km", "mi", "ft"}, optional
        Of the links. By default it is read or inferred.
    speed_unit : {"kmh", "mph"}, optional
        Likewise.
    date : date or str, optional
        The service day, as YYYY-MM-DD. By default a usual weekday.
    boardings : float, optional
        Boardings on that day, to which the simulator is calibrated.
    ridership : path, optional
        Counted boardings, `route_id,boardings,[hour]`, for all routes or some. `route_id` may be the feed's
        route id or short name.
    traffic_counts : path, optional
        A weekday's counts, `link_id,vehicles_per_day,[two_way]`, to which the roads are calibrated.
    max_zones : int, optional
        Merge the zones into at most so many.
    only : list of str or dict, optional
        Keep only these routes of the feed, as ``["agency_id=A"]`` or ``{"route_id": ["1", "2"]}``. The keys
        are `agency_id`, `route_id` and `route_type`, and a route must have one of the values of each.
    without : list of str or dict, optional
        Leave out the routes that have any of these values.
    name : str, default "city"
        The city's name in reports.
    prices : {"paper", "us", "berlin"} or path, optional
        A set of prices, or your own file of the same form. By default the paper's.
    settings : dict, optional
        Changes to the settings, by dotted name (``{"planning.bus_cost": 90}``) or by section.
        ``ebusplan settings`` lists them.

    Returns
    -------
    City
        Its `assumptions` say what had to be assumed.

    Raises
    ------
    InputError
        If a file cannot be used. The message names its row and the cure.
    """
    check_names(settings)
    chosen = read_prices(prices)
    city = assemble.import_city(
        gtfs=gtfs,
        zones=zones,
        nodes=nodes,
        links=links,
        osm=osm,
        sites=sites,
        external_trips=external_trips,
        columns=columns or {},
        length_unit=length_unit,
        speed_unit=speed_unit,
        date=date,
        boardings=boardings,
        ridership=ridership,
        traffic_counts=traffic_counts,
        max_zones=max_zones,
        only=only,
        without=without,
        name=name,
    )
    return _with_settings(city, chosen, settings)


def load_city(folder: File) -> City:
    """Read and check a city's folder.

    Parameters
    ----------
    folder : path
        As `save_city` wrote it, with or without later edits. A city of an earlier release takes today's
        default for each setting that it left at the default of its time.

    Returns
    -------
    City

    Raises
    ------
    InputError
        If a table or a setting is missing or wrong, or the tables contradict each other.
    """
    city = open_city(path_of(folder, "city", "a city, or its folder"))
    Settings().changed(city.settings, source=str(Path(folder) / "city.toml"))
    return city


def save_city(city: City, folder: File, *, overwrite: bool = False) -> None:
    """Write a city as a folder of CSV tables and a ``city.toml`` that explains every setting.

    Parameters
    ----------
    city : City
        The city to write.
    folder : path
        Where to write it.
    overwrite : bool, default False
        Replace a different city there.

    Raises
    ------
    InputError
        If the folder holds something else, or another process is writing it.
    """
    if not isinstance(city, City):
        raise InputError(f"`city` cannot be of type {type(city).__name__}. Give a city, and then its folder.")
    text = to_toml(Settings().changed(city.settings), only_chosen=True)
    job = digest(["city", fingerprint(city), timetable_fingerprint(city), text, city.name, city.assumptions])
    with claim(folder, job, overwrite) as output:
        if not output.finished:
            with output.publishing() as staging:
                write_city(city, staging, text)


def city_and_settings(
    city: City | File, *changes: Changes | None, needs_riders: bool = True
) -> tuple[City, Settings]:
    """A city from either form, with its settings changed. Tables edited in memory are checked like files."""
    city = checked(city) if isinstance(city, City) else load_city(city)
    if needs_riders and not city.has_riders:
        raise InputError(
            f"{city.name} was made from a feed alone, so only its own timetable can be scheduled. For "
            "riders, give zones and roads to `ebusplan import`."
        )
    return city, check_sizes(Settings().changed(city.settings, *changes))


def _with_settings(city: City, *changes: Changes | None) -> City:
    settings = Settings().changed(city.settings, *changes)
    return replace(city, settings=settings.as_tables(only_chosen=True))

"""A city as a folder that a person can read and edit."""

import io
import re
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit

from ebusdata.city.checks import check_tables, check_timetable
from ebusdata.city.city import City
from ebusdata.city.heights import check_heights
from ebusdata.city.lines import find_lines
from ebusdata.city.ridership import check_ridership, routes_by_id
from ebusdata.city.schema import REFERENCES, SERVICE_COLUMNS, TABLES, WHOLE_ROUTE
from ebusdata.city.type_checks import check_technology
from ebusdata.errors import InputError
from ebusdata.exchange import Service
from ebusdata.files import write_bytes, write_table, write_text
from ebusdata.stored import refuse_newer
from ebusdata.tables import Column, Id, Source, defuse_formulas, read_table, table_file, without_row_numbers
from ebusdata.tables.toml_file import read_toml

FORMAT_VERSION = 2
SETTINGS_FILE = "city.toml"
ASSUMPTIONS_FILE = "assumptions.md"
FEED_FILE = "agency_feed.zip"
_GMNS_UNITS = {"long_length": "km", "speed": "kph", "crs": "EPSG:4326", "geometry_field_format": "WKT"}


def read_city(folder: Path | str) -> City:
    """Read a city folder and check all of it, bar the sections of `city.toml`."""
    folder = Path(folder)
    if not (folder / SETTINGS_FILE).is_file():
        raise InputError(
            f"{folder} is not a city: it has no {SETTINGS_FILE}. Make one with `ebusplan import` or "
            "`ebusplan example`."
        )
    heading = _read_settings(folder / SETTINGS_FILE)
    sources = {
        name: Source.of_file(file)
        for name, table in TABLES.items()
        if (file := table_file(folder / table.file)).exists() or not table.optional
    }
    assumed = Source.of_file(folder / ASSUMPTIONS_FILE).text if (folder / ASSUMPTIONS_FILE).exists() else ""
    assumptions = tuple(re.findall(r"^- ([^\r\n]*)", assumed, flags=re.MULTILINE))
    feed = (folder / FEED_FILE).read_bytes() if (folder / FEED_FILE).exists() else None
    if feed is not None and not zipfile.is_zipfile(io.BytesIO(feed)):
        raise InputError(f"{folder / FEED_FILE} is damaged. Import the city again, or delete that file.")
    return with_lines(City(**heading, **_read_tables(sources), assumptions=assumptions, feed=feed))


def format_of(folder: Path | str) -> int:
    """The format of a city that `read_city` accepts. Its settings are those of that time."""
    return read_toml(Path(folder) / SETTINGS_FILE)["format_version"]


def checked(city: City) -> City:
    """A city made in memory, as `read_city` would return it from its folder."""
    city = _without_outdated_timetable(city)
    tables = {name: table for name in TABLES if (table := getattr(city, name)) is not None}
    sources = {name: Source.of_frame(TABLES[name].file, defuse_formulas(tables[name])) for name in tables}
    read: dict[str, Any] = dict.fromkeys(tables) | _read_tables(sources)  # An empty table becomes None.
    return with_lines(replace(city, **read))


def without_own_columns(city: City) -> City:
    """Without those that an import has used on its way, and that are no part of a city."""
    tables: dict[str, Any] = {
        name: rows.filter([column.name for column in table.columns])
        for name, table in TABLES.items()
        if (rows := getattr(city, name)) is not None
    }
    return replace(city, **tables)


def with_lines(city: City) -> City:
    return replace(city, lines=find_lines(city)) if city.lines is None else city


def _without_outdated_timetable(city: City) -> City:
    """A program may add, drop or rename routes without knowing of `lines` and `trips`."""
    if city.lines is None or "route_id" not in city.lines or "route_id" not in city.routes:
        return city
    route_ids = set(city.routes["route_id"].astype(str))
    if set(city.lines["route_id"].astype(str)) == route_ids:
        return city
    warnings.warn(
        "The city's lines do not list the same routes as its routes, so the lines are found again, and the "
        "trips of unknown routes are left out. Edit `lines` too, or set it to None.",
        stacklevel=2,
    )
    trips = None if city.trips is None else city.trips[city.trips["route_id"].isin(route_ids)]
    return replace(city, lines=None, trips=trips)


def write_city(city: City, folder: Path | str, settings_toml: str | None = None) -> None:
    """Write the tables, and last `city.toml`, whose sections are `settings_toml` if that is given."""
    folder = Path(folder)
    # Without it the folder is no city, so an interrupted write cannot pass off old tables among new.
    (folder / SETTINGS_FILE).unlink(missing_ok=True)
    for name, table in TABLES.items():
        rows = getattr(city, name)
        if rows is None:
            (folder / table.file).unlink(missing_ok=True)
        else:
            write_table(folder / table.file, _as_gmns(rows) if name == "links" else rows)
    if city.feed is None:
        (folder / FEED_FILE).unlink(missing_ok=True)
    else:
        write_bytes(folder / FEED_FILE, city.feed)
    write_table(folder / "config.csv", pd.DataFrame([{"dataset_name": city.name, **_GMNS_UNITS}]))
    assumptions = "".join(f"- {' '.join(sentence.splitlines())}\n" for sentence in city.assumptions)
    write_text(folder / ASSUMPTIONS_FILE, f"# What was assumed\n\n{assumptions}")
    heading = {"format_version": FORMAT_VERSION, "name": city.name, "generated": city.generated}
    if settings_toml is None:
        settings_toml = tomlkit.dumps(_without_none(city.settings))
    write_text(folder / SETTINGS_FILE, f"{tomlkit.dumps(heading)}\n{settings_toml}")


def read_service(path: Path | str | Source, city: City) -> Service:
    """Any table with `route_id,hour,frequency`. A route does not run in the hours that have no row."""
    columns = [Id("route_id", known=city.route_ids, known_in="the city's routes.csv"), *SERVICE_COLUMNS]
    return replace(city, frequencies=read_table(path, columns, key=TABLES["frequencies"].key)).today


def read_optional_tables(sources: Mapping[str, Path | Source]) -> dict[str, Any]:
    """Tables that need no other, such as `bus_types`, by their field of `City`. An empty one is None."""
    check_technology(tables := _read_each(sources))
    return dict.fromkeys(sources) | {name: without_row_numbers(rows) for name, rows in tables.items()}


def _read_tables(sources: Mapping[str, Source]) -> dict[str, Any]:
    tables = _read_each(sources)
    check_tables(tables)
    check_heights(tables)
    check_timetable(tables)
    check_ridership(tables)
    check_technology(tables)
    del tables["links"]["directed"]
    return {name: without_row_numbers(rows) for name, rows in tables.items()}


def _read_each(sources: Mapping[str, Path | Source]) -> dict[str, pd.DataFrame]:
    tables: dict[str, pd.DataFrame] = {}
    for name, source in sources.items():
        table = TABLES[name]
        columns = [_with_known_ids(column, tables) for column in table.columns]
        if name == "ridership":
            known = list(routes_by_id(tables["routes"]))
            columns[0] = Id("route_id", known=known, known_in="route_id or feed_route_id of routes.csv")
        # Only a city that was made from a feed alone may be without zones.
        has_no_map = name == "zones" and (tables["links"]["facility_type"] == WHOLE_ROUTE).all()
        empty = table.optional or has_no_map
        rows = read_table(source, columns, key=table.key, limit=table.limit, empty=empty, list_numbers=True)
        if len(rows) or has_no_map:
            tables[name] = rows
    return tables


def _with_known_ids(column: Column, tables: Mapping[str, pd.DataFrame]) -> Column:
    home, name = REFERENCES.get(column.name, ("", ""))
    if home not in tables:
        return column
    return Id(column.name, known=tables[home][name].tolist(), known_in=TABLES[home].file)


def _as_gmns(links: pd.DataFrame) -> pd.DataFrame:
    links = links.copy()
    links.insert(3, "directed", 1)
    return links


def _without_none(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _without_none(value) if isinstance(value, Mapping) else value
        for key, value in settings.items()
        if value is not None
    }


def _read_settings(path: Path) -> dict[str, Any]:
    content = read_toml(path)
    version = content.pop("format_version", None)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: no valid format_version. Begin with format_version = {FORMAT_VERSION}.")
    refuse_newer(path, version, FORMAT_VERSION)
    name, generated = content.pop("name", path.resolve().parent.name), content.pop("generated", False)
    if not isinstance(name, str) or not isinstance(generated, bool):
        raise InputError(f"{path}: name must be text in quotes, and generated true or false. Correct them.")
    for key, value in content.items():
        if not isinstance(value, dict):
            raise InputError(
                f"{path}: unknown setting {key!r} outside any section. Move it below its [section]."
            )
    return {"name": name, "generated": generated, "settings": content}

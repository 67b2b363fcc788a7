"""Making, saving and loading cities."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from bilevel.settings import Changes, Settings, check_names
from bilevel.settings_text import to_toml
from ebusdata.city import City, fingerprint, read_city, write_city
from ebusdata.city.folder import checked
from ebusdata.errors import InputError
from ebusdata.hashing import digest
from ebusdata.importing import assemble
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
    """Generate `tiny`, `jiangyin-like` or `metro`, in its own size or another. None holds observed data."""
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
    max_zones: int | None = None,
    name: str = "city",
    settings: Changes | None = None,
) -> City:
    """Make a city from a GTFS feed, zones, and roads in GMNS (`nodes`, `links`) or OpenStreetMap form.

    `columns` maps our name for a column to yours. The city's `assumptions` say what had to be assumed.
    """
    check_names(settings)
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
        max_zones=max_zones,
        name=name,
    )
    return _with_settings(city, settings)


def load_city(folder: File) -> City:
    """Read and check a city's folder."""
    city = read_city(path_of(folder, "city", "a city, or its folder"))
    Settings().changed(city.settings, source=str(Path(folder) / "city.toml"))
    return city


def save_city(city: City, folder: File, *, overwrite: bool = False) -> None:
    """Write a city as a folder of CSV tables and a `city.toml` that explains every setting."""
    if not isinstance(city, City):
        raise InputError(f"`city` cannot be of type {type(city).__name__}. Give a city, and then its folder.")
    text = to_toml(Settings().changed(city.settings))
    job = digest(["city", fingerprint(city), text, city.name, city.assumptions])
    with claim(folder, job, overwrite) as output:
        if not output.finished:
            with output.publishing() as staging:
                write_city(city, staging, text)


def city_and_settings(city: City | File, *changes: Changes | None) -> tuple[City, Settings]:
    """A city from either form, with its settings changed. Tables edited in memory are checked like files."""
    city = checked(city) if isinstance(city, City) else load_city(city)
    return city, Settings().changed(city.settings, *changes)


def _with_settings(city: City, changes: Changes | None) -> City:
    settings = Settings().changed(city.settings, changes)
    return replace(city, settings=settings.model_dump(mode="json", exclude_unset=True, exclude_none=True))

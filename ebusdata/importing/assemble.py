"""From the user's files to a checked city."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path

import pandas as pd

from ebusdata.city.checks import refuse_cut_off_trips
from ebusdata.city.city import City
from ebusdata.city.folder import checked, without_own_columns
from ebusdata.city.schema import MAX_ZONES, TABLES
from ebusdata.errors import InputError
from ebusdata.geography.earth import XY
from ebusdata.geography.wkt import as_wkt
from ebusdata.importing.deadheads import measure_deadheads
from ebusdata.importing.gtfs.calendar import in_words
from ebusdata.importing.gtfs.day import read_day
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.gtfs.selection import Filter, Selection
from ebusdata.importing.initial_settings import settings_for
from ebusdata.importing.notes import Note, counted
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.ridership import RIDERSHIP_COLUMNS, read_ridership, with_ridership
from ebusdata.importing.roads.external_traffic import assume_external_trips
from ebusdata.importing.roads.gmns import LINK_COLUMNS, NODE_COLUMNS, end_columns, read_gmns
from ebusdata.importing.roads.network import ImportedNetwork
from ebusdata.importing.roads.osm import read_osm
from ebusdata.importing.roads.traffic_counts import COUNT_COLUMNS, read_traffic_counts
from ebusdata.importing.routes.alignment import match_routes, route_link_table
from ebusdata.importing.routes.trips import service_tables
from ebusdata.importing.sites import SITE_COLUMNS, propose_sites, read_sites
from ebusdata.importing.zones.connectors import connect_zones
from ebusdata.importing.zones.zones import ZONE_COLUMNS, extent_of, merge_zones, place_zones, read_zones

File = Path | str
_READ = (
    *NODE_COLUMNS,
    *LINK_COLUMNS,
    *ZONE_COLUMNS,
    *SITE_COLUMNS,
    *RIDERSHIP_COLUMNS,
    *COUNT_COLUMNS,
    *TABLES["external_trips"].columns,
)


def import_city(
    *,
    gtfs: File,
    zones: File,
    nodes: File | None = None,
    links: File | None = None,
    osm: File | None = None,
    sites: File | None = None,
    columns: Mapping[str, str] | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    date: dt.date | str | None = None,
    boardings: float | None = None,
    max_zones: int | None = None,
    external_trips: File | None = None,
    ridership: File | None = None,
    traffic_counts: File | None = None,
    only: Filter = None,
    without: Filter = None,
    name: str = "city",
) -> City:
    """Make a city from a GTFS feed, zones, and roads as GMNS `nodes` and `links` or as an `osm` extract.

    `columns` maps our name for a column to the user's. All that was assumed is in the city's `assumptions`.
    """
    _check_numbers(boardings, max_zones)
    selection = Selection(only, without)
    notes: list[str] = []
    note, renaming = notes.append, Renaming(columns or {})
    renaming.refuse_unknown({column.name for column in _READ})
    feed = Feed.open(gtfs, note)
    zone_table = read_zones(zones, renaming, max_zones is not None, note)
    if nodes is not None and links is not None and osm is None:
        network = read_gmns(nodes, links, renaming, length_unit, speed_unit, note)
    elif nodes is None and links is None and osm is not None:
        network = read_osm(osm, extent_of(zone_table), note)
        if length_unit or speed_unit:
            note("--length-unit and --speed-unit do not apply to OpenStreetMap, and are ignored.")
    else:
        raise InputError("The roads come from --nodes and --links together, or from --osm. Give either.")
    zone_table = place_zones(zone_table, network, note)
    site_table = None if sites is None else read_sites(sites, network.plane, renaming, note)
    trips = None if external_trips is None else _read_external_trips(external_trips, network, renaming, note)
    counts = None if ridership is None else read_ridership(ridership, renaming, note)
    traffic = None if traffic_counts is None else read_traffic_counts(traffic_counts, network, renaming, note)
    renaming.refuse_unused()

    day = read_day(feed, date, selection)
    routes = match_routes(feed, day, network)
    service = service_tables(feed, day, routes, note)
    stops = service["route_stops"]
    note(
        f"Today's service is that of {in_words(day.date)}: "
        f"{counted(len(service['trips']), 'departure')} on {counted(len(routes), 'route')}, each "
        "one direction of a line."
    )
    if site_table is None:
        site_table = propose_sites(stops, network.plane, note)
    distances = measure_deadheads(stops, site_table, network, note)
    zone_table = merge_zones(zone_table, max_zones or MAX_ZONES, network.plane, note)
    zone_table, network = connect_zones(zone_table, network, note)
    if trips is None:
        trips = assume_external_trips(network, zone_table, note)
    city = City(
        name=name,
        nodes=network.nodes.filter(["node_id", *XY, "z_coord"]).round(7),
        links=_for_folder(
            network.links.round({"length": 6, "free_speed": 3, "capacity": 1}).assign(directed=1)
        ),
        zones=_for_folder(zone_table),
        route_links=route_link_table(routes, network),
        sites=site_table,
        distances=distances,
        external_trips=trips,
        traffic_counts=traffic,
        **service,
    )
    city = checked(without_own_columns(city))
    if counts is not None:
        city = with_ridership(city, counts, feed, day, boardings, note)
    return replace(city, settings=settings_for(city, boardings, note), assumptions=tuple(notes))


def _check_numbers(boardings: object, max_zones: object) -> None:
    if boardings is not None and not (isinstance(boardings, Real) and 0 < float(boardings) < math.inf):
        raise InputError(f"--boardings {boardings!r} is not a positive number. Give the boardings of a day.")
    if max_zones is not None and not (isinstance(max_zones, Integral) and 2 <= int(max_zones) <= MAX_ZONES):
        raise InputError(
            f"--max-zones {max_zones!r} is out of range. Give a whole number from 2 to {MAX_ZONES}."
        )


def _read_external_trips(
    path: File, network: ImportedNetwork, renaming: Renaming, note: Note
) -> pd.DataFrame:
    table = TABLES["external_trips"]
    columns = [*end_columns(network.nodes, "the nodes"), table.columns[-1]]
    trips = renaming.read(path, columns, key=table.key, limit=MAX_ZONES**2, empty=True, note=note)
    refuse_cut_off_trips(trips, network.nodes, network.links)
    return trips


def _for_folder(table: pd.DataFrame) -> pd.DataFrame:
    if table["geometry"].isna().all():
        return table.drop(columns="geometry")
    return table.assign(geometry=as_wkt(table["geometry"]))

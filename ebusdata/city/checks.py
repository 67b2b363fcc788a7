"""What must hold between a city's tables. Each table is as `read_table` gave it, so errors name their row."""

import warnings
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ebusdata.city.city import SECTORS
from ebusdata.city.ids import among
from ebusdata.city.reach import link_ends, main_network
from ebusdata.city.schema import CONNECTOR, MAX_VEHICLES_PER_LANE, TABLES
from ebusdata.errors import InputError
from ebusdata.geography.earth import degrees_of, ground_km, middle_of, refuse_misplaced, refuse_non_degrees
from ebusdata.geography.wkt import parse_wkt
from ebusdata.tables import refuse_rows

Tables = Mapping[str, pd.DataFrame]

_DEADHEAD_SHARE, _DEADHEAD_SLACK_KM = 0.7, 0.5
"""A drive is too short below this share of the straight line, less the size of a terminal or a depot."""


def check_tables(tables: Tables) -> None:
    nodes, links = tables["nodes"], tables["links"]
    _check_places(tables)
    if len(tables["zones"]):
        _check_links(nodes, links)
        check_zones(tables["zones"])
        refuse_cut_off_trips(tables["zones"], nodes, links, ("node_id", "node_id"))
        if "external_trips" in tables:
            refuse_cut_off_trips(tables["external_trips"], nodes, links)
    _check_routes_are_whole(tables)
    _check_paths(tables)
    _check_stops(tables)
    check_site_terms(tables["sites"])
    if "traffic_counts" in tables:
        check_traffic_counts(tables["traffic_counts"], links)
    for doubt in short_deadheads(tables["distances"], tables["route_stops"], tables["sites"]):
        warnings.warn(doubt, stacklevel=2)


def _check_places(tables: Tables) -> None:
    refuse_non_degrees(tables["nodes"])
    middle = middle_of(degrees_of(tables["nodes"]))
    for name in ("nodes", "route_stops", "sites"):
        refuse_misplaced(tables[name], middle, "the middle of node.csv")
    for name in ("links", "zones"):
        if "geometry" in tables[name]:
            parse_wkt(tables[name])


def _check_links(nodes: pd.DataFrame, links: pd.DataFrame) -> None:
    refuse_rows(
        links,
        links["directed"] == 0,
        lambda _: (
            "directed is 0, but in a city folder each row is one direction. Write 1, and add the way back."
        ),
    )
    tail, head = link_ends(nodes, links)
    straight = ground_km(degrees_of(nodes)[tail], degrees_of(nodes)[head])
    informative = (straight > 0) & (links["facility_type"] != CONNECTOR).to_numpy()
    ratio = np.median(links["length"][informative] / straight[informative]) if informative.any() else 1
    if not 0.7 < ratio < 3:
        raise InputError(
            f"{links.attrs['source']}, row {links.index[0]} onwards: lengths are typically {ratio:.3g} times "
            "the distance between their nodes, so the unit is implausible. Give km."
        )


def check_zones(zones: pd.DataFrame) -> None:
    for name in ("population", "jobs"):
        if not zones[name].any():
            raise InputError(f"{zones.attrs['source']}: {name} is zero in every row. Fill it in.")
    by_sector = zones.reindex(columns=[f"jobs_{sector}" for sector in SECTORS]).sum(axis=1)
    refuse_rows(
        zones,
        by_sector > zones["jobs"] * 1.01 + len(SECTORS),
        lambda row: (
            f"its sectors have {by_sector[row.name]:g} jobs, but jobs is {row.jobs:g}. Correct either."
        ),
    )


def refuse_cut_off_trips(
    table: pd.DataFrame,
    nodes: pd.DataFrame,
    links: pd.DataFrame,
    ends: tuple[str, str] = ("from_node_id", "to_node_id"),
) -> None:
    """Refuse rows whose trips, which start and end at the nodes in the columns `ends`, cannot be driven."""
    _, reached, leaves = main_network(nodes, links)
    _refuse_cut_off(table, ends[1], nodes["node_id"][reached], "to")
    _refuse_cut_off(table, ends[0], nodes["node_id"][leaves], "from")


def _refuse_cut_off(table: pd.DataFrame, column: str, joined: pd.Series, way: str) -> None:
    refuse_rows(
        table,
        ~among(table[column], joined),
        lambda row: (
            f"no car can drive {way} node {row[column]!r}. Add a link that joins it to the other roads."
        ),
    )


def _check_routes_are_whole(tables: Tables) -> None:
    frequencies = tables["frequencies"]
    for name, rows, fewest, what in (
        ("route_links", tables["route_links"], 1, "no link"),
        ("route_stops", tables["route_stops"], 2, "fewer than two stops"),
        ("frequencies", frequencies[frequencies["frequency"] > 0], 1, "no departure"),
        ("distances", tables["distances"], 1, "no site"),
    ):
        _refuse_lacking(tables["routes"], rows, fewest, f"{what} in {TABLES[name].file}")


def _refuse_lacking(routes: pd.DataFrame, rows: pd.DataFrame, fewest: int, lack: str) -> None:
    counts = rows["route_id"].value_counts().reindex(routes["route_id"], fill_value=0)
    refuse_rows(
        routes,
        counts < fewest,
        lambda row: (
            f"route {row.route_id!r} has {lack}. Add rows there, or delete the route from every table."
        ),
    )


def _check_paths(tables: Tables) -> None:
    path, routes = tables["route_links"], tables["routes"]
    links = tables["links"].set_index("link_id").loc[path["link_id"]].set_axis(path.index)
    refuse_rows(
        path,
        links["facility_type"] == CONNECTOR,
        lambda row: f"link {row.link_id!r} is a connector, which no bus can drive. Use roads.",
    )
    previous = links["to_node_id"].groupby(path["route_id"]).shift()
    stays_on_map = path["route_id"].isin(routes["route_id"][routes["off_map_km"] == 0])
    refuse_rows(
        path,
        stays_on_map & previous.notna() & (previous != links["from_node_id"]),
        lambda row: (
            f"link {row.link_id!r} does not start at node {previous[row.name]!r}, where the one before ends. "
            f"Close the gap, or give route {row.route_id!r} an off_map_km in routes.csv."
        ),
    )


def _check_stops(tables: Tables) -> None:
    stops, path = tables["route_stops"], tables["route_links"]
    refuse_rows(
        stops,
        stops.groupby("route_id")["km"].diff() < 0,
        lambda row: f"km {row.km:g} is less than that of the stop before. List stops in driving order.",
    )
    length = (
        path["link_id"].map(tables["links"].set_index("link_id")["length"]).groupby(path["route_id"]).sum()
    )
    refuse_rows(
        stops,
        stops["km"] > stops["route_id"].map(length) * 1.02 + 0.01,
        lambda row: (
            f"km {row.km:g} is beyond the end of route {row.route_id!r}, whose links measure "
            f"{length[row.route_id]:.3f} km. Correct it, or route_links.csv."
        ),
    )


def check_site_terms(sites: pd.DataFrame) -> None:
    if "existing_piles" in sites and "max_piles" in sites:
        refuse_rows(
            sites,
            sites["existing_piles"] > sites["max_piles"],
            lambda row: f"{row.existing_piles:g} piles exist, but max_piles is {row.max_piles:g}. Raise it.",
        )


def short_deadheads(distances: pd.DataFrame, stops: pd.DataFrame, sites: pd.DataFrame) -> Iterator[str]:
    """Moving a site or a route does not change the rows of `distances.csv`."""
    starts, ends = (
        degrees_of(table)[pd.Index(table[key]).get_indexer(distances[key])]
        for table, key in ((stops.drop_duplicates("route_id"), "route_id"), (sites, "site_id"))
    )
    straight = ground_km(starts, ends)
    short = np.flatnonzero(distances["km"] < _DEADHEAD_SHARE * straight - _DEADHEAD_SLACK_KM)
    if len(short):
        row, source = distances.iloc[short[0]], distances.attrs.get("source")
        place = f"{source}, row {row.name}" if source else TABLES["distances"].file
        others = f" The same goes for {len(short) - 1:,} more of its rows." if len(short) > 1 else ""
        yield (
            f"{place}: the drive from route {row.route_id!r} to site {row.site_id!r} is {row.km:g} km, but "
            f"the site is {straight[short[0]]:.1f} km from the first stop in a straight line. If either has "
            f"moved, correct the row, or import again with --sites.{others}"
        )


def check_timetable(tables: Tables) -> None:
    if "lines" in tables:
        refuse_rows(
            tables["routes"],
            ~among(tables["routes"]["route_id"], tables["lines"]["route_id"]),
            lambda row: (
                f"route {row.route_id!r} is in no line. Add a row for it to lines.csv, or delete that file "
                "to have the lines found again."
            ),
        )
    if (trips := tables.get("trips")) is not None:
        refuse_rows(
            trips,
            trips["end_minute"] <= trips["start_minute"],
            lambda row: (
                f"end_minute {row.end_minute:g} is not after start_minute {row.start_minute:g}. Count on "
                "past midnight, as in 1500 for 01:00."
            ),
        )


def check_traffic_counts(counts: pd.DataFrame, links: pd.DataFrame) -> None:
    """Refuse counts, each for one direction, that their links could not have."""
    counted = links.set_index("link_id").loc[counts["link_id"]].set_axis(counts.index)
    refuse_rows(
        counts,
        counted["cars"] == 0,
        lambda row: (
            f"link {row.link_id!r} has a count, but is closed to cars. Delete the row, or open the link."
        ),
    )
    refuse_rows(
        counts,
        (counted["facility_type"] != CONNECTOR)
        & (counts["vehicles_per_day"] > MAX_VEHICLES_PER_LANE * counted["lanes"]),
        lambda row: (
            f"{row.vehicles_per_day:,.0f} vehicles a day cannot pass one way on link {row.link_id!r}: it has "
            f"{counted['lanes'][row.name]:g} lane(s), and a lane that is full day and night carries "
            f"{MAX_VEHICLES_PER_LANE:,}. Give one day's count, or correct the link's lanes."
        ),
    )

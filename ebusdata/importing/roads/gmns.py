"""Node and link tables in GMNS (General Modeling Network Specification), as agencies write them.

Their units are given, declared or inferred, and always checked.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from ebusdata.arrays import Floats
from ebusdata.city.ids import unused
from ebusdata.city.schema import (
    CONNECTOR,
    GRADE,
    HEIGHT,
    LATITUDE,
    LONGITUDE,
    MAX_LANES,
    MAX_LINKS,
    MAX_NODES,
    MAX_SPEED_KMH,
)
from ebusdata.errors import InputError
from ebusdata.geography.earth import (
    XY,
    degrees_of,
    ground_km,
    middle_of,
    refuse_misplaced,
    refuse_non_degrees,
    to_wgs84,
)
from ebusdata.geography.wkt import GEOMETRY, Shapes, only, parse_wkt, unproject
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.roads.gmns_companions import Companions, gmns_columns, whole_ids
from ebusdata.importing.roads.gmns_uses import apply_uses
from ebusdata.importing.roads.network import (
    KMH_PER,
    ROAD_IMPORT,
    SHORTEST_LINK_KM,
    ImportedNetwork,
    classify,
    fill_by_class,
)
from ebusdata.tables import Flag, Id, Number, Text, refuse_rows

KM_PER = {"m": 0.001, "km": 1.0, "mi": 1.609344, "ft": 0.0003048}
_SPELLINGS = {
    "m": ("meter", "meters", "metre", "metres"),
    "km": ("kilometer", "kilometers", "kilometre", "kilometres"),
    "mi": ("mile", "miles"),
    "ft": ("foot", "feet"),
    "kmh": ("kph", "km/h", "kmph"),
    "mph": ("mi/h",),
}
NODE_COLUMNS = gmns_columns(
    Id("node_id", aliases=("node", "id", "n")),
    LONGITUDE,
    LATITUDE,
    Number("z_coord", optional=True, low=-np.inf),
    Id("zone_id", default=""),
    Flag("is_centroid", default=0),
    Text("node_type", default=""),
)
LINK_COLUMNS = gmns_columns(
    Id("link_id", aliases=("id",), optional=True),
    Flag("directed", default=0),
    Number("length", aliases=("distance",), default=0),
    Number("free_speed", aliases=("speed", "free_flow_speed", "speed_limit", "maxspeed"), default=0),
    Number("lanes", default=0),
    Number("capacity", default=0),
    Text("facility_type", aliases=("link_type_name", "highway", "road_class", "link_type"), default=""),
    Text("allowed_uses", aliases=("allowed_use", "modes"), default=""),
    Flag("cars", default=1),
    GRADE,
    GEOMETRY,
    Id("geometry_id", default=""),
)


def read_gmns(
    node_file: Path | str,
    link_file: Path | str,
    renaming: Renaming,
    length_unit: str | None,
    speed_unit: str | None,
    note: Note,
) -> ImportedNetwork:
    companions = Companions(link_file, note)
    config = companions.config()
    length_unit = _unit(length_unit, KM_PER, "--length-unit", config.get("long_length", ""), note)
    speed_unit = _unit(speed_unit, KMH_PER, "--speed-unit", config.get("speed", ""), note)
    nodes = _read_nodes(node_file, renaming, config.get("crs"), note)
    links = _read_links(link_file, nodes, renaming, note)
    apply_uses(links, companions.lanes(), companions.use_groups(), note)
    links["geometry"] = companions.geometry(links)
    del links["geometry_id"]
    links["geometry"] = _lines(ImportedNetwork(nodes, links), config.get("crs"), note)
    drawn_km = shapely.length(ImportedNetwork(nodes, links).lines)
    length_unit = _length_unit_of(links, drawn_km, length_unit, note)
    links["length"] = _corrected_lengths(links, KM_PER[length_unit or "km"], drawn_km, note)
    links["free_speed"] = _speeds_kmh(links, speed_unit, length_unit, note)
    links["capacity"] = _per_lane(links, note)
    if "z_coord" in nodes:
        nodes["z_coord"] = _heights_m(nodes, config.get("short_length", ""), length_unit, note)
    if "grade" in links and links["grade"].fillna(0).any():
        note("Gradient counts in the buses' energy. grade is taken to be in percent, as GMNS has it.")
    return ImportedNetwork(nodes, fill_by_class(_one_way_rows(links, note), note).reset_index(drop=True))


def _unit(given: str | None, units: dict[str, float], flag: str, declared: str, note: Note) -> str | None:
    if given is None and _unit_named(declared) in units:
        note(f"{flag} is taken to be {_unit_named(declared)}, as config.csv declares.")
        return _unit_named(declared)
    if given is None and declared:
        note(f"config.csv declares the unknown unit {declared!r}, which is ignored: give {flag}.")
    if given is not None and _unit_named(given) not in units:
        raise InputError(f"{flag} {given!r} is unknown. Give one of {', '.join(units)}.")
    return _unit_named(given or "")


def _read_nodes(path: Path | str, renaming: Renaming, crs: str | None, note: Note) -> pd.DataFrame:
    nodes = renaming.read(path, NODE_COLUMNS, key=["node_id"], limit=MAX_NODES, note=note)
    nodes["zone_id"] = whole_ids(nodes["zone_id"])
    if crs:
        nodes[XY] = to_wgs84(degrees_of(nodes), crs, f"config.csv beside {path}")
    refuse_non_degrees(nodes)
    refuse_misplaced(nodes, middle_of(degrees_of(nodes)), "the other nodes")
    nodes["is_centroid"] = (nodes["is_centroid"] == 1) | nodes["node_type"].str.contains(
        "centroid", case=False
    )
    return nodes


def end_columns(nodes: pd.DataFrame, known_in: str) -> list[Id]:
    """The nodes at which a link or a trip starts and ends."""
    known = nodes["node_id"].tolist()
    return [
        Id("from_node_id", aliases=("from_node", "a_node", "from", "a"), known=known, known_in=known_in),
        Id("to_node_id", aliases=("to_node", "b_node", "to", "b"), known=known, known_in=known_in),
    ]


def _read_links(path: Path | str, nodes: pd.DataFrame, renaming: Renaming, note: Note) -> pd.DataFrame:
    ends = end_columns(nodes, nodes.attrs["source"])
    links = renaming.read(path, [*ends, *LINK_COLUMNS], key=["link_id"], limit=MAX_LINKS, note=note)
    if "link_id" not in links:
        links["link_id"] = np.arange(1, len(links) + 1).astype(str)
        note("The links have no link_id, and are numbered from 1.")
    links["road_class"] = classify(links["facility_type"])
    centroids = nodes["node_id"][nodes["is_centroid"]]
    at_centroid = links["from_node_id"].isin(centroids) | links["to_node_id"].isin(centroids)
    if not at_centroid.all():
        links.loc[at_centroid & (links["road_class"] == "unknown"), "road_class"] = CONNECTOR
    connector = links["road_class"] == CONNECTOR
    if connector.all():
        raise InputError(f"{path}: every link is a centroid connector. Add the roads.")
    links.loc[connector, "facility_type"] = CONNECTOR
    refuse_rows(
        links,
        ~connector & (links["lanes"] > MAX_LANES),
        lambda row: f"{row.lanes:g} lanes are implausible. Give at most {MAX_LANES}, or leave it blank.",
    )
    links["lanes"] = links["lanes"].clip(upper=MAX_LANES)  # Only connectors, whose lanes are notional.
    measures = ["length", "free_speed", "lanes", "capacity"]
    links[measures] = links[measures].where(links[measures] > 0)
    return links


def _lines(network: ImportedNetwork, crs: str | None, note: Note) -> Shapes:
    """Each link's drawing from tail to head, or None if it has none that joins its nodes."""
    links = network.links
    lines = parse_wkt(links)
    if crs:
        lines = unproject(lines, crs, "config.csv")
    drawn = ~shapely.is_missing(lines)
    several = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    lines[several] = shapely.line_merge(lines[several])
    usable = np.flatnonzero(shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING)
    tail, head = (degrees_of(network.nodes)[end[usable]] for end in network.ends)
    first, last = (shapely.get_coordinates(shapely.get_point(lines[usable], end)) for end in (0, -1))
    forward = np.maximum(ground_km(first, tail), ground_km(last, head))
    backward = np.maximum(ground_km(first, head), ground_km(last, tail))
    oriented = np.where(backward < forward, shapely.reverse(lines[usable]), lines[usable])
    result = np.full(len(links), None)
    result[usable] = only(oriented, np.minimum(forward, backward) < ROAD_IMPORT.geometry_gap_km)
    if len(detached := links["link_id"][drawn & shapely.is_missing(result)]):
        note(f"Links whose geometry does not join their nodes are drawn straight: {listed(detached)}.")
    return result


def _corrected_lengths(links: pd.DataFrame, km_per_unit: float, drawn_km: Floats, note: Note) -> pd.Series:
    km = links["length"] * km_per_unit
    refuse_rows(
        links,
        km > ROAD_IMPORT.max_length_ratio * drawn_km + ROAD_IMPORT.max_length_slack_km,
        lambda row: f"length {row.length:g} is implausible between its nodes. Correct it, or leave it blank.",
    )
    wrong = ~(km >= drawn_km / 2)
    if wrong.any():
        note(
            "The drawn length replaces one that is missing or under half of it on "
            f"{counted(wrong.sum(), 'link')} ({listed(links['link_id'][wrong])})."
        )
    return km.mask(wrong, drawn_km).clip(lower=SHORTEST_LINK_KM)


def _per_lane(links: pd.DataFrame, note: Note) -> pd.Series:
    """GMNS gives capacity per lane and hour, but many files give it for the whole link, or for the day."""
    capacity, lanes = links["capacity"], links["lanes"].fillna(1)
    road = ~links["road_class"].isin([CONNECTOR, "gateway"])
    too_high = capacity[road & (lanes > 1)].dropna() > ROAD_IMPORT.max_lane_capacity
    if too_high.mean() > ROAD_IMPORT.whole_link_share:
        note("Capacities are too high for one lane, so they are taken to be for all lanes together.")
        capacity = capacity / lanes
    if (excess := road & (capacity > ROAD_IMPORT.max_lane_capacity)).any():
        note(
            f"Capacities above {ROAD_IMPORT.max_lane_capacity:,} vehicles per lane and hour count as "
            f"missing: {counted(excess.sum(), 'link')} ({listed(links['link_id'][excess])})."
        )
    return capacity.mask(excess)


def _one_way_rows(links: pd.DataFrame, note: Note) -> pd.DataFrame:
    """Add the way back of each two-way row, unless the file evidently lists both ways itself."""
    ends = ["from_node_id", "to_node_id"]
    undirected = (links["directed"] == 0) & (links["from_node_id"] != links["to_node_id"])
    if not undirected.any():
        return links
    paired = pd.MultiIndex.from_frame(links[ends[::-1]]).isin(pd.MultiIndex.from_frame(links[ends]))
    if paired[undirected].mean() > ROAD_IMPORT.reverse_row_share:
        note(
            f"{counted(undirected.sum(), 'link')} are not marked as directed, but "
            f"{paired[undirected].mean():.0%} of them have a row for the way back, so each row is taken to "
            "be one-way."
        )
        return links
    back = links[undirected].rename(columns=dict(zip(ends, ends[::-1], strict=True)))
    back["back_of"] = back["link_id"]
    back["link_id"] = unused(lambda joint: back["link_id"] + f"{joint}back", links["link_id"])
    if "grade" in back:
        back["grade"] = -back["grade"]
    back["geometry"] = shapely.reverse(back["geometry"].to_numpy(dtype=object))
    note(
        f"Links not marked as directed are taken to be two-way, with their lanes in each direction: "
        f"{len(back):,} in all. The id of the way back ends in _back."
    )
    return pd.concat([links, back])


def _heights_m(nodes: pd.DataFrame, declared: str, length_unit: str | None, note: Note) -> pd.Series:
    """GMNS gives them in the `short_length` of config.csv. Terrain models mark gaps with such as -9999."""
    heights = nodes["z_coord"]
    if heights.nunique() <= 1:
        return heights * 0
    unit, why = _unit_named(declared), "as config.csv declares"
    if unit not in KM_PER:
        unit = "ft" if length_unit in ("mi", "ft") else "m"
        why = "going by the unit of length; short_length in config.csv says otherwise"
    note(f"Gradient counts in the buses' energy. z_coord is taken to be in {unit}, {why}.")
    metres = (1000 * KM_PER[unit] * heights).round(2)
    if (wild := (metres < HEIGHT.low) | (metres > HEIGHT.high)).any():
        note(
            f"Heights that no road has count as missing: {counted(wild.sum(), 'node')} "
            f"({listed(nodes['node_id'][wild])})."
        )
    return metres.mask(wild)


def _unit_named(word: str) -> str | None:
    word = word.strip().lower()
    return next((unit for unit, others in _SPELLINGS.items() if word == unit or word in others), None)


def _length_unit_of(links: pd.DataFrame, drawn_km: Floats, given: str | None, note: Note) -> str | None:
    """The unit in which the links are about as long as they are drawn."""
    informative = (links["length"] > 0).to_numpy() & (drawn_km > 0)
    roads = informative & (links["road_class"] != CONNECTOR).to_numpy()
    if not roads.any():
        return given
    typical = float(np.median(links["length"][roads] / drawn_km[roads]))
    ratio = {unit: typical * km for unit, km in KM_PER.items()}
    # Roads wind, so a length may well exceed its drawing, but can hardly fall short of it.
    best = min(ratio, key=lambda unit: abs(np.log(ratio[unit] / ROAD_IMPORT.usual_length_ratio)))
    unit = given or best
    low, high = ROAD_IMPORT.plausible_length_ratio
    if not low < ratio[unit] < high or (
        unit != best and abs(ratio[best] - 1) < ROAD_IMPORT.exact_unit_tolerance
    ):
        cure = (
            f"Give --length-unit {best}." if low < ratio[best] < high else "Give lengths in m, km, mi or ft."
        )
        raise InputError(
            f"{_place(links)}: read as {unit}, lengths are typically {ratio[unit]:.3g} times what the "
            f"coordinates show, so the unit is implausible. {cure}"
        )
    if given is None:
        note(f"Link lengths are taken to be in {unit}, which agrees with the coordinates.")
    return unit


def _speeds_kmh(links: pd.DataFrame, given: str | None, length_unit: str | None, note: Note) -> pd.Series:
    speed = links["free_speed"]
    road = ~links["road_class"].isin([CONNECTOR, "path"])
    top = speed[road].quantile(0.99)
    unit = given or ("mph" if length_unit in ("mi", "ft") and not top > ROAD_IMPORT.max_mph else "kmh")
    kmh = speed * KMH_PER[unit]
    if speed[road].notna().any():
        usual = kmh[road].median()
        if not ROAD_IMPORT.median_kmh[0] <= usual <= ROAD_IMPORT.median_kmh[1] or (
            unit == "mph" and top > ROAD_IMPORT.max_mph
        ):
            raise InputError(
                f"{_place(links)}: read as {unit}, speeds are typically {usual:.3g} km/h and reach "
                f"{kmh[road].max():.3g}, so the unit is implausible. Give km/h or mph, and the right "
                "--speed-unit."
            )
        if given is None:
            note(
                f"Speeds are taken to be in {unit}, going by the unit of length; --speed-unit says otherwise."
            )
    refuse_rows(
        links,
        road & ((kmh > MAX_SPEED_KMH) | (kmh < 1)),
        lambda row: (
            f"free_speed {row.free_speed:g} {unit} is implausible. Give 1 to {MAX_SPEED_KMH} km/h, or leave "
            "it blank."
        ),
    )
    return kmh.clip(1, MAX_SPEED_KMH)  # Only connectors and paths, whose speeds are notional.


def _place(links: pd.DataFrame) -> str:
    return f"{links.attrs['source']}, row {links.index[0]} onwards"

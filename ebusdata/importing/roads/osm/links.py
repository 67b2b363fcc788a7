"""A road network from an OpenStreetMap extract."""

from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from ebusdata.arrays import Floats
from ebusdata.city.schema import MAX_LINKS
from ebusdata.errors import InputError
from ebusdata.geography.earth import EARTH_RADIUS_KM, XY, middle_of
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.classes import classify, fill_by_class
from ebusdata.importing.roads.network import SHORTEST_LINK_KM, ImportedNetwork
from ebusdata.importing.roads.osm.extract import Extract, read_extract, too_many_links
from ebusdata.importing.roads.osm.tags import Direction
from ebusdata.importing.roads.parameters import ROAD_IMPORT


def read_osm(path: Path | str, area: Floats, note: Note) -> ImportedNetwork:
    """The roads around the `(points, 2)` longitudes and latitudes of `area`, cut into links at junctions."""
    extract = read_extract(Path(path), _box(area))
    if not extract.ways:
        lon, lat = middle_of(area)
        raise InputError(
            f"{path}: has no roads near the zones, which lie around longitude {lon:.3f}, latitude {lat:.3f}. "
            "Check that these are not swapped, and that the extract covers them."
        )
    places = {node: point for way in extract.ways for node, point in zip(way.nodes, way.points, strict=True)}
    links = _links(extract)
    if len(links) > MAX_LINKS:
        raise too_many_links(path)
    junctions = np.unique(links[["from_node_id", "to_node_id"]])
    nodes = pd.DataFrame([places[node] for node in junctions], columns=XY)
    nodes = nodes.assign(node_id=junctions.astype(str), zone_id="", is_centroid=False)
    links = links.astype({"from_node_id": "str", "to_node_id": "str"})
    links["length"] = shapely.length(ImportedNetwork(nodes, links).lines).clip(SHORTEST_LINK_KM)
    links = links.assign(road_class=classify(links["facility_type"]), capacity=np.nan)
    note(
        f"The roads are {counted(len(links), 'one-way link')} within {ROAD_IMPORT.osm_margin_km} km of the "
        "zones' extent, from OpenStreetMap (© OpenStreetMap contributors, ODbL). Paths, service roads and "
        "private roads are left out unless they admit buses. Speed limits serve as free speeds, and turn "
        "restrictions and those for certain hours are ignored."
    )
    if barriers := sorted(extract.barriers.keys() & places.keys()):
        note(f"Barriers close the links through these nodes to cars, buses or both: {listed(barriers)}.")
    if extract.deleted_ways:
        note(f"Ways that an editor has marked as deleted are left out: {extract.deleted_ways:,}.")
    return ImportedNetwork(nodes, fill_by_class(links, note))


def _box(area: Floats) -> Floats:
    """West, south, east and north. Across the date line, longitudes run on beyond 180."""
    middle = middle_of(area)
    offsets = (area - middle + 180) % 360 - 180
    margin = np.degrees(ROAD_IMPORT.osm_margin_km / EARTH_RADIUS_KM) / np.array(
        [np.cos(np.radians(middle[1])), 1]
    )
    return np.r_[middle + offsets.min(axis=0) - margin, middle + offsets.max(axis=0) + margin]


def _links(extract: Extract) -> pd.DataFrame:
    ways = extract.ways
    uses = Counter(node for way in ways for node in way.nodes)
    parts: Counter[int] = Counter()
    rows, points, sizes = [], [], []
    for way in ways:
        last = len(way.nodes) - 1
        cuts = [index for index, node in enumerate(way.nodes) if uses[node] > 1 or index in (0, last)]
        for start, end in pairwise(cuts):
            parts[way.way_id] += 1
            past = [extract.barriers[node] for node in way.nodes[start : end + 1] if node in extract.barriers]
            for side in way.directions:
                for cars, buses in past:
                    side = side._replace(cars=side.cars * cars, buses=side.buses * buses)
                step = -1 if side.backward else 1
                link_id = f"{way.way_id}_{parts[way.way_id]}{'_back' if side.backward else ''}"
                rows.append((link_id, *(way.nodes[start], way.nodes[end])[::step], *side))
                points += way.points[start : end + 1][::step]
                sizes.append(end + 1 - start)
    links = pd.DataFrame(rows, columns=["link_id", "from_node_id", "to_node_id", *Direction._fields])
    links["geometry"] = shapely.linestrings(points, indices=np.repeat(np.arange(len(sizes)), sizes))
    # These were kept for buses, whatever they are to others.
    links["facility_type"] = links["facility_type"].replace(["pedestrian", "bus_guideway"], "busway")
    return links

"""A road network from an OpenStreetMap extract."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from ebusdata.arrays import Floats
from ebusdata.city.schema import MAX_LINKS
from ebusdata.errors import InputError
from ebusdata.geography.earth import EARTH_RADIUS_KM, XY, middle_of
from ebusdata.importing.notes import Note, counted
from ebusdata.importing.roads.classes import classify, fill_by_class
from ebusdata.importing.roads.network import SHORTEST_LINK_KM, ImportedNetwork
from ebusdata.importing.roads.osm_tags import BUSWAYS, IF_BUSES, STREETS, Direction, directions
from ebusdata.importing.roads.parameters import ROAD_IMPORT


class Way(NamedTuple):
    way_id: int
    nodes: list[int]
    points: list[tuple[float, float]]
    directions: list[Direction]


def read_osm(path: Path | str, area: Floats, note: Note) -> ImportedNetwork:
    """The roads around the `(points, 2)` longitudes and latitudes of `area`, cut into links at junctions."""
    ways = _read_ways(Path(path), _box(area))
    if not ways:
        lon, lat = middle_of(area)
        raise InputError(
            f"{path}: has no roads near the zones, which lie around longitude {lon:.3f}, latitude {lat:.3f}. "
            "Check that these are not swapped, and that the extract covers them and lists its nodes first."
        )
    places = {node: point for way in ways for node, point in zip(way.nodes, way.points, strict=True)}
    links = _links(ways)
    if len(links) > MAX_LINKS:
        raise _too_many(path)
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
        "restrictions are ignored."
    )
    return ImportedNetwork(nodes, fill_by_class(links, note))


def _box(area: Floats) -> Floats:
    """West, south, east and north. Across the date line, longitudes run on beyond 180."""
    middle = middle_of(area)
    offsets = (area - middle + 180) % 360 - 180
    margin = np.degrees(ROAD_IMPORT.osm_margin_km / EARTH_RADIUS_KM) / np.array(
        [np.cos(np.radians(middle[1])), 1]
    )
    return np.r_[middle + offsets.min(axis=0) - margin, middle + offsets.max(axis=0) + margin]


def _read_ways(path: Path, box: Floats) -> list[Way]:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    ways: list[Way] = []
    try:
        for way in _stream(path, *box.tolist()):
            ways.append(way)
            if len(ways) > MAX_LINKS:
                raise _too_many(path)
    except RuntimeError as error:
        raise InputError(
            f"{path}: cannot be read as OpenStreetMap ({error}). Give a whole .osm.pbf or .osm file."
        ) from None
    return ways


def _stream(path: Path, west: float, south: float, east: float, north: float) -> Iterator[Way]:
    import osmium

    def inside(node: osmium.osm.NodeRef) -> bool:
        place = node.location
        return (
            place.valid() and south <= place.lat <= north and (place.lon - west) % 360 <= (east - west) % 360
        )

    # osmium would fetch a name that looks like an address, which an absolute path never does.
    reader = osmium.FileProcessor(path.resolve(), osmium.osm.NODE | osmium.osm.WAY).with_locations()
    reader.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
    reader.with_filter(osmium.filter.TagFilter(*(("highway", kind) for kind in STREETS + BUSWAYS + IF_BUSES)))
    for way in reader:
        assert isinstance(way, osmium.osm.Way)
        # An extract cuts ways at its edge, and leaves their outer nodes without a place.
        for kept, part in groupby(way.nodes, inside):
            nodes = list(part)
            if kept and len(nodes) > 1 and (sides := directions(dict(way.tags))):
                yield Way(
                    way.id, [node.ref for node in nodes], [(node.lon, node.lat) for node in nodes], sides
                )


def _links(ways: list[Way]) -> pd.DataFrame:
    uses = Counter(node for way in ways for node in way.nodes)
    parts: Counter[int] = Counter()
    rows, points, sizes = [], [], []
    for way in ways:
        last = len(way.nodes) - 1
        cuts = [index for index, node in enumerate(way.nodes) if uses[node] > 1 or index in (0, last)]
        for start, end in pairwise(cuts):
            parts[way.way_id] += 1
            for side in way.directions:
                step = -1 if side.backward else 1
                link_id = f"{way.way_id}_{parts[way.way_id]}{'_back' if side.backward else ''}"
                rows.append((link_id, *(way.nodes[start], way.nodes[end])[::step], *side))
                points += way.points[start : end + 1][::step]
                sizes.append(end + 1 - start)
    links = pd.DataFrame(rows, columns=["link_id", "from_node_id", "to_node_id", *Direction._fields])
    links["geometry"] = shapely.linestrings(points, indices=np.repeat(np.arange(len(sizes)), sizes))
    # Buses may use every way that was kept, whatever it is to others.
    links["facility_type"] = links["facility_type"].replace(["pedestrian", "bus_guideway"], "busway")
    return links


def _too_many(path: Path | str) -> InputError:
    return InputError(
        f"{path}: more links around the zones than the limit of {MAX_LINKS:,}. Take a smaller area."
    )

"""A road network from an OpenStreetMap extract, which may be unsorted, or edited and not yet uploaded."""

import bz2
import gzip
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np
import pandas as pd
import shapely

from ebusdata.arrays import Floats
from ebusdata.city.schema import MAX_LINKS
from ebusdata.errors import InputError
from ebusdata.geography.earth import EARTH_RADIUS_KM, XY, middle_of
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.network import (
    ROAD_IMPORT,
    SHORTEST_LINK_KM,
    ImportedNetwork,
    classify,
    fill_by_class,
)
from ebusdata.importing.roads.osm_tags import BUSWAYS, IF_BUSES, STREETS, Direction, directions, passes

Point = tuple[float, float]

_CHUNK_BYTES = 1 << 20
_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open}


class Way(NamedTuple):
    way_id: int
    nodes: list[int]
    points: list[Point]
    directions: list[Direction]


@dataclass(frozen=True)
class Extract:
    ways: list[Way]
    """One that leaves the box and comes back is here in parts."""
    barriers: dict[int, tuple[bool, bool]]
    """Whether cars, and buses, get past each node that stops either."""
    deleted_ways: int


def read_extract(path: Path, box: Floats) -> Extract:
    """`box` is west, south, east and north."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        return _Reader(path, box).read()
    except InputError:
        raise
    except (RuntimeError, OSError, EOFError, ValueError, expat.ExpatError) as error:
        raise InputError(
            f"{path}: cannot be read as OpenStreetMap ({error}). Give a whole .osm.pbf or .osm file."
        ) from None


def too_many_links(path: Path | str) -> InputError:
    return InputError(
        f"{path}: more links around the zones than the limit of {MAX_LINKS:,}. Take a smaller area."
    )


class _Reader:
    def __init__(self, path: Path, box: Floats) -> None:
        import osmium

        self.path, self.box = path, box.tolist()
        # osmium would fetch a name that looks like an address, which an absolute path never does.
        self.objects: Callable[..., Any] = partial(osmium.FileProcessor, path.resolve())
        self.locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        self.locations.ignore_errors()
        self.new_nodes: dict[int, Point | None] | None = None

    def read(self) -> Extract:
        import osmium

        nodes = self.objects(osmium.osm.NODE)
        if nodes.header.has_multiple_object_versions or {".osh", ".osc"} & set(self.path.suffixes):
            raise InputError(f"{self.path}: holds the map's history or changes. Give an extract of one date.")
        deleted = _marked_deleted(self.path)
        barriers = {}
        for node in nodes.with_filter(self.locations).with_filter(osmium.filter.KeyFilter("barrier")):
            if node.visible and ("node", node.id) not in deleted and not all(past := passes(dict(node.tags))):
                barriers[node.id] = past
        # A file without nodes may have their places on its ways.
        ways = self._ways(deleted, located=False) or self._ways(deleted, located=True)
        return Extract(ways, barriers, sum(kind == "way" for kind, _ in deleted))

    def _ways(self, deleted: set[tuple[str, int]], located: bool) -> list[Way]:
        import osmium

        kinds = osmium.filter.TagFilter(*(("highway", kind) for kind in STREETS + BUSWAYS + IF_BUSES))
        reader = self.objects(osmium.osm.WAY).with_filter(kinds)
        # Files that were joined repeat a way, of which the latest version holds.
        latest: dict[int, tuple[int, list[Way]]] = {}
        for way in reader if located else reader.with_filter(self.locations):
            if ("way", way.id) in deleted or way.version < latest.get(way.id, (0,))[0]:
                continue
            if (parts := list(self._parts(way))) or way.id in latest:
                latest[way.id] = way.version, parts
            if len(latest) > MAX_LINKS:
                raise too_many_links(self.path)
        return [part for _, parts in latest.values() for part in parts]

    def _parts(self, way: Any) -> Iterator[Way]:
        """An extract cuts ways at its edge, and leaves their outer nodes without a place."""
        placed = [
            (node.ref, self._new_place(node.ref) if node.ref < 0 else self._place(node)) for node in way.nodes
        ]
        for inside, run in groupby(placed, lambda node: node[1] is not None):
            # A node that is listed twice in a row would make a link of no length.
            part = [node for node, _ in groupby(run)]
            if inside and len(part) > 1 and way.visible and (sides := directions(dict(way.tags))):
                yield Way(way.id, [ref for ref, _ in part], [point for _, point in part if point], sides)

    def _place(self, node: Any) -> Point | None:
        place, (west, south, east, north) = node.location, self.box
        if place.valid() and south <= place.lat <= north and (place.lon - west) % 360 <= (east - west) % 360:
            return place.lon, place.lat
        return None

    def _new_place(self, node_id: int) -> Point | None:
        """Editors number new nodes below zero, where osmium's index does not reach."""
        import osmium

        if self.new_nodes is None:
            self.new_nodes = {n.id: self._place(n) for n in self.objects(osmium.osm.NODE) if n.id < 0}
        return self.new_nodes.get(node_id)


def _marked_deleted(path: Path) -> set[tuple[str, int]]:
    """JOSM keeps a deleted object in its XML until it is uploaded, with an attribute that osmium ignores."""
    deleted: set[tuple[str, int]] = set()

    def chunks() -> Iterator[bytes]:
        with _OPENERS.get(path.suffix.lower(), open)(path, "rb") as file:
            while chunk := file.read(_CHUNK_BYTES) + file.readline(_CHUNK_BYTES):
                yield chunk

    def visit(kind: str, attributes: dict[str, str]) -> None:
        if attributes.get("action") == "delete" and "id" in attributes:
            deleted.add((kind, int(attributes["id"])))

    if next(chunks(), b"").lstrip(b"\xef\xbb\xbf \r\n\t")[:1] == b"<" and any(
        b"delete" in c for c in chunks()
    ):
        parser = expat.ParserCreate()
        parser.StartElementHandler = visit
        for chunk in chunks():
            parser.Parse(chunk)
    return deleted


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

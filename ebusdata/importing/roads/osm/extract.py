"""The ways and barriers within a box, from a file that may be unsorted or edited and not yet uploaded."""

import bz2
import gzip
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

from ebusdata.arrays import Floats
from ebusdata.city.schema import MAX_LINKS
from ebusdata.errors import InputError
from ebusdata.importing.roads.osm.tags import BUSWAYS, IF_BUSES, STREETS, Direction, directions, passes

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

"""GeoJSON as RFC 7946 has it, with the `crs` of older files and sequences of features (RFC 8142).

GDAL is not used, since it guesses types: it would read the id "2020-01-02" as a date.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ebusdata.errors import InputError
from ebusdata.importing.gis.features import Features

_GAP = re.compile(r"[\s\x1e\x1a]*")
_MULTIPLE = {
    "MultiPoint": shapely.MultiPoint,
    "MultiLineString": shapely.MultiLineString,
    "MultiPolygon": shapely.MultiPolygon,
}
_GEOMETRIES = ("Point", "LineString", "Polygon", *_MULTIPLE, "GeometryCollection")


def read_geojson(text: str, name: str, limit: int) -> Features | None:
    """At most `limit` features, or None for JSON of another kind."""
    documents = list(_documents(text, name))
    kinds = [document.get("type") if isinstance(document, dict) else None for document in documents]
    if not kinds or any(kind not in ("FeatureCollection", "Feature", *_GEOMETRIES) for kind in kinds):
        return None
    features = [feature for document in documents for feature in _features(document, name)][:limit]
    shapes, rows = np.full(len(features), None), []
    for index, feature in enumerate(features):
        try:
            shapes[index] = _shape(feature.get("geometry"))
            rows.append(dict(feature.get("properties") or {}))
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError, shapely.GEOSException):
            raise InputError(
                f"{name}, row {index + 1}: this feature's geometry or properties are not valid GeoJSON. "
                "Export it again."
            ) from None
    ids = pd.Series([feature.get("id") for feature in features], name="id", dtype=object)
    attributes = pd.DataFrame(rows, index=ids.index, dtype=object)
    return Features(attributes, shapes, _crs(documents[0]), ids if ids.notna().any() else None)


def _documents(text: str, name: str) -> Iterator[Any]:
    decoder, position = json.JSONDecoder(strict=False), 0
    while (gap := _GAP.match(text, position)) and gap.end() < len(text):
        try:
            document, position = decoder.raw_decode(text, gap.end())
        except (RecursionError, ValueError) as error:
            place = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
            raise InputError(f"{name}{place}: not whole and valid JSON. Export it again.") from None
        yield from document if isinstance(document, list) else [document]


def _features(document: dict[str, Any], name: str) -> list[Any]:
    if document["type"] != "FeatureCollection":
        return [document if document["type"] == "Feature" else {"geometry": document}]
    if not isinstance(document.get("features"), list):
        raise InputError(f"{name}: the FeatureCollection has no list of features. Export it again.")
    return document["features"]


def _shape(geometry: dict[str, Any] | None) -> shapely.Geometry | None:
    if geometry is None:
        return None
    if geometry["type"] == "GeometryCollection":
        parts = [part for part in map(_shape, geometry["geometries"]) if part is not None]
        return shapely.GeometryCollection(parts) if parts else None
    kind, coordinates = geometry["type"], geometry["coordinates"]
    if not coordinates:
        return None
    if kind in _MULTIPLE:
        return _MULTIPLE[kind]([_single(kind.removeprefix("Multi"), part) for part in coordinates if part])
    return _single(kind, coordinates)


def _single(kind: str, coordinates: list[Any]) -> shapely.Geometry:
    if kind == "Polygon":
        shell, *holes = map(_flat, coordinates)
        return shapely.Polygon(shell, holes)
    if kind == "Point":
        return shapely.Point(_flat([coordinates])[0])
    return {"LineString": shapely.LineString}[kind](_flat(coordinates))


def _flat(positions: list[Any]) -> np.ndarray:
    """A position may go on with a height, and more."""
    points = np.array([(position[0], position[1]) for position in positions], dtype=float)
    if not np.isfinite(points).all():
        raise ValueError("A coordinate is not a number.")
    return points


def _crs(document: dict[str, Any]) -> str | None:
    match document.get("crs"):
        case {"properties": {"name": crs}} | {"properties": {"code": crs}} | (str() as crs):
            return str(crs)
    return None

"""Tables of places, from CSV or from a GIS file, in WGS84."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from luti.city.earth import XY, to_wgs84
from luti.city.notes import Note
from luti.city.renaming import Renaming
from luti.city.schema import LATITUDE, LONGITUDE
from luti.city.wkt import GEOMETRY, Shapes, only, parse_wkt
from luti.errors import InputError
from luti.tables import Column, Source, defuse_formulas
from luti.tables.source import decode

PLACE_COLUMNS = (replace(LONGITUDE, optional=True), replace(LATITUDE, optional=True), GEOMETRY)

# GDAL goes by content, and some of its other formats can point at further files or at servers.
_SIGNATURES = {".gpkg": b"SQLite format", ".shp": b"\0\0\x27\x0a", ".zip": b"PK"}
_GEOJSON = (".geojson", ".json")


def read_places(
    path: Path | str, columns: Sequence[Column], renaming: Renaming, limit: int, note: Note
) -> pd.DataFrame:
    """`columns`, keyed by the first, with `x_coord,y_coord` (or NaN) and `geometry` (polygons or None)."""
    path = Path(path)
    from_gis = path.suffix.lower() in (*_SIGNATURES, *_GEOJSON)
    source = _as_table(path, limit, note) if from_gis else Source.of_file(path)
    # The coordinates among a GIS file's attributes may be stale, or in any projection.
    place = [GEOMETRY] if from_gis else PLACE_COLUMNS
    table = renaming.read(source, [*columns, *place], key=[columns[0].name], limit=limit, note=note)
    shapes = _shapes(table)
    centres = shapely.centroid(shapes)
    for name, of_shape in zip(XY, (shapely.get_x(centres), shapely.get_y(centres)), strict=True):
        stated = table.get(name, np.nan)
        table[name] = np.where(np.isnan(of_shape) | (np.abs(stated) <= 180), stated, of_shape)
    table["geometry"] = only(shapes, shapely.area(shapes) > 0)
    return table


def _shapes(table: pd.DataFrame) -> Shapes:
    shapes = parse_wkt(table)
    if "geometry" in table:
        codes = table["geometry"].str.extract(r"^SRID=(\d+);")[0]
        for code in codes.dropna().unique():
            rows = (codes == code).to_numpy()
            shapes[rows] = _unproject(shapes[rows], code, table.attrs["source"])
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken])
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    mixed &= shapely.area(shapes) > 0
    shapes[mixed] = shapely.buffer(shapes[mixed], 0)
    return shapes


def _unproject(shapes: Shapes, crs: str, name: str) -> Shapes:
    return shapely.transform(shapes, lambda points: to_wgs84(points, crs, name))


def _as_table(path: Path, limit: int, note: Note) -> Source:
    """A GIS file as a table with WKT, so that it is checked like any other."""
    features = _read_features(path, limit, note)
    shapes = features.geometry.to_numpy()
    if features.crs is not None:
        shapes = _unproject(shapes, features.crs.to_wkt(), str(path))
    if not (np.abs(shapely.get_coordinates(shapes)) <= 180).all():
        raise InputError(
            f"{path}: its coordinates are not degrees, and it declares no projection that fits them. "
            "Declare the right one; that of a shapefile is in the .prj file beside it."
        )
    table = pd.DataFrame(features.drop(columns=features.geometry.name))
    # Shapefiles often hold whole ids as reals, which would read 7.0.
    table = table.convert_dtypes(convert_string=False, convert_boolean=False, convert_floating=False)
    table["geometry"] = shapely.to_wkt(shapes, rounding_precision=-1)
    return Source.of_frame(f"{path} (whose first feature counts as row 2)", defuse_formulas(table))


def _read_features(path: Path, limit: int, note: Note) -> pd.DataFrame:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    source, suffix = Source.of_file(path), path.suffix.lower()
    content = decode(source).text.strip().encode() if suffix in _GEOJSON else source.content
    unreadable = InputError(f"{path}: not a whole GeoJSON, GeoPackage or shapefile. Export it again.")
    if not content.startswith(_SIGNATURES.get(suffix, b"{")):
        raise unreadable
    dataset = content if suffix in _GEOJSON else path.resolve()
    try:
        with warnings.catch_warnings(action="ignore"):
            layers = [name for name, geometry_type in pyogrio.list_layers(dataset) if geometry_type]
            if not layers:
                raise unreadable
            layer = _zone_layer(path, layers, note)
            return pyogrio.read_dataframe(dataset, layer=layer, max_features=limit + 1, force_2d=True)
    except (DataSourceError, DataLayerError, shapely.errors.GEOSException, UnicodeDecodeError):
        raise unreadable from None


def _zone_layer(path: Path, layers: list[str], note: Note) -> str:
    if len(layers) == 1:
        return layers[0]
    named = [name for name in layers if name.lower() in (path.stem.lower(), "zones", "zone", "taz")]
    if len(named) != 1:
        raise InputError(f"{path}: has several layers ({', '.join(layers)}). Export the right one alone.")
    note(f"Of the layers in {path.name}, {named[0]!r} is read.")
    return named[0]

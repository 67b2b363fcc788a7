"""Tables of places, in WGS84.

A layer of a GeoJSON file, a GeoPackage or a shapefile becomes a table that is checked like a CSV file.
"""

import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ebusdata.city.schema import LATITUDE, LONGITUDE
from ebusdata.errors import InputError
from ebusdata.geography.earth import XY
from ebusdata.geography.wkt import (
    GEOMETRY,
    Shapes,
    across_date_line,
    cut_at_date_line,
    only,
    parse_wkt,
    unproject,
)
from ebusdata.importing.archives import open_archive, refuse_oversized
from ebusdata.importing.notes import Note, listed
from ebusdata.importing.renaming import Renaming
from ebusdata.tables import Column, Source
from ebusdata.tables.headers import named_after, plain
from ebusdata.tables.source import PART, Sheet, decode, split_part

PLACE_COLUMNS = (replace(LONGITUDE, optional=True), replace(LATITUDE, optional=True), GEOMETRY)
_JSON = (".geojson", ".json", ".geojsonl", ".geojsons")
# GDAL goes by content, and some of its other formats can point at further files or at servers.
_SIGNATURES = {".gpkg": b"SQLite format", ".shp": b"\0\0\x27\x0a"}
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_DECLARE_CODE_PAGE = "Write its code page, such as GBK or 1251, in a .cpg file beside the .shp file."


def read_places(
    path: Path | str, columns: Sequence[Column], renaming: Renaming, limit: int, note: Note
) -> pd.DataFrame:
    """`columns`, keyed by the first, with `x_coord,y_coord` (or NaN) and `geometry` (polygons or None)."""
    from_gis = split_part(path)[0].suffix.lower() in (*_SIGNATURES, *_JSON, ".zip")
    source = _layer(path, columns, renaming.theirs, limit, note) if from_gis else Source.of_file(path)
    # The coordinates among a GIS file's attributes may be stale, or in any projection. They serve only for
    # features without geometry, which is a layer's last column.
    all_have_shapes = source.layer and all(row[-1] for _, row in source.layer.rows())
    place = [GEOMETRY] if all_have_shapes else PLACE_COLUMNS
    table = renaming.read(source, [*columns, *place], key=[columns[0].name], limit=limit, note=note)
    shapes = _shapes(table)
    centres = shapely.centroid(shapes)
    longitudes = shapely.get_x(centres)
    longitudes[longitudes > 180] -= 360
    for name, of_shape in zip(XY, (longitudes, shapely.get_y(centres)), strict=True):
        stated = table.get(name, np.nan)
        trusted = (np.abs(stated) <= 180) & (not from_gis)
        table[name] = np.where(np.isnan(of_shape) | trusted, stated, of_shape)
    table["geometry"] = cut_at_date_line(only(shapes, shapely.area(shapes) > 0))
    return table


def _shapes(table: pd.DataFrame) -> Shapes:
    shapes = parse_wkt(table)
    if "geometry" in table:
        codes = table["geometry"].str.extract(r"^SRID=(\d+);")[0]
        for code in codes.dropna().unique():
            rows = (codes == code).to_numpy()
            shapes[rows] = unproject(shapes[rows], code, table.attrs["source"])
    shapes = across_date_line(shapes)
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken])
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    mixed &= shapely.area(shapes) > 0
    shapes[mixed] = shapely.buffer(shapes[mixed], 0)
    return shapes


def _layer(
    path: Path | str, columns: Sequence[Column], theirs: Mapping[str, str], limit: int, note: Note
) -> Source:
    """The layer for `columns`, the first of which is its key. In WGS84, with the first feature as row 1."""
    source = Source.of_file(path)
    with TemporaryDirectory() as folder:
        is_zipped = source.name.lower().endswith(".zip")
        file = _unpacked(source, Path(folder), columns, note) if is_zipped else Path(source.name).resolve()
        features, code_page = _read(file, source, columns, limit + 1, note)
    if features.empty:
        raise InputError(f"{source.name}: has no features. Export it again, with at least one.")
    shapes = np.array(features.geometry.to_numpy())
    if features.crs is not None:
        shapes = unproject(shapes, features.crs.to_wkt(), source.name)
    if not (np.abs(shapely.get_coordinates(shapes)).round(6) <= 180).all():
        raise InputError(
            f"{source.name}: its coordinates are not degrees, and it declares no projection that fits them. "
            "Declare the right one; that of a shapefile is in the .prj file beside it."
        )
    table = pd.DataFrame(features[[title for title in features if plain(title) != "geometry"]])
    table = _with_own_ids(table, columns[0], theirs, Path(source.name).name, note)
    table = table.assign(geometry=shapely.to_wkt(shapes, rounding_precision=-1)).astype(object).fillna("")
    sheet = Sheet.of_values(source.name, [list(table), *table.to_numpy().tolist()], first_row=0)
    return replace(source, layer=replace(sheet, code_page=code_page, encoding_cure=_DECLARE_CODE_PAGE))


def _read(
    file: Path, source: Source, columns: Sequence[Column], limit: int, note: Note
) -> tuple[Any, str | None]:
    """A GeoDataFrame whose index is named if the file keeps ids in it, and any guess at a code page."""
    import geopandas
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    suffix, code_page = file.suffix.lower(), None
    unreadable = InputError(f"{source.name}: not a whole GeoJSON, GeoPackage or shapefile. Export it again.")
    content = source.text.strip().encode() if suffix in _JSON else file.read_bytes()
    if not content.startswith(_SIGNATURES.get(suffix, b"{")):
        raise unreadable
    options: dict[str, Any] = {"rows": limit, "force_2d": True, "fid_as_index": True}
    try:
        with warnings.catch_warnings(action="ignore"):
            if suffix in _JSON:
                features = geopandas.read_file(io.BytesIO(content), DATE_AS_STRING="YES", **options)
                counted_by_gdal = features.index.equals(pd.RangeIndex(len(features)))
                return features.rename_axis(None if counted_by_gdal else "id"), None
            if suffix == ".shp":
                options["encoding"], code_page = _encoding_of(file, source.name)
            if not (layers := [layer for layer, shape in pyogrio.list_layers(file) if shape]):
                raise unreadable
            layer = layers[0 if suffix == ".shp" else _choose(source, layers, columns, note)]
            key = pyogrio.read_info(file, layer, options.get("encoding"))["fid_column"]
            return geopandas.read_file(file, layer=layer, **options).rename_axis(key or None), code_page
    except UnicodeDecodeError:
        raise InputError(f"{source.name}: its text is not as declared. {_DECLARE_CODE_PAGE}") from None
    except (DataSourceError, DataLayerError, shapely.errors.GEOSException):
        raise unreadable from None


def _encoding_of(file: Path, name: str) -> tuple[str | None, str | None]:
    """The encoding to read a shapefile in, unless it declares one, and the code page if that is a guess."""
    import pyogrio

    parts = {part.suffix.lower(): part for part in file.parent.iterdir() if part.stem == file.stem}
    for missing in {".shx", ".dbf"} - parts.keys():
        raise InputError(f"{name}: its {missing} file is missing. Keep a shapefile's parts together.")
    if ".cpg" in parts and pyogrio.read_info(file)["encoding"] == "UTF-8":  # as for any that GDAL knows
        return None, None
    table = parts[".dbf"].read_bytes()
    records = table[int.from_bytes(table[8:10], "little") :]
    _, code_page = decode(records, name, _DECLARE_CODE_PAGE)
    return code_page or "UTF-8", code_page


def _unpacked(source: Source, folder: Path, columns: Sequence[Column], note: Note) -> Path:
    path = Path(source.name)
    with open_archive(path) as archive:
        members = {PurePosixPath(member.filename.lower()): member for member in archive.infolist()}
        found = [name for name in members if name.suffix == ".shp" and not name.name.startswith("._")]
        if not found:
            raise InputError(f"{path}: holds 0 shapefiles. Unpack it, and give the right file.")
        chosen = found[_choose(source, [name.stem for name in found], columns, note)]
        parts = [name for name in map(chosen.with_suffix, _SHAPEFILE_PARTS) if name in members]
        refuse_oversized(path, sum(members[name].file_size for name in parts))
        for name in parts:
            (folder / f"layer{name.suffix}").write_bytes(archive.read(members[name]))
    return folder / "layer.shp"


def _choose(source: Source, layers: list[str], columns: Sequence[Column], note: Note) -> int:
    path, lower = Path(source.name), [layer.lower() for layer in layers]
    if source.part is not None:
        if source.part.lower() not in lower:
            raise InputError(f"{path}: no layer {source.part!r} among {listed(layers)}. Correct the name.")
        return lower.index(source.part.lower())
    if len(layers) == 1:
        return 0
    named = [index for index, layer in enumerate(layers) if named_after(layer, columns)]
    named = named or [index for index, layer in enumerate(lower) if layer == path.stem.lower()]
    if len(named) != 1:
        raise InputError(
            f'{path}: has several layers ({listed(layers)}). Name one, as in "{path}{PART}{layers[0]}".'
        )
    note(f"Of the layers in {path.name}, {layers[named[0]]!r} is read.")
    return named[0]


def _with_own_ids(
    table: pd.DataFrame, key: Column, theirs: Mapping[str, str], name: str, note: Note
) -> pd.DataFrame:
    """The attributes, with the ids in their index if those are asked for or no attribute is the key."""
    own = table.index.name
    if own is None or own in table:
        return table
    if key.name in theirs:
        return table.reset_index()
    if plain(own) == plain(key.name) or set(map(plain, table)).isdisjoint(
        map(plain, (key.name, *key.aliases))
    ):
        note(f"The features' own {own} is taken as {key.name} in {name}.")
        return table.assign(**{key.name: table.index})
    return table

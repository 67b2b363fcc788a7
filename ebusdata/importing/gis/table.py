"""From a GIS file of any format to a text table."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import shapely

from ebusdata.errors import InputError
from ebusdata.files import table_text
from ebusdata.geography.wkt import unproject
from ebusdata.importing.gis.features import Features
from ebusdata.importing.gis.geojson import read_geojson
from ebusdata.importing.gis.layers import read_layer, unpack_shapefile, unreadable
from ebusdata.importing.notes import Note
from ebusdata.tables import Column, Source
from ebusdata.tables.headers import plain
from ebusdata.tables.numbers import number_text
from ebusdata.tables.reader import headers_found
from ebusdata.tables.source import SAVE_AS_UTF8, decode, split_part

# GDAL goes by content, and some of its other formats can point at further files or at servers.
_SIGNATURES = {".gpkg": b"SQLite format", ".shp": b"\0\0\x27\x0a"}
_JSON = (".geojson", ".json", ".geojsonl", ".geojsons")
_DECLARE_CODE_PAGE = "Write its code page, such as GBK or 1251, in a .cpg file beside the .shp file."


def is_gis_file(path: Path | str) -> bool:
    return split_part(path)[0].suffix.lower() in (*_SIGNATURES, *_JSON, ".zip")


def gis_table(
    path: Path | str, columns: Sequence[Column], theirs: Mapping[str, str], limit: int, note: Note
) -> Source:
    """The layer for `columns`, the first of which is its key. In WGS84, with the first feature as row 1."""
    source = Source.of_file(path)
    features = _read(source, columns, limit + 1, note)
    shapes = features.shapes
    if not len(shapes):
        raise InputError(f"{source.name}: has no features. Export it again, with at least one.")
    if features.crs is not None:
        shapes = unproject(shapes, features.crs, source.name)
    if not (np.abs(shapely.get_coordinates(shapes)).round(6) <= 180).all():
        raise InputError(
            f"{source.name}: its coordinates are not degrees, and it declares no projection that fits them. "
            "Declare the right one; that of a shapefile is in the .prj file beside it."
        )
    table = _with_ids(features, columns[0], theirs, Path(source.name).name, note)
    table = table[[title for title in table if plain(title) != "geometry"]]
    table = table.astype(object).map(_as_cell, na_action="ignore").rename(columns=_as_cell)
    table["geometry"] = shapely.to_wkt(shapes, rounding_precision=-1)
    return Source(
        source.name,
        table_text(table).encode("latin-1" if features.undecoded else "utf-8", "replace"),
        header_row=0,
        typed=True,
        encoding_cure=_DECLARE_CODE_PAGE if features.undecoded else SAVE_AS_UTF8,
    )


def _read(source: Source, columns: Sequence[Column], limit: int, note: Note) -> Features:
    file = Path(source.name).resolve()
    with TemporaryDirectory() as folder:
        if Path(source.name).suffix.lower() in _JSON:
            return _read_json(source, Path(folder), columns, limit, note)
        if source.name.lower().endswith(".zip"):
            file = unpack_shapefile(source, Path(folder), columns, note)
        with file.open("rb") as content:
            if not content.read(20).startswith(_SIGNATURES.get(file.suffix.lower(), _SIGNATURES[".gpkg"])):
                raise unreadable(source.name)
        return read_layer(file, source, columns, limit, note)


def _read_json(source: Source, folder: Path, columns: Sequence[Column], limit: int, note: Note) -> Features:
    decoded = decode(source)
    if decoded.guessed_encoding:
        note(
            f"{source.name} is not UTF-8, as JSON must be; its encoding was taken to be "
            f"{decoded.guessed_encoding}. If its ids and names look wrong, save it as UTF-8."
        )
    if features := read_geojson(decoded.text, source.name, limit):
        return features
    if not re.search(r'"(Topology|esriGeometry\w+)"', decoded.text):
        raise unreadable(source.name)
    (folder / "layer.json").write_bytes(decoded.text.strip().encode())
    return read_layer(folder / "layer.json", source, columns, limit, note)


def _with_ids(
    features: Features, key: Column, theirs: Mapping[str, str], name: str, note: Note
) -> pd.DataFrame:
    """The attributes, with the features' own ids if they are asked for or no attribute is the key."""
    table, ids = features.attributes, features.ids
    if ids is None:
        return table
    if ids.name in table:
        return table.assign(**{ids.name: table[ids.name].where(table[ids.name].notna(), ids)})
    if key.name in theirs:
        return table.assign(**{ids.name: ids})
    titles = Source(name, table.iloc[:0].to_csv(index=False).encode(errors="replace"))
    if plain(ids.name) == plain(key.name) or not headers_found(titles, [key], {}):
        note(f"The features' own {ids.name} is taken as {key.name} in {name}.")
        return table.assign(**{key.name: ids})
    return table


def _as_cell(value: object) -> str:
    return number_text(value) if isinstance(value, float) else re.sub(r"[\r\n]+", " ", str(value))

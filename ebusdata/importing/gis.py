"""GeoJSON, GeoPackage and shapefiles as tables with WKT, so that they are checked like any other."""

import warnings
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import shapely

from ebusdata.errors import InputError
from ebusdata.files import table_text
from ebusdata.geography.wkt import unproject
from ebusdata.importing.archives import open_archive, refuse_oversized
from ebusdata.importing.notes import Note, listed
from ebusdata.tables import Source
from ebusdata.tables.source import decode

# GDAL goes by content, and some of its other formats can point at further files or at servers.
_SIGNATURES = {".gpkg": b"SQLite format", ".shp": b"\0\0\x27\x0a", ".geojson": b"{", ".json": b"{"}
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
GIS_SUFFIXES = (*_SIGNATURES, ".zip")


def gis_table(path: Path, limit: int, note: Note) -> Source:
    """In WGS84, with the first feature as row 1."""
    with TemporaryDirectory() as folder:
        file = _unpack_shapefile(path, Path(folder)) if path.suffix.lower() == ".zip" else path
        features = _read_features(file, str(path), limit, note)
    shapes = features.geometry.to_numpy()
    if features.crs is not None:
        shapes = unproject(shapes, features.crs.to_wkt(), str(path))
    if not (np.abs(shapely.get_coordinates(shapes)) <= 180).all():
        raise InputError(
            f"{path}: its coordinates are not degrees, and it declares no projection that fits them. "
            "Declare the right one; that of a shapefile is in the .prj file beside it."
        )
    table = pd.DataFrame(features.drop(columns=features.geometry.name)).map(_as_cell, na_action="ignore")
    table["geometry"] = shapely.to_wkt(shapes, rounding_precision=-1)
    return Source(str(path), table_text(table).encode(), header_row=0)


def _as_cell(value: object) -> str:
    """Whole ids are often stored as reals, and must not read 7.0."""
    return str(value).removesuffix(".0") if isinstance(value, float) else " ".join(str(value).splitlines())


def _unpack_shapefile(path: Path, folder: Path) -> Path:
    with open_archive(path) as archive:
        members = {PurePosixPath(member.filename.lower()): member for member in archive.infolist()}
        found = [name for name in members if name.suffix == ".shp" and not name.name.startswith("._")]
        if len(found) != 1:
            raise InputError(f"{path}: holds {len(found)} shapefiles. Unpack it, and give the right file.")
        parts = {
            suffix: members[name]
            for suffix in _SHAPEFILE_PARTS
            if (name := found[0].with_suffix(suffix)) in members
        }
        refuse_oversized(path, sum(member.file_size for member in parts.values()))
        for suffix, member in parts.items():
            (folder / f"layer{suffix}").write_bytes(archive.read(member))
    return folder / "layer.shp"


def _read_features(file: Path, name: str, limit: int, note: Note) -> pd.DataFrame:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    source, suffix = Source.of_file(file), file.suffix.lower()
    is_text = suffix.endswith("json")
    content = decode(source).text.strip().encode() if is_text else source.content
    unreadable = InputError(f"{name}: not a whole GeoJSON, GeoPackage or shapefile. Export it again.")
    if not content.startswith(_SIGNATURES[suffix]):
        raise unreadable
    for part in (".shx", ".dbf") if suffix == ".shp" else ():
        if not (file.with_suffix(part).exists() or file.with_suffix(part.upper()).exists()):
            raise InputError(f"{name}: its {part} file is missing. Keep a shapefile's parts together.")
    dataset = content if is_text else file.resolve()
    try:
        with warnings.catch_warnings(action="ignore"):
            layers = [layer for layer, geometry_type in pyogrio.list_layers(dataset) if geometry_type]
            if not layers:
                raise unreadable
            layer = _choose_layer(file, layers, note)
            return pyogrio.read_dataframe(dataset, layer=layer, max_features=limit + 1, force_2d=True)
    except (DataSourceError, DataLayerError, shapely.errors.GEOSException, UnicodeDecodeError):
        raise unreadable from None


def _choose_layer(path: Path, layers: list[str], note: Note) -> str:
    if len(layers) == 1:
        return layers[0]
    named = [name for name in layers if name.lower() in (path.stem.lower(), "zones", "zone", "taz")]
    if len(named) != 1:
        raise InputError(f"{path}: has several layers ({listed(layers)}). Export the right one alone.")
    note(f"Of the layers in {path.name}, {named[0]!r} is read.")
    return named[0]

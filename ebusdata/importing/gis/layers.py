"""A layer of a GeoPackage, a shapefile or another file that GDAL reads."""

import warnings
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
import shapely

from ebusdata.errors import InputError
from ebusdata.importing.archives import open_archive, refuse_oversized
from ebusdata.importing.gis.features import Features
from ebusdata.importing.notes import Note, listed
from ebusdata.tables import Column, Source
from ebusdata.tables.headers import named_after
from ebusdata.tables.source import PART

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_LANGUAGE_BYTE = 29
_NO_LANGUAGE = (0x00, 0x03, 0x57)
"""What programs write there in a .dbf file whatever its code page: nothing, Windows-1252 or "ANSI"."""


def unreadable(name: str) -> InputError:
    return InputError(f"{name}: not a whole GeoJSON, GeoPackage or shapefile. Export it again.")


def unpack_shapefile(source: Source, folder: Path, columns: Sequence[Column], note: Note) -> Path:
    path = Path(source.name)
    with open_archive(path) as archive:
        members = {PurePosixPath(member.filename.lower()): member for member in archive.infolist()}
        found = [name for name in members if name.suffix == ".shp" and not name.name.startswith("._")]
        if not found:
            raise InputError(f"{path}: holds 0 shapefiles. Unpack it, and give the right file.")
        chosen = found[_choose(source, [name.stem for name in found], columns, note)]
        parts = {
            suffix: members[name]
            for suffix in _SHAPEFILE_PARTS
            if (name := chosen.with_suffix(suffix)) in members
        }
        refuse_oversized(path, sum(member.file_size for member in parts.values()))
        for suffix, member in parts.items():
            (folder / f"layer{suffix}").write_bytes(archive.read(member))
    return folder / "layer.shp"


def read_layer(file: Path, source: Source, columns: Sequence[Column], limit: int, note: Note) -> Features:
    """At most `limit` features of `file`, which is or was unpacked from `source`."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    is_shapefile = file.suffix.lower() == ".shp"
    for suffix in (".shx", ".dbf") if is_shapefile else ():
        if not _beside(file, suffix):
            raise InputError(
                f"{source.name}: its {suffix} file is missing. Keep a shapefile's parts together."
            )

    def read(layer: str, undecoded: bool) -> Features:
        options = {"layer": layer, "encoding": "ISO-8859-1" if undecoded else None}
        table = pyogrio.read_dataframe(file, max_features=limit, force_2d=True, fid_as_index=True, **options)
        key = pyogrio.read_info(file, **options)["fid_column"]
        return Features(
            pd.DataFrame(table.drop(columns=table.geometry.name)).reset_index(drop=True),
            np.array(table.geometry.to_numpy()),
            None if table.crs is None else table.crs.to_wkt(),
            pd.Series(table.index, name=key) if key else None,
            undecoded,
        )

    try:
        with warnings.catch_warnings(action="ignore"):
            layers = [layer for layer, geometry_type in pyogrio.list_layers(file) if geometry_type]
            if not layers:
                raise unreadable(source.name)
            layer = layers[0 if is_shapefile else _choose(source, layers, columns, note)]
            try:
                return read(layer, is_shapefile and not _declares_code_page(file))
            except UnicodeDecodeError:
                if not is_shapefile:
                    raise
                return read(layer, undecoded=True)
    except (DataSourceError, DataLayerError, shapely.errors.GEOSException, UnicodeDecodeError):
        raise unreadable(source.name) from None


def _beside(file: Path, suffix: str) -> Path | None:
    return next(filter(Path.exists, (file.with_suffix(suffix), file.with_suffix(suffix.upper()))), None)


def _declares_code_page(file: Path) -> bool:
    import pyogrio

    if (declaration := _beside(file, ".cpg")) and declaration.read_bytes().strip():
        # GDAL gives UTF-8 for every code page that it knows.
        return bool(pyogrio.read_info(file)["encoding"] == "UTF-8")
    with (_beside(file, ".dbf") or file).open("rb") as table:
        return table.read(_LANGUAGE_BYTE + 1).rjust(1, b"\0")[-1] not in _NO_LANGUAGE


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

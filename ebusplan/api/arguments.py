"""Arguments that several functions share: paths or things in memory, and a file to export."""

import os
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ebusdata.errors import InputError
from ebusdata.files import source_of, write_bytes
from ebusdata.tables import Source


def path_of(value: Any, name: str, wanted: str) -> Path:
    """For an argument that is none of the objects that it may be. `wanted` says what it may be."""
    if not isinstance(value, str | PathLike):
        raise InputError(f"`{name}` cannot be of type {type(value).__name__}. Give {wanted}.")
    return Path(value)


def table_of(value: Any, name: str) -> Source:
    """A named index, as `groupby` leaves it, counts as columns."""
    if not isinstance(value, pd.DataFrame):
        return source_of(path_of(value, name, "a DataFrame or a CSV file"), name)
    levels = [level for level in value.index.names if level is not None and level not in value.columns]
    return source_of(value.reset_index(levels) if levels else value, name)


def export_path(file: Path | str | os.PathLike[str], may_exist: bool) -> Path:
    """Checked before the work that makes the model."""
    if (path := Path(file)).suffix not in (".mps", ".lp") or path.is_dir():
        raise InputError(f"The model cannot be exported to {path}. Name a file that ends in .mps or .lp.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(
            f"The model cannot be exported to {path}: {folder} is no folder that can be written."
        )
    if not may_exist and path.exists() and path.stat().st_size:
        raise InputError(f"{path} exists. Name another file, or pass --overwrite.")
    return path


def export_model(write: Callable[[Path], object], path: Path, overwrite: bool) -> None:
    """The file appears whole, and replaces a different one only if asked."""
    with TemporaryDirectory() as scratch:
        write(draft := Path(scratch, path.name))
        model = draft.read_bytes()
    if not overwrite and path.exists() and path.read_bytes() not in (b"", model):
        raise InputError(f"{path} does not hold this model. Name another file, or pass --overwrite.")
    write_bytes(path, model)

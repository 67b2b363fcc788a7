"""A MILP as a file of the user's."""

import os
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from ebusdata.errors import InputError
from ebusdata.files import write_bytes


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

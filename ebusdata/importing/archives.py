"""Zip archives from users."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ebusdata.errors import InputError

MAX_UNPACKED_BYTES = 2 * 10**9


@contextmanager
def open_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}). Check the path.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(
            f"{path}: not a zip archive, or a damaged or encrypted one. Download it again, or unpack it."
        ) from None


def refuse_oversized(path: Path, unpacked_bytes: int) -> None:
    """The sizes that an archive declares will do, as `zipfile` never returns more."""
    if unpacked_bytes > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to {unpacked_bytes / 1e9:.1f} GB, above the limit of "
            f"{MAX_UNPACKED_BYTES / 1e9:g} GB. Cut it down to the study area."
        )

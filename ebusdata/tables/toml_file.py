"""Reading TOML however an editor has saved it."""

import tomllib
from pathlib import Path
from typing import Any

from ebusdata.errors import InputError
from ebusdata.tables.layout import split_lines
from ebusdata.tables.source import Source, decode


def read_toml(path: Path) -> dict[str, Any]:
    text = "\n".join(split_lines(decode(Source.of_file(path)).text)).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: {error}. Write each setting as key = value, with text in quotes."
        ) from None

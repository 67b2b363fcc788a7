"""Settings as TOML for a person to edit: every key, with its value, unit and meaning."""

import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import tomlkit

from bilevel.settings import Settings
from luti.errors import InputError
from luti.tables.source import Source, decode


def to_toml(settings: Settings, only: Collection[str] | None = None) -> str:
    """A setting that is unset appears as a comment."""
    lines = []
    for name, section in settings.sections().items():
        if only is not None and name not in only:
            continue
        lines.append(f"[{name}]")
        values = section.model_dump(mode="json")
        for key, field in type(section).model_fields.items():
            entry = f"# {key} =" if values[key] is None else tomlkit.dumps({key: values[key]}).strip()
            lines.append(f"{entry:<34} # {field.description}")
        lines.append("")
    return "\n".join(lines)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(Source.of_file(path)).text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: {error}. Write each setting as key = value, with text in quotes."
        ) from None

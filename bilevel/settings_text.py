"""Settings as TOML for a person to edit: every key, with its value, unit and meaning."""

from collections.abc import Collection

import tomlkit

from bilevel.settings import Settings


def to_toml(settings: Settings, only: Collection[str] | None = None, only_chosen: bool = False) -> str:
    """A setting that is unset appears as a comment, and so does a default if `only_chosen` are wanted."""
    values, stated, lines = settings.as_tables(), settings.as_tables(only_chosen), []
    for name, section in settings.sections().items():
        if only is not None and name not in only:
            continue
        lines.append(f"[{name}]")
        for key, field in type(section).model_fields.items():
            entry = tomlkit.dumps({key: values[name][key]}).strip() if key in values[name] else f"{key} ="
            entry = entry if key in stated.get(name, ()) else f"# {entry}"
            lines.append(f"{entry:<34} # {field.description}")
        lines.append("")
    return "\n".join(lines)

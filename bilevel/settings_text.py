"""Settings as TOML for a person to edit: every key, with its value, unit and meaning."""

from collections.abc import Collection

import tomlkit

from bilevel.settings import Settings


def to_toml(settings: Settings, only: Collection[str] | None = None) -> str:
    """A setting that is unset appears as a comment."""
    lines = []
    for name, section in settings.sections().items():
        if only is not None and name not in only:
            continue
        lines.append(f"[{name}]")
        values = settings.as_tables()[name]
        for key, field in type(section).model_fields.items():
            entry = f"# {key} =" if key not in values else tomlkit.dumps({key: values[key]}).strip()
            lines.append(f"{entry:<34} # {field.description}")
        lines.append("")
    return "\n".join(lines)

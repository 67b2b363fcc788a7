"""The base of every section of the simulator's settings."""

from pydantic import BaseModel, BeforeValidator, ConfigDict

NONE = "none"
"""Switches off a limit that is on by default, since TOML has no null."""
OrNone = BeforeValidator(lambda value: None if isinstance(value, str) and value.lower() == NONE else value)


class Section(BaseModel):
    """Validated, immutable settings. A field's description, with its unit, is its comment in `city.toml`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

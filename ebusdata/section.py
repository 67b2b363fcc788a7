"""The base of every section of the simulator's settings."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Validated, immutable settings. A field's description, with its unit, is its comment in `city.toml`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

"""What earlier releases stored, read as today's."""

from collections.abc import Mapping
from typing import Any

from bilevel.settings import Settings, flatten

REMOVED = ("surrogate.thorough", "surrogate.verify_every", "surrogate.nodes", "surrogate.free_routes")
"""Settings of formats 1 to 3 that no longer exist."""
NO_STANDARDS = dict.fromkeys(
    ("planning.max_change", "planning.max_step", "planning.fixed_routes", "solve.min_benefit")
)
"""The rules of formats 1 to 3."""


def settings_of_run(summary: Mapping[str, Any]) -> Settings:
    """Those under which a stored run was made, and by which it is checked."""
    chosen = dict(flatten(summary["parameters"]))
    if summary["format_version"] < 4:
        chosen = {name: value for name, value in chosen.items() if name not in REMOVED} | NO_STANDARDS
    return Settings().changed(chosen, source="summary.json")

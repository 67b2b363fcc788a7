"""Generated cities once left `planning.max_frequency` at its default. An experiment begun then keeps that."""

import warnings
from dataclasses import replace
from typing import Any

from bilevel.settings import Settings, flatten
from ebusdata.city import City
from ebusdata.generating.assemble import GENERATED
from experiments.execution import Execution
from experiments.folders import ExperimentKind, read_manifest

CAP = "planning.max_frequency"
AS_OLD_AS_THE_CAP = "surrogate.embedding"
"""A setting that the first release with the generator's own cap also brought."""


def began_without_cap(execution: Execution, kind: ExperimentKind) -> bool:
    if execution.overwrite or not (execution.folder / kind.manifest).is_file():
        return False
    manifest = read_manifest(execution.folder, kind)
    first = dict(flatten(manifest.get("first_identity", manifest["identity"])))
    return AS_OLD_AS_THE_CAP not in first and first.get(CAP) != GENERATED.max_frequency


def without_cap(city: City) -> City:
    """The city as the generator used to give it. Any other comes back as it is."""
    planning: dict[str, Any] = dict(city.settings.get("planning", {}))
    if not city.generated or planning.pop("max_frequency", None) != GENERATED.max_frequency:
        return city
    warnings.warn(
        f"This experiment keeps {CAP} at {Settings().planning.max_frequency} where it sets no other, as when "
        f"it began. Generated cities now allow {GENERATED.max_frequency}, and --overwrite starts with that.",
        stacklevel=1,
    )
    return replace(city, settings={**city.settings, "planning": planning})

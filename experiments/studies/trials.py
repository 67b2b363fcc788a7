"""From a trial's parameters to its solve, and from its run to its row."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from optuna.trial import FrozenTrial, TrialState

from bilevel.settings import Settings
from ebusdata.city import City, read_city
from ebusdata.city.folder import checked
from ebusdata.generating import generate_city
from experiments.metrics import OF_EVERY_RUN, metrics_of
from experiments.studies.config import Config
from experiments.studies.names import split_city
from experiments.studies.result import LABELS, STUDY
from experiments.studies.sampling import pruning_for
from experiments.tasks import PRUNED, Task

Ending = tuple[TrialState, list[float] | None, dict[str, Any]]
"""A trial's state, its values, and the notes that its row is made from."""


def city_of(config: Config) -> City:
    """The city of every trial that does not vary it."""
    if config.city is None:
        return generate_city(**_arguments(config.recipe))
    return checked(config.city) if isinstance(config.city, City) else read_city(config.city)


def settings_of(config: Config, city: City, varied: Mapping[str, Any]) -> Settings:
    own = Settings().changed(city.settings, source="city.toml")
    return own.changed({"solve.seed": config.design.seed}, config.settings, varied)


def task_for(number: int, config: Config, city: City, trials: Sequence[FrozenTrial]) -> Task:
    params = trials[number].params
    changes = {
        name: value for each in config.space for name, value in each.changes(params[each.name]).items()
    }
    recipe, varied = split_city(changes)
    own_city = generate_city(**_arguments({**config.recipe, **recipe})) if recipe else None
    settings = settings_of(config, own_city or city, varied)
    return Task(settings, city=own_city, should_prune=pruning_for(number, config.design, trials))


def folder_of(number: int) -> str:
    return f"{STUDY.runs}/{number:04d}"


def ending(number: int, config: Config, run: Mapping[str, Any], routes: int) -> Ending:
    """How a trial ends, given its run's summary."""
    metrics, status = metrics_of(run), run["status"]
    notes = {**metrics, "status": status, "routes": routes, "folder": folder_of(number)}
    if status == PRUNED:
        return TrialState.PRUNED, None, notes
    if status == "below_floor":
        return TrialState.FAIL, None, notes | {"error": "No plan reached solve.min_boardings."}
    if missing := [name for name in config.design.objectives if metrics.get(name) is None]:
        return TrialState.FAIL, None, notes | {"error": f"The run gives no {missing[0]}."}
    return TrialState.COMPLETE, [metrics[name] for name in config.design.objectives], notes


def is_lost(trial: FrozenTrial) -> bool:
    """Whether it failed only because workers died, and waits to be tried again."""
    return trial.state == TrialState.RUNNING and bool(trial.user_attrs.get("error"))


def trials_table(config: Config, trials: Sequence[FrozenTrial], best: set[int]) -> pd.DataFrame:
    rows = [
        {
            **dict.fromkeys(("status", "error", "folder"), ""),
            **trial.user_attrs,
            **trial.params,
            "number": trial.number,
            "state": (TrialState.FAIL if is_lost(trial) else trial.state).name,
            "value": trial.values[0] if trial.values else None,
            "best": trial.number in best,
        }
        for trial in trials
    ]
    varied = [dimension.name for dimension in config.space]
    given = {name for row in rows for name in row} - {*LABELS, *varied, *OF_EVERY_RUN}
    metrics = [*OF_EVERY_RUN, *sorted(given)]
    table = pd.DataFrame(rows, columns=[*LABELS[:3], *varied, *LABELS[3:5], *metrics, *LABELS[5:]])
    return table.astype({"value": float, "best": bool})


def _arguments(recipe: Mapping[str, Any]) -> dict[str, Any]:
    return {"kind" if key == "example" else key: value for key, value in recipe.items()}

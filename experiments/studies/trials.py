"""From a trial's parameters to its solve, and from its run to its row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from optuna.trial import FrozenTrial, TrialState

from bilevel.evaluation.simulators import lower_level
from bilevel.job import NamedMethod
from bilevel.migrations import open_city, settings_of_experiment
from bilevel.results.folder import read_summary
from bilevel.results.summary import parameters
from bilevel.settings import Settings
from ebusdata.city import City
from ebusdata.city.folder import checked
from ebusdata.errors import InputError
from ebusdata.files import digest
from ebusdata.generating import generate_city
from ebusdata.stored import read_results
from experiments.metrics import OF_EVERY_RUN, metrics_of
from experiments.studies.config import Config
from experiments.studies.names import ARGUMENT, METHOD, split_city
from experiments.studies.result import LABELS, STARTED_FROM, STUDY
from experiments.studies.sampling import pruning_for
from experiments.tasks import PRUNED, SharedInput, Task

Ending = tuple[TrialState, list[float] | None, dict[str, Any]]
"""A trial's state, its values, and the notes that its row is made from."""


class TrialChanges(NamedTuple):
    recipe: dict[str, Any]
    settings: dict[str, Any]
    method: NamedMethod | None
    """The user's, with its arguments, if it solves this trial."""


def city_of(config: Config) -> City:
    """The city of every trial that does not vary it."""
    if config.city is None:
        return _generated(config, {})
    city = checked(config.city) if isinstance(config.city, City) else open_city(config.city)
    return replace(city, **config.tables)


def settings_of(config: Config, city: City, varied: Mapping[str, Any]) -> Settings:
    own = Settings().changed(
        settings_of_experiment(config.began_with, city, city.settings), source="city.toml"
    )
    return own.changed({"solve.seed": config.design.seed}, _settings_among(config.settings), varied)


def refuse_absent_figures(config: Config, city: City) -> None:
    """Those of technology, which a run has only if it has the table or the setting for them."""
    planning, varied = settings_of(config, city, {}).planning, repr(config.space)
    has_grid = planning.grid_co2 is not None or "grid_co2" in varied
    has_any = has_grid or city.bus_types is not None or city.charger_types is not None
    is_scheduled = has_any and (planning.operational or "planning.rules" in varied)
    for names, is_there, needed in (
        (("electric_buses", "bus_co2_kg"), city.bus_types is not None, "bus_types.csv"),
        (("terminal_piles",), city.charger_types is not None, "charger_types.csv"),
        (("grid_co2_kg",), has_grid, "planning.grid_co2"),
        (("scheduled_buses", "scheduled_cost"), is_scheduled, "types and the operational rules"),
    ):
        for name in names:
            if name in config.design.objectives and not is_there:
                raise InputError(f"No trial can give {name}, which needs {needed}. Choose another figure.")


def _changes_for(trial: FrozenTrial, config: Config) -> TrialChanges:
    chosen = (each.changes(trial.params[each.name]) for each in config.space)
    recipe, varied = split_city({name: changes[name] for changes in chosen for name in changes})
    method = _method_for(config.method, {**config.settings, **varied})
    settings = {
        name: value for name, value in _settings_among(varied).items() if not (method and name == METHOD)
    }
    return TrialChanges(recipe, settings, method)


def task_for(number: int, config: Config, city: City, trials: Sequence[FrozenTrial]) -> Task:
    recipe, varied, method = _changes_for(trials[number], config)
    own_city = _generated(config, recipe) if recipe else None
    settings = settings_of(config, own_city or city, varied)
    return Task(settings, method, own_city, should_prune=pruning_for(number, config.design, trials))


def folder_of(number: int) -> str:
    return f"{STUDY.runs}/{number:04d}"


def ending(number: int, config: Config, study_folder: Path) -> Ending:
    """How a trial ends, once its run is written."""
    folder = study_folder / folder_of(number)
    run, routes = read_summary(folder), len(read_results(folder / "routes.csv"))
    metrics, status = metrics_of(run, folder), run["status"]
    notes = {**metrics, "status": status, "routes": routes, "folder": folder_of(number)}
    if status == PRUNED:
        return TrialState.PRUNED, None, notes
    if status == "below_floor":
        return TrialState.FAIL, None, notes | {"error": "No plan reached solve.min_boardings."}
    if run.get("faults"):
        return TrialState.FAIL, None, notes | {"error": run["faults"][0]}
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
    given = {*config.design.objectives, *(name for row in rows for name in row)}
    given -= {*LABELS, STARTED_FROM, *varied, *OF_EVERY_RUN}
    metrics = [*OF_EVERY_RUN, *sorted(given), *[STARTED_FROM] * config.design.share]
    table = pd.DataFrame(rows, columns=[*LABELS[:3], *varied, *LABELS[3:5], *metrics, *LABELS[5:]])
    return table.astype({"value": float, "best": bool})


def _settings_among(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in changes.items() if not name.startswith(ARGUMENT)}


def _generated(config: Config, varied: Mapping[str, Any]) -> City:
    arguments = {
        "kind" if key == "example" else key: value for key, value in {**config.recipe, **varied}.items()
    }
    return replace(generate_city(**arguments), **config.tables)


def _method_for(own: NamedMethod | None, changes: Mapping[str, Any]) -> NamedMethod | None:
    """With a trial's arguments, or None if the trial names one of ours."""
    if own is None or changes.get(METHOD, own.name) != own.name:
        return None
    arguments = {name.removeprefix(ARGUMENT): changes[name] for name in changes if name.startswith(ARGUMENT)}
    return replace(own, function=partial(own.function, **arguments))


@dataclass(frozen=True)
class Likeness:
    """Which trials start from another's surrogate, under `study.share`.

    Trials are alike if they differ only in the upper level's prices and rules, and the simulator reads none
    of those. Each starts from the first alike trial that left a surrogate, and waits for it. That choice
    depends on the trials' numbers alone, so it is the same on any number of workers and after a restart.
    """

    config: Config
    shared: SharedInput
    _keys: dict[int, str | None] = field(default_factory=dict)

    def earlier_alike(self, number: int, trials: Sequence[FrozenTrial]) -> list[int]:
        if not self.config.design.share or (key := self._key(trials[number])) is None:
            return []
        return [trial.number for trial in trials[:number] if self._key(trial) == key]

    def _key(self, trial: FrozenTrial) -> str | None:
        if trial.number not in self._keys:
            self._keys[trial.number] = self._worked_out(trial)
        return self._keys[trial.number]

    def _worked_out(self, trial: FrozenTrial) -> str | None:
        """None for a trial that has no surrogate. A city that is varied goes by its recipe."""
        changes, city = _changes_for(trial, self.config), self.shared.city
        try:
            settings = settings_of(self.config, city, changes.settings)
        except InputError:  # the trial fails for that
            return None
        if changes.method is not None or settings.solve.method != "surrogate":
            return None
        others = parameters(settings)
        del others["solve"]["value_per_boarding"]
        others["planning"] = {"bus_types": settings.planning.bus_types}  # riders answer to their seats
        return digest([changes.recipe, others, lower_level(city, settings, self.shared.simulator).identity])

"""Trials that start from another's surrogate, under `study.share`.

Trials are alike if they differ only in the upper level's prices and rules, and the simulator reads none of
those. Each starts from the first alike trial that left a surrogate, and waits for it. That choice depends on
the trials' numbers alone, so it is the same on any number of workers and after a restart.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from optuna.trial import FrozenTrial

from bilevel.evaluation.simulators import lower_level
from bilevel.results.summary import parameters
from ebusdata.errors import InputError
from ebusdata.files import digest
from experiments.studies.config import Config
from experiments.studies.trials import changes_for, settings_of
from experiments.tasks import SharedInput


@dataclass(frozen=True)
class Likeness:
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
        changes, city = changes_for(trial, self.config), self.shared.city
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

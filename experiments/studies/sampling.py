"""Choosing and pruning trials, so that neither depends on workers, timing or restarts.

Trial n is drawn with a seed of its own, and knows the results of trials up to n - `parallel` and no others.
Optuna's samplers and pruners are shown a study in memory that holds just that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState, create_trial

from experiments.optuna_logging import quiet_optuna
from experiments.studies.design import Design
from experiments.studies.space import Dimension

REDRAWS = 30
"""Draws made in search of parameters that no earlier trial has."""


def known_to(number: int, design: Design) -> int:
    """How many trials, from the first, must have ended before this one starts."""
    return max(number + 1 - design.parallel, 0) if design.learns else 0


def choose(design: Design, space: Sequence[Dimension], earlier: Sequence[FrozenTrial]) -> dict[str, Any]:
    """The parameters of the trial that follows `earlier`."""
    number = len(earlier)
    if design.sampler == "grid":
        return _grid_point(space, number)
    distributions = {dimension.name: dimension.distribution for dimension in space}
    known = known_to(number, design)
    under_way = [
        create_trial(state=TrialState.RUNNING, params=trial.params, distributions=trial.distributions)
        for trial in earlier[known:]
    ]
    seeds = np.random.SeedSequence([design.seed, number]).generate_state(REDRAWS).tolist()
    # A solve is deterministic, so the same parameters twice would teach nothing.
    for draw, seed in enumerate(seeds):
        if design.sampler == "tpe" and draw == 0:
            sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=design.startup_trials)
            view = optuna.create_study(directions=list(design.objectives.values()), sampler=sampler)
            view.add_trials([*earlier[:known], *under_way])
        elif design.sampler == "nsga-ii" and draw < REDRAWS // 2:
            view = _generations(design, earlier[:known], seed)
        else:
            view = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        params = view.ask(distributions).params
        if all(params != trial.params for trial in earlier):
            break
    return params


def _generations(design: Design, known: Sequence[FrozenTrial], seed: int) -> optuna.Study:
    """The trials are replayed, since the sampler numbers a trial's generation only while that is running."""
    sampler = optuna.samplers.NSGAIISampler(population_size=max(design.startup_trials, 2), seed=seed)
    view = optuna.create_study(directions=list(design.objectives.values()), sampler=sampler)
    for trial in (each for each in known if each.state == TrialState.COMPLETE):
        view.enqueue_trial(trial.params)
        again = view.ask(trial.distributions)
        sampler.get_trial_generation(view, view.get_trials(deepcopy=False)[-1])
        view.tell(again, trial.values)
    return view


def _grid_point(space: Sequence[Dimension], number: int) -> dict[str, Any]:
    """In the order written, the last parameter changing fastest. Optuna's own grid is shuffled."""
    point = {}
    for dimension in reversed(space):
        number, position = divmod(number, dimension.levels or 1)
        point[dimension.name] = dimension.level(position)
    return dict(reversed(point.items()))


@dataclass(frozen=True)
class Pruning:
    """Travels with a trial, so that its worker needs no access to the storage."""

    design: Design
    completed: Sequence[Mapping[int, float]]
    """The scores of the complete trials that this one knows."""

    def __call__(self, scores: Mapping[int, float]) -> bool:
        pruner = optuna.pruners.MedianPruner(self.design.startup_trials, self.design.warmup_runs)
        with quiet_optuna():
            view = optuna.create_study(pruner=pruner)
            view.add_trials(
                create_trial(value=0, intermediate_values=self._last_score(other, max(scores)))
                for other in self.completed
            )
            trial = view.ask()
            for run, score in scores.items():
                trial.report(score, run)
            return trial.should_prune()

    @staticmethod
    def _last_score(scores: Mapping[int, float], run: int) -> dict[int, float]:
        """A loop that converged early keeps its last score. Left out, only the slow would set the median."""
        reached = [score for step, score in sorted(scores.items()) if step <= run]
        return {run: reached[-1]} if reached else {}


def pruning_for(number: int, design: Design, trials: Sequence[FrozenTrial]) -> Pruning | None:
    if design.pruner == "none":
        return None
    known = trials[: known_to(number, design)]
    return Pruning(
        design, [trial.intermediate_values for trial in known if trial.state == TrialState.COMPLETE]
    )

"""One solve, as a piece of work for a pool. Its run comes back to the client, which writes it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.simulators import LowerLevel, lower_level
from bilevel.job import OURS, Job, NamedMethod, new_call
from bilevel.results.run import Run
from bilevel.results.tables import history_table
from bilevel.results.trained import TrainedSurrogate
from bilevel.settings import Settings
from bilevel.solving import solve
from ebusdata.city import City
from luti.external.checks import UsersSimulator
from surrogate.training.users import UsersModel

PRUNED = "pruned"


@dataclass(eq=False)
class SharedInput:
    """What all the solves of an experiment share, and so what a worker receives once."""

    city: City
    simulator: UsersSimulator | None = None
    store: Path | None = None
    scratch: Path | None = None
    """Keeps an external simulator's runs when there is no `store`."""
    overwrite: bool = False
    call: str = field(default_factory=new_call)
    _last: LowerLevel | None = field(default=None, init=False)

    def lower_level(self, city: City, settings: Settings) -> LowerLevel:
        """The last simulator again if nothing that it reads has changed, since it holds its calibration."""
        lower = lower_level(city, settings, self.simulator)
        if self._last is None or self._last.key != lower.key:
            self._last = lower
        return self._last


@dataclass(frozen=True)
class Task:
    settings: Settings
    method: NamedMethod | None = None
    city: City | None = None
    """In place of the shared one."""
    should_prune: Callable[[Mapping[int, float]], bool] | None = None
    """Told the scores so far after each simulator run. True ends the search, with the best plan so far."""
    start: TrainedSurrogate | None = None
    model: UsersModel | None = None


class TaskResult(NamedTuple):
    run: Run
    scores: dict[int, float]
    """The best verified score by simulator run, as the loop saw it: before the final polish."""


def perform(shared: SharedInput, task: Task) -> TaskResult:
    city = task.city or shared.city
    scores: dict[int, float] = {}
    pruned = False

    def enough(evaluations: Sequence[Evaluation]) -> bool:
        nonlocal pruned
        best = float(history_table(evaluations)["best_objective"].iloc[-1])
        if math.isfinite(best) and not pruned:
            scores[len(evaluations)] = best
            runs_left = task.settings.solve.max_runs - len(evaluations)
            pruned = runs_left > 0 and task.should_prune is not None and task.should_prune(scores)
        return pruned

    lower = shared.lower_level(city, task.settings)
    job = Job(
        city,
        task.settings,
        lower,
        start=task.start,
        method=task.method,
        model=task.model,
        store=shared.store,
        call=shared.call,
        overwrite=shared.overwrite,
        enough=enough,
    )
    run = solve(job, fallback_store=shared.scratch)
    return TaskResult(replace(run, summary=run.summary | {"status": PRUNED}) if pruned else run, scores)


def explain(failure: Exception) -> str:
    """One line for a table. A failing disk is raised instead: the task is sound, and can be redone."""
    if isinstance(failure, OSError):
        raise failure
    ours = isinstance(failure, OURS)
    return " ".join((str(failure) if ours else f"{type(failure).__name__}: {failure}").split())

"""An experiment's solves as work for a pool. Each run comes back to the client, which writes it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bilevel.evaluation.bus_types import buses_of
from bilevel.evaluation.external_store import simulation_of
from bilevel.evaluation.noise import answers_as_before
from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.simulators import LowerLevel, lower_level
from bilevel.job import OURS, Job, NamedMethod, new_call
from bilevel.migrations import settings_of_run
from bilevel.results.folder import load_run
from bilevel.results.run import Run
from bilevel.results.tables import by_hour, history_table, measures_in
from bilevel.results.trained import TrainedSurrogate
from bilevel.settings import Settings
from bilevel.solving import solve
from bilevel.upper_input import response_of
from ebusdata.city import City
from ebusdata.errors import InputError
from ebusdata.exchange import Response, Service
from ebusdata.output import OVERWRITE
from experiments.cluster.pool import Pool, simulate_on
from experiments.folders import AddReport, LockedFolder
from luti.external.checks import UsersSimulator
from milp.model.from_tables import bus_types_of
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


@dataclass(frozen=True)
class Execution:
    """Where an experiment runs and is written."""

    folder: Path
    overwrite: bool
    store: Path | str | None
    workers: int | None
    scheduler: str | None
    add_report: AddReport
    progress: Callable[[pd.Series], object] | None
    """Hears of each run or trial that ends, as its row of the results."""

    def tell_ended(self, row: pd.Series) -> None:
        if self.progress is not None:
            self.progress(row)

    def shared_input(self, city: City, simulator: UsersSimulator | None, locked: LockedFolder) -> SharedInput:
        """Our paths mean nothing to another machine, whose workers keep their own stores."""
        if self.scheduler is not None:
            return SharedInput(city, simulator)
        store = None if self.store is None else Path(self.store).resolve()
        return SharedInput(city, simulator, store, locked.output.scratch.resolve(), self.overwrite)


def refuse_another_simulator(simulator: UsersSimulator | None, locked: LockedFolder, pool: Pool) -> None:
    """An experiment goes on only if a user's simulator answers a finished plan as it did.

    Today's service says least, since a calibrated model gives it on any data.
    """
    if simulator is None or not (folders := list(locked.finished_runs)):
        return
    folder = next((each for each in folders if not _runs_as_today(load_run(each))), folders[0])
    service, stored = _simulated(run := load_run(folder))
    assert run.city is not None
    lower = lower_level(run.city, settings_of_run(run.summary), simulator)
    if not answers_as_before(stored, simulation_of(service, lower.simulator, partial(simulate_on, pool))):
        raise InputError(
            f"The simulator no longer answers as it did for {folder}, so runs of both versions would not "
            f"compare. {OVERWRITE}"
        )


def _runs_as_today(run: Run) -> bool:
    return run.city is not None and np.array_equal(_simulated(run)[0].frequency, run.city.today.frequency)


def _simulated(run: Run) -> tuple[Service, Response]:
    """What the simulator was asked for the run's plan, and what it answered."""
    table, buses = run.service, None
    ids = tuple(table["route_id"].unique())
    if run.city is not None and (types := {bus.id: bus for bus in bus_types_of(run.city.bus_types)}):
        buses = buses_of([types[name] for name in run.routes.set_index("route_id")["bus_type"][list(ids)]])
    return Service(ids, by_hour(table, "frequency", ids).astype(float), buses), response_of(
        measures_in(table, ids)
    )

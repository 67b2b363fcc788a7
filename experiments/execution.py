"""Where an experiment runs and is written, and whether it may go on with a user's simulator."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bilevel.evaluation.bus_types import buses_of
from bilevel.evaluation.external_store import simulation_of
from bilevel.evaluation.noise import answers_as_before
from bilevel.evaluation.simulators import lower_level
from bilevel.migrations import settings_of_run
from bilevel.results.folder import load_run
from bilevel.results.run import Run
from bilevel.results.tables import by_hour
from bilevel.upper_input import response_of
from ebusdata.city import City
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES, Response, Service
from ebusdata.output import OVERWRITE
from experiments.cluster.pool import Pool, simulate_on
from experiments.folders import AddReport, LockedFolder
from experiments.tasks import SharedInput
from luti.external.checks import UsersSimulator
from milp.model.from_tables import bus_types_of


@dataclass(frozen=True)
class Execution:
    folder: Path
    overwrite: bool = False
    store: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    add_report: AddReport = lambda run, folder: None
    progress: Callable[[pd.Series], object] = lambda row: None
    """Hears of each run or trial that ends, as its row of the results."""

    def shared_input(self, city: City, simulator: UsersSimulator | None, locked: LockedFolder) -> SharedInput:
        """Our paths mean nothing to another machine, whose workers keep their own stores."""
        if self.scheduler is not None:
            return SharedInput(city, simulator)
        store = self.store and self.store.resolve()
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
    answer = response_of(np.stack([by_hour(table, name, ids) for name in MEASURES], axis=-1))
    return Service(ids, by_hour(table, "frequency", ids).astype(float), buses), answer

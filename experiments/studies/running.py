"""Running a study: the client asks and tells, and the pool solves."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
from optuna.trial import TrialState

from bilevel.evaluation.simulators import lower_level
from bilevel.migrations import METHODS_CODE
from bilevel.results.summary import parameters, versions
from bilevel.results.trained import load_surrogate
from ebusdata.city import City, fingerprint
from ebusdata.city.fingerprints import timetable_fingerprint
from ebusdata.errors import InputError, WorkerDied
from ebusdata.files import digest, write_table
from experiments.cluster.pool import Pool, open_pool
from experiments.folders import LockedFolder, began_with, histories, lock_folder
from experiments.optuna_logging import quiet_optuna
from experiments.studies import storage, trials
from experiments.studies.config import Config
from experiments.studies.names import ARGUMENT
from experiments.studies.result import JOURNAL, STARTED_FROM, STUDY, Study, write_study
from experiments.studies.sampling import choose, known_to
from experiments.tasks import Execution, SharedInput, TaskResult, explain, perform, refuse_another_simulator
from luti.external.checks import UsersSimulator


def run_study(
    config: Config,
    simulator: UsersSimulator | None,
    execution: Execution,
    report: Callable[[Study, Path], object],
) -> Study:
    """Start the study, or go on with it until it has `config.trials` trials."""
    config = replace(config, began_with=began_with(execution.folder, STUDY, execution.overwrite))
    trials.refuse_absent_figures(config, city := trials.city_of(config))
    summary, identity = _describe(config, city, simulator)
    with (
        quiet_optuna(),
        lock_folder(execution.folder, STUDY, identity, execution.overwrite) as locked,
        open_pool(execution.workers, execution.scheduler) as pool,
        ExitStack() as stack,
    ):
        refuse_another_simulator(simulator, locked, pool)
        trial_store, summary = stack.enter_context(_opened(config, city, locked, summary))
        if config.design.learns and pool.slots > config.design.parallel:
            warnings.warn(
                f"Only {config.design.parallel} of the {pool.slots} workers can be used, since each "
                "trial learns from those before it. Raise study.parallel to use more.",
                stacklevel=1,
            )
        shared = execution.shared_input(city, simulator, locked)
        driver = _Driver(config, shared, trial_store, locked, execution, trials.Likeness(config, shared))
        driver.run(pool)
        table = driver.write_trials()
        study = Study(table, histories(locked.folder, table, ["number"]), summary)
        write_study(study, locked.folder)
        report(study, locked.folder)
        if all(trial.state.is_finished() for trial in trial_store.trials):
            locked.drop_scratch()
        return study


@dataclass(frozen=True)
class _Driver:
    """A trial that an earlier process left running is taken up again, under its own number.

    Optuna never changes a trial that has ended, so one that a dead worker cost is left running there too.
    """

    config: Config
    shared: SharedInput
    trial_store: storage.TrialStore
    locked: LockedFolder
    execution: Execution
    likeness: trials.Likeness
    _held: set[int] = field(default_factory=set)
    """Trials that have their parameters, and wait for the surrogate of another."""
    _running: set[int] = field(default_factory=set)

    def run(self, pool: Pool) -> None:
        folders = [trials.folder_of(each.number) for each in self.trial_store.trials]
        self.locked.reopen(folders, self.execution.add_report)
        waiting = iter(_unsolved(self.config, self.trial_store, self.locked))
        number = next(waiting, None)
        while number is not None or self._running or self._held:
            if ready := [held for held in sorted(self._held) if self._may_go(held, pool)]:
                self._held.remove(ready[0])
                self._submit(ready[0], pool)
            elif number is not None and self._may_start(number, pool):
                self._start(number)
                number = next(waiting, None)
            else:
                done, outcome = pool.next_done()
                self._running.remove(done)
                self._receive(done, outcome)

    def write_trials(self) -> pd.DataFrame:
        table = trials.trials_table(self.config, self.trial_store.trials, self.trial_store.best)
        write_table(self.locked.folder / "trials.csv", table)
        return table

    def _has_ended(self, number: int) -> bool:
        return self.trial_store.trials[number].state.is_finished()

    def _may_start(self, number: int, pool: Pool) -> bool:
        under_way, needed = self._running | self._held, known_to(number, self.config.design)
        return not under_way or (min(under_way) >= needed and len(self._running) < pool.slots)

    def _may_go(self, number: int, pool: Pool) -> bool:
        return len(self._running) < pool.slots and self._source(number) not in self._running | self._held

    def _source(self, number: int) -> int | None:
        """The first alike trial that has left a surrogate, or that still may."""
        for other in self.likeness.earlier_alike(number, self.trial_store.trials):
            open_yet = other in self._running | self._held or not self._has_ended(other)
            if open_yet or self.locked.has(trials.folder_of(other)):
                return other
        return None

    def _start(self, number: int) -> None:
        """Hold the trial for a worker, unless it has nothing left to solve."""
        config = self.config
        if number == len(earlier := self.trial_store.trials):
            distributions = {dimension.name: dimension.distribution for dimension in config.space}
            self.trial_store.start(number, choose(config.design, config.space, earlier), distributions)
            self.write_trials()
        elif self.locked.has(trials.folder_of(number)):
            self._end(number, trials.ending(number, self.config, self.locked.folder))
            return
        elif trials.is_lost(earlier[number]):
            self.trial_store.note(number, {"error": ""})
        self._held.add(number)

    def _submit(self, number: int, pool: Pool) -> None:
        try:
            task = trials.task_for(number, self.config, self.shared.city, self.trial_store.trials)
        except InputError as clash:  # settings that are each valid, but not together
            self._receive(number, clash)
            return
        if (source := self._source(number)) is not None:
            if not self._has_ended(source):
                self._receive(number, WorkerDied(f"It starts from trial {source}, whose workers died."))
                return
            task = replace(task, start=load_surrogate(self.locked.folder / trials.folder_of(source)))
            if not self._has_ended(number):
                self.trial_store.note(number, {STARTED_FROM: source})
        pool.submit(number, perform, self.shared, task)
        self._running.add(number)

    def _receive(self, number: int, outcome: TaskResult | Exception) -> None:
        if self._has_ended(number):  # and was solved again, since its folder was damaged
            if isinstance(outcome, Exception):
                raise outcome
            self.locked.keep(outcome.run, trials.folder_of(number), self.execution.add_report)
        elif isinstance(outcome, WorkerDied):
            self.trial_store.note(number, {"error": explain(outcome)})
            self.execution.tell_ended(self.write_trials().iloc[number])
        elif isinstance(outcome, Exception):
            self._end(number, (TrialState.FAIL, None, {"error": explain(outcome)}))
        else:
            # Scores first: once the folder is there, a restart ends the trial without solving it.
            self.trial_store.report(number, outcome.scores)
            self.locked.keep(outcome.run, trials.folder_of(number), self.execution.add_report)
            self._end(number, trials.ending(number, self.config, self.locked.folder))

    def _end(self, number: int, ending: trials.Ending) -> None:
        self.trial_store.end(number, *ending)
        self.execution.tell_ended(self.write_trials().iloc[number])


def _unsolved(config: Config, trial_store: storage.TrialStore, locked: LockedFolder) -> list[int]:
    """The trials that have not ended, or whose folders are damaged."""
    ended = {
        trial.number
        for trial in trial_store.trials
        if trial.state.is_finished() and not locked.has_broken(trials.folder_of(trial.number))
    }
    return [number for number in range(config.trials) if number not in ended]


@contextmanager
def _opened(
    config: Config, city: City, locked: LockedFolder, summary: dict[str, Any]
) -> Iterator[tuple[storage.TrialStore, dict[str, Any]]]:
    """A database is tried before the folder is touched. The manifest names the study only once it exists."""
    url, name = config.design.storage, (locked.earlier or {}).get("study_name")
    with nullcontext() if url is None else storage.open_database(url) as database:
        if name is not None:
            earlier = database or storage.open_journal(locked.folder)
            if _unsolved(config, storage.TrialStore(earlier, name, summary["storage"]), locked):
                locked.refuse_to_mix(city, by_surrogate=True)  # the next trial's method is not drawn yet
        locked.begin(summary | {"study_name": name})
        opened = database or storage.open_journal(locked.folder)
        summary = locked.update(summary | {"study_name": name or storage.create_study(opened, config.design)})
        trial_store = storage.TrialStore(opened, summary["study_name"], summary["storage"])
        about = {key: summary[key] for key in ("city", "generated", "seed", "versions")}
        trial_store.describe(config.design, about)
        yield trial_store, summary


def _describe(
    config: Config, city: City, simulator: UsersSimulator | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The study's summary, and all that decides its results."""
    design, settings = config.design, trials.settings_of(config, city, {})
    lower = lower_level(city, settings, simulator)
    shown = JOURNAL if design.storage is None else storage.without_password(design.storage)
    summary = {
        **design.model_dump(exclude={"trials", "minimize", "maximize"}),
        "storage": shown,
        "objectives": design.objectives,
        "varied": [dimension.name for dimension in config.space],
        "city": city.name,
        "generated": city.generated,
        "simulator": lower.kind,
        "simulator_keys": [lower.key],
        "parameters": parameters(settings),
        "versions": versions(),
    }
    own: dict[str, Any] = {}
    if config.method is not None:
        arguments = {name: value for name, value in config.settings.items() if name.startswith(ARGUMENT)}
        own = {"method": config.method.name, METHODS_CODE: config.method.fingerprint, **arguments}
        summary["own_method"] = {"name": config.method.name, "arguments": arguments}
    return summary, {
        **own,
        **parameters(settings),
        "study": design.model_dump(exclude={"name", "description", "trials"}) | {"storage": shown},
        "space": digest([dimension.described for dimension in config.space]),
        "city": fingerprint(city),
        "timetable": timetable_fingerprint(city),
        "simulator": lower.identity,
    }

"""Running a study: the client asks and tells, and the pool solves."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from optuna.trial import TrialState

from bilevel.evaluation.simulators import lower_level
from bilevel.results.folder import read_summary
from bilevel.results.summary import parameters, versions
from ebusdata.city import City, fingerprint
from ebusdata.errors import InputError
from ebusdata.files import write_table
from ebusdata.hashing import digest
from experiments.cluster.pool import Pool, open_pool
from experiments.execution import Venue
from experiments.folders import Held, histories, hold, read_results
from experiments.quiet import quiet_optuna
from experiments.studies import storage, trials
from experiments.studies.config import Config
from experiments.studies.result import JOURNAL, STUDY, Study, write_study
from experiments.studies.sampling import choose, known_to
from experiments.tasks import Solved, Subject, explain, perform
from luti.external.checks import UsersSimulator


def run_study(
    config: Config, simulator: UsersSimulator | None, venue: Venue, report: Callable[[Study, Path], object]
) -> Study:
    """Start the study, or go on with it until it has `config.trials` trials."""
    city = trials.city_of(config)
    summary, identity = _describe(config, city, simulator)
    with (
        quiet_optuna(),
        hold(venue.folder, STUDY, identity, venue.overwrite) as held,
        open_pool(venue.workers, venue.scheduler) as pool,
        _opened(config, held, summary) as (ledger, summary),
    ):
        if config.design.learns and pool.slots > config.design.parallel:
            warnings.warn(
                f"Only {config.design.parallel} of the {pool.slots} workers can be used, since each "
                "trial learns from those before it. Raise study.parallel to use more.",
                stacklevel=1,
            )
        driver = _Driver(config, venue.subject(city, simulator, held), ledger, held, venue)
        driver.run(pool)
        table = driver.write_trials()
        study = Study(table, histories(held.folder, table, ["number"]), summary)
        write_study(study, held.folder)
        report(study, held.folder)
        held.drop_scratch()
        return study


@dataclass(frozen=True)
class _Driver:
    """A trial that an earlier process left running is taken up again, under its own number."""

    config: Config
    subject: Subject
    ledger: storage.Ledger
    held: Held
    venue: Venue

    def run(self, pool: Pool) -> None:
        ended = {trial.number for trial in self.ledger.trials if trial.state.is_finished()}
        waiting = (number for number in range(self.config.trials) if number not in ended)
        number, running = next(waiting, None), set[int]()
        while number is not None or running:
            if number is not None and self._may_start(number, running, pool):
                if self._start(number, pool):
                    running.add(number)
                number = next(waiting, None)
            else:
                done, outcome = pool.next_done()
                running.remove(done)
                self._receive(done, outcome)

    def write_trials(self) -> pd.DataFrame:
        table = trials.trials_table(self.config, self.ledger.trials, self.ledger.best)
        write_table(self.held.folder / "trials.csv", table)
        return table

    def _may_start(self, number: int, running: set[int], pool: Pool) -> bool:
        needed = known_to(number, self.config.design)
        return not running or (min(running) >= needed and len(running) < pool.slots)

    def _start(self, number: int, pool: Pool) -> bool:
        """False if the trial ends at once, with nothing left to solve."""
        config = self.config
        if number == len(earlier := self.ledger.trials):
            distributions = {dimension.name: dimension.distribution for dimension in config.space}
            self.ledger.start(choose(config.design, config.space, earlier), distributions)
            self.write_trials()
        elif self.held.has(trials.folder_of(number)):
            self._end(number, self._ending(number))
            return False
        try:
            task = trials.task_for(number, config, self.subject.city, self.ledger.trials)
        except InputError as clash:  # settings that are each valid, but not together
            self._receive(number, clash)
            return False
        pool.submit(number, perform, self.subject, task)
        return True

    def _receive(self, number: int, outcome: Solved | Exception) -> None:
        if isinstance(outcome, Exception):
            self._end(number, (TrialState.FAIL, None, {"error": explain(outcome)}))
            return
        # Scores first: once the folder is there, a restart ends the trial without solving it.
        self.ledger.report(number, outcome.scores)
        self.held.keep(outcome.run, trials.folder_of(number), self.venue.decorate)
        self._end(number, self._ending(number))

    def _ending(self, number: int) -> trials.Ending:
        folder = self.held.folder / trials.folder_of(number)
        return trials.ending(
            number, self.config, read_summary(folder), len(read_results(folder / "routes.csv"))
        )

    def _end(self, number: int, ending: trials.Ending) -> None:
        self.ledger.end(number, *ending)
        self.venue.progress(self.write_trials().iloc[number])


@contextmanager
def _opened(
    config: Config, held: Held, summary: dict[str, Any]
) -> Iterator[tuple[storage.Ledger, dict[str, Any]]]:
    """A database is tried before the folder is touched. The manifest names the study only once it exists."""
    url, name = config.design.storage, (held.earlier or {}).get("study_name")
    with nullcontext() if url is None else storage.open_database(url) as database:
        held.begin(summary | {"study_name": name})
        opened = database or storage.open_journal(held.folder)
        summary = held.update(summary | {"study_name": name or storage.create_study(opened, config.design)})
        ledger = storage.Ledger(opened, summary["study_name"], summary["storage"])
        ledger.describe(
            config.design, {key: summary[key] for key in ("city", "generated", "seed", "versions")}
        )
        yield ledger, summary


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
    return summary, {
        **parameters(settings),
        "study": design.model_dump(exclude={"name", "description", "trials"}) | {"storage": shown},
        "space": digest([dimension.described for dimension in config.space]),
        "city": fingerprint(city),
        "simulator": lower.identity,
    }

"""Running a comparison. A run that is in the folder already is never made again.

With several cities, each has a whole comparison of its own in a subfolder, and all share one pool.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bilevel.evaluation.simulators import lower_level
from bilevel.limits import MOST_RUNS
from bilevel.migrations import is_same_method, settings_of_experiment
from bilevel.results.folder import read_summary
from bilevel.results.summary import parameters, versions
from bilevel.settings import Changes, Settings
from ebusdata.city import City, fingerprint
from ebusdata.city.fingerprints import timetable_fingerprint
from ebusdata.errors import InputError
from ebusdata.output import OVERWRITE
from experiments.cluster.pool import Pool, check_count, open_pool
from experiments.comparisons import cities
from experiments.comparisons.methods import BUDGET_FACTOR, Contestant
from experiments.comparisons.result import (
    COMPARISON,
    Comparison,
    check_baseline,
    checked_costs,
    seconds_in_simulator,
    write_comparison,
)
from experiments.execution import Execution, refuse_another_simulator
from experiments.folders import LockedFolder, began_with, histories, lock_folder
from experiments.metrics import metrics_of, schedule_summary
from experiments.tasks import TaskResult, explain, perform
from luti.external.checks import UsersSimulator

MOST_SEEDS = 1_000
Report = Callable[[Comparison, Path], object]


@dataclass(frozen=True)
class Contest:
    """What is compared, on whichever city."""

    methods: Mapping[str, Contestant]
    """By label."""
    seeds: int
    budget: int | None
    simulator: UsersSimulator | None
    baseline: str | None = None
    simulator_seconds: Sequence[float] | float | None = None


class Entry(NamedTuple):
    method: str
    seed: int

    @property
    def folder(self) -> str:
        return f"{COMPARISON.runs}/{self.method}-{self.seed}"


def run_comparison(
    city: City, settings: Settings, contest: Contest, execution: Execution, report: Report
) -> Comparison:
    """Seeds count up from `solve.seed`. A failed run is left out, and is tried again by the next call."""
    first = began_with(execution.folder, COMPARISON, execution.overwrite)
    part = _CityRuns.planned(city, _going_on(first, city, settings), contest, execution)
    cities.refuse_other_layout(execution, several=False)
    with ExitStack() as stack:
        return _run([part], stack, report)[0]


def run_comparisons(
    labelled: Mapping[str, tuple[City, Settings]], contest: Contest, execution: Execution, report: Report
) -> Comparison:
    """The same on several cities, with tables across them."""
    executions = {label: cities.execution_for(label, execution) for label in labelled}
    firsts = (began_with(each.folder, COMPARISON, each.overwrite) for each in executions.values())
    first: dict[str, Any] = next(filter(None, firsts), {})  # a city that joins now goes by the others
    parts = [
        _CityRuns.planned(city, _going_on(first, city, settings), contest, executions[label])
        for label, (city, settings) in labelled.items()
    ]
    cities.refuse_unlike({label: part.identity for label, part in zip(labelled, parts, strict=True)})
    cities.refuse_other_layout(execution, several=True)
    with ExitStack() as stack:
        locked = stack.enter_context(lock_folder(execution.folder, COMPARISON, {}, execution.overwrite))
        if locked.earlier is None:
            locked.begin(
                cities.joined_summary(
                    {label: part.summary for label, part in zip(labelled, parts, strict=True)}
                )
            )
        joined = cities.joined(dict(zip(labelled, _run(parts, stack, report), strict=True)))
        joined = replace(joined, summary=locked.update(joined.summary))
        write_comparison(joined, locked.folder)
        report(joined, locked.folder)
        return joined


def _going_on(first_identity: Changes, city: City, settings: Settings) -> Settings:
    return Settings().changed(
        settings_of_experiment(first_identity, city, settings.model_dump(exclude_unset=True))
    )


def _run(parts: Sequence["_CityRuns"], stack: ExitStack, report: Report) -> list[Comparison]:
    """Every folder is checked before any is written, and before the workers start."""
    folders, execution = [part.lock(stack) for part in parts], parts[0].execution
    pool = stack.enter_context(open_pool(execution.workers, execution.scheduler))
    for part, locked in zip(parts, folders, strict=True):
        refuse_another_simulator(part.contest.simulator, locked, pool)
    waiting: list[tuple[_CityRuns, LockedFolder, Entry]] = []
    for part, locked in zip(parts, folders, strict=True):
        waiting += [(part, locked, entry) for entry in part.begin(locked, pool, first_tag=len(waiting))]
    for _ in waiting:
        tag, outcome = pool.next_done()
        part, locked, entry = waiting[tag]
        part.receive(locked, entry, outcome)
    if all(len(part.failures) == len(part.entries) for part in parts):
        raise parts[0].failures[parts[0].entries[0]]
    return [part.finish(locked, report) for part, locked in zip(parts, folders, strict=True)]


@dataclass
class _CityRuns:
    """One city's share of the work."""

    city: City
    settings: Settings
    contest: Contest
    execution: Execution
    identity: dict[str, Any]
    summary: dict[str, Any]
    failures: dict[Entry, Exception] = field(default_factory=dict)

    @classmethod
    def planned(cls, city: City, settings: Settings, contest: Contest, execution: Execution) -> "_CityRuns":
        budget = BUDGET_FACTOR * settings.solve.max_runs if contest.budget is None else contest.budget
        check_count("--seeds", contest.seeds, MOST_SEEDS)
        check_count("--budget", budget, BUDGET_FACTOR * MOST_RUNS, least=2)
        seeds = list(range(settings.solve.seed, settings.solve.seed + contest.seeds))
        settings.changed({"solve.seed": seeds[-1]})
        lower, methods = lower_level(city, settings, contest.simulator), list(contest.methods)
        identity = {
            **parameters(settings),
            "budget": int(budget),
            "city": fingerprint(city),
            "timetable": timetable_fingerprint(city),
            "simulator": lower.identity,
        }
        summary = {
            "city": city.name,
            "generated": city.generated,
            "objective": settings.solve.objective,
            "methods": methods,
            "own_methods": {
                name: own.fingerprint for name, own in contest.methods.items() if own.fingerprint
            },
            "entries": {
                name: each.description for name, each in contest.methods.items() if name != each.method
            },
            "seeds": seeds,
            "budget": int(budget),
            "baseline": check_baseline(contest.baseline, methods),
            "simulator_seconds": checked_costs(contest.simulator_seconds),
            "simulator": lower.kind,
            "simulator_keys": [lower.key],
            "parameters": parameters(settings),
            "versions": versions(),
        }
        return cls(city, settings, contest, execution, identity, summary)

    @property
    def entries(self) -> list[Entry]:
        return [Entry(method, seed) for method in self.summary["methods"] for seed in self.summary["seeds"]]

    def lock(self, stack: ExitStack) -> LockedFolder:
        """Runs are added to only while the model, and the code of a user's method, are what made them."""
        folder, now = self.execution.folder, self.summary["own_methods"]
        locked = stack.enter_context(lock_folder(folder, COMPARISON, self.identity, self.execution.overwrite))
        then = (locked.earlier or {}).get("own_methods", {})
        for name in (name for name in now if not is_same_method(then.get(name), now[name])):
            if any(re.fullmatch(rf"{re.escape(name)}-\d+", run.name, re.I) for run in locked.finished_runs):
                raise InputError(
                    f"The source, version or entry of the method {name} has changed since it ran in "
                    f"{folder}. To keep the other runs, give it a new name or delete "
                    f"{COMPARISON.runs}/{name}-* there. {OVERWRITE}"
                )
        if missing := {
            self.contest.methods[entry.method].method
            for entry in self.entries
            if not locked.has(entry.folder)
        }:
            locked.refuse_to_mix(self.city, by_surrogate="surrogate" in missing)
        self.summary["own_methods"] = then | now
        return locked

    def begin(self, locked: LockedFolder, pool: Pool, first_tag: int) -> list[Entry]:
        """Submit the runs that are missing, with tags that count up, and list them."""
        self.summary = locked.begin(self.summary)
        shared = self.execution.shared_input(self.city, self.contest.simulator, locked)
        locked.reopen([entry.folder for entry in self.entries], self.execution.add_report)
        missing = [entry for entry in self.entries if not locked.has(entry.folder)]
        for tag, entry in enumerate(missing, first_tag):
            task = self.contest.methods[entry.method].task(entry.seed, self.settings, self.summary["budget"])
            pool.submit(tag, perform, shared, task)
        return missing

    def receive(self, locked: LockedFolder, entry: Entry, outcome: TaskResult | Exception) -> None:
        if isinstance(outcome, Exception):
            self.failures[entry] = outcome
        else:
            locked.keep(outcome.run, entry.folder, self.execution.add_report)
        self.execution.progress(pd.Series(self._row(locked, entry)))

    def finish(self, locked: LockedFolder, report: Report) -> Comparison:
        runs = pd.DataFrame([self._row(locked, entry) for entry in self.entries])
        runs = runs[[*runs.columns.drop(["error", "folder"]), "error", "folder"]]
        history = histories(locked.folder, runs, ["method", "seed"])
        comparison = Comparison(runs, history, self.summary, seconds_in_simulator(locked.folder, runs))
        if len(self.failures) < len(runs):
            write_comparison(comparison, locked.folder)
            report(comparison, locked.folder)
        if not self.failures:
            locked.drop_scratch()
        return comparison

    def _row(self, locked: LockedFolder, entry: Entry) -> dict[str, Any]:
        if entry in self.failures:
            return entry._asdict() | {
                "status": "failed",
                "error": explain(self.failures[entry]),
                "folder": "",
            }
        summary = read_summary(locked.folder / entry.folder)
        labels = entry._asdict() | {"status": summary["status"], "error": "", "folder": entry.folder}
        schedule = schedule_summary(locked.folder / entry.folder, summary)
        return labels | {
            name: value
            for name, value in metrics_of(summary, schedule).items()
            if name not in (*labels, "city")
        }

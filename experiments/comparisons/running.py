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
from bilevel.results.folder import SUMMARY, read_summary
from bilevel.results.summary import parameters, versions
from bilevel.settings import Changes, Settings
from ebusdata.city import City, fingerprint
from ebusdata.city.fingerprints import timetable_fingerprint
from ebusdata.errors import InputError
from ebusdata.output import OVERWRITE
from experiments.cluster.pool import Pool, check_count, open_pool
from experiments.comparisons.methods import BUDGET_FACTOR, Contestant
from experiments.comparisons.result import (
    CITIES,
    COMPARISON,
    Comparison,
    check_baseline,
    checked_costs,
    seconds_in_simulator,
    write_comparison,
)
from experiments.folders import (
    LockedFolder,
    began_with,
    histories,
    lock_folder,
    read_manifest,
    upgrade_warnings,
)
from experiments.metrics import metrics_of
from experiments.tasks import Execution, TaskResult, explain, perform, refuse_another_simulator
from luti.external.checks import UsersSimulator

MOST_SEEDS = 1_000
Report = Callable[[Comparison, Path], object]
ALIKE = ("objective", "methods", "entries", "seeds", "baseline", "simulator_seconds", "simulator", "versions")
"""What the summaries of all cities have in common."""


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
    _refuse_other_layout(execution, several=False)
    with ExitStack() as stack:
        return _run([part], stack, report)[0]


def run_comparisons(
    labelled: Mapping[str, tuple[City, Settings]], contest: Contest, execution: Execution, report: Report
) -> Comparison:
    """The same on several cities, with tables across them."""
    executions = {label: _execution_for(label, execution) for label in labelled}
    firsts = (began_with(each.folder, COMPARISON, each.overwrite) for each in executions.values())
    first: dict[str, Any] = next(filter(None, firsts), {})  # a city that joins now goes by the others
    parts = {
        label: _CityRuns.planned(city, _going_on(first, city, settings), contest, executions[label])
        for label, (city, settings) in labelled.items()
    }
    _refuse_unlike({label: part.identity for label, part in parts.items()})
    _refuse_other_layout(execution, several=True)
    with ExitStack() as stack:
        locked = stack.enter_context(lock_folder(execution.folder, COMPARISON, {}, execution.overwrite))
        if locked.earlier is None:
            locked.begin(_joined_summary({label: part.summary for label, part in parts.items()}))
        joined = _joined(dict(zip(parts, _run(list(parts.values()), stack, report), strict=True)))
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
    for part in parts:
        part.lock(stack)
    pool = stack.enter_context(open_pool(parts[0].execution.workers, parts[0].execution.scheduler))
    for part in parts:
        refuse_another_simulator(part.contest.simulator, part.locked, pool)
    waiting: list[tuple[_CityRuns, Entry]] = []
    for part in parts:
        waiting += [(part, entry) for entry in part.begin(pool, first_tag=len(waiting))]
    for _ in waiting:
        tag, outcome = pool.next_done()
        part, entry = waiting[tag]
        part.receive(entry, outcome)
    if all(len(part.failures) == len(part.entries) for part in parts):
        raise parts[0].failures[parts[0].entries[0]]
    return [part.finish(report) for part in parts]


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
    locked: LockedFolder = field(init=False)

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

    def lock(self, stack: ExitStack) -> None:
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
        missing = [entry for entry in self.entries if not locked.has(entry.folder)]
        if methods := {self.contest.methods[entry.method].method for entry in missing}:
            locked.refuse_to_mix(self.city, by_surrogate="surrogate" in methods)
        self.summary["own_methods"] = then | now
        self.locked = locked

    def begin(self, pool: Pool, first_tag: int) -> list[Entry]:
        """Submit the runs that are missing, with tags that count up, and list them."""
        self.summary = self.locked.begin(self.summary)
        shared = self.execution.shared_input(self.city, self.contest.simulator, self.locked)
        self.locked.reopen([entry.folder for entry in self.entries], self.execution.add_report)
        missing = [entry for entry in self.entries if not self.locked.has(entry.folder)]
        for tag, entry in enumerate(missing, first_tag):
            task = self.contest.methods[entry.method].task(entry.seed, self.settings, self.summary["budget"])
            pool.submit(tag, perform, shared, task)
        return missing

    def receive(self, entry: Entry, outcome: TaskResult | Exception) -> None:
        if isinstance(outcome, Exception):
            self.failures[entry] = outcome
        else:
            self.locked.keep(outcome.run, entry.folder, self.execution.add_report)
        self.execution.tell_ended(pd.Series(self._row(entry)))

    def finish(self, report: Report) -> Comparison:
        folder, runs = self.locked.folder, _labels_last(pd.DataFrame(map(self._row, self.entries)))
        history = histories(folder, runs, ["method", "seed"])
        comparison = Comparison(runs, history, self.summary, seconds_in_simulator(folder, runs))
        if len(self.failures) < len(runs):
            write_comparison(comparison, folder)
            report(comparison, folder)
        if not self.failures:
            self.locked.drop_scratch()
        return comparison

    def _row(self, entry: Entry) -> dict[str, Any]:
        labels = entry._asdict()
        if entry in self.failures:
            return labels | {"status": "failed", "error": explain(self.failures[entry]), "folder": ""}
        summary = read_summary(folder := self.locked.folder / entry.folder)
        labels |= {"status": summary["status"], "error": "", "folder": entry.folder}
        metrics = metrics_of(summary, folder)
        return labels | {name: metrics[name] for name in metrics if name not in (*labels, "city")}


def labels_for(names: Sequence[str]) -> list[str]:
    """Words that can name folders on any system. A name that recurs is numbered."""
    labels: list[str] = []
    for name in names:
        stem = re.sub(r"[^\w+-]+", "-", name).strip("-")[:60] or "city"
        numbered = (stem, *(f"{stem}-{count}" for count in range(2, len(names) + 2)))
        labels.append(next(each for each in numbered if each.lower() not in map(str.lower, labels)))
    return labels


def _execution_for(label: str, execution: Execution) -> Execution:
    def progress(row: pd.Series) -> None:
        folder = _within(label, row["folder"])
        execution.tell_ended(pd.Series({"city": label, **row, "folder": folder}))

    return replace(execution, folder=execution.folder / CITIES / label, progress=progress)


def _refuse_unlike(identities: Mapping[str, Mapping[str, Any]]) -> None:
    """Percentages of different objectives have no mean, and a city twice would pass for more evidence."""
    labels, each = list(identities), list(identities.values())
    for label, identity in identities.items():
        if (first := labels[each.index(identity)]) != label:
            raise InputError(f"{first} and {label} are the same city, with the same settings. Give it once.")
        if identity["solve"]["objective"] != each[0]["solve"]["objective"]:
            raise InputError(
                f"{labels[0]} and {label} have different objectives. Choose one with --objective."
            )


def _refuse_other_layout(execution: Execution, several: bool) -> None:
    """One city's runs lie in the folder itself, and those of several in its subfolders."""
    folder, others = execution.folder, COMPARISON.runs if several else f"{CITIES}/*/{COMPARISON.runs}"
    if execution.overwrite or not any(folder.glob(f"{others}/*/{SUMMARY}")):
        return
    if several != (CITIES in read_manifest(folder, COMPARISON)):
        holds = "one city" if several else f"several cities, each in {folder / CITIES}"
        raise InputError(f"{folder} holds a comparison on {holds}. {OVERWRITE}")


def _joined(comparisons: Mapping[str, Comparison]) -> Comparison:
    runs, history = (
        pd.concat({label: getattr(each, name) for label, each in comparisons.items()}, names=["city", None])
        .reset_index("city")
        .reset_index(drop=True)
        .infer_objects()
        for name in ("runs", "history")
    )
    runs["folder"] = list(map(_within, runs["city"], runs["folder"]))
    seconds = {
        _within(label, name): spent
        for label, each in comparisons.items()
        for name, spent in each._in_simulator.items()
    }
    summary = _joined_summary({label: each.summary for label, each in comparisons.items()})
    return Comparison(_labels_last(runs), history, summary, seconds)


def _joined_summary(by_city: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """It holds those settings that all the cities share."""
    summaries = list(by_city.values())
    shared = {
        section: {
            key: value
            for key, value in values.items()
            if all(other["parameters"][section][key] == value for other in summaries)
        }
        for section, values in summaries[0]["parameters"].items()
    }
    currencies = dict.fromkeys(each["parameters"]["planning"]["currency"] for each in summaries)
    shared["planning"]["currency"] = " or ".join(currencies)
    return {
        "city": ", ".join(by_city),
        "generated": any(each["generated"] for each in summaries),
        CITIES: {
            label: {"generated": each["generated"], "upgraded": bool(upgrade_warnings(each))}
            for label, each in by_city.items()
        },
        **{key: summaries[0][key] for key in ALIKE},
        "simulator_keys": [],
        "parameters": shared,
    }


def _within(label: str, folder: str) -> str:
    return folder and f"{CITIES}/{label}/{folder}"


def _labels_last(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[[*runs.columns.drop(["error", "folder"]), "error", "folder"]]

"""Running a comparison. A run that is in the folder already is never made again."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bilevel.evaluation.simulators import lower_level
from bilevel.limits import MOST_RUNS
from bilevel.results.folder import read_summary
from bilevel.results.summary import parameters, versions
from bilevel.settings import Settings
from ebusdata.city import City, fingerprint
from ebusdata.city.fingerprints import timetable_fingerprint
from ebusdata.errors import InputError
from ebusdata.output import OVERWRITE
from experiments.cluster.pool import check_count, open_pool
from experiments.comparisons.methods import BUDGET_FACTOR, chosen_methods, task_for
from experiments.comparisons.result import COMPARISON, Comparison, write_comparison
from experiments.execution import Execution
from experiments.folders import LockedFolder, histories, lock_folder
from experiments.metrics import metrics_of
from experiments.same_simulator import same_simulator
from experiments.tasks import explain, perform
from luti.external.checks import UsersSimulator

MOST_SEEDS = 1_000


class Entry(NamedTuple):
    method: str
    seed: int

    @property
    def folder(self) -> str:
        return f"{COMPARISON.runs}/{self.method}-{self.seed}"


def run_comparison(
    city: City,
    settings: Settings,
    simulator: UsersSimulator | None,
    execution: Execution,
    *,
    seeds: int,
    methods: Sequence[str] | str | None,
    budget: int | None,
    report: Callable[[Comparison, Path], object],
) -> Comparison:
    """Seeds count up from `solve.seed`. A failed run is left out, and is tried again by the next call."""
    budget = BUDGET_FACTOR * settings.solve.max_runs if budget is None else budget
    check_count("--seeds", seeds, MOST_SEEDS)
    check_count("--budget", budget, BUDGET_FACTOR * MOST_RUNS, least=2)
    methods, first = chosen_methods(methods), settings.solve.seed
    entries = [Entry(method, seed) for method in methods for seed in range(first, first + seeds)]
    tasks = [task_for(*entry, settings, budget) for entry in entries]
    lower = lower_level(city, settings, simulator)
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
        "seeds": list(range(first, first + seeds)),
        "budget": int(budget),
        "simulator": lower.kind,
        "simulator_keys": [lower.key],
        "parameters": parameters(settings),
        "versions": versions(),
    }
    with (
        lock_folder(execution.folder, COMPARISON, identity, execution.overwrite) as locked,
        open_pool(execution.workers, execution.scheduler) as pool,
        same_simulator(simulator, locked, pool, execution.store),
    ):
        if locked.earlier and lower.kind == "function" and all(locked.has(each.folder) for each in entries):
            raise InputError(
                f"{execution.folder} holds a finished comparison, and its simulator, a function, may have "
                f"changed since. Read it with load_comparison. {OVERWRITE}"
            )
        summary, shared = locked.begin(summary), execution.shared_input(city, simulator, locked)
        locked.reopen([entry.folder for entry in entries], execution.add_report)
        missing = [k for k, entry in enumerate(entries) if not locked.has(entry.folder)]
        for k in missing:
            pool.submit(k, perform, shared, tasks[k])
        failures: dict[Entry, Exception] = {}
        for _ in missing:
            k, outcome = pool.next_done()
            if isinstance(outcome, Exception):
                failures[entries[k]] = outcome
            else:
                locked.keep(outcome.run, entries[k].folder, execution.add_report)
            execution.progress(pd.Series(_row(locked, entries[k], failures)))
        if len(failures) == len(entries):
            raise failures[entries[0]]
        runs = pd.DataFrame([_row(locked, entry, failures) for entry in entries])
        runs = runs[[*runs.columns.drop(["error", "folder"]), "error", "folder"]]
        comparison = Comparison(runs, histories(locked.folder, runs, ["method", "seed"]), summary)
        write_comparison(comparison, locked.folder)
        report(comparison, locked.folder)
        if not failures:
            locked.drop_scratch()
        return comparison


def _row(locked: LockedFolder, entry: Entry, failures: dict[Entry, Exception]) -> dict[str, Any]:
    if entry in failures:
        return entry._asdict() | {"status": "failed", "error": explain(failures[entry]), "folder": ""}
    summary = read_summary(locked.folder / entry.folder)
    labels = entry._asdict() | {"status": summary["status"], "error": "", "folder": entry.folder}
    return labels | {name: value for name, value in metrics_of(summary).items() if name not in labels}

"""An experiment goes on only with the simulator that made its earlier runs, reading the same data."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from bilevel.evaluation.bus_types import buses_of
from bilevel.evaluation.noise import same_answer
from bilevel.evaluation.store import timed
from bilevel.results.folder import load_run
from bilevel.results.tables import by_hour
from bilevel.technology import bus_types_of
from bilevel.upper_input import response_of
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES, Service
from ebusdata.files import write_json
from ebusdata.output import HIDDEN, OVERWRITE
from experiments.cluster.pool import Pool
from experiments.folders import LockedFolder
from luti.external.checks import UsersSimulator, checked
from luti.external.dependencies import Dependencies, dependencies


@contextmanager
def same_simulator(
    simulator: UsersSimulator | None, locked: LockedFolder, pool: Pool, store: Path | None
) -> Iterator[None]:
    """If anything that a user's simulator depends on has changed, a finished plan is simulated again."""
    if simulator is None:
        yield
        return
    record, now = locked.folder / HIDDEN / "simulator.json", dependencies(simulator, store)
    then = None
    with suppress(OSError, ValueError, TypeError):
        then = Dependencies(**json.loads(record.read_bytes()))
    changed = then.other_surroundings(now) + then.other_values(now) if then else []
    if changed and (run := next(iter(locked.finished_runs), None)) and not _agrees(simulator, run, pool):
        raise InputError(
            f"The simulator no longer answers as it did for {run}, perhaps because {changed[0]} has changed. "
            f"Runs of both versions would not compare. {OVERWRITE}"
        )
    write_json(record, asdict(now))
    try:
        yield
    finally:
        with suppress(OSError):
            write_json(record, asdict(now.unchanged_in(dependencies(simulator, store))))


def _agrees(simulator: UsersSimulator, folder: Path, pool: Pool) -> bool:
    table = (run := load_run(folder)).service
    ids = tuple(table["route_id"].unique())
    buses = None
    if run.city is not None and (types := {bus.id: bus for bus in bus_types_of(run.city.bus_types)}):
        buses = buses_of([types[name] for name in run.routes.set_index("route_id")["bus_type"][list(ids)]])
    service = Service(ids, by_hour(table, "frequency", ids).astype(float), buses)
    pool.submit(0, timed, checked(simulator), service)
    _, outcome = pool.next_done()
    if isinstance(outcome, Exception):
        raise outcome
    written = response_of(np.stack([by_hour(table, name, ids) for name in MEASURES], axis=-1))
    return same_answer(written, outcome.response)

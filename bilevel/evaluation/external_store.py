"""Stored runs of a user's simulator, which are reused only while it still answers as it did.

Nothing outside a simulator can tell what it reads. So each call that finds earlier runs first simulates one
of them again. If the answer agrees, the call takes their folder over under its own name, and if not they go.
"""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from filelock import FileLock

from bilevel.evaluation.noise import answers_as_before
from bilevel.evaluation.store import Runner, StoredSimulator, TimedResponse
from bilevel.job import Job
from ebusdata.exchange import Response, RouteBuses, Service, Simulator
from ebusdata.files import write_json

PROBE = "version.json"
"""Holds the service to simulate again. It is never today's, which a calibrated model gives on any data."""


class ExternalStore:
    """Like `StoredSimulator`, in a folder that simulators of the same source share."""

    def __init__(self, job: Job, folder: Path) -> None:
        self._job, self._shared = job, folder

    def __call__(self, services: Sequence[Service]) -> list[TimedResponse]:
        return StoredSimulator(self._job.lower.simulator, self._folder, self._run)(services)

    @cached_property
    def _folder(self) -> Path:
        own = self._shared / self._job.call
        self._shared.mkdir(parents=True, exist_ok=True)
        with FileLock(self._shared / "lock"):  # an experiment's workers are one call
            earlier = [] if own.exists() else [each for each in self._shared.iterdir() if each.is_dir()]
            for folder in earlier:
                if not (own.exists() or self._job.overwrite) and self._still_holds(folder):
                    folder.rename(own)
                else:
                    shutil.rmtree(folder, ignore_errors=True)
            own.mkdir(exist_ok=True)
        return own

    def _still_holds(self, folder: Path) -> bool:
        job, probe = self._job, _read_probe(folder / PROBE, self._job.city.route_ids)
        if probe is None or self._is_todays(probe):
            return False
        if (stored := StoredSimulator(job.lower.simulator, folder).load(probe)) is None:
            return False
        holds = answers_as_before(stored.response, simulation_of(probe, job.lower.simulator, job.runner))
        job.notify(
            "The simulator answers a stored service as it did, so its earlier runs are reused."
            if holds
            else "The simulator no longer answers as it did. Its earlier runs are made again."
        )
        return holds

    def _run(self, simulator: Simulator, services: Sequence[Service]) -> Iterator[tuple[int, TimedResponse]]:
        for position, result in self._job.runner(simulator, services):
            yield position, result
            is_telling = result.response.boardings and not self._is_todays(services[position])
            if is_telling and not (self._folder / PROBE).exists():
                _write_probe(self._folder / PROBE, services[position])

    def _is_todays(self, service: Service) -> bool:
        return np.array_equal(service.frequency, self._job.city.today.frequency)


def simulation_of(service: Service, simulator: Simulator, runner: Runner) -> Callable[[], Response]:
    """Something that simulates the service afresh whenever it is called."""
    run = partial(runner, simulator, [service])
    return lambda: dict(run())[0].response


def _write_probe(path: Path, service: Service) -> None:
    buses = service.buses and {name: np.asarray(each).tolist() for name, each in vars(service.buses).items()}
    write_json(path, {"probe": service.frequency.tolist(), "probe_buses": buses, "probe_year": service.year})


def _read_probe(path: Path, route_ids: tuple[str, ...]) -> Service | None:
    try:
        record, buses = json.loads(path.read_bytes()), None
        if given := record["probe_buses"]:
            numbers = (np.array(given[name]) for name in ("bus_capacity", "energy_factor"))
            buses = RouteBuses(tuple(given["bus_type"]), *numbers)
        return Service(route_ids, np.array(record["probe"], dtype=float), buses, record["probe_year"])
    except (OSError, ValueError, TypeError, KeyError):  # the store is a cache, so those runs are made again
        return None

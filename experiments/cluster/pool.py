"""Where work runs: in this process, on a local Dask cluster, or on an existing one."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from typing import Any, Protocol

import psutil

from bilevel.evaluation.store import Runner, TimedResponse, one_by_one, timed
from ebusdata.errors import InputError
from ebusdata.exchange import Service, Simulator
from luti.external.processes import ending_tidily

MOST_WORKERS, WORKER_BYTES = 512, 200_000_000
"""A local worker takes that much memory before it does anything."""
Work = Callable[[Any, Any], Any]
"""A function of what many calls share, such as a city, and of what is particular to one."""


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many calls can run at once."""

    def submit(self, tag: int, work: Work, shared: object, particular: object) -> None:
        """Queue a call. `shared` travels to each worker once, however many calls use that object."""

    def next_done(self) -> tuple[int, Any]:
        """Wait for a call to end. Gives its tag, and its result or the exception that it raised."""


class InProcess:
    """Makes each call when its result is asked for."""

    slots = 1

    def __init__(self) -> None:
        self._queue: deque[tuple[int, Callable[[], Any]]] = deque()

    def submit(self, tag: int, work: Work, shared: object, particular: object) -> None:
        self._queue.append((tag, partial(work, shared, particular)))

    def next_done(self) -> tuple[int, Any]:
        tag, call = self._queue.popleft()
        try:
            return tag, call()
        except Exception as error:
            return tag, error


@contextmanager
def open_pool(workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    """A local cluster of `workers`, the cluster at `scheduler`, or with neither this process."""
    if workers is None and scheduler is None:
        yield InProcess()
        return
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster and --scheduler joins one. Give only one of them.")
    if workers is not None:
        check_count("--workers", workers, min(MOST_WORKERS, psutil.virtual_memory().total // WORKER_BYTES))
    from experiments.cluster.dask_pool import dask_pool  # takes a second to import

    with ending_tidily(), dask_pool(workers, scheduler) as pool:
        yield pool


@contextmanager
def simulator_pool(workers: int | None, scheduler: str | None) -> Iterator[Runner]:
    """Something that simulates a batch of services side by side."""
    with open_pool(workers, scheduler) as pool:
        yield one_by_one if isinstance(pool, InProcess) else partial(simulate_on, pool)


def check_count(name: str, count: Any, most: int, least: int = 1) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or not least <= int(count) <= most:
        raise InputError(f"{name} is {count!r}. Give a whole number from {least} up to {most:,}.")


def simulate_on(
    pool: Pool, simulator: Simulator, services: Sequence[Service]
) -> Iterator[tuple[int, TimedResponse]]:
    """A failure waits for the rest of the batch, so that their answers reach the store."""
    for position, service in enumerate(services):
        pool.submit(position, timed, simulator, service)
    failures = {}
    for _ in services:
        position, outcome = pool.next_done()
        if isinstance(outcome, Exception):
            failures[position] = outcome
        else:
            yield position, outcome
    if failures:
        raise failures[min(failures)]

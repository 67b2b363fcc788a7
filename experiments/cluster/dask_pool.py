"""A pool of Dask workers. Everything travels over the network, so they need share no disk with the client."""

import inspect
import logging
import os
import signal
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from multiprocessing import resource_tracker
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker, LocalCluster, Status
from distributed.utils import silence_logging_cmgr

from ebusdata.errors import InputError, SimulatorError, WorkerDied
from experiments.cluster.dask_worker import SharedInputPlugin, call
from luti.external.processes import ENDING_SIGNALS

CONNECT_SECONDS = 10
STALLED_SECONDS = 15
"""A cluster that has had no running worker for so long is reported."""
LOOPBACK = "127.0.0.1"
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("NUMBA", "OMP", "MKL", "OPENBLAS")}
GONE = (Status.closed, Status.failed)
LOCAL_CONFIG = {
    # A compiled kernel can hold a worker for longer than the scheduler would wait for its heartbeat.
    "distributed.scheduler.worker-ttl": None,
    # On a busy machine a worker needs longer to restart than the 15 s after which it would be given up.
    "distributed.deploy.lost-worker-timeout": "10 minutes",
    "distributed.worker.daemon": False,  # or a simulator could start no process
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1 GB",
}


class DaskPool:
    def __init__(self, client: Client, local: LocalCluster | None = None) -> None:
        self._client, self._local = client, local
        self._plugins: dict[str, object] = {}
        self._tags: dict[Future, int] = {}
        self._done: SimpleQueue[Future] = SimpleQueue()

    @property
    def slots(self) -> int:
        with _connected():
            return max(len(self._client.nthreads()), 1)

    def submit(self, tag: int, work: Callable[[Any, Any], Any], shared: object, particular: object) -> None:
        sent = _pickled(particular, "method")
        with _connected():
            future = self._client.submit(call, work, self._plugin(shared), sent, pure=False)
        self._tags[future] = tag
        future.add_done_callback(self._done.put)

    def next_done(self) -> tuple[int, Any]:
        """A call whose worker dies is made again by another, until it has outlived several."""
        future = self._wait()
        tag = self._tags.pop(future)
        with _connected():
            error = future.exception() if future.status == "error" else None
            if isinstance(error, KilledWorker):
                return tag, WorkerDied(
                    f"{error.allowed_failures + 1} workers in a row died on this work. If they ran out of "
                    "memory, use fewer workers on each machine. Repeating the command tries it again."
                )
            return tag, error or future.result()

    def close(self) -> None:
        """Leave nothing behind on a cluster that goes on."""
        with suppress(SimulatorError), _connected():
            if self._client.status == "running":
                self._client.cancel(list(self._tags))
                for name in self._plugins:
                    self._client.unregister_worker_plugin(name)

    def _wait(self) -> Future:
        """An existing cluster may gain workers. A local one whose workers cannot restart never will."""
        stalled = 0
        while self._local is None or any(each.status not in GONE for each in self._local.workers.values()):
            with suppress(Empty):
                return self._done.get(timeout=1)
            if self._local is None:
                with _connected():
                    stalled = self._seconds_stalled(stalled)
        raise SimulatorError("The workers died and did not start again. Repeat the command to resume.")

    def _seconds_stalled(self, before: int) -> int:
        """A worker near its memory limit pauses, and with a simulator in that memory it never goes on."""
        workers = self._client.scheduler_info(n_workers=-1).get("workers", {})
        if any(each["status"] != Status.paused.name for each in workers.values()):
            return 0
        if before >= STALLED_SECONDS and workers:
            raise SimulatorError(
                f"Every worker has paused at its memory limit: {', '.join(workers)}. Start them with "
                "--memory-limit 0, or fewer on each machine, and repeat the command to resume."
            )
        if before == STALLED_SECONDS:
            warnings.warn("The cluster has no worker. Waiting for one.", stacklevel=1)
        return before + 1

    def _plugin(self, shared: object) -> str:
        for name, sent in self._plugins.items():
            if sent is shared:
                return name
        pickled = _pickled(shared, "simulator")
        name = f"ebusplan-{uuid.uuid4().hex}"
        self._client.register_plugin(SharedInputPlugin(pickled), name=name)
        self._plugins[name] = shared
        return name


def _pickled(value: object, users: str) -> bytes:
    """Only a worker unpacks it, so the scheduler needs none of the user's modules."""
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise InputError(
            f"The {users} cannot be sent to workers ({error}). Let it open its files and connections "
            "when it is called, or run without --workers and --scheduler."
        ) from None


@contextmanager
def dask_pool(workers: int | None, scheduler: str | None) -> Iterator[DaskPool]:
    with ExitStack() as stack:
        if scheduler is None:
            cluster = stack.enter_context(_local_cluster(workers))
            yield DaskPool(stack.enter_context(Client(cluster, set_as_default=False)), cluster)
            return
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))  # we report its failures ourselves
        client = stack.enter_context(_join(scheduler))
        _check_workers(client, scheduler)
        pool = DaskPool(client)
        stack.callback(pool.close)
        yield pool


def _start_resource_tracker() -> None:
    """Python's own dies with the terminal, and then leaks the workers' semaphores. It keeps this mask."""
    if hasattr(signal, "pthread_sigmask"):
        before = signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)
        try:
            resource_tracker.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _local_cluster(workers: int | None) -> Iterator[LocalCluster]:
    """Spawned processes of one thread each, which listen on this machine alone."""
    _start_resource_tracker()
    with dask.config.set(LOCAL_CONFIG), _environment_kept():
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host=LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
                memory_limit=0,  # at a limit, a worker would pause for ever
                env=ONE_THREAD,
                preload=[call.__module__],
                silence_logs=logging.CRITICAL,
            )
        except RuntimeError as error:
            raise _not_started(error) from None
        with cluster:
            yield cluster


def _not_started(error: RuntimeError) -> Exception:
    """A script without a guard fails in the same way as a worker that is killed."""
    if not _unguarded_script():
        return WorkerDied(
            "A worker died while it was starting. If the machine ran out of memory, use fewer workers. "
            "Repeat the command to resume."
        )
    return InputError(
        f"The workers did not start ({error}). Each imports the script that started it, so a script "
        "must make its calls under `if __name__ == '__main__':`."
    )


def _unguarded_script() -> bool:
    try:
        return "__main__" not in inspect.getsource(sys.modules["__main__"])
    except (OSError, TypeError):  # a prompt or a notebook, which workers do not import
        return False


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Dask sets its workers' thread counts in this process's environment, and leaves them there."""
    before = {name: os.environ.get(name) for name in ONE_THREAD}
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


def _join(scheduler: str) -> Client:
    try:
        if not scheduler.strip():
            raise ValueError("the address is empty")  # Dask would start a cluster instead
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Give the address that `dask scheduler` "
            "printed, as in tcp://HOST:8786."
        ) from None


def _check_workers(client: Client, scheduler: str) -> None:
    ours, theirs = metadata.version("ebusplan"), client.run(metadata.version, "ebusplan", on_error="return")
    for address, version in theirs.items():
        if version != ours and not isinstance(version, OSError):  # that worker is just leaving
            found = f"ebusplan {version}" if isinstance(version, str) else "no ebusplan"
            raise InputError(f"The worker at {address} has {found}. Install ebusplan {ours} on every worker.")
    if not theirs:
        warnings.warn(f"The scheduler at {scheduler} has no workers yet. Waiting for one.", stacklevel=1)


@contextmanager
def _connected() -> Iterator[None]:
    try:
        yield
    except (CancelledError, OSError) as error:
        raise SimulatorError(
            f"The Dask cluster was lost ({type(error).__name__}). Repeat the command to resume."
        ) from None

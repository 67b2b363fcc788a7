"""The part of a Dask pool that lives in the workers."""

import pickle
import signal
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from threading import Lock
from typing import Any

import psutil
from distributed import Reschedule, Status, Worker, WorkerPlugin, get_worker
from threadpoolctl import threadpool_limits

from ebusdata.errors import SimulatorError
from ebusdata.threads import limit_threads
from luti.external.processes import ENDING_SIGNALS, GRACE_SECONDS, stop_all

_ONE_CALL = Lock()
"""Torch's defaults belong to the process, and a user's simulator need not be safe in threads."""


class SharedInputPlugin(WorkerPlugin):
    """What many calls share.

    The scheduler keeps a plugin and hands it once to each worker, late and restarted ones too. Scattered
    data would die with its workers, and be sent again whenever Dask had dropped a spare copy.
    """

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self.in_use = False

    def teardown(self, worker: Worker) -> None:
        """The client is leaving or the worker is closing, so nobody waits for the simulator's answer."""
        if self.in_use:
            _stop_simulator()

    @cached_property
    def content(self) -> Any:
        """Unpacked by the first call, where a missing module fails that call and not the worker."""
        return pickle.loads(self._pickled)


def call(work: Callable[[Any, Any], Any], plugin: str, particular: bytes) -> Any:
    """One call at a time, with as many threads as the worker was given."""
    worker = get_worker()
    threads, shared = worker.state.nthreads, worker.plugins[plugin]
    assert isinstance(shared, SharedInputPlugin)
    with _ONE_CALL, threadpool_limits(threads):
        limit_threads(threads)
        shared.in_use = True
        try:
            return work(shared.content, pickle.loads(particular))
        except SimulatorError:
            if worker.status == Status.closing:  # which is what stopped the simulator
                raise Reschedule from None
            raise
        finally:
            shared.in_use = False


def dask_setup(worker: Worker) -> None:
    """For local workers only. Ctrl-C reaches them too, but it is for the client, which then closes them."""
    signal.signal(signal.SIGINT, lambda *_: None)
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _end)


def dask_teardown(worker: Worker) -> None:
    """Likewise. What a Python simulator has started would otherwise outlive the worker."""
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.terminate()


def _end(number: int, frame: object) -> None:
    """A closing terminal signals the workers, but not their simulators, which have sessions of their own."""
    _stop_simulator()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _stop_simulator() -> None:
    """Waits for its call to unwind, which removes its temporary folder."""
    if stop_all() and _ONE_CALL.acquire(timeout=GRACE_SECONDS):
        _ONE_CALL.release()

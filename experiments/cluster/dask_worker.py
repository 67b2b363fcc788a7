"""The part of a Dask pool that lives in the workers."""

import pickle
import signal
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from threading import Lock
from typing import Any

import psutil
from distributed import Worker, WorkerPlugin, get_worker
from threadpoolctl import threadpool_limits

_ONE_CALL = Lock()
"""Torch's defaults belong to the process, and a user's simulator need not be safe in threads."""


class SharedInputPlugin(WorkerPlugin):
    """What many calls share.

    The scheduler keeps a plugin and hands it once to each worker, late and restarted ones too. Scattered
    data would die with its workers, and be sent again whenever Dask had dropped a spare copy.
    """

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    @cached_property
    def content(self) -> Any:
        """Unpacked by the first call, where a missing module fails that call and not the worker."""
        return pickle.loads(self._pickled)


def call(work: Callable[[Any, Any], Any], plugin: str, particular: object) -> Any:
    """One call at a time, with as many threads as the worker was given. Numba would take every core."""
    import numba

    from ebusdata.jit import max_threads

    worker = get_worker()
    threads, shared = worker.state.nthreads, worker.plugins[plugin]
    assert isinstance(shared, SharedInputPlugin)
    with _ONE_CALL, threadpool_limits(threads):
        numba.set_num_threads(min(threads, max_threads()))
        return work(shared.content, particular)


def dask_setup(worker: Worker) -> None:
    """For local workers only. Ctrl-C reaches them too, but it is for the client, which then closes them."""
    signal.signal(signal.SIGINT, lambda *_: None)


def dask_teardown(worker: Worker) -> None:
    """Likewise. An external simulator would otherwise outlive the worker that started it."""
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.terminate()

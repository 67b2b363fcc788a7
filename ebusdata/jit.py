"""How the kernels are compiled.

Numba's cache watches only a kernel's own file: after editing a step, delete `__pycache__` in this folder.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba import njit
from numba.core import event
from numba.extending import register_jitable

kernel = njit(cache=True, error_model="numpy")
"""Called from Python."""

step = register_jitable(error_model="numpy", no_cfunc_wrapper=True)
"""Called by kernels alone, which halves the time to compile it."""

hot_step = register_jitable(
    error_model="numpy", no_cfunc_wrapper=True, fastmath=True, forceinline=True, _nrt=False
)
"""A step of an inner loop. It counts no references, so it may not allocate, and it must meet no inf."""


class _Refund(event.Listener):
    def __init__(self, refund: Callable[[float], None]) -> None:
        self._refund, self._began = refund, list[float]()

    def on_start(self, _: event.Event) -> None:
        self._began.append(time.monotonic())

    def on_end(self, _: event.Event) -> None:
        began = self._began.pop() if self._began else time.monotonic()
        if not self._began:  # kernels compile their steps, so these events nest
            self._refund(time.monotonic() - began)


@contextmanager
def compiling_is_free(refund: Callable[[float], None]) -> Iterator[None]:
    """Keep compilation off the clock, or the first solve after installing would have no time to search."""
    with event.install_listener("numba:compile", _Refund(refund)):
        yield

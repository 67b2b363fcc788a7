"""How the kernels are compiled. Only this module uses numba's internals.

Each stays for a measured gain, in CPU seconds on one thread on the generated `jiangyin-like`, whose solve
takes 26 s. Each was timed once or twice on a shared machine, where repeats differ by up to 0.7 s.

=================  ========================================  ====  =======
Internal           Timed                                     With  Without
=================  ========================================  ====  =======
`_nrt=False`       a whole solve                             26.2  29.3
`_nrt=False`       calibration under user equilibrium        16.8  20.9
no_cfunc_wrapper   compiling the upper level's kernels       12.8  18.2
=================  ========================================  ====  =======

Compilation events save no time: they keep it off a solve's time limit.

Numba's cache watches only a kernel's own file: after editing a step, delete the `__pycache__` of its callers.
"""

import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache

import numba
from numba.core import event
from numba.extending import register_jitable


def _can_cache() -> bool:
    try:
        numba.njit(cache=True)(_can_cache)
    except RuntimeError:
        warnings.warn(
            "Neither the installation nor your cache folder can be written, so the numerical code is "
            "compiled anew each time. Set NUMBA_CACHE_DIR to a folder that can.",
            stacklevel=1,
        )
        return False
    return True


CACHED = _can_cache()

kernel = numba.njit(cache=CACHED, nogil=True, error_model="numpy")
"""Called from Python."""

vector_kernel = numba.njit(cache=CACHED, nogil=True, error_model="numpy", fastmath={"reassoc"})
"""A kernel whose sums may be reordered, so that its loops can be vectorised."""

step = register_jitable(error_model="numpy", no_cfunc_wrapper=True)
"""Called by kernels alone, and cached within them."""

inlined_step = numba.njit(error_model="numpy", inline="always")
"""A step that is copied into its caller before types are inferred."""

no_alloc_step = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
"""A step that counts no references to arrays, so it may not create one."""

hot_step = register_jitable(
    error_model="numpy", no_cfunc_wrapper=True, fastmath=True, forceinline=True, _nrt=False
)
"""A `no_alloc_step` of an inner loop, whose arithmetic may be reordered. It must meet no inf."""


class _CompilationListener(event.Listener):
    """Reports outermost compilations only: a kernel compiles its steps, so the events nest."""

    def __init__(self, started: Callable[[], None], ended: Callable[[float], None]) -> None:
        self._started, self._ended, self._began = started, ended, list[float]()

    def on_start(self, _: event.Event) -> None:
        if not self._began:
            self._started()
        self._began.append(time.monotonic())

    def on_end(self, _: event.Event) -> None:
        # Another thread may have begun to compile before this listener was installed.
        began = self._began.pop() if self._began else time.monotonic()
        if not self._began:
            self._ended(time.monotonic() - began)


def compiling_is_free(refund: Callable[[float], None]) -> AbstractContextManager[None]:
    """Pass the seconds of each compilation to `refund`, or a first solve would have no time to search."""
    return event.install_listener("numba:compile", _CompilationListener(lambda: None, refund))


def on_first_compilation(announce: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `announce` once, if and when a kernel has to be compiled."""
    return event.install_listener("numba:compile", _CompilationListener(cache(announce), lambda _: None))

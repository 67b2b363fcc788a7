"""How the kernels are compiled.

Numba's cache watches only a kernel's own file: after editing a step, delete `__pycache__` in this folder.
"""

from numba import njit
from numba.extending import register_jitable

kernel = njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)
"""Called from Python."""

step = register_jitable(error_model="numpy", no_cfunc_wrapper=True)
"""Called by kernels alone, which halves the time to compile it."""

hot_step = register_jitable(
    error_model="numpy", no_cfunc_wrapper=True, fastmath=True, forceinline=True, _nrt=False
)
"""A step of an inner loop. It counts no references, so it may not allocate, and it must meet no inf."""

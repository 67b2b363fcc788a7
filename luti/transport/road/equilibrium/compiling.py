"""Decorators for kernels that only other kernels call. They are cached within their callers."""

from typing import Any

from numba import njit

# Entry points for Python and C, which would unpack every array of every tuple, are slow to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

inner = njit(**_OPTIONS)
uncounted = njit(**{**_OPTIONS, "_nrt": False})
"""For those that create no array. Counting references to their arguments took half of a sweep's time."""

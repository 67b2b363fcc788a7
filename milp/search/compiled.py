"""How the kernels are compiled."""

from numba import njit

# Without checks for division by zero, numba can drop most of its reference counting.
kernel = njit(cache=True, error_model="numpy")
fast_kernel = njit(cache=True, error_model="numpy", fastmath=True)
"""For loops that should use vector instructions. They must meet no inf."""

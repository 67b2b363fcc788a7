"""Work shared among threads, with a result that does not depend on how many there are."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

Result = TypeVar("Result")

ORIGINS_PER_BLOCK = 100
MAX_BLOCKS = 16

kernel = numba.njit(cache=True, nogil=True, error_model="numpy")
inner_kernel = numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)  # type: ignore[call-overload]
"""For small functions that allocate nothing, in which counting references would take most of the time."""


def in_blocks(origins: int, work: Callable[[int, int], Result]) -> list[Result]:
    """`work(first, stop)` for consecutive blocks of origins, which are cut by their number alone."""
    blocks = min(MAX_BLOCKS, 1 << (max(1, origins // ORIGINS_PER_BLOCK).bit_length() - 1))
    edges = [origins * block // blocks for block in range(blocks + 1)]
    threads = min(blocks, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if threads == 1:
        return list(map(work, edges, edges[1:]))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, edges, edges[1:]))

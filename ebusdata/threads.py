"""Work shared among the cores. It pays where the work is in kernels or large arrays, which free the GIL."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


_limit = math.inf


def limit_threads(most: int) -> None:
    """For the rest of this process."""
    global _limit
    _limit = most


def max_threads() -> int:
    """`NUMBA_NUM_THREADS`, or else the cores. Numba's own pool is never started, as a fork would break it."""
    import numba  # which is slow to import

    return int(min(vars(numba.config)["NUMBA_NUM_THREADS"], _limit))


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results in the order of the `items`."""
    items = list(items)
    if (threads := min(len(items), max_threads())) <= 1:
        return list(map(work, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def in_strides(count: int, kernel: Callable[..., object], *arguments: object) -> None:
    """Share `range(count)` among the threads. The kernel's last arguments are its first index and its
    step."""
    step = max(min(count, max_threads()), 1)
    side_by_side(lambda first: kernel(*arguments, first, step), range(step))

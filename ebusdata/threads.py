"""Work shared among the cores. It pays where the work is in kernels or large arrays, which free the GIL."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results in the order of the `items`."""
    from ebusdata.jit import max_threads  # numba is slow to import

    items = list(items)
    if (threads := min(len(items), max_threads())) <= 1:
        return list(map(work, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))

"""Work shared among threads, with a result that does not depend on how many there are."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import TypeVar

import numpy as np

from ebusdata.threads import side_by_side

Result = TypeVar("Result")


@dataclass(frozen=True)
class BlockParameters:
    """How origins are cut into blocks. A change moves the last bits of sums over origins."""

    min_origins: int = 100
    """Fewest origins that are worth a thread; 1 or more."""
    max_blocks: int = 16
    """Most blocks, and so most threads; 1 or more."""


BLOCKS = BlockParameters()


def in_blocks(origins: int, work: Callable[[int, int], Result]) -> list[Result]:
    """`work(first, stop)` for consecutive blocks of origins, which are cut by their number alone."""
    blocks = min(BLOCKS.max_blocks, 1 << (max(1, origins // BLOCKS.min_origins).bit_length() - 1))
    edges = [origins * block // blocks for block in range(blocks + 1)]
    return side_by_side(lambda block: work(*block), pairwise(edges))


def of_each_origin(origins: int, work: Callable[[int], tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    """Each of the arrays that `work(origin)` gives, joined over all origins."""
    blocks = in_blocks(origins, lambda first, stop: [work(origin) for origin in range(first, stop)])
    return [np.concatenate(parts) for parts in zip(*chain(*blocks), strict=True)]

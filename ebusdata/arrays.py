"""Array types and indexing. Shapes are stated where the arrays are declared."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]

HOURS = 24


def ragged_indices(counts: Ints) -> tuple[Ints, Ints]:
    """For items numbered through groups of these sizes: the group of each, and its place in the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (counts.cumsum() - counts)[group]

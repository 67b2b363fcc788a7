"""Reading paths from the shortest-path trees that `scipy.sparse.csgraph` returns."""

import numpy as np

from ebusdata.arrays import Ints


def tree_path(predecessors: Ints, root: int, end: int) -> Ints:
    """The vertices from `root` to `end`. The caller must know that there is a path."""
    path = [end]
    while predecessors[path[-1]] >= 0:
        path.append(predecessors[path[-1]])
    if path[-1] != root:
        raise RuntimeError(f"Vertex {end} is not in the shortest-path tree of vertex {root}.")
    return np.array(path[::-1])

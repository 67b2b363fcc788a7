"""The road network, as the kernels walk it."""

from typing import NamedTuple

import numpy as np

from ebusdata.arrays import Bools, Ints


class RoadGraph(NamedTuple):
    """One-way links between nodes numbered from 0. Build it with `of`."""

    tail: Ints
    head: Ints
    zone_nodes: Ints
    through: Bools
    """`(nodes,)`: False where a path may start or end, but not pass."""
    first_out: Ints
    """`(nodes + 1,)`: the links that leave node n are `out_links[first_out[n]:first_out[n + 1]]`."""
    out_links: Ints

    @classmethod
    def of(cls, tail: Ints, head: Ints, zone_nodes: Ints, through: Bools | None = None) -> "RoadGraph":
        """Links may be parallel, and zones may share a node. Without `through`, every node is open."""
        named = np.concatenate([tail, head, zone_nodes])
        through = np.ones(named.max() + 1, dtype=bool) if through is None else np.array(through, dtype=bool)
        # The kernels check no index.
        if len(tail) != len(head) or named.min() < 0 or named.max() >= len(through):
            raise ValueError(f"Each link needs two nodes, and each zone one, from 0 to {len(through) - 1}.")
        out_links = np.argsort(tail, kind="stable")
        first_out = np.searchsorted(np.asarray(tail)[out_links], np.arange(len(through) + 1))
        return cls(
            _indices(tail),
            _indices(head),
            _indices(zone_nodes),
            through,
            _indices(first_out),
            _indices(out_links),
        )


def _indices(values: Ints) -> Ints:
    # Unsigned, so that numba does not test each one for counting from the end.
    return np.array(values, dtype=np.uint32)

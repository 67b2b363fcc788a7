"""A binary min-heap of nodes for Dijkstra's method, in the first `count` places of two arrays."""

from ebusdata.arrays import Floats, Ints
from ebusdata.jit import no_alloc_step


@no_alloc_step
def push(keys: Floats, nodes: Ints, count: int, key: float, node: int) -> int:
    """Add an entry, and return the new count."""
    hole = count
    while hole > 0:
        parent = (hole - 1) >> 1
        if keys[parent] <= key:
            break
        keys[hole], nodes[hole] = keys[parent], nodes[parent]
        hole = parent
    keys[hole], nodes[hole] = key, node
    return count + 1


@no_alloc_step
def pop(keys: Floats, nodes: Ints, count: int) -> int:
    """Remove the least entry, which is at 0, and return the new count."""
    count -= 1
    key, node, hole = keys[count], nodes[count], 0
    while 2 * hole + 1 < count:
        child = 2 * hole + 1
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[hole], nodes[hole] = keys[child], nodes[child]
        hole = child
    keys[hole], nodes[hole] = key, node
    return count

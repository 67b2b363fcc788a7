"""Which nodes can drive to and from the main road network.

The main network is the largest strongly connected component of the links open to cars, and breadth-first
searches from it give the rest. No path passes through a node that has only connectors.
"""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ebusdata.arrays import Bools, Ints
from ebusdata.city.schema import CONNECTOR


def link_ends(nodes: pd.DataFrame, links: pd.DataFrame) -> tuple[Ints, Ints]:
    """The position in `nodes` of each link's tail and head."""
    ids = pd.Index(nodes["node_id"])
    return ids.get_indexer(links["from_node_id"]), ids.get_indexer(links["to_node_id"])


def largest_component(size: int, tail: Ints, head: Ints) -> Bools:
    """The most nodes that can all reach each other."""
    graph = csr_array((np.ones(len(tail)), (tail, head)), shape=(size, size))
    _, component = connected_components(graph, connection="strong")
    return component == np.bincount(component).argmax()


def main_network(nodes: pd.DataFrame, links: pd.DataFrame) -> tuple[Bools, Bools, Bools]:
    """By node, for cars: is it in the main network, can it be reached from there, can it get there?"""
    tail, head = link_ends(nodes, links)
    road = (links["facility_type"] != CONNECTOR).to_numpy()
    cars = links["cars"].to_numpy(dtype=bool)
    passable = np.zeros(len(nodes), dtype=bool)
    passable[tail[road]] = passable[head[road]] = True
    through = cars & passable[tail] & passable[head]
    main = largest_component(len(nodes), tail[through], head[through])
    onward, backward = cars & passable[tail], cars & passable[head]
    return main, _spread(main, tail[onward], head[onward]), _spread(main, head[backward], tail[backward])


def _spread(main: Bools, tail: Ints, head: Ints) -> Bools:
    graph = csr_array((np.ones(len(tail)), (tail, head)), shape=(len(main), len(main)))
    found = np.zeros_like(main)
    found[breadth_first_order(graph, main.argmax(), return_predecessors=False)] = True
    return found

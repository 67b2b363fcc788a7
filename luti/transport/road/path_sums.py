"""The incidence of paths and links, and its transpose, in one pass over the path trees each."""

import numpy as np

from ebusdata.arrays import Floats
from ebusdata.jit import kernel
from luti.parallel import in_blocks
from luti.transport.road.path_sets import PathTrees


def along_paths(trees: PathTrees, of_links: Floats) -> Floats:
    """From `(links,)` to the sum over each path's links, `(terminals, paths, terminals)`."""
    sums = np.empty(trees.leaf.shape)
    in_blocks(len(sums), lambda first, stop: _along_paths(trees, of_links, first, stop, sums))
    return sums


def onto_links(trees: PathTrees, of_paths: Floats, links: int) -> Floats:
    """From `(terminals, paths, terminals)` to the sum over the paths that use each link, `(links,)`."""
    blocks = in_blocks(len(of_paths), lambda first, stop: _onto_links(trees, of_paths, first, stop, links))
    return np.sum(blocks, axis=0)


@kernel
def _along_paths(trees: PathTrees, of_links: Floats, first: int, stop: int, sums: Floats) -> None:
    start, link, parent, leaf, _ = trees
    _, paths, ends = leaf.shape
    so_far = np.zeros(len(of_links) + 1)
    for origin in range(first, stop):
        for path in range(paths):
            tree = origin * paths + path
            links, parents = link[start[tree] : start[tree + 1]], parent[start[tree] : start[tree + 1]]
            for at in range(1, len(links)):
                so_far[at] = so_far[parents[at]] + of_links[links[at]]
            for end in range(ends):
                sums[origin, path, end] = so_far[leaf[origin, path, end]]


@kernel
def _onto_links(trees: PathTrees, of_paths: Floats, first: int, stop: int, count: int) -> Floats:
    start, link, parent, leaf, _ = trees
    _, paths, ends = leaf.shape
    sums, passing = np.zeros(count), np.zeros(count + 1)
    for origin in range(first, stop):
        for path in range(paths):
            tree = origin * paths + path
            links, parents = link[start[tree] : start[tree + 1]], parent[start[tree] : start[tree + 1]]
            for end in range(ends):
                passing[leaf[origin, path, end]] += of_paths[origin, path, end]
            for at in range(len(links) - 1, 0, -1):
                sums[links[at]] += passing[at]
                passing[parents[at]] += passing[at]
                passing[at] = 0.0
    return sums

from collections import Counter

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from luti.transport.road.graph import skim
from luti.transport.road.path_choice import PathChoice


def test_shortest_paths_are_scipys_and_avoid_centroids(base):
    roads = base.system.roads
    graph, size = roads.graph, len(roads.graph.passable)
    toll = 1000.0 * ~roads.is_road
    matrix = csr_array((roads.free_minutes + toll, (graph.tail, graph.head)), shape=(size, size))
    expected = dijkstra(matrix, indices=graph.terminals)[:, graph.terminals] - 2000
    np.testing.assert_allclose(skim(graph, roads.free_minutes, roads.km)[0], expected.clip(0), atol=1e-9)


def paths_between(trees, origin, end):
    count = trees.leaf.shape[1]
    for path in range(count):
        root, at, links = trees.start[origin * count + path], trees.leaf[origin, path, end], []
        while at:
            links.append(trees.link[root + at])
            at = trees.parent[root + at]
        yield links


@pytest.mark.parametrize(("origin", "end"), [(30, 12), (25, 38)])
def test_drivers_follow_equation_50(base, origin, end):
    roads, trees, minutes = base.system.roads, base.system.trees, base.link_minutes
    paths = list(paths_between(trees, origin, end))
    assert len(set(map(tuple, paths))) > 1
    users = Counter(link for path in paths for link in path)
    size = [np.average([1 / users[link] for link in path], weights=roads.km[path]) for path in paths]
    prior = np.array([roads.capacity[path].min() for path in paths]) * size
    weight = prior[:, None] / prior.sum() * np.exp(-0.2 * np.array([minutes[path].sum(0) for path in paths]))
    expected, cars = np.zeros_like(minutes), np.zeros((40, 40, 4))
    for path, share in zip(paths, weight / weight.sum(0), strict=True):
        expected[path] += 100 * share
    cars[origin, end] = 100
    choice = PathChoice(trees, 0.2)
    np.testing.assert_allclose(choice.skim_minutes(minutes)[origin, end], -np.log(weight.sum(0)) / 0.2)
    np.testing.assert_allclose(choice.load(cars), expected)

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from luti.transport.road.equilibrium import LinkCosts, RoadGraph, equilibrate

pytestmark = pytest.mark.usefixtures("one_thread")


def graph_of(tail, head, nodes):
    """Its terminals are nodes 0 and 1."""
    return RoadGraph.of(np.array(tail), np.array(head), np.arange(2), np.ones(nodes, dtype=bool))


def parallel_links(count):
    return graph_of([0] * count, [1] * count, 2)


def one_way(trips):
    return np.array([[0, trips], [0, 0]])


def random_case(seed, powers=(0, 0.2, 0.5, 1, 2, 3.7, 4, 8)):
    """Loops, parallel links, ties, free links, closed nodes, shared zone nodes and islands."""
    rng = np.random.default_rng(seed)
    nodes, zones = rng.integers(4, 40), rng.integers(2, 12)
    links = nodes * rng.integers(2, 6)
    graph = RoadGraph.of(
        *rng.integers(nodes, size=(2, links)), rng.integers(nodes, size=zones), rng.random(nodes) > 0.15
    )

    def some(shape, share):
        return rng.random(shape) < share

    costs = LinkCosts(
        free_time=rng.integers(1, 5, links) * some(links, rng.choice([0.5, 0.9, 1])),
        capacity=rng.uniform(30, 200, links) * some(links, 0.95),
        b=rng.uniform(0.1, 2, links) * some(links, 0.85),
        power=rng.choice(powers, links),
        background=rng.uniform(0, 50, links) * some(links, 0.2),
        extra=rng.uniform(0, 2, links) * some(links, 0.2),
    )
    return graph, costs, rng.uniform(0, 60, (zones, zones)) * some((zones, zones), 0.7)


def link_times(costs, flows):
    volume = flows + costs.background
    saturation = np.divide(volume, costs.capacity, out=np.zeros(len(flows)), where=costs.capacity > 0)
    return costs.free_time * (1 + costs.b * saturation**costs.power)


def floyd_warshall(graph, cost):
    least = np.where(np.eye(len(graph.passable)), 0, np.inf)
    np.minimum.at(least, (graph.tail, graph.head), cost)
    for node in np.flatnonzero(graph.passable):
        least = np.minimum(least, least[:, [node]] + least[node])
    return least[np.ix_(graph.terminals, graph.terminals)]


def assert_equilibrium(result, graph, costs, demand, gap):
    times = link_times(costs, result.flows)
    least = floyd_warshall(graph, times + costs.extra)
    served = np.where(np.isfinite(least), demand, 0)
    total = result.flows @ (times + costs.extra)
    excess = total - served[served > 0] @ least[served > 0]
    assert result.converged and result.gap <= gap
    assert excess == pytest.approx(result.gap * total, abs=1e-13 * total)
    assert result.unreachable_trips == pytest.approx((demand - served).sum())
    np.testing.assert_allclose(result.times, times, rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(result.zone_costs, least, rtol=1e-12)

    served[graph.terminals[:, None] == graph.terminals] = 0
    nodes = len(graph.passable)
    passing = np.bincount(graph.head, result.flows, nodes) - np.bincount(
        graph.terminals, served.sum(0), nodes
    )
    onward = np.bincount(graph.tail, result.flows, nodes) - np.bincount(graph.terminals, served.sum(1), nodes)
    np.testing.assert_allclose(passing, onward, atol=1e-9)
    np.testing.assert_allclose(passing[~graph.passable], 0, atol=1e-9)
    assert result.flows.min() >= 0


@pytest.mark.parametrize("power", [0.01, 0.3, 0.5, 1, 2.5, 4, 17, 40])
def test_two_roads_share_traffic_at_equal_cost(power):
    costs = LinkCosts(
        np.array([10, 10.1]), np.array([100, 150]), 0.9, power, np.array([20, 0]), np.array([0, 0.2])
    )

    def cost(link, flow):
        return (link_times(costs, np.full(2, flow)) + costs.extra)[link]

    first = brentq(lambda flow: cost(0, flow) - cost(1, 300 - flow), 0, 300)
    result = equilibrate(parallel_links(2), costs, one_way(300), gap=1e-13)
    assert result.flows == pytest.approx([first, 300 - first])
    integrals = quad(lambda x: cost(0, x), 0, first)[0] + quad(lambda x: cost(1, x), 0, 300 - first)[0]
    assert result.objective == pytest.approx(integrals)


@pytest.mark.parametrize(("links", "flows", "minutes"), [(4, [3, 3, 3, 3], 83), (5, [4, 2, 2, 4, 2], 92)])
def test_braess_new_road_slows_everyone(links, flows, minutes):
    graph = graph_of([0, 0, 2, 3, 2][:links], [2, 3, 1, 1, 3][:links], 4)
    fixed, slope = np.array([[0, 50, 50, 0, 10], [10, 1, 1, 10, 1]])[:, :links]
    result = equilibrate(graph, LinkCosts(1, 1, slope, 1, extra=fixed - 1.0), one_way(6), gap=1e-13)
    assert result.flows == pytest.approx(flows)
    assert result.zone_costs[0, 1] == pytest.approx(minutes)


@pytest.mark.parametrize(
    "constant", [(3, 5, 0, 4), (2, 5, 0.5, 0), (2, 0, 0.5, 0), (3, 0, 1, 4), (3, np.inf, 1, 4)]
)
def test_a_road_of_constant_time_takes_the_overflow(constant):
    costs = LinkCosts(*np.array([(1, 10, 1, 1), constant]).T)
    result = equilibrate(parallel_links(2), costs, one_way(50), gap=1e-13)
    assert result.flows == pytest.approx([20, 30])
    assert result.objective == pytest.approx(20 * 2 + 30 * 3)


def test_every_one_of_many_parallel_roads_is_found():
    capacity = np.arange(1.0, 31)
    result = equilibrate(parallel_links(30), LinkCosts(1, capacity, 1, 2), one_way(930), gap=1e-12)
    assert result.flows == pytest.approx(2 * capacity)


@pytest.mark.parametrize("seed", range(40))
def test_random_networks_reach_equilibrium_cold_and_warm(seed):
    graph, costs, demand = random_case(seed)
    cold = equilibrate(graph, costs, demand, gap=1e-9)
    assert_equilibrium(cold, graph, costs, demand, 1e-9)
    changed = replace(costs, free_time=costs.free_time[::-1]), demand.T
    assert_equilibrium(equilibrate(graph, *changed, gap=1e-9, start=cold), graph, *changed, 1e-9)


@pytest.mark.parametrize(
    ("seed", "powers"),
    [(59, (0, 1, 2, 3.7, 4, 8)), (183, (0.5,)), (152, (0.2, 1, 4)), (9, (0.05, 0.1, 1, 4))],
    ids=["origins trade places", "square root", "trickle", "small powers"],
)
def test_networks_that_jam_plain_algorithm_b_converge_quickly(seed, powers):
    case = random_case(seed, powers)
    assert_equilibrium(equilibrate(*case, gap=1e-9, max_iterations=50), *case, 1e-9)


def test_a_warm_start_saves_work_and_is_left_unchanged():
    graph, costs, demand = random_case(0)
    first = equilibrate(graph, costs, demand, gap=1e-9)
    before = pickle.dumps(first)
    assert equilibrate(graph, costs, demand, gap=1e-8, start=first).iterations == 0 < first.iterations
    equilibrate(graph, costs, 2 * demand, start=first)
    assert pickle.dumps(first) == before


def test_stopping_early_is_owned_up_to():
    result = equilibrate(parallel_links(2), LinkCosts(1, 10, 1, 1), one_way(10), max_iterations=0)
    assert (result.converged, result.gap) == (False, 0.5)


def test_no_demand_gives_free_flow_costs():
    result = equilibrate(parallel_links(2), LinkCosts(np.array([3, 2]), 10, 1, 1), one_way(0))
    assert result.converged and not result.flows.any()
    assert result.zone_costs.tolist() == [[0, 2], [np.inf, 0]]


def test_the_thread_count_changes_no_bit(monkeypatch):
    def results():
        found = (equilibrate(*random_case(seed), gap=1e-6) for seed in range(5))
        return [(each.flows.tobytes(), each.gap) for each in found]

    on_one = results()
    monkeypatch.setattr("ebusdata.threads.max_threads", lambda: 3)
    assert results() == on_one


def test_what_the_kernels_cannot_take_is_refused():
    graph, costs = parallel_links(2), LinkCosts(1, 10, 1, 1)
    with pytest.raises(ValueError, match="from 0 to 1"):
        graph_of([0], [2], 2)
    for demand in one_way(-1), one_way(np.nan), np.ones((3, 3)):
        with pytest.raises(ValueError, match="Demand"):
            equilibrate(graph, costs, demand)
    with pytest.raises(ValueError, match="Link costs"):
        equilibrate(graph, replace(costs, extra=-2), one_way(1))

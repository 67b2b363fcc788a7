from itertools import pairwise, product

import numpy as np
import pytest
import torch

from milp import Model, optimise
from surrogate.embedding.relu_network import embed
from surrogate.training.fitting import layers_of, relu_network, repeatable


def random_network(seed, sizes):
    """A torch network whose ReLUs switch within the unit box, and its layers as arrays."""
    with repeatable(seed):
        network = relu_network(sizes[0], sizes[1:-1], sizes[-1])
        for weights in network.parameters():
            torch.nn.init.normal_(weights)
    layers = layers_of(network, np.ones(sizes[-1]))
    assert [weights.shape[::-1] for weights, _ in layers] == list(pairwise(sizes))
    return lambda inputs: network(torch.tensor(inputs, dtype=torch.float64)).detach().numpy(), layers


@pytest.mark.parametrize("sizes", [(3, 6, 2), (3, 5, 4, 2)])
@pytest.mark.parametrize("direction", [1, -1])
def test_outputs_equal_the_networks_own_whichever_way_they_are_pushed(solver, sizes, direction):
    network, layers = random_network(0, sizes)
    points = np.random.default_rng(1).uniform(-1, 1, (5, 3))
    model = Model()
    inputs = model.add_variables(points.shape, lower=-1, upper=1)
    embedded = embed(model, layers, inputs, solver)
    model.add_rows(points.shape, (1, inputs), lower=points, upper=points)
    model.cost[embedded.outputs] = direction

    values = optimise(model, solver).values

    assert values[embedded.outputs] == pytest.approx(network(points), abs=1e-5)
    assert embedded.error(values) < 1e-5
    values[embedded.outputs[0, 0]] += 0.25
    assert embedded.error(values) == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_over_whole_inputs_is_that_of_enumeration(solver, seed):
    network, layers = random_network(seed, (3, 5, 4, 1))
    model = Model()
    embedded = embed(model, layers, model.add_variables((1, 3), lower=-2, upper=2, integer=True), solver)
    model.cost[embedded.outputs] = 1

    least = network(list(product(range(-2, 3), repeat=3))).min()
    assert optimise(model, solver).objective == pytest.approx(least, abs=1e-5)


def test_a_relu_that_cannot_switch_gets_no_binary():
    layers = ((np.ones((3, 1)), np.array([5.0, 0.0, -5.0])), (np.ones((1, 3)), np.zeros(1)))
    model = Model()
    embedded = embed(model, layers, model.add_variables((1, 1), lower=-1, upper=1), "highs")
    assert (embedded.switches[0] >= 0).tolist() == [[False, True, False]]

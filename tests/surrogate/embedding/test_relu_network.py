from itertools import pairwise, product

import numpy as np
import pytest
import torch

from milp import Model, optimise
from surrogate.embedding.relu_network import EmbeddedNetwork
from surrogate.training.fitting import repeatable


def random_network(seed, sizes):
    """A torch network whose ReLUs switch within the unit box, and its layers as arrays."""
    with repeatable(seed):
        linear = [torch.nn.Linear(*each) for each in pairwise(sizes)]
        network = torch.nn.Sequential(*(each for layer in linear for each in (layer, torch.nn.ReLU())))[:-1]
        for weights in network.requires_grad_(False).parameters():
            torch.nn.init.normal_(weights)
    layers = tuple((layer.weight.numpy(), layer.bias.numpy()) for layer in linear)
    return lambda inputs: network(torch.tensor(inputs, dtype=torch.float64)).numpy(), layers


def embed(model, layers, inputs, solver):
    embedded = EmbeddedNetwork(model, layers, inputs)
    embedded.define(model, solver)
    return embedded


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
    embedded = EmbeddedNetwork(model, layers, model.add_variables((1, 1), lower=-1, upper=1))
    assert (embedded.define(model, "highs")[0] >= 0).tolist() == [[False, True, False]]

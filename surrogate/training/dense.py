"""The unstructured baseline, in torch."""

from itertools import pairwise

import numpy as np
import torch
from scipy import sparse
from scipy.sparse import csr_array
from torch import Tensor, nn

from surrogate.features import index_maps
from surrogate.features.examples import MEASURE_SCALE, Examples
from surrogate.features.inputs import LOG_FREQUENCY
from surrogate.features.observations import EFFECTS
from surrogate.models.cross_effects import CrossEffects, PooledNetwork
from surrogate.models.surrogate import Surrogate
from surrogate.settings import DENSE_WIDTH, SurrogateSettings
from surrogate.training.fitting import least_squares, repeatable


def train_dense(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    """One multilayer perceptron from all frequencies to all demands and energies, with no weights shared."""
    running = examples.anchor.running
    cells = int(running.sum())
    chosen = sparse.eye_array(running.size, format="csr")[running.ravel()]
    inputs = torch.tensor(examples.input_change[..., LOG_FREQUENCY][:, running])
    target = torch.tensor(examples.target[:, running, :EFFECTS])
    root_weight = torch.tensor(examples.weight[:, running, None]).sqrt()
    with repeatable(seed):
        relu = _perceptron(cells, [DENSE_WIDTH * max(settings.hidden, 1)] * settings.layers, cells * EFFECTS)

        def residuals() -> Tensor:
            outputs = relu(inputs) - relu(0 * inputs[:1])
            return root_weight * (outputs.unflatten(-1, (cells, EFFECTS)) - target)

        least_squares(residuals, list(relu.parameters()), settings)

    *hidden, (weights, bias) = (
        (each.weight.detach().numpy(), each.bias.detach().numpy())
        for each in relu
        if isinstance(each, torch.nn.Linear)
    )
    scale = np.tile(MEASURE_SCALE[:EFFECTS], cells)
    network = PooledNetwork(
        pool=csr_array(sparse.kron(chosen, index_maps.select_input(LOG_FREQUENCY))),
        gather=sparse.eye_array(cells, format="csr"),
        static=np.zeros((1, cells)),
        layers=(*hidden, (weights * scale[:, None], bias * scale)),
        scatter=csr_array(sparse.kron(chosen.T, sparse.eye_array(EFFECTS))),
    )
    return Surrogate.fitted_to(examples, CrossEffects(index_maps.no_effects(examples), network))


def _perceptron(inputs: int, hidden: list[int], outputs: int) -> nn.Sequential:
    """It starts at zero output, with its ReLUs on: it stays linear until the runs show a bend."""
    modules: list[nn.Module] = []
    for before, after in pairwise([inputs, *hidden]):
        layer = nn.Linear(before, after)
        nn.init.normal_(layer.weight, std=before**-0.5)
        nn.init.uniform_(layer.bias, 0.0, 1.0)
        modules += [layer, nn.ReLU()]
    last = nn.Linear(hidden[-1], outputs)
    nn.init.zeros_(last.weight)
    return nn.Sequential(*modules, last)

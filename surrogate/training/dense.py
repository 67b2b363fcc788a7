"""The unstructured baseline, in torch."""

import numpy as np
import torch
from scipy import sparse
from scipy.sparse import csr_array

from surrogate.features import index_maps
from surrogate.features.examples import MEASURE_SCALE, Examples
from surrogate.features.inputs import LOG_FREQUENCY
from surrogate.features.observations import EFFECTS
from surrogate.models.cross_effects import CrossEffects, PooledNetwork
from surrogate.models.surrogate import Surrogate
from surrogate.settings import DENSE_WIDTH, SurrogateSettings
from surrogate.training.fitting import fit, layers_of, relu_network, repeatable


def train_dense(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    """One multilayer perceptron from all frequencies to all demands and energies, with no weights shared."""
    running = examples.anchor.running
    cells = int(running.sum())
    chosen = sparse.eye_array(running.size, format="csr")[running.ravel()]
    inputs = torch.tensor(examples.input_change[..., LOG_FREQUENCY][:, running])
    with repeatable(seed):
        relu = relu_network(cells, [DENSE_WIDTH * settings.hidden] * settings.layers, cells * EFFECTS)

        def predict() -> torch.Tensor:
            effects = torch.zeros(*examples.weight.shape, EFFECTS)
            outputs = relu(inputs) - relu(0 * inputs[:1])
            effects[:, torch.tensor(running)] = outputs.unflatten(-1, (cells, EFFECTS))
            return effects

        fit(predict, relu, examples, settings)

    network = PooledNetwork(
        pool=csr_array(sparse.kron(chosen, index_maps.select_input(LOG_FREQUENCY))),
        gather=sparse.eye_array(cells, format="csr"),
        static=np.zeros((1, cells)),
        layers=layers_of(relu, np.tile(MEASURE_SCALE[:EFFECTS], cells)),
        scatter=csr_array(sparse.kron(chosen.T, sparse.eye_array(EFFECTS))),
    )
    return Surrogate.fitted_to(examples, CrossEffects(index_maps.no_effects(examples), network))

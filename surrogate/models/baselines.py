"""Simpler models that the network has to beat. Each gives a `Surrogate`, so each goes into the same MILP."""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from surrogate.features import index_maps
from surrogate.features.examples import MEASURE_SCALE, Examples
from surrogate.features.observations import DRIVERS, MEASURES, NEGLIGIBLE
from surrogate.models.cross_effects import EFFECTS, Interaction, PooledNetwork
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings


def train_elasticity(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    """One elasticity to frequency for each measure, the same on every route and in every hour."""
    moved = examples.change[..., 0]
    growth = np.log(np.maximum(1 + examples.target * MEASURE_SCALE, NEGLIGIBLE))
    elasticities = np.zeros((DRIVERS, len(MEASURES)))
    elasticities[0] = np.einsum("krh,krhm->m", examples.weight * moved, growth)
    elasticities /= (examples.weight * moved**2).sum() + settings.regularisation
    return examples.surrogate(Interaction(_no_pulls(examples)), elasticities)


def train_linear(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    """Ridge regression, shared across routes and hours, on the features and ties that the network sees."""
    from sklearn.linear_model import Ridge

    features = examples.features
    contested = examples.ties.sum_by_route(examples.ties.pulls[..., :1], len(features))
    described = np.concatenate([np.ones_like(contested), contested, 0.1 * features], axis=-1)
    own = np.einsum("krhd,rhf->krhdf", examples.change, described)
    ties = examples.ties
    by_tie = np.einsum("kthd,thn->tkhdn", examples.change[:, ties.source], ties.pulls)
    across = ties.sum_by_route(by_tie, len(features)).swapaxes(0, 1)
    design = np.concatenate([own, across], axis=-1)
    ridge = Ridge(alpha=4 * settings.regularisation, fit_intercept=False).fit(
        design.reshape(examples.weight.size, -1),
        examples.target.reshape(examples.weight.size, -1),
        sample_weight=examples.weight.ravel(),
    )
    fitted = (ridge.coef_ * MEASURE_SCALE[:, None]).reshape(len(MEASURES), DRIVERS, -1)
    by_feature, by_tie = np.split(fitted, [described.shape[-1]], axis=-1)
    slopes = np.einsum("rhf,mdf->rhdm", described, by_feature)
    pulls = np.einsum("thk,edk->thde", ties.pulls, by_tie[:EFFECTS])
    interaction = Interaction(index_maps.within_the_hour(examples, pulls))
    return examples.surrogate(interaction, slopes=slopes)


def train_dense(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    """One ReLU network from all frequencies to all demands and energies, with no weights shared."""
    import torch

    from surrogate.training import layers_of, minimise, relu_network, repeatable

    running = examples.anchor.running
    cells = int(running.sum())
    chosen = sparse.eye_array(running.size, format="csr")[running.ravel()]
    inputs = torch.tensor(examples.change[..., 0][:, running])
    with repeatable(seed):
        relu = relu_network(cells, [4 * settings.hidden] * settings.layers, cells * EFFECTS)

        def predict() -> torch.Tensor:
            effects = torch.zeros(*examples.weight.shape, EFFECTS)
            effects[:, torch.tensor(running)] = (relu(inputs) - relu(0 * inputs[:1])).unflatten(
                -1, (cells, EFFECTS)
            )
            return effects

        minimise(predict, relu, examples, settings)

    network = PooledNetwork(
        pool=csr_array(sparse.kron(chosen, csr_array([[1.0, 0.0]]))),
        gather=sparse.eye_array(cells, format="csr"),
        static=np.zeros((1, cells)),
        layers=layers_of(relu, np.tile(MEASURE_SCALE[:EFFECTS], cells)),
        scatter=csr_array(sparse.kron(chosen.T, sparse.eye_array(EFFECTS))),
    )
    return examples.surrogate(Interaction(_no_pulls(examples), network))


def _no_pulls(examples: Examples) -> csr_array:
    cells = examples.anchor.frequency.size
    return csr_array((cells * EFFECTS, cells * DRIVERS))

"""Simpler models that the network has to beat. Each gives a `Surrogate`, so each goes into the same MILP."""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from surrogate import wiring
from surrogate.evidence import DRIVERS, MEASURES
from surrogate.examples import MEASURE_SCALE, Examples
from surrogate.interaction import EFFECTS, Interaction, PooledNetwork
from surrogate.model import Surrogate
from surrogate.settings import SurrogateSettings


def train_elasticity(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    """One elasticity to frequency for each measure, the same on every route and in every hour."""
    moved = examples.change[..., 0]
    together = np.einsum("krh,krhm->m", examples.weight * moved, examples.target)
    slopes = _no_slopes(examples)
    slopes[:, :, 0] = together / ((examples.weight * moved**2).sum() + settings.regularisation)
    return Surrogate(
        examples.anchor, examples.typical_frequency, slopes * MEASURE_SCALE, Interaction(_no_pulls(examples))
    )


def train_linear(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    """Ridge regression, shared across routes and hours, on the features and ties that the network sees."""
    from sklearn.linear_model import Ridge

    described = np.concatenate([np.ones_like(examples.features[..., :1]), 0.1 * examples.features], axis=-1)
    own = np.einsum("krhd,rhf->krhdf", examples.change, described)
    across = np.einsum("krnhd,rnht->krhdt", examples.change[:, examples.neighbours], examples.ties)
    design = np.concatenate([own, across], axis=-1)
    ridge = Ridge(alpha=4 * settings.regularisation, fit_intercept=False).fit(
        design.reshape(examples.weight.size, -1),
        examples.target.reshape(examples.weight.size, -1),
        sample_weight=examples.weight.ravel(),
    )
    fitted = (ridge.coef_ * MEASURE_SCALE[:, None]).reshape(len(MEASURES), DRIVERS, -1)
    by_feature, by_tie = np.split(fitted, [described.shape[-1]], axis=-1)
    slopes = np.einsum("rhf,mdf->rhdm", described, by_feature)
    pulls = np.einsum("rnht,edt->rnhde", examples.ties, by_tie[:EFFECTS])
    interaction = Interaction(wiring.between_neighbours(examples.neighbours, pulls))
    return Surrogate(examples.anchor, examples.typical_frequency, slopes, interaction)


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
            effects[:, running] = (relu(inputs) - relu(0 * inputs[:1])).unflatten(-1, (cells, EFFECTS))
            return effects

        minimise(predict, relu, examples, settings)

    network = PooledNetwork(
        pool=csr_array(sparse.kron(chosen, csr_array([[1.0, 0.0]]))),
        gather=sparse.eye_array(cells, format="csr"),
        static=np.zeros((1, cells)),
        layers=layers_of(relu, np.tile(MEASURE_SCALE[:EFFECTS], cells)),
        scatter=csr_array(sparse.kron(chosen.T, sparse.eye_array(EFFECTS))),
    )
    interaction = Interaction(_no_pulls(examples), network)
    return Surrogate(examples.anchor, examples.typical_frequency, _no_slopes(examples), interaction)


def _no_pulls(examples: Examples) -> csr_array:
    cells = examples.anchor.frequency.size
    return csr_array((cells * EFFECTS, cells * DRIVERS))


def _no_slopes(examples: Examples) -> np.ndarray:
    return np.zeros((*examples.anchor.frequency.shape, DRIVERS, len(MEASURES)))

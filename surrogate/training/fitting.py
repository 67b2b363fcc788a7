"""Fitting in torch: seeded and on one thread, so that the weights are the same on any number of cores."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import torch
from scipy import sparse
from scipy.sparse import csr_array
from torch import Tensor, nn

from milp import SolverError
from surrogate.features.examples import INPUTS, LOG_FREQUENCY, MEASURE_SCALE, Examples
from surrogate.features.observations import EFFECTS
from surrogate.models.network import Head, MeasuresHead
from surrogate.models.surrogate import PooledNetwork, Surrogate
from surrogate.settings import DENSE_WIDTH, SurrogateSettings

FIRST_RATE = 0.1
"""Adam's first step, from which it falls to zero along a cosine."""
LESSONS_PER_ROUND = 12
"""More lessons outweigh the priors, so the weights have further to go. So many get `surrogate.epochs`."""


@contextmanager
def repeatable(seed: int, dtype: torch.dtype = torch.float64) -> Iterator[None]:
    """The caller's own torch state is put back afterwards."""
    threads, usual = torch.get_num_threads(), torch.get_default_dtype()
    torch.set_num_threads(1)
    torch.set_default_dtype(dtype)
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(usual)


def train_network(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    with repeatable(seed, torch.float32):
        head = MeasuresHead(examples)
        fit_head(head, len(examples.target), settings)
        return head.arrays()


def fit_head(head: Head, lessons: int, settings: SurrogateSettings) -> None:
    """By Adam, since the weights' curvatures differ by orders of magnitude."""
    steps = settings.epochs * math.ceil(lessons / LESSONS_PER_ROUND)
    optimiser = torch.optim.Adam(head.parameters(), FIRST_RATE, betas=(0.8, 0.95), foreach=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        (head() + settings.regularisation * head.surprise()).backward()
        optimiser.step()
        schedule.step()
    _check_finite(list(head.parameters()))


def least_squares(
    residuals: Callable[[], Tensor], weights: Sequence[Tensor], settings: SurrogateSettings
) -> None:
    """Lower the squared `residuals()` by L-BFGS, with each weight drawn towards where it started."""
    priors = [weight.detach().clone() for weight in weights]
    optimiser = torch.optim.LBFGS(
        weights, max_iter=settings.epochs, history_size=10, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        optimiser.zero_grad()
        pull = sum((weight - prior).square().sum() for weight, prior in zip(weights, priors, strict=True))
        total = residuals().square().sum() + settings.regularisation * pull
        total.backward()
        return total

    optimiser.step(loss)
    _check_finite(weights)


def _check_finite(weights: Sequence[Tensor]) -> None:
    if not all(weight.isfinite().all() for weight in weights):
        raise SolverError("training gave weights that are not finite: raise surrogate.regularisation")


def train_dense(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    """The unstructured baseline: one perceptron from all frequencies to all demands and energies."""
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
        if isinstance(each, nn.Linear)
    )
    scale = np.tile(MEASURE_SCALE[:EFFECTS], cells)
    network = PooledNetwork(
        pool=csr_array(sparse.kron(chosen, csr_array(np.eye(INPUTS)[[LOG_FREQUENCY]]))),
        gather=sparse.eye_array(cells, format="csr"),
        static=np.zeros((1, cells)),
        layers=(*hidden, (weights * scale[:, None], bias * scale)),
        scatter=csr_array(sparse.kron(chosen.T, sparse.eye_array(EFFECTS))),
    )
    return Surrogate.fitted_to(examples, network=network)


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

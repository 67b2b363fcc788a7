"""Fitting torch modules to examples, by the same least squares as our own network."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from ebusdata.arrays import Floats
from surrogate.features.examples import Examples
from surrogate.models.cross_effects import Layer
from surrogate.settings import SurrogateSettings
from surrogate.training.least_squares import fitted_weights


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Seeded, in double precision and on one thread; the caller's own torch state is put back afterwards."""
    threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad(), threadpool_limits(1, user_api="blas"):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)


def relu_network(inputs: int, hidden: Sequence[int], outputs: int) -> nn.Sequential:
    """A network that starts at zero output, with its ReLUs on: it stays linear until the runs show a bend."""
    modules: list[nn.Module] = []
    for before, after in pairwise([inputs, *hidden]):
        layer = nn.Linear(before, after)
        nn.init.normal_(layer.weight, std=before**-0.5)
        nn.init.uniform_(layer.bias, 0.0, 1.0)
        modules += [layer, nn.ReLU()]
    last = nn.Linear(hidden[-1], outputs, bias=False)
    nn.init.zeros_(last.weight)
    return nn.Sequential(*modules, last)


def layers_of(network: nn.Sequential, output_scale: Floats) -> tuple[Layer, ...]:
    """The weights of a `relu_network` as arrays, with `output_scale` folded into the last layer."""
    *hidden, last = (module for module in network if isinstance(module, nn.Linear))
    layers = [(layer.weight.detach().numpy(), layer.bias.detach().numpy()) for layer in hidden]
    return (*layers, (last.weight.detach().numpy() * output_scale[:, None], 0 * output_scale))


def fit(
    predict: Callable[[], Tensor], module: nn.Module, examples: Examples, settings: SurrogateSettings
) -> None:
    """Fit `predict()` to the first measures of the target, each weight drawn towards where it started."""
    target, root_weight = torch.tensor(examples.target), torch.tensor(examples.weight).sqrt()[..., None]

    def residuals() -> Tensor:
        predicted = predict()
        return root_weight * (predicted - target[..., : predicted.shape[-1]])

    least_squares(residuals, list(module.parameters()), settings)


def least_squares(
    residuals: Callable[[], Tensor], weights: Sequence[Tensor], settings: SurrogateSettings
) -> None:
    """Set the `weights` to lower the squared `residuals()` plus the ridge penalty."""

    def at(position: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        vector_to_parameters(torch.tensor(position), weights)
        errors = residuals()

        def backward(along: Floats) -> Floats:
            slopes = torch.autograd.grad(errors, weights, torch.tensor(along), retain_graph=True)
            return torch.cat([slope.flatten() for slope in slopes]).numpy()

        return errors.detach().numpy(), backward

    prior, random = (
        parameters_to_vector(weights).detach().numpy(),
        np.random.default_rng(torch.initial_seed()),
    )
    vector_to_parameters(torch.tensor(fitted_weights(at, prior, settings, random)), weights)

"""Fitting torch modules to examples: weighted least squares with a ridge penalty, by L-BFGS.

The penalty draws each weight towards its starting value, so the fit is a maximum a posteriori estimate under
a Gaussian prior. The weights are scaled by a randomised estimate of the Gauss-Newton diagonal (a Jacobi
preconditioner). The result is finite and repeats for a seed, but need not be a minimum: iterations are few.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import torch
from scipy import optimize
from threadpoolctl import threadpool_limits
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from ebusdata.arrays import Floats
from milp import SolverError
from surrogate.features.examples import Examples
from surrogate.models.cross_effects import Layer
from surrogate.settings import SurrogateSettings


@dataclass(frozen=True)
class FittingParams:
    stages: tuple[float, ...] = (0.15, 0.85)
    """Shares of `surrogate.epochs` that sum to 1. The preconditioner is estimated anew for each, because a
    hidden layer has no curvature until the layer after it has grown."""
    probes: int = 8
    """At least 1. The random gradients that estimate the preconditioner."""
    memory: int = 40
    """At least 1. The past steps that L-BFGS keeps."""
    tolerance: float = 1e-6
    """At least 0. The relative fall in the loss at which a stage ends early."""


PARAMS = FittingParams()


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
    prior = parameters_to_vector(weights).detach()

    def gradient(value: Tensor) -> Tensor:
        return torch.cat([part.flatten() for part in torch.autograd.grad(value, weights, retain_graph=True)])

    def loss(position: Floats, unit: Tensor) -> tuple[float, Floats]:
        drift = unit * torch.tensor(position)
        vector_to_parameters(prior + drift, weights)
        misfit = residuals().square().sum()
        slope = unit * (gradient(misfit) + 2 * settings.regularisation * drift)
        return misfit.item() + settings.regularisation * drift.square().sum().item(), slope.numpy()

    # A weight that all routes share is pinned far more tightly than one route's own, which stalls L-BFGS.
    # So each is measured in units of its curvature, which gradients along random residuals estimate.
    for share in PARAMS.stages:
        current = residuals()
        probes = [gradient((current * torch.randn_like(current)).sum()) for _ in range(PARAMS.probes)]
        unit = (torch.stack(probes).square().mean(dim=0) + settings.regularisation).rsqrt()
        start = ((parameters_to_vector(weights).detach() - prior) / unit).numpy()
        iterations = math.ceil(share * settings.epochs)
        options = {"maxiter": iterations, "maxcor": PARAMS.memory, "ftol": PARAMS.tolerance}
        found = optimize.minimize(loss, start, (unit,), jac=True, method="L-BFGS-B", options=options)
        final_loss, _ = loss(found.x, unit)  # leaves the module at the solution, not at the last trial point
        if not math.isfinite(final_loss):
            raise SolverError(
                "training the surrogate gave a loss that is not finite: look for extreme values in the "
                "simulator's runs, or use the method iterative"
            )

"""Fitting torch modules to examples, repeatably."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import torch
from torch import Tensor, nn

from surrogate.evidence import Floats
from surrogate.examples import Examples
from surrogate.interaction import Layer
from surrogate.settings import SurrogateSettings


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Seeded, in double precision and on one thread; the caller's own torch state is put back afterwards."""
    threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)


def relu_network(inputs: int, hidden: Sequence[int], outputs: int) -> nn.Sequential:
    """A network that starts silent, with its ReLUs on: it stays linear until the runs show a bend."""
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


def minimise(
    predict: Callable[[], Tensor], module: nn.Module, examples: Examples, settings: SurrogateSettings
) -> None:
    """Fit `predict()` to the first measures of the target, with each weight drawn towards where it started."""
    target, weight = torch.tensor(examples.target), torch.tensor(examples.weight)[..., None]
    weights = list(module.parameters())
    priors = [w.detach().clone() for w in weights]
    optimiser = torch.optim.LBFGS(
        weights, max_iter=settings.epochs, history_size=30, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        optimiser.zero_grad()
        predicted = predict()
        misfit = (weight * (predicted - target[..., : predicted.shape[-1]]) ** 2).sum()
        drift = sum(((w - prior) ** 2).sum() for w, prior in zip(weights, priors, strict=True))
        total = misfit + settings.regularisation * drift
        total.backward()
        return total

    optimiser.step(loss)

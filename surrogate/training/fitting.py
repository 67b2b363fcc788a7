"""Fitting in torch: seeded and on one thread, so that the weights are the same on any number of cores."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor

from milp import SolverError
from surrogate.models.network import Head
from surrogate.settings import SurrogateSettings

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


def fit_head(head: Head, lessons: int, settings: SurrogateSettings) -> None:
    """By Adam, since the weights' curvatures differ by orders of magnitude."""
    steps = settings.epochs * math.ceil(lessons / LESSONS_PER_ROUND)
    optimiser = torch.optim.Adam(head.parameters(), FIRST_RATE, betas=(0.8, 0.95))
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

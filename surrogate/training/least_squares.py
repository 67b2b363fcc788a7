"""Weighted least squares with a ridge penalty, by L-BFGS.

The penalty draws each weight towards its starting value, so the fit is a maximum a posteriori estimate under
a Gaussian prior. The weights are scaled by a randomised estimate of the Gauss-Newton diagonal (a Jacobi
preconditioner). The result is finite and repeats for a seed, but need not be a minimum: iterations are few.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from ebusdata.arrays import Floats
from milp import SolverError
from surrogate.settings import SurrogateSettings

Residuals = Callable[[Floats], tuple[Floats, Callable[[Floats], Floats]]]
"""From flat weights to the weighted residuals, and a function that multiplies by their Jacobian."""


@dataclass(frozen=True)
class FittingParams:
    stages: tuple[float, ...] = (0.15, 0.85)
    """Shares of `surrogate.epochs` that sum to 1. The preconditioner is estimated anew for each, because a
    hidden layer has no curvature until the layer after it has grown."""
    probes: int = 8
    """At least 1. The random gradients that estimate the preconditioner."""
    memory: int = 15
    """At least 1. The past steps that L-BFGS keeps."""
    tolerance: float = 2e-5
    """At least 0. The relative fall in the loss at which a stage ends early."""


PARAMS = FittingParams()


def fitted_weights(
    residuals: Residuals, prior: Floats, settings: SurrogateSettings, random: np.random.Generator
) -> Floats:
    ridge, weights = settings.regularisation, prior

    def loss(position: Floats, unit: Floats) -> tuple[float, Floats]:
        drift = unit * position
        errors, backward = residuals(prior + drift)
        value = np.vdot(errors, errors) + ridge * drift @ drift
        return float(value), 2 * unit * (backward(errors) + ridge * drift)

    # A weight that all routes share is pinned far more tightly than one route's own, which stalls L-BFGS.
    # So each is measured in units of its curvature, which gradients along random residuals estimate.
    with threadpool_limits(1, user_api="blas"), np.errstate(over="ignore", invalid="ignore"):
        for share in PARAMS.stages:
            errors, backward = residuals(weights)
            probes = [backward(random.choice([-1.0, 1.0], errors.shape)) for _ in range(PARAMS.probes)]
            unit = (np.square(probes).mean(axis=0) + ridge) ** -0.5
            iterations = math.ceil(share * settings.epochs)
            options = {"maxiter": iterations, "maxcor": PARAMS.memory, "ftol": PARAMS.tolerance}
            start = (weights - prior) / unit
            found = optimize.minimize(loss, start, (unit,), jac=True, method="L-BFGS-B", options=options)
            weights = prior + unit * found.x
            if not (math.isfinite(found.fun) and np.isfinite(weights).all()):
                raise SolverError(
                    "training the surrogate gave a loss that is not finite: look for extreme values in the "
                    "simulator's runs, or use the method iterative"
                )
    return weights

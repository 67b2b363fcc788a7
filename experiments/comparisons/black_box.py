"""The black-box baselines: Optuna's Parzen estimator (TPE), Gaussian process and CMA-ES, on the simulator.

They have no model of how riders respond. Hundreds of frequencies cannot be searched in tens of runs, so all
start from the plan that `fixed` returns, and reshape that with the same five numbers. None ends worse than
that start. Every service is rounded to one that keeps the service standards.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.samplers import BaseSampler

from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.scoring import load_of
from bilevel.methods.protocol import BilevelProblem
from experiments.optuna_logging import quiet_optuna
from milp.model.from_tables import bus_types_of

SPACE: dict[str, BaseDistribution] = {
    "level": FloatDistribution(-0.3, 0.3),  # log of a factor on every frequency
    "peak": FloatDistribution(-0.3, 0.3),  # log of a factor on each route's highest, which sets its fleet
    "routes": FloatDistribution(-0.3, 0.3),  # power of a route's boardings over the typical route's
    "hours": FloatDistribution(-0.3, 0.3),  # power of an hour's boardings over its route's typical hour's
    "slack": FloatDistribution(0.0, 0.15),  # seats kept free for the riders whom the change may draw
}


@dataclass(frozen=True)
class BlackBoxParams:
    random_runs: int = 5
    """At least 0. Random suggestions, evaluated as one batch, before TPE takes over."""
    tpe_repeats: int = 3
    """At least 1. Suggestions in a row that round to a known service, after which TPE's are random."""
    patience: int = 100
    """At least 1. As many such suggestions end the search."""
    shortfall_penalty: float = 10.0
    """At least 0. Missing the floor by 1% of the start's boardings costs this many percent of the cost."""


PARAMS = BlackBoxParams()


def tpe(problem: BilevelProblem) -> str:
    seed, first_batch = problem.settings.solve.seed, 1 + PARAMS.random_runs
    sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=first_batch)
    # A suggestion that rounds to a known service would only confirm TPE in making it again.
    return _search(problem, sampler, first_batch, when_stuck=optuna.samplers.RandomSampler(seed ^ 1))


def gaussian_process(problem: BilevelProblem) -> str:
    """Bayesian optimisation, with a Matern kernel and the log of the expected improvement."""
    seed, first_batch = problem.settings.solve.seed, 1 + PARAMS.random_runs
    sampler = optuna.samplers.GPSampler(seed=seed, n_startup_trials=first_batch)
    return _search(problem, sampler, first_batch, when_stuck=optuna.samplers.RandomSampler(seed ^ 1))


def cma_es(problem: BilevelProblem) -> str:
    """With Optuna's defaults: a population of 8 about the middle of each range, with steps of a sixth."""
    sampler = optuna.samplers.CmaEsSampler(seed=problem.settings.solve.seed)
    return _search(problem, sampler, first_batch=1, when_stuck=sampler)


def _search(problem: BilevelProblem, sampler: BaseSampler, first_batch: int, when_stuck: BaseSampler) -> str:
    start = problem.evaluate(problem.best_response(problem.today.response))
    with quiet_optuna():
        study = optuna.create_study(sampler=sampler)
        study.enqueue_trial(dict.fromkeys(SPACE, 0.0))
        batch, repeats = first_batch, 0
        while problem.runs_left and repeats < PARAMS.patience:
            study.sampler = when_stuck if repeats >= PARAMS.tpe_repeats else sampler
            runs = len(problem.evaluations)
            trials = [study.ask(SPACE) for _ in range(min(batch, problem.runs_left))]
            services = [_reshaped(problem, start, trial.params) for trial in trials]
            for trial, evaluation in zip(trials, problem.evaluate_all(services, start), strict=True):
                study.tell(trial, _loss(evaluation, start, problem.settings.solve.min_boardings))
            batch, repeats = 1, repeats + 1 if len(problem.evaluations) == runs else 0
    return "converged" if problem.runs_left else "max_runs"


def _reshaped(problem: BilevelProblem, start: Evaluation, shape: Mapping[str, float]) -> np.ndarray:
    """No frequency is cut below what the riders of `start` need, which would only waste a run."""
    planning, response, base = problem.settings.planning, start.response, start.frequency
    riders = np.ma.log(np.ma.masked_where(base == 0, np.maximum(response.demand, 1)))
    by_route = riders.mean(axis=1, keepdims=True)
    tilt = shape["routes"] * (by_route - by_route.mean()) + shape["hours"] * (riders - by_route)
    frequency = base * np.exp(shape["level"] + tilt.filled(0))
    highest = frequency.max(axis=1, keepdims=True)
    at_peak = np.where(frequency == highest, highest * np.exp(shape["peak"]), frequency)
    frequency = np.minimum(at_peak, highest * np.exp(shape["peak"]))
    types = bus_types_of(problem.city.bus_types, planning.bus_types)
    seats = max((bus.bus_capacity for bus in types), default=planning.bus_capacity)
    needed = np.ceil((1 + shape["slack"]) * load_of(response, planning) / seats)
    return problem.nearest(np.maximum(frequency, needed))


def _loss(evaluation: Evaluation, start: Evaluation, floor: float) -> float:
    """The score, made worse by the cost of mending any broken rule, and by any shortfall in boardings.

    A score may be zero or negative, so the shortfall is priced as a share of cost.
    """
    *_, repaired = evaluation.score.rank
    missing = max(floor - evaluation.boardings, 0) / max(start.boardings, 1)
    if not missing or math.isinf(repaired):
        return repaired
    objective, totals = evaluation.score.judged_by, evaluation.totals
    penalty = PARAMS.shortfall_penalty * missing * objective.scale(totals)
    return objective(totals.dearer(evaluation.score.repair + penalty))

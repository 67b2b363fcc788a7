"""A metamodel in Osorio's sense: a cheap model of the city, corrected by the true simulator's runs.

    log measure = level of the route-hour + log sketch + regressors @ coefficients

The coefficients are a Bayesian linear regression on the differences between runs, with a prior mean of zero.
One regressor is the sketch itself, so runs that contradict it cancel it. Without noise the levels make the
metamodel exact at its anchor. With noise they are fitted through all runs, and drawn towards the sum of a
term for the route and one for the hour (empirical Bayes).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ebusdata.arrays import Bools, Floats
from ebusdata.exchange import Sketched
from ebusdata.threads import side_by_side
from surrogate.features.examples import (
    LOG_FREQUENCY,
    LOG_JOURNEY,
    MEASURE_SCALE,
    expected_error,
    frequency_inputs,
    relative_size,
    typical_frequency,
)
from surrogate.features.observations import DEMAND, NEGLIGIBLE, PEAK_LOAD, Observation

Sketch = Callable[[Floats], Sketched]


@dataclass(frozen=True)
class MetamodelPriors:
    """Standard deviations, each at least 0, and the rest."""

    sketch_sd: float = 0.3
    """Of the share by which the sketch overstates or understates every change."""
    log_frequency_sd: float = 0.05
    """Of the elasticity to `LOG_FREQUENCY` that it misses."""
    log_journey_sd: float = 0.15
    """Likewise for `LOG_JOURNEY`."""
    daily_sd: float = 0.05
    """Of the effect of a route's change in riders over the day, and of the city's, as through land use."""
    route_sd: float = 0.03
    """Of one route's elasticity, beyond the shared terms."""
    correlated_hours: float = 8.0
    """At least 1. So many hours of a route tell as much of the model's error as one independent example."""
    least_riders: float = 0.01
    """Above 0. This share of the mean route-hour's riders is added to the sketch's, which may have none."""


PRIORS = MetamodelPriors()
MISFIT_ERROR = 0.2
"""The relative error of a sketched run, where the metamodel explains nothing."""


@dataclass(frozen=True, eq=False)
class Metamodel:
    sketch: Sketch
    anchor: Observation
    coefficients: Floats
    """`(measures, regressors)`."""
    route_elasticities: Floats
    """`(routes, 1, measures)`."""
    level: Floats
    """`(routes, 24, measures)`."""
    misfit: float
    """The share of the changes in demand between the runs that it leaves unexplained."""

    @classmethod
    def fitted(cls, sketch: Sketch, runs: Sequence[Observation], anchor: Observation) -> Self:
        """`runs` include the anchor. Each one's `error` is its noise."""
        running, size = anchor.running, relative_size(anchor)[..., None]
        terms = [_terms(sketch, anchor, run.frequency) for run in runs]
        offset, regressors = map(np.stack, zip(*terms, strict=True))
        anchor_offset, anchor_regressors = _terms(sketch, anchor, anchor.frequency)
        logs = np.log(np.stack([run.measures for run in runs]) + NEGLIGIBLE) - offset
        moves = regressors - anchor_regressors
        change = logs - np.log(anchor.measures + NEGLIGIBLE) + anchor_offset
        noise = np.stack([run.error * np.ones(len(MEASURE_SCALE)) for run in runs])[:, None, None]
        model_error = expected_error(anchor, moves[..., 0, 1 + LOG_FREQUENCY])[..., None] * MEASURE_SCALE
        weight = size / (PRIORS.correlated_hours * model_error**2 + noise**2 + anchor.error**2)

        coefficients = _shared(moves, change, weight)
        residual = change - np.einsum("krhmi,mi->krhm", moves, coefficients)
        journey = moves[..., 1 + LOG_JOURNEY]
        precision = (weight * journey**2).sum(axis=(0, 2)) + (PRIORS.route_sd * MEASURE_SCALE) ** -2
        by_route = ((weight * journey * residual).sum(axis=(0, 2)) / precision)[:, None]
        residual -= by_route * journey

        level = np.log(anchor.measures + NEGLIGIBLE) - anchor_offset
        if np.any(noise):
            precision = 1 / (noise**2 + model_error**2)
            level = level + (precision * residual).sum(axis=0) / precision.sum(axis=0)
            for measure in (DEMAND, PEAK_LOAD):
                variance = 1 / precision[..., measure].sum(axis=0)
                level[..., measure] = _shrunk(level[..., measure], variance, running, size[..., 0])
        moved = change + offset - anchor_offset
        explained, left = ((weight * each**2)[..., DEMAND].sum() for each in (moved, residual))
        left -= (weight * (noise**2 + anchor.error**2) * (moved != 0))[..., DEMAND].sum()
        misfit = float(np.sqrt(max(left, 0) / explained)) if explained > NEGLIGIBLE else 0.0
        return cls(sketch, anchor, coefficients, by_route, level, min(misfit, 1.0))

    def predict(self, frequency: np.ndarray) -> Floats:
        """The measures, `(routes, 24, 4)`."""
        offset, regressors = _terms(self.sketch, self.anchor, frequency)
        moves = regressors - _terms(self.sketch, self.anchor, self.anchor.frequency)[1]
        correction = np.einsum("rhmi,mi->rhm", moves, self.coefficients)
        correction += self.route_elasticities * moves[..., 1 + LOG_JOURNEY]
        measures = np.exp(self.level + offset + correction) - NEGLIGIBLE
        measures[..., PEAK_LOAD] = np.minimum(measures[..., PEAK_LOAD], measures[..., DEMAND])
        return np.maximum(measures, 0) * self.anchor.running[..., None]


def no_sketch(frequency: Floats) -> Sketched:
    """Leaves all to the regression."""
    riders = np.ones(frequency.shape)
    return Sketched(riders, riders, 0.0, None, 0 * riders, None)


def _terms(sketch: Sketch, anchor: Observation, frequency: np.ndarray) -> tuple[Floats, Floats]:
    """The log sketch `(routes, 24, measures)`, and the regressors `(routes, 24, measures, regressors)`."""
    floor = PRIORS.least_riders * sketch(anchor.frequency).demand[anchor.running].mean() + NEGLIGIBLE
    answer = sketch(frequency)
    sketched = np.log(np.stack([answer.demand, answer.peak_load], axis=-1) + floor)
    offset = np.zeros(anchor.measures.shape)
    offset[..., [DEMAND, PEAK_LOAD]] = sketched
    riders = anchor.demand + NEGLIGIBLE * anchor.running
    by_route = (riders * sketched[..., 0]).sum(axis=1) / np.maximum(riders.sum(axis=1), NEGLIGIBLE)
    in_city = (riders * sketched[..., 0]).sum() / riders.sum()
    inputs = np.moveaxis(frequency_inputs(frequency, typical_frequency(anchor)), -1, 0)
    shared = (np.asarray(each)[..., None] for each in (*inputs, by_route[:, None], in_city))
    return offset, np.stack(np.broadcast_arrays(offset, *shared), axis=-1)


def _shared(moves: Floats, change: Floats, weight: Floats) -> Floats:
    spread = [PRIORS.sketch_sd, PRIORS.log_frequency_sd, PRIORS.log_journey_sd, *[PRIORS.daily_sd] * 2]
    weighted = moves * weight[..., None]
    precision = np.einsum("krhmi,krhmj->mij", weighted, moves)
    precision += np.eye(len(spread)) * np.outer(MEASURE_SCALE, spread)[:, None] ** -2.0
    return np.linalg.solve(precision, np.einsum("krhmi,krhm->mi", weighted, change)[..., None])[..., 0]


def _shrunk(level: Floats, variance: Floats, running: Bools, size: Floats) -> Floats:
    """Towards a route's term plus an hour's, by as much as the levels' scatter about those is noise."""
    weight, smooth = size + NEGLIGIBLE * running, np.zeros(level.shape)
    for axis in (1, 0, 1, 0):
        total = np.maximum(weight.sum(axis=axis, keepdims=True), NEGLIGIBLE)
        smooth += (weight * (level - smooth)).sum(axis=axis, keepdims=True) / total
    freedom = max(1 - sum(running.any(axis=axis).sum() for axis in (0, 1)) / running.sum(), NEGLIGIBLE)
    scatter = max(np.average((level - smooth) ** 2 / freedom - variance, weights=weight), 0)
    return smooth + (level - smooth) * scatter / (scatter + variance) if freedom > NEGLIGIBLE else level


def training_runs(
    runs: Sequence[Observation],
    nearest: Observation,
    frequency: np.ndarray,
    sketch: Sketch | None,
    services: Iterable[np.ndarray],
) -> tuple[list[Observation], Observation]:
    """The runs to learn from, with a sketched one for each of `services`, and the anchor at `frequency`.

    `nearest` is the one of `runs` at which the metamodel is exact. Noisy runs give way to its fit through
    them all. With neither sketch nor noise the runs stay as they are, and `nearest` is the anchor.
    """
    noisy = bool(np.any(nearest.error))
    if sketch is None and not noisy:
        return list(runs), nearest
    metamodel = Metamodel.fitted(sketch or no_sketch, runs, nearest)

    def sketched(service: np.ndarray) -> Observation:
        return Observation(service.astype(float), metamodel.predict(service), MISFIT_ERROR * metamodel.misfit)

    if noisy:
        runs = [Observation(run.frequency, metamodel.predict(run.frequency)) for run in runs]
    anchor, *others = side_by_side(sketched, [frequency, *(services if sketch else ())])
    return [*runs, *others], anchor

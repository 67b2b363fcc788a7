"""What a surrogate is fitted to: the simulator's runs, and runs of the sketch model as those correct it."""

from collections.abc import Iterable, Sequence

import numpy as np

from bilevel.evaluation.scoring import within_limits
from bilevel.evaluation.upper_level import UpperLevel
from ebusdata.arrays import Ints
from ebusdata.threads import side_by_side
from surrogate.features.observations import Observation
from surrogate.training.metamodel import Metamodel, Sketch, no_sketch

MISFIT_ERROR = 0.2
"""The relative error of a sketched run, where the metamodel explains nothing."""


def training_runs(
    runs: Sequence[Observation],
    nearest: Observation,
    frequency: np.ndarray,
    sketch: Sketch | None,
    services: Iterable[np.ndarray],
    noisy: bool,
) -> tuple[list[Observation], Observation]:
    """The runs to learn from, with a sketched one for each of `services`, and the anchor at `frequency`.

    `nearest` is the one of `runs` at which the metamodel is exact. Noisy runs give way to its fit through
    them all. With neither sketch nor noise the runs stay as they are, and `nearest` is the anchor.
    """
    if sketch is None and not noisy:
        return list(runs), nearest
    metamodel = Metamodel.fitted(sketch or no_sketch, runs, nearest)
    if noisy:
        runs = [Observation(run.frequency, metamodel.predict(run.frequency)) for run in runs]
    anchor = Observation(frequency.astype(float), metamodel.predict(frequency))
    error = MISFIT_ERROR * metamodel.misfit

    def sketched(service: np.ndarray) -> Observation:
        return Observation(service.astype(float), metamodel.predict(service), error)

    return [*runs, *side_by_side(sketched, services)], anchor


def perturbed(
    frequency: np.ndarray,
    spread: float,
    upper_level: UpperLevel,
    random: np.random.Generator,
    drift: float = 0.0,
) -> Ints:
    """Each hour moves on its own, so one run holds many experiments on the cross effects.

    With a `drift`, in log frequency, the whole city moves by that, and each line by about as much again.
    """
    line = upper_level.problem.line_of_route
    moved = frequency * np.exp(spread * random.choice([-1, 1], frequency.shape)[line])
    if drift:
        moved *= np.exp(drift * random.normal(1, 1, (len(line), 1))[line])
    # Rounding at random lets a low frequency move at all.
    return within_limits(np.floor(moved + random.random(moved.shape)[line]), upper_level)

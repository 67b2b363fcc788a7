"""Prior knowledge for a surrogate that is used far from its anchor.

A solve fits a local model, and fits it again after each step. This one must serve from today's service to
the plans, whose frequencies may be several times today's. So all runs count alike, however far they are from
the anchor, and the sketch model adds its runs where the plans are expected: around a plain iteration on it.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np

from bilevel.evaluation.upper_level import UpperLevel
from bilevel.job import Job
from bilevel.methods.route_relations import route_relations
from bilevel.methods.sketching import sketch_of
from bilevel.solving import upper_level_of
from ebusdata.arrays import Ints
from milp import InfeasibleError
from milp.model.costs import bus_hours
from surrogate.features.observations import TRIP_MINUTES, Observation, RouteRelations
from surrogate.training.design import space_filling
from surrogate.training.metamodel import Metamodel, Sketch, training_runs


@dataclass(frozen=True)
class PriorParams:
    plain_steps: int = 2
    """At least 0. From the anchor towards the plans, on the sketch model."""
    effort: float = 0.1
    """Above 0. Of those steps' searches, as a share of the usual."""
    spread: float = 0.5
    """Above 0. Of the sketched design around the last step, which stops short of the bilevel optimum."""
    sketched_factor: int = 2
    """At least 1. Its size, as a multiple of `surrogate.sketch_samples`."""
    model_error: float = 0.02
    """Above 0. The relative error of a route-hour that a good fit is expected to leave, at any distance."""


PARAMS = PriorParams()


@dataclass(frozen=True, eq=False)
class PriorKnowledge:
    """What every model is told besides the simulator's runs. Of those it depends on the anchor alone."""

    relations: RouteRelations
    sketch: Sketch | None
    sketched_services: Sequence[Ints]

    @classmethod
    def of(cls, job: Job, anchor: Observation) -> Self:
        sketch, services = sketch_of(job), []
        upper_level = upper_level_of(job)
        if sketch is not None:
            hours = float(bus_hours(job.city.today.frequency, anchor.measures[..., TRIP_MINUTES]).sum())
            upper_level = replace(upper_level, problem=replace(upper_level.problem, today_bus_hours=hours))
            centre = _expected_plan(Metamodel.fitted(sketch, [anchor], anchor), upper_level)
            design = space_filling(centre, PARAMS.spread, upper_level.problem, upper_level.seed)
            services = list(islice(design, PARAMS.sketched_factor * job.settings.surrogate.sketch_samples))
        return cls(route_relations(job.city, upper_level.problem.line_of_route), sketch, services)

    def added_to(self, runs: Sequence[Observation]) -> tuple[list[Observation], Observation]:
        """What to learn from, and the anchor, which is the first of `runs`."""
        first, services = runs[0], self.sketched_services
        runs, anchor = training_runs(runs, first, first.frequency, self.sketch, services)
        return [replace(run, model_error=PARAMS.model_error) for run in runs], anchor


def is_noisy(runs: Sequence[Observation]) -> bool:
    return bool(np.any(runs[0].error))


def _expected_plan(metamodel: Metamodel, upper_level: UpperLevel) -> np.ndarray:
    frequency: np.ndarray = metamodel.anchor.frequency
    plan = None
    with suppress(InfeasibleError):  # the surrogate may be meant for other limits than these
        for _ in range(PARAMS.plain_steps):
            plan = upper_level.with_effort(PARAMS.effort).plan_for(metamodel.predict(frequency), plan)
            frequency = plan.frequency
    return frequency

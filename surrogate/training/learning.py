"""From a teacher's lessons to a surrogate of the chosen kind."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ebusdata.threads import side_by_side
from surrogate.features.examples import make_examples
from surrogate.features.observations import Observation, RouteRelations
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.training.baselines import train_elasticity, train_linear
from surrogate.training.teachers import BenefitTeacher
from surrogate.training.users.regression import UsersModel, train_users


def train(
    runs: Sequence[Observation],
    anchor: Observation,
    relations: RouteRelations,
    settings: SurrogateSettings,
    seed: int,
    model: UsersModel | None = None,
) -> Surrogate:
    """Learn how `runs` differ from `anchor`, at which the result is exact. With no others it is the prior."""
    others = [run for run in runs if (run.frequency != anchor.frequency).any()] or [anchor]
    examples = make_examples(others, anchor, relations, settings.neighbours)
    if model:
        return train_users(model, examples, settings, seed)
    if settings.model == "elasticity":
        return train_elasticity(examples, settings)
    if settings.model == "linear":
        return train_linear(examples, settings)
    from surrogate.training.fitting import train_dense, train_network  # torch takes seconds to import

    return (train_dense if settings.model == "dense" else train_network)(examples, settings, seed)


def with_benefit(
    surrogate: Surrogate,
    teacher: BenefitTeacher,
    services: Sequence[np.ndarray],
    relations: RouteRelations,
    settings: SurrogateSettings,
) -> Surrogate:
    """The surrogate with a head for benefit, learned from the teacher's values and slopes there."""
    import torch

    from surrogate.models.network import BenefitHead
    from surrogate.training.fitting import fit_head, repeatable

    anchor, *lessons = side_by_side(teacher.lesson, [surrogate.anchor.frequency, *services])
    with repeatable(0, torch.float32):
        head = BenefitHead(lessons, anchor, relations, settings.hidden, settings.neighbours)
        fit_head(head, len(lessons), settings)
        network = head.arrays(*teacher.journey_rates(anchor.frequency))
    totals = replace(surrogate.anchor, benefit=anchor.benefit, journeys=anchor.journeys)
    return replace(surrogate, anchor=totals, benefit=network)

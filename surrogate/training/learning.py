"""From a teacher's lessons to a surrogate of the chosen kind."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ebusdata.threads import side_by_side
from surrogate.features.examples import Examples, make_examples
from surrogate.features.observations import Observation, RouteRelations
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.training import baselines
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
    train_model = {
        "network": _train_network,
        "elasticity": baselines.train_elasticity,
        "linear": baselines.train_linear,
        "dense": _train_dense,
    }[settings.model]
    others = [run for run in runs if (run.frequency != anchor.frequency).any()] or [anchor]
    examples = make_examples(others, anchor, relations, settings.neighbours)
    return train_users(model, examples, settings, seed) if model else train_model(examples, settings, seed)


def with_benefit(
    surrogate: Surrogate,
    teacher: BenefitTeacher,
    services: Sequence[np.ndarray],
    relations: RouteRelations,
    settings: SurrogateSettings,
) -> Surrogate:
    """The surrogate with a head for benefit, learned from the teacher's values and slopes there."""
    import torch  # it takes seconds to import

    from surrogate.models.network import BenefitHead
    from surrogate.training.fitting import fit_head, repeatable

    anchor, *lessons = side_by_side(teacher.lesson, [surrogate.anchor.frequency, *services])
    with repeatable(0, torch.float32):
        head = BenefitHead(lessons, anchor, relations, settings.hidden, settings.neighbours)
        fit_head(head, len(lessons), settings)
        network = head.arrays(*teacher.journey_rates(anchor.frequency))
    return replace(
        surrogate,
        anchor=replace(surrogate.anchor, benefit=anchor.benefit, journeys=anchor.journeys),
        benefit=network,
    )


def _train_network(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    import torch

    from surrogate.models.network import MeasuresHead
    from surrogate.training.fitting import fit_head, repeatable

    with repeatable(seed, torch.float32):
        head = MeasuresHead(examples)
        fit_head(head, len(examples.target), settings)
        return head.arrays()


def _train_dense(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    from surrogate.training.dense import train_dense

    return train_dense(examples, settings, seed)

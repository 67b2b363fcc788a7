"""From simulator runs to a surrogate of the chosen kind."""

from collections.abc import Sequence

from surrogate.features.examples import Examples, make_examples
from surrogate.features.observations import Observation, RouteRelations
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings
from surrogate.training import baselines, network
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
        "network": network.train_network,
        "elasticity": baselines.train_elasticity,
        "linear": baselines.train_linear,
        "dense": _train_dense,
    }[settings.model]
    others = [run for run in runs if (run.frequency != anchor.frequency).any()] or [anchor]
    examples = make_examples(others, anchor, relations, settings.neighbours)
    return train_users(model, examples, settings, seed) if model else train_model(examples, settings, seed)


def _train_dense(examples: Examples, settings: SurrogateSettings, seed: int) -> Surrogate:
    from surrogate.training.dense import train_dense  # torch takes seconds to import

    return train_dense(examples, settings, seed)

"""From simulator runs to a surrogate of the chosen kind."""

from collections.abc import Sequence

from surrogate.features.examples import make_examples
from surrogate.features.observations import Observation, RouteRelations
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings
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
    from surrogate.training import baselines, network  # torch takes seconds to import

    train_model = {
        "network": network.train_network,
        "elasticity": baselines.train_elasticity,
        "linear": baselines.train_linear,
        "dense": baselines.train_dense,
    }[settings.model]
    others = [run for run in runs if (run.frequency != anchor.frequency).any()] or [anchor]
    examples = make_examples(others, anchor, relations, settings.neighbours)
    return train_users(model, examples, settings, seed) if model else train_model(examples, settings, seed)

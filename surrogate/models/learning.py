"""From simulator runs to a surrogate of the chosen kind."""

from collections.abc import Sequence

from surrogate.features.examples import make_examples
from surrogate.features.observations import Layout, Observation
from surrogate.models import baselines
from surrogate.models.surrogate import Surrogate
from surrogate.settings import SurrogateSettings


def train(
    runs: Sequence[Observation], anchor: Observation, layout: Layout, settings: SurrogateSettings, seed: int
) -> Surrogate:
    """Learn how `runs` differ from `anchor`, at which the result is exact."""
    from surrogate.models.network import train_network  # torch takes seconds to import

    learner = {
        "network": train_network,
        "elasticity": baselines.train_elasticity,
        "linear": baselines.train_linear,
        "dense": baselines.train_dense,
    }[settings.model]
    others = [run for run in runs if (run.frequency != anchor.frequency).any()]
    return learner(make_examples(others or [anchor], anchor, layout, settings.neighbours), settings, seed)

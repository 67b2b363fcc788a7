"""Sizes beyond which a command would only run out of time or memory, so that it is refused at once.

They are checked when work starts and not when settings are read, so that any stored run opens.
"""

from typing import Any

from bilevel.settings import Settings, flatten
from ebusdata.arrays import HOURS
from ebusdata.errors import InputError
from ebusdata.output import tell
from surrogate.settings import DENSE_WIDTH

MOST_RUNS = 10_000
MOST = {
    "planning.min_piles": 100_000,
    "planning.max_piles": 100_000,
    "search.effort": 10_000,
    "solve.max_runs": MOST_RUNS,
    "solve.polish": 10_000,
    "surrogate.epochs": 100_000,
    "surrogate.samples": 1_000,
    "simulation.max_iterations": 100_000,
}
"""Of the settings that have no upper bound of their own."""
SLOW_LINKS, MOST_LINKS = 2_000, 50_000
"""Weights between hidden layers, which loosen the MILP's relaxation. On `tiny` a proposal takes a second with
1,000 and minutes with 12,000."""
MOST_UNITS = 10_000
"""Of the network of benefit, in one hour."""
MOST_DENSE_WEIGHTS = 20_000_000
"""L-BFGS keeps many copies of them."""


def check_size(name: str, value: Any, source: str = "Settings") -> None:
    if name in MOST and isinstance(value, int | float) and value > MOST[name]:
        raise InputError(f"{source}: {name} = {value:,} is above its limit. Give at most {MOST[name]:,}.")


def check_sizes(settings: Settings) -> Settings:
    for name, value in flatten(settings.model_dump()):
        check_size(name, value)
    return settings


def check_network(settings: Settings, routes: int) -> None:
    """Width and depth that are each allowed can be too much together."""
    chosen = settings.surrogate
    if chosen.model != "dense":
        if (units := chosen.hidden * routes) > MOST_UNITS:
            raise InputError(
                f"surrogate.hidden = {chosen.hidden} makes up to {units:,} units an hour in this city, "
                f"and the MILP can hold {MOST_UNITS:,}. Lower it."
            )
        return
    width = max(chosen.hidden, 1) * DENSE_WIDTH
    links = width**2 * (chosen.layers - 1)
    network = f"A dense model with surrogate.hidden = {chosen.hidden} and layers = {chosen.layers}"
    if (weights := 3 * routes * HOURS * width + links) > MOST_DENSE_WEIGHTS:
        raise InputError(
            f"{network} has {weights:,} weights in this city, and the limit is {MOST_DENSE_WEIGHTS:,}. "
            'Make it smaller, or set surrogate.model = "network".'
        )
    size = f"{network} has {links:,} weights between its hidden layers"
    if links > MOST_LINKS:
        raise InputError(f"{size}, and the MILP can hold {MOST_LINKS:,}. Make it smaller.")
    if links > SLOW_LINKS:
        tell(f"{size}, so each proposal may take many minutes. Make it smaller.")

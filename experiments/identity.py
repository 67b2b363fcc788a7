"""Whether a stored experiment is the one now asked for. An identity is all that decides its results."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from bilevel.migrations import identity_of_experiment
from bilevel.results.summary import parameters
from bilevel.settings import Settings, flatten
from experiments.studies.design import Design

_ABSENT = object()


def differences(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """The names in which two identities differ. A setting that did not yet exist was at its default."""
    after = dict(flatten(now))
    # A call may name a value that was the default then, and has not changed the experiment by that.
    repeated = {name: value for name, value in flatten(then) if after.get(name, _ABSENT) == value}
    defaults = {name: value for name, value in _defaults().items() if name in after}
    before = defaults | identity_of_experiment(then, after) | repeated
    return [name for name in after | before if after.get(name, _ABSENT) != before.get(name, _ABSENT)]


@cache
def _defaults() -> dict[str, Any]:
    return dict(flatten({**parameters(Settings()), "study": Design(name="any").model_dump(mode="json")}))

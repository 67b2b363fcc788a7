"""What a study varies: the sections `[space]` and `[cases]` of its config."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from bilevel.settings import flatten
from ebusdata.errors import InputError
from experiments.metrics import METRICS
from experiments.studies.names import check_known, check_value, takes_whole_numbers
from experiments.studies.result import LABELS, STARTED_FROM

RANGE_KEYS = ("low", "high", "step", "log")


@dataclass(frozen=True)
class Dimension:
    """One parameter of the Optuna study."""

    name: str
    distribution: BaseDistribution
    cases: Mapping[Any, Mapping[str, Any]] | None = None
    """The settings that each choice stands for. None for a range, whose value is the setting's."""

    def changes(self, value: Any) -> Mapping[str, Any]:
        return {self.name: value} if self.cases is None else self.cases[value]

    @property
    def sets(self) -> set[str]:
        return {self.name} if self.cases is None else {name for case in self.cases.values() for name in case}

    @property
    def levels(self) -> int | None:
        """How many values it can take. None for a continuous range."""
        span = self.distribution
        if isinstance(span, FloatDistribution | IntDistribution):
            return None if span.step is None else round((span.high - span.low) / span.step) + 1
        return len(self.cases or ())

    @property
    def described(self) -> list[Any]:
        """In plain values, which no upgrade of Optuna changes."""
        span = [getattr(self.distribution, key, None) for key in RANGE_KEYS]
        return [self.name, span, list((self.cases or {}).items())]

    def level(self, position: int) -> Any:
        span = self.distribution
        if isinstance(span, FloatDistribution | IntDistribution):
            return type(span.low)(Decimal(str(span.low)) + position * Decimal(str(span.step)))
        return list(self.cases or ())[position]


def parse_space(space: Mapping[str, Any], cases: Mapping[str, Any], source: str) -> tuple[Dimension, ...]:
    dimensions = [
        *(_of_cases(name, choices, source) for name, choices in cases.items()),
        *(_of_setting(name, values, source) for name, values in _by_setting(space)),
    ]
    if not dimensions:
        raise InputError(
            f"{source}: the study varies nothing. Under [space], add a line such as "
            "planning.battery_kwh = [250, 324]."
        )
    names = [name for dimension in dimensions for name in sorted(dimension.sets)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{source}: {twice[0]} is varied twice. Keep one of the two.")
    return tuple(dimensions)


def _by_setting(space: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML nests `planning.bus_cost`, but not `"planning.bus_cost"`."""
    for name, value in space.items():
        if "." not in name and isinstance(value, Mapping) and not value.keys() & {"low", "high"}:
            yield from ((f"{name}.{key}", inner) for key, inner in value.items())
        else:
            yield name, value


def _of_setting(name: str, values: Any, source: str) -> Dimension:
    if isinstance(values, Mapping):
        return Dimension(name, _range(name, values, source))
    if not isinstance(values, list | tuple) or not values:
        raise InputError(
            f"{source}: in [space], {name} is {values!r}. Give a list of choices, or a range such as "
            "{ low = 1, high = 5 }. One fixed value belongs under [settings]."
        )
    for value in values:
        check_value(name, value, source)
    # Optuna stores only plain choices, so a list goes by its text.
    cases = {
        json.dumps(value) if isinstance(value, list | tuple) else value: {name: value} for value in values
    }
    if len(cases) < len(values):
        raise InputError(f"{source}: in [space], {name} lists a choice twice. Remove one.")
    return Dimension(name, CategoricalDistribution(list(cases)), cases)


def _range(name: str, given: Mapping[str, Any], source: str) -> BaseDistribution:
    place = f"{source}: in [space], {name}"
    for key in given:
        check_known(key, RANGE_KEYS, "key", place)
    if not {"low", "high"} <= given.keys():
        raise InputError(f"{place} needs both low and high.")
    for end in ("low", "high"):
        check_value(name, given[end], source)
    whole = takes_whole_numbers(name, given.values())
    for key, value in given.items():
        kinds = (bool,) if key == "log" else (int,) if whole else (int, float)
        if type(value) not in kinds or not math.isfinite(value):
            wanted = "true or false" if key == "log" else "a whole number" if whole else "a number"
            raise InputError(f"{place} has {key} = {value!r}. Give {wanted}, or a list of choices.")
    try:
        return IntDistribution(**given) if whole else FloatDistribution(**given)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{place} is not a range: {error}") from None


def _of_cases(name: str, choices: Any, source: str) -> Dimension:
    if not (
        choices and isinstance(choices, Mapping) and all(isinstance(c, Mapping) for c in choices.values())
    ):
        raise InputError(
            f"{source}: [cases.{name}] must hold named sets of settings, such as "
            "cheap = { planning.bus_cost = 60 }."
        )
    if not name.isidentifier() or name in (*LABELS, STARTED_FROM, *METRICS):
        raise InputError(
            f"{source}: [cases.{name}] names a column of trials.csv, so it needs one word that is not "
            "a column already. Choose another name."
        )
    cases = {str(label): dict(flatten(changes)) for label, changes in choices.items()}
    for changes in cases.values():
        for setting, value in changes.items():
            check_value(setting, value, source)
    return Dimension(name, CategoricalDistribution(list(cases)), cases)

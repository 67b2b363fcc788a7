"""The methods that can be compared, and the settings that each gets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bilevel.job import NamedMethod
from bilevel.methods.protocol import Method
from bilevel.methods.users_method import check_name, is_users, users_method
from bilevel.settings import Settings, flatten
from ebusdata.errors import InputError
from ebusdata.files import digest
from experiments.comparisons.black_box import cma_es, gaussian_process, tpe
from experiments.tasks import Task
from surrogate.training.users import UsersModel, accept

Choice = str | Method | tuple[str, Method | str] | Mapping[str, Any]
"""One of ours by name, a user's own with or without a name, or an entry with the keys of `ENTRY`."""

ENTRY = ("label", "method", "settings", "model")
SHARED = ("solve.seed", "solve.objective")
"""Entries that differed in these would not compare."""
DEFAULT_METHODS = ("fixed", "iterative", "damped", "surrogate", "black-box")
METHODS = (*DEFAULT_METHODS, "cma-es", "bayesian")
BLACK_BOXES = {"black-box": tpe, "cma-es": cma_es, "bayesian": gaussian_process}
DAMPING = 0.5
"""For `damped`, unless solve.damping is set."""
BUDGET_FACTOR = 2
"""A black box gets this many times the simulator runs of the others, unless it is given a budget."""


@dataclass(frozen=True)
class Contestant:
    method: str
    own: NamedMethod | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    model: UsersModel | None = None
    fingerprint: str | None = None
    """Of all that the user has put in. None for one of ours as it comes."""

    @property
    def description(self) -> str:
        parts = [f"{name} = {value}" for name, value in self.changes.items()]
        parts += [f"the model {self.model.description}"] if self.model else []
        return f"“{self.method}”" + f" with {', '.join(parts)}" * bool(parts)

    def task(self, seed: int, settings: Settings, budget: int) -> Task:
        """Unless it changes them, upper-level effort, polish and tolerance are the same for all."""
        if self.own is None and self.method in BLACK_BOXES:
            own = NamedMethod(self.method, BLACK_BOXES[self.method])
            return Task(settings.changed({"solve.seed": seed, "solve.max_runs": budget}, self.changes), own)
        settings = settings.changed({"solve.seed": seed}, self.changes)
        if self.own is not None:
            return Task(settings, self.own)
        damping = (settings.solve.damping or DAMPING) if self.method == "damped" else 0.0
        name = "iterative" if self.method == "damped" else self.method
        chosen = {"solve.method": name, "solve.damping": self.changes.get("solve.damping", damping)}
        return Task(settings.changed(chosen), model=self.model)


def chosen_methods(methods: Sequence[Choice] | str | Method | None) -> dict[str, Contestant]:
    """By label: ours in their usual order, and then the user's as they were given."""
    if methods is None or isinstance(methods, str):
        methods = DEFAULT_METHODS if methods is None else methods.split(",")
    listed = [methods] if isinstance(methods, Mapping) or not isinstance(methods, Iterable) else list(methods)
    given = [_entry(each) if isinstance(each, Mapping) else _plain(each) for each in listed or [""]]
    ours = {label: each for label, each in given if each.fingerprint is None}
    chosen = [(name, ours[name]) for name in METHODS if name in ours]
    chosen += [(label, each) for label, each in given if each.fingerprint]
    names = [label.lower() for label, _ in chosen]  # they name folders
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two methods are called {twice[0]!r}. Name them apart, as NAME=MODULE:FUNCTION, or in Python as "
            "(name, function)."
        )
    return dict(chosen)


def _plain(choice: Any) -> tuple[str, Contestant]:
    if is_users(choice):
        name, function = choice if isinstance(choice, tuple) and len(choice) == 2 else (None, choice)
        own = users_method(function, name)
        return own.name, Contestant(own.name, own, fingerprint=own.fingerprint)
    if (name := str(choice).strip()) not in METHODS:
        raise InputError(
            f"There is no method called {name!r}. Choose among: {', '.join(METHODS)}, or give your own as "
            "MODULE:FUNCTION."
        )
    return name, Contestant(name)


def _entry(entry: Mapping[str, Any]) -> tuple[str, Contestant]:
    if "label" not in entry or entry.keys() - ENTRY:
        raise InputError(f"An entry needs a label, and may have only these keys: {', '.join(ENTRY)}.")
    label, (_, plain) = check_name(entry["label"]), _plain(entry.get("method", "surrogate"))
    changes, model = dict(flatten(entry.get("settings") or {})), entry.get("model")
    in_force = Settings().changed(changes, source=f"entry {label}")
    for name in changes.keys() & {*SHARED, "solve.method"}:
        raise InputError(f"The entry {label} cannot set {name}. Give that to `compare`, or as its method.")
    if model is not None and (plain.method != "surrogate" or in_force.surrogate.model != "network"):
        raise InputError(
            f"The entry {label} has a model, which goes only with the surrogate method's network."
        )
    fingerprint = digest([plain.method, plain.fingerprint, repr(sorted(changes.items())), repr(model)])
    return label, replace(
        plain, changes=changes, model=None if model is None else accept(model), fingerprint=fingerprint
    )

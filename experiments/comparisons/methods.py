"""The methods that can be compared, and the settings that each gets."""

from collections.abc import Iterable, Sequence

from bilevel.job import NamedMethod
from bilevel.methods.protocol import Method
from bilevel.methods.users_method import is_users, users_method
from bilevel.settings import Settings
from ebusdata.errors import InputError
from experiments.comparisons.black_box import cma_es, tpe
from experiments.tasks import Task

Choice = str | Method | tuple[str, Method | str]
"""One of ours by name, or a user's own, with or without a name."""

DEFAULT_METHODS = ("fixed", "iterative", "damped", "surrogate", "black-box")
METHODS = (*DEFAULT_METHODS, "cma-es")
BLACK_BOXES = {"black-box": tpe, "cma-es": cma_es}
DAMPING = 0.5
"""For `damped`, unless solve.damping is set."""
BUDGET_FACTOR = 2
"""A black box gets this many times the simulator runs of the others, unless it is given a budget."""


def chosen_methods(methods: Sequence[Choice] | str | Method | None) -> dict[str, NamedMethod | None]:
    """By name: ours in their usual order, with None, and then the user's as they were given."""
    if methods is None:
        return dict.fromkeys(DEFAULT_METHODS)
    if isinstance(methods, str):
        methods = methods.split(",")
    ours, own = set(), list[NamedMethod]()
    for choice in (list(methods) if isinstance(methods, Iterable) else [methods]) or [""]:
        if isinstance(choice, tuple) and len(choice) == 2:
            own.append(users_method(choice[1], name=choice[0]))
        elif is_users(choice):
            own.append(users_method(choice))
        elif (name := str(choice).strip()) in METHODS:
            ours.add(name)
        else:
            raise InputError(
                f"There is no method called {name!r}. Choose among: {', '.join(METHODS)}, or give your own "
                "as MODULE:FUNCTION."
            )
    names = [method.name.lower() for method in own]  # they name folders
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two methods are called {twice[0]!r}. Name them apart, as NAME=MODULE:FUNCTION, or in Python as "
            "(name, function)."
        )
    return {name: None for name in METHODS if name in ours} | {method.name: method for method in own}


def task_for(method: str, seed: int, settings: Settings, budget: int, own: NamedMethod | None = None) -> Task:
    """Upper-level effort, polish, objective and tolerance are the same for all, and none has a start."""
    settings = settings.changed({"solve.seed": seed})
    if own is not None:
        return Task(settings, method=own)
    if method in BLACK_BOXES:
        return Task(settings.changed({"solve.max_runs": budget}), NamedMethod(method, BLACK_BOXES[method]))
    damping = (settings.solve.damping or DAMPING) if method == "damped" else 0.0
    name = "iterative" if method == "damped" else method
    return Task(settings.changed({"solve.method": name, "solve.damping": damping}))

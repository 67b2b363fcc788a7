"""The methods that can be compared, and the settings that each gets."""

from collections.abc import Sequence

from bilevel.methods.named import NamedMethod
from bilevel.settings import Settings
from ebusdata.errors import InputError
from experiments.comparisons.black_box import black_box
from experiments.tasks import Task

METHODS = ("fixed", "iterative", "damped", "surrogate", "black-box")
DAMPING = 0.5
"""For `damped`, unless solve.damping is set."""
BUDGET_FACTOR = 2
"""The black box gets this many times the simulator runs of the others, unless it is given a budget."""


def chosen_methods(methods: Sequence[str] | str | None) -> list[str]:
    if methods is None:
        return list(METHODS)
    names = [name.strip() for name in (methods.split(",") if isinstance(methods, str) else methods)]
    for name in names or [""]:
        if name not in METHODS:
            raise InputError(f"There is no method called {name!r}. Choose among: {', '.join(METHODS)}.")
    return [name for name in METHODS if name in names]


def task_for(method: str, seed: int, settings: Settings, budget: int) -> Task:
    """Upper-level effort, polish, objective and tolerance are the same for all."""
    settings = settings.changed({"solve.seed": seed})
    if method == "black-box":
        return Task(settings.changed({"solve.max_runs": budget}), method=NamedMethod(method, black_box))
    damping = (settings.solve.damping or DAMPING) if method == "damped" else 0.0
    name = "iterative" if method == "damped" else method
    return Task(settings.changed({"solve.method": name, "solve.damping": damping}))

"""A user's method in a study. The call supplies it; the config only names it, and gives its arguments."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bilevel.job import NamedMethod
from bilevel.solving import METHODS
from ebusdata.errors import InputError
from experiments.studies.names import ARGUMENT, METHOD, check_known
from experiments.studies.space import Dimension


def check_methods(
    own: NamedMethod | None, settings: Mapping[str, Any], space: Sequence[Dimension], source: str
) -> None:
    """Every method that is named exists, and so does every argument. The user's method is used."""
    for name in [*settings, *(name for dimension in space for name in sorted(dimension.sets))]:
        if name.startswith(ARGUMENT):
            _check_argument(name, own, source)
    fixed, varied = [settings[METHOD]] if METHOD in settings else [], []
    for dimension in space:
        if METHOD in dimension.sets:
            varied = [case.get(METHOD) for case in (dimension.cases or {}).values()]
    known = [*METHODS, *([own.name] if own else [])]
    for method in (*fixed, *varied):
        if method is not None and method not in known:
            raise InputError(
                f"{source}: {METHOD} = {method!r} cannot be used. Choose among: {', '.join(known)}. A config "
                "cannot load code, so give your own method with --method."
            )
    if own and varied and not {None, own.name} & set(varied):
        raise InputError(
            f"{source}: no trial would use the method {own.name}. Add it to the choices of {METHOD}."
        )


def method_for(own: NamedMethod | None, changes: Mapping[str, Any]) -> NamedMethod | None:
    """With a trial's arguments, or None if the trial names one of ours."""
    if own is None or changes.get(METHOD, own.name) != own.name:
        return None
    arguments = {name.removeprefix(ARGUMENT): changes[name] for name in changes if name.startswith(ARGUMENT)}
    return replace(own, function=partial(own.function, **arguments))


def _check_argument(name: str, own: NamedMethod | None, source: str) -> None:
    if own is None:
        raise InputError(f"{source}: {name} is an argument of a method of yours. Give that with --method.")
    _, *arguments = inspect.signature(own.function).parameters.values()
    if not any(each.kind == each.VAR_KEYWORD for each in arguments):
        known = [
            ARGUMENT + each.name
            for each in arguments
            if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD)
        ]
        if not known:
            raise InputError(f"{source}: {own.name} takes no argument but the problem. Remove {name}.")
        check_known(name, known, f"argument of {own.name},", source)

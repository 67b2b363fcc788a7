"""A user's own method, from a callable or from `module:function`."""

import inspect
import re
import sys
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any
from uuid import uuid4

from bilevel.job import GIVEN, SCHEDULE, STAGE, NamedMethod
from bilevel.methods.protocol import Method
from ebusdata.errors import InputError
from ebusdata.files import digest

RESERVED = (
    "surrogate",
    "iterative",
    "fixed",
    "damped",
    "black-box",
    "cma-es",
    "bayesian",
    "site",
    SCHEDULE,
    GIVEN,
    STAGE,
)
"""The names that ebusplan's own runs carry."""
_THIS_PROCESS = uuid4().hex


def is_users(method: object) -> bool:
    return method is not None and (not isinstance(method, str) or ":" in method)


def users_method(method: Method | str, name: str | None = None) -> NamedMethod:
    """From a callable, or from `[NAME=]MODULE:FUNCTION`. By default it goes by the function's name."""
    if isinstance(method, str):
        label, _, place = (part.strip() for part in method.rpartition("="))
        function, name = _imported(place), name or label or place.rpartition(":")[2]
    else:
        function, name = method, name or _name_of(method)
    _check_callable(function, name)
    return NamedMethod(check_name(name), function, fingerprint=digest(_version_of(function)))


def check_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]{0,59}", name) or name.lower() in RESERVED:
        raise InputError(
            f"A method of yours cannot be called {name!r}. Its name is one word of at most 60 characters, "
            f"and none of: {', '.join(RESERVED)}. Rename the function, or write NAME=MODULE:FUNCTION."
        )
    return name


def _version_of(function: Any) -> list[str]:
    """What it calls or reads elsewhere is not looked into."""
    if (version := getattr(function, "version", None)) is not None:
        return [str(version)]
    if isinstance(function, partial):
        arguments = re.sub(r" at 0x\w+", "", repr([function.args, sorted(function.keywords.items())]))
        return [*_version_of(function.func), arguments]
    code: Any = function if inspect.isroutine(function) else type(function)
    try:
        return [inspect.getsource(code)]
    except (OSError, TypeError):  # typed at a prompt, so nothing shows that it is still the same
        return [_THIS_PROCESS, str(id(function))]


def _name_of(function: Any) -> str:
    while isinstance(function, partial) and not hasattr(function, "__name__"):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _check_callable(function: Any, name: str) -> None:
    cure = "A method is a function of one argument, the problem, and calls problem.evaluate."
    if inspect.isclass(function) or not callable(function):
        raise InputError(f"The method {name} is of type {type(function).__name__}. {cure}")
    if inspect.isgeneratorfunction(function) or inspect.iscoroutinefunction(function):
        raise InputError(f"The method {name} is a generator or a coroutine. {cure}")
    try:
        inspect.signature(function).bind(None)
    except TypeError as error:
        raise InputError(f"The method {name} cannot be called: {error}. {cure}") from None
    except ValueError:  # compiled code need not have a signature
        pass


def _imported(place: str) -> Any:
    """The working folder, or that of `FILE.py`, goes last on the search path, where it hides nothing."""
    source, _, attribute = place.rpartition(":")
    file = Path(source).resolve() if source.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"The method {place} cannot be loaded: {source} does not exist.")
    if (folder := str(file.parent if file else Path.cwd())) not in sys.path:
        sys.path.append(folder)
    try:
        found = import_module(file.stem if file else source)
    except Exception as error:  # a module may raise anything
        raise InputError(
            f"The method {place} cannot be loaded ({type(error).__name__}: {error}). Write MODULE:FUNCTION "
            "for a module that is installed or in the working folder, or FILE.py:FUNCTION."
        ) from error
    origin = Path(getattr(found, "__file__", None) or "Python's own").resolve()
    if (meant := file or Path(f"{source}.py").resolve()).is_file() and origin != meant:
        raise InputError(f"The module {found.__name__} is {origin}, which hides {meant}. Rename your file.")
    for part in attribute.split("."):
        if not hasattr(found, part):
            raise InputError(f"The method {place} cannot be loaded: {source} has no {attribute!r}.")
        found = getattr(found, part)
    return found

"""What a study can fix or vary: every setting, and the arguments of a generated city or a user's method."""

import json
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, get_args

from pydantic import TypeAdapter, ValidationError

from bilevel.limits import check_size
from bilevel.settings import Settings, setting_fields, split_name
from ebusdata.errors import InputError
from ebusdata.generating.sizes import is_whole, size_of

CITY = "city."
METHOD, ARGUMENT = "solve.method", "method."
RECIPE = ("example", "seed", "zones", "routes", "sites")


def check_value(name: str, value: Any, source: str) -> None:
    """Refuse a value that is wrong whatever the other settings are."""
    if name.startswith(CITY):
        _check_recipe(name, value, source)
        return
    if name.startswith(ARGUMENT):
        _check_plain(name, value, source)
    if name.startswith(ARGUMENT) or (name == METHOD and isinstance(value, str)):
        return  # the rest depends on the user's method
    split_name(name, source)
    check_size(name, value, source)
    bounded: Any = Annotated[setting_fields()[name].annotation, setting_fields()[name]]
    try:
        TypeAdapter(bounded, config={"allow_inf_nan": False}).validate_python(value)
        sound = not isinstance(value, bool)
    except ValidationError:
        sound = False
    if not sound:
        Settings().changed({name: value}, source=source)  # raises, in the words that --set would use


def takes_whole_numbers(name: str, given: Collection[Any] = ()) -> bool:
    """A method's argument does if the numbers `given` for its range are all written as whole ones."""
    if name.startswith(ARGUMENT):
        return not any(isinstance(value, float) for value in given)
    if name.startswith(CITY):
        return True
    annotation = setting_fields()[name].annotation
    return int in (annotation, *get_args(annotation))


def split_city(changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of a generated city, and the settings."""
    recipe = {name.removeprefix(CITY): value for name, value in changes.items() if name.startswith(CITY)}
    return recipe, {name: value for name, value in changes.items() if not name.startswith(CITY)}


def check_known(key: object, known: Collection[str], what: str, source: str) -> None:
    if key not in known:
        alike = get_close_matches(str(key).lower(), known, n=1)
        cure = f"Did you mean {alike[0]}?" if alike else f"Choose among: {', '.join(known)}."
        raise InputError(f"{source}: unknown {what} {key!r}. {cure}")


def _check_plain(name: str, value: Any, source: str) -> None:
    """The study's folder records it."""
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        raise InputError(
            f"{source}: {name} cannot be {value!r}. Give a number, text or list, or bind it "
            "with functools.partial."
        ) from None


def _check_recipe(name: str, value: Any, source: str) -> None:
    check_known(name, [CITY + key for key in RECIPE], "key", source)
    key = name.removeprefix(CITY)
    try:
        if key == "example":
            size_of(str(value))
        elif key != "seed":
            size_of("tiny", **{key: value})
        elif not is_whole(value) or value < 0:
            raise InputError(f"city.seed is {value!r}. Give a whole number from 0 up.")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None

"""Choosing a feed's routes by agency, id and type: `--only` and `--without`."""

from collections.abc import Iterable, Mapping

import pandas as pd

from ebusdata.errors import InputError
from ebusdata.importing.notes import listed

KEYS = ("agency_id", "route_id", "route_type")

Filter = str | Iterable[str] | Mapping[str, str | int | Iterable[str | int]] | None
"""`KEY=VALUE`, several of those, or a mapping from each key to its value or values."""


class Selection:
    """A route is kept if it has one of the values of each key in `only`, and none of those in `without`."""

    def __init__(self, only: Filter, without: Filter) -> None:
        flags = {"--only": _parse("--only", only), "--without": _parse("--without", without)}
        self.terms = [(flag, key, values) for flag, given in flags.items() for key, values in given.items()]

    def __str__(self) -> str:
        return " ".join(f"{flag} {key}={value}" for flag, key, values in self.terms for value in values)

    def keeps(self, routes: pd.DataFrame) -> pd.Series:
        """By row of routes.txt. A value that no route has is refused, since it is probably a slip."""
        kept = pd.Series(True, index=routes.index)
        for flag, key, values in self.terms:
            column = routes[key].astype(str)
            if unknown := [value for value in values if value not in set(column)]:
                raise InputError(
                    f"{flag} {key}={unknown[0]}: no route in {routes.attrs['source']} has that {key}. "
                    f"{_cure(routes, key, unknown[0])}"
                )
            kept &= column.isin(values) == (flag == "--only")
        return kept


def _parse(flag: str, given: Filter) -> dict[str, list[str]]:
    if isinstance(given, Mapping):
        given = [f"{key}={value}" for key, values in given.items() for value in _several(values) or [""]]
    terms: dict[str, list[str]] = {}
    for term in [] if given is None else _several(given):
        key, _, value = (part.strip() for part in str(term).partition("="))
        if key not in KEYS or not value:
            raise InputError(
                f"{flag} {term!r} is not KEY=VALUE with one of the keys {listed(KEYS)}. Write, for instance, "
                f"{flag} route_type=3."
            )
        terms.setdefault(key, []).append(value)
    return terms


def _several(values: object) -> list[object]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _cure(routes: pd.DataFrame, key: str, value: str) -> str:
    meant = (routes["route_short_name"] == value) | (routes["route_id"] == value.partition("_")[0])
    if key == "route_id" and meant.any():
        return f"Give the feed's own id: {listed(routes['route_id'][meant])}."
    if known := [name for name in routes[key].unique() if name != ""]:
        return f"Give one of {listed(known, 20)}, and repeat the flag for several."
    return "That column is blank, so choose by route_id."

"""Telling the user what was assumed or left out."""

from collections.abc import Callable, Iterable

Note = Callable[[str], object]
"""Receives one sentence."""


def listed(names: Iterable[object], most: int | None = 8) -> str:
    """`a, b, c and 12 more`."""
    words = [word if word.isprintable() else repr(word) for word in map(str, names)]
    if most is not None and len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return ", ".join(words)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

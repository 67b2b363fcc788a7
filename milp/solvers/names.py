"""Names for rows and columns, such as `level(R1,h07,f12)`, that MPS and LP files can hold."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ebusdata.arrays import Bools

Labels = Sequence[ArrayLike]
"""What the entries of a block are called: the k-th list of labels lies along the k-th axis.

Axes left over are numbered from 0, and lists left over lie along the last axis. An array with several axes
is broadcast to the block instead.
"""

LONGEST = 230
"""Readers stop at 255 characters, and suffixes need some."""


class NamedBlock(NamedTuple):
    """An array of rows or columns, of which only those `present` exist."""

    name: str
    labels: Labels
    present: Bools

    def names(self) -> Iterator[str]:
        shape, parts = self.present.shape, []
        for axis, labels in enumerate([*self.labels, *map(range, shape[len(self.labels) :])]):
            spread = np.asarray(labels, dtype=object)
            if spread.ndim == 1:
                spread = spread.reshape(-1, *[1] * (len(shape) - 1 - axis))
            parts.append(np.broadcast_to(spread, shape)[self.present])
        escaped = cache(_escaped)
        for entry in range(self.present.sum()):
            inside = ",".join(escaped(str(part[entry])) for part in parts)
            yield f"{escaped(self.name)}({inside})" if parts else escaped(self.name)


def unique_names(blocks: Iterable[NamedBlock]) -> list[str]:
    """A name for each entry, in order. One that would repeat ends in `~2`, `~3` and so on."""
    names, count = [], Counter[str]()
    for name in (name[:LONGEST] for block in blocks for name in block.names()):
        count[name] += 1
        names.append(name if count[name] == 1 else f"{name}~{count[name]}")
    return names


def _escaped(text: str) -> str:
    """Percent-encoding, which `urllib.parse.unquote` reverses. In an LP file even `-` is an operator."""
    return re.sub(r"[^A-Za-z0-9_.]", lambda match: "%" + match[0].encode().hex("%").upper(), text)

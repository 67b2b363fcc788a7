"""The user's names for our columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

import pandas as pd

from ebusdata.errors import InputError
from ebusdata.importing.notes import Note
from ebusdata.tables import Column, Source, read_table, refuse_repeats, refuse_rows
from ebusdata.tables.headers import MissingColumnError, headers_found, plain


@dataclass
class Renaming:
    """`--column NAME=THEIRS`. A name such as `x_coord` occurs in several tables, and holds where it fits."""

    theirs: Mapping[str, str]
    used: set[str] = field(default_factory=set)

    def refuse_unknown(self, ours: Collection[str]) -> None:
        for name, header in self.theirs.items():
            if name not in ours:
                close = [header] if header in ours else get_close_matches(name, ours, n=1)
                cure = (
                    f"Did you mean {close[0]}?" if close else f"It must be one of {', '.join(sorted(ours))}."
                )
                raise InputError(
                    f"--column {name}={header}: {name!r}, before the =, is no column of ours. {cure}"
                )

    def refuse_unused(self) -> None:
        for name in sorted(self.theirs.keys() - self.used):
            raise InputError(
                f"--column {name}={self.theirs[name]}: no table that could hold {name} has a column "
                f"{self.theirs[name]!r}. Correct the name."
            )

    def read(
        self,
        source: Path | str | Source,
        columns: Sequence[Column],
        *,
        key: Sequence[str],
        limit: int,
        note: Note,
        empty: bool = False,
    ) -> pd.DataFrame:
        """As a strict `read_table`. The key may be an optional column, but then it may have no blanks."""
        source = source if isinstance(source, Source) else Source.of_file(source)
        wanted = {column.name: self.theirs[column.name] for column in columns if column.name in self.theirs}
        usual = headers_found(source, columns, {})
        present = set(headers_found(source, columns, wanted)) if wanted else set()
        # Where the table has neither their name nor ours, let the message speak of theirs.
        lacking = {column.name for column in columns if column.required and column.name not in usual}
        theirs = {name: header for name, header in wanted.items() if name in present | lacking}
        try:
            table = read_table(
                source, columns, limit=limit, empty=empty, theirs=theirs, strict=True, note=note
            )
        except MissingColumnError as error:
            raise InputError(f"{error} If it has another name, give --column {error.name}=THEIRS.") from None
        self.used |= theirs.keys()
        guessed = [
            f"{title} as {name}"
            for name, title in usual.items()
            if name not in theirs and plain(title) != plain(name)
        ]
        if guessed:
            note(
                f"Columns of {Path(source.name).name} are read by their usual meaning: {', '.join(guessed)}."
            )
        if key and key[0] in table:
            refuse_rows(table, table[key[0]] == "", lambda _: f"{key[0]} is missing. Fill it in.")
            refuse_repeats(table, key)
        return table

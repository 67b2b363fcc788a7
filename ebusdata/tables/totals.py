"""Rows of totals, which would count everything twice.

Three signs are weighed: a label such as "Total", numbers that are the sums of the other rows, and the lack
of something that a real row has, such as a place or an hour. Any two make a row of totals. A label alone,
or sums alone, make a doubt.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ebusdata.arrays import Bools, Floats
from ebusdata.tables.columns import Column, Id, Number, Text
from ebusdata.tables.layout import Cells

_WORDS = (
    r"(sub-?|sous-|zwischen|gesamt|total)?(totals?|totaux|totale|totales|totais|totaal|totalt|summe|sum)"
    r"|(ins)?gesamt(ergebnis)?|zusammen|summa|suma|soma|ensemble|overall|all|razem|ogółem|celkem|spolu|ukupno"
    r"|skupaj|összesen|yhteensä|kokku|i alt|toplam|jumlah|tổng( cộng)?|σύνολο|итого?|всего|усього|разом|общо"
    r"|[合总總小共][计計]|总和|計|합계|총계|소계|รวม|(ال)?مجموع|(ال)?إجمالي|סה\"כ|कुल"
)
_LABEL = re.compile(rf"\W*(grand |genel |общий )?({_WORDS})( g[eé]n[eé]ral| geral)?\W*", re.IGNORECASE)
_IN_LABEL = re.compile(rf"\b({_WORDS})\b", re.IGNORECASE)
_PLACE = ("x_coord", "y_coord", "geometry")


@dataclass(frozen=True)
class TotalsParams:
    """When numbers are taken for sums."""

    tolerance: float = 0.002
    """A total may differ from the sum by this share, since both are rounded. 0 to 0.02."""
    doubtful_odds: float = 10
    """Sums alone are mentioned if the odds against a coincidence are above this. At least 1."""
    convincing_odds: float = 1000
    """Above these odds they are as grave as a label. At least `doubtful_odds`."""


TOTALS = TotalsParams()


@dataclass(frozen=True)
class Totals:
    """Each is `(rows,)`."""

    certain: Bools
    likely: Bools
    possible: Bools


def find_totals(
    columns: Sequence[Column], cells: Mapping[str, Cells], numbers: Mapping[str, Floats]
) -> Totals:
    """`columns` are those that the table has, and `numbers` its numeric ones, NaN where unreadable."""
    key, size = columns[0], len(cells[columns[0].name].codes)
    additive = [numbers[column.name] for column in columns if isinstance(column, Number) and column.additive]
    values = np.column_stack(additive) if additive else np.zeros((size, 0))
    unnamed = cells[key.name].where(lambda cell: not cell)
    known = frozenset(key.known if isinstance(key, Id) and key.known is not None else ())
    real = cells[key.name].where(known.__contains__)
    labelled = cells[key.name].where(_is_label) & ~real
    worded = np.zeros(size, dtype=bool)
    for column in columns:
        if isinstance(column, Text) and column.name not in _PLACE:
            worded |= cells[column.name].where(lambda cell: bool(_IN_LABEL.search(cell)))
    placeless = _placeless(columns, cells, numbers)
    lacking = placeless | unnamed | _incomplete(columns, cells)
    # A site called "All Saints" has a place, where a subtotal has none.
    worded &= lacking | (~real & (not cells.keys() & _PLACE))

    certain = labelled & lacking | worded & unnamed | worded & _block_sums(values, worded)
    certain |= labelled & _sum_of_rest(values, labelled)
    if not any(column.name in _PLACE or column.required for column in columns[1:]):
        certain |= labelled  # The label is all that such a table could show.
    certain |= lacking & _sum_of_rest(values, lacking & ~certain, ~certain)
    odds = _odds_of_sums(np.where(certain[:, None], np.nan, values))
    certain |= (odds > 0) & (worded | lacking)
    alone = ~certain & ~real & (len(cells[key.name].distinct) == size)
    likely = alone & (labelled | (odds > TOTALS.convincing_odds))
    return Totals(certain & ~certain.all(), likely, alone & ~likely & (odds > TOTALS.doubtful_odds))


def _is_label(cell: str) -> bool:
    """SUM and ALL are as likely to be the codes of places."""
    return bool(_LABEL.fullmatch(cell)) and not (len(cell) <= 3 and cell.isupper())


def _placeless(columns: Sequence[Column], cells: Mapping[str, Cells], numbers: Mapping[str, Floats]) -> Bools:
    """Rows with no place where most have one, or with the coordinates added up too."""
    placed = np.zeros(len(cells[columns[0].name].codes), dtype=bool)
    for name in cells.keys() & _PLACE:
        placed |= cells[name].where(bool)
    if {"x_coord", "y_coord"} <= numbers.keys():
        points = np.abs(np.column_stack([numbers["x_coord"], numbers["y_coord"]]))
        if len(points) > 2:
            placed &= ~np.isclose(2 * points, np.nansum(points, axis=0), rtol=1e-5).all(axis=1)
    return ~placed & (placed.mean() > 0.5)


def _incomplete(columns: Sequence[Column], cells: Mapping[str, Cells]) -> Bools:
    """Rows that could not be read anyway, for a blank or a label where a value is needed."""
    rows = np.zeros(len(cells[columns[0].name].codes), dtype=bool)
    for column in columns[1:]:
        if column.required and not column.blanks:
            rows |= ~cells[column.name].where(bool)
            if not isinstance(column, Text):
                rows |= cells[column.name].where(_is_label)
    return rows


def _agree(total: Floats, parts: Floats) -> Bools:
    return (total > 0) & (np.abs(total - parts) <= TOTALS.tolerance * total)


def _sum_of_rest(values: Floats, rows: Bools, counted: Bools | bool = True) -> bool:
    """Whether `rows` together, as with a total for each hour, make the sum of the others in some column."""
    rest = values[~rows & counted]
    agree = _agree(np.nansum(values[rows], axis=0), np.nansum(rest, axis=0))
    return bool((agree & ((rest > 0).sum(axis=0) > 1)).any())


def _block_sums(values: Floats, rows: Bools) -> Bools:
    """Which of `rows` are the subtotals of the two or more rows above or below them."""
    block = rows.cumsum()
    sums = np.zeros((block[-1] + 1, values.shape[1]))
    np.add.at(sums, block[~rows], np.nan_to_num(values[~rows]))
    sums[np.bincount(block[~rows], minlength=len(sums)) < 2] = np.nan
    stated = values[rows]
    agreeing = np.maximum(_agree(stated, sums[:-1]).sum(axis=1), _agree(stated, sums[1:]).sum(axis=1))
    found = np.zeros_like(rows)
    found[rows] = 2 * agreeing > (stated > 0).sum(axis=1)
    return found


def _odds_of_sums(values: Floats) -> Floats:
    """For a row whose every number is the sum of the others', the odds against a coincidence, or else 0."""
    filled = values > 0
    agree = _agree(values, np.nansum(values, axis=0) - values) & (filled.sum(axis=0) > 2)
    odds = np.zeros(len(values))
    for row in np.flatnonzero(agree.any(axis=1) & (agree == filled).all(axis=1)):
        odds[row] = filled.any(axis=1).sum() - 2
        for column in values.T[agree[row]]:
            # Round numbers, such as 100, 200 and 300, add up by chance far more often than others.
            step = np.gcd.reduce(np.rint(100 * column[column > 0].clip(max=1e15)).astype(int)) / 100
            odds[row] *= min(column[row] / max(step, 0.01), 0.5 / TOTALS.tolerance)
    return odds

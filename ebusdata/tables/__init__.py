"""The one reader of tables, however they were saved or typed."""

from ebusdata.tables.columns import (
    Choice,
    Column,
    Count,
    Flag,
    Hour,
    Id,
    Number,
    Text,
    Whole,
    defuse_formulas,
)
from ebusdata.tables.reader import read_table, refuse_repeats, refuse_rows, without_row_numbers
from ebusdata.tables.source import Source, table_file

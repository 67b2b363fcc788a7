"""The one reader of tables, however they were saved or typed."""

from luti.tables.columns import Column, Flag, Hour, Id, Number, Text, Whole
from luti.tables.formulas import defuse_formulas
from luti.tables.reader import read_table, refuse_repeats, refuse_rows
from luti.tables.source import Source

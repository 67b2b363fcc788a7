import datetime as dt

import openpyxl
import pandas as pd
import pytest

from ebusdata.city import fingerprint, read_city, write_city
from ebusdata.errors import InputError
from ebusdata.tables import Hour, Id, Number, read_table

COLUMNS = [Id("route_id"), Hour("hour"), Number("demand")]
HEADER = ["route_id", "hour", "demand"]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_cells_keep_their_values_and_rows_their_numbers(tmp_path):
    rows = [["Riders"], [], HEADER, [7.0, dt.time(7), 1.234], ["007", 18, "2.5", None, "a remark"]]
    table = read_table(workbook(tmp_path / "t.xlsx", Notes=[["Read me"]], Data=rows), COLUMNS)
    assert table.to_numpy().tolist() == [["7", 7, 1.234], ["007", 18, 2.5]]
    assert list(table.index) == [4, 5]


def test_of_several_fitting_sheets_one_must_be_named(tmp_path):
    path = workbook(tmp_path / "t.xlsx", May=[HEADER, ["a", 1, 5]], June=[HEADER, ["a", 1, -6]])
    with pytest.raises(InputError, match=r"could each be the table.*t.xlsx#May"):
        read_table(path, COLUMNS)
    assert read_table(f"{path}#may", COLUMNS)["demand"].tolist() == [5]
    with pytest.raises(InputError, match=r"t.xlsx#June, row 2: demand '-6' is negative"):
        read_table(f"{path}#June", COLUMNS)
    with pytest.raises(InputError, match="no sheet 'July'"):
        read_table(f"{path}#July", COLUMNS)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["a", 1, "=2+3"], "formula with no stored value"),
        ([5177000230010001, 1, 5], "rounded"),
        ([dt.datetime(2024, 3, 1), 1, 5], "turned into a date"),
    ],
)
def test_cells_whose_value_is_lost_are_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=f"row 2: .*{message}"):
        read_table(workbook(tmp_path / "t.xlsx", Data=[HEADER, row]), COLUMNS, strict=True)


def test_a_cut_workbook_gets_a_message(tmp_path):
    path = workbook(tmp_path / "t.xlsx", Data=[HEADER, ["a", 1, 5]])
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        read_table(path, COLUMNS)


def test_one_workbook_may_hold_zones_and_roads_and_a_city_may_hold_workbooks(town):
    city, path = town.load(), town.folder / "town.xlsx"
    with pd.ExcelWriter(path) as writer:
        for name in ("zones", "nodes", "links"):
            getattr(town, name).to_excel(writer, sheet_name=name.title(), index=False)
    assert fingerprint(town.load(zones=path, nodes=path, links=path)) == fingerprint(city)
    write_city(city, town.folder / "city")
    (town.folder / "city/zones.csv").unlink()
    city.zones.to_excel(town.folder / "city/zones.xlsx", index=False)
    assert fingerprint(read_city(town.folder / "city")) == fingerprint(city)

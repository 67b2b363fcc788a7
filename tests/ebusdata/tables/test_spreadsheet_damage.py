import numpy as np
import pytest

from ebusdata.errors import InputError
from ebusdata.tables import Count, Id, Number, Source, Text, read_table
from ebusdata.tables.toml_file import read_toml

COLUMNS = [
    Id("zone_id"),
    Count("population"),
    Count("jobs", optional=True),
    Number("x_coord", optional=True),
    Number("y_coord", optional=True),
    Number("station_cost", optional=True),
    Text("name", optional=True),
]
PLACED = "zone_id,population,jobs,x_coord,y_coord\na,1217,31,1.5,2\nb,3024,407,1.6,2\nc,909,88,1.7,2\n"
UNPLACED = "zone_id,population,jobs\na,1217,31\nb,3024,407\nc,909,88\n"


def read(content, **options):
    notes = []
    content = content.encode() if isinstance(content, str) else content
    options = {"strict": True, "key": ["zone_id"], **options}
    return read_table(Source("t.csv", content), COLUMNS, note=notes.append, **options), " ".join(notes)


@pytest.mark.parametrize("label", ["Total", "Summe", "合计", "Whole county", "", "999"])
def test_a_row_of_totals_is_left_out_whatever_its_label(label):
    table, notes = read(f"{PLACED}{label},5150,526,,\n")
    assert list(table["zone_id"]) == ["a", "b", "c"]
    assert "row 5: this row of totals is left out" in notes


def test_totals_above_the_rows_and_subtotals_among_them_are_left_out():
    rows = "a,11,1\nb,23,4\nNorth total,34,5\nc,57,9\nd,70,2\nSouth total,127,11\n"
    table, _ = read(f"zone_id,population,jobs\nTotal,161,16\n{rows}")
    assert list(table["zone_id"]) == ["a", "b", "c", "d"]


def test_a_row_that_only_its_sums_or_its_label_betray_is_refused():
    with pytest.raises(InputError, match="row 5: this looks like a row of totals"):
        read(UNPLACED + "Springfield,5150,526\n")
    with pytest.raises(InputError, match="row 5: this looks like a row of totals"):
        read(PLACED + "Total,4000,500,1.6,2\n")


def test_real_rows_are_never_taken_for_totals():
    rng = np.random.default_rng(0)
    for size in rng.integers(2, 9, 150):
        rows = "".join(f"z{n},{rng.integers(1, 9) * 100},{rng.integers(9) * 50}\n" for n in range(size))
        assert len(read(f"zone_id,population,jobs\n{rows}SUM,7,7\n")[0]) == size + 1


def test_a_place_may_be_called_total():
    rows = "a,1,1.5,2,Quay\nb,1,1.6,2,Mill\nc,2,1.7,2,Total garage\nd,5,1.8,2,Park\n"
    assert len(read(f"zone_id,population,x_coord,y_coord,name\n{rows}")[0]) == 4


def test_dotted_thousands_beside_decimal_coordinates_are_never_silently_decimals():
    dotted = PLACED.replace("1217", "1.217").replace("3024", "3.024")
    with pytest.raises(InputError, match=r"row 2: population '1.217' is ambiguous.*stands for 1217"):
        read(dotted.replace(",", ";"))
    with pytest.raises(InputError, match="is ambiguous"):
        read(dotted.replace("3.024", "3.020"))
    assert "If it stands for 1217" in read(dotted.replace("3.024", "3.02"))[1]
    assert read(dotted.replace("909", "1909.5"))[1] == ""


def test_each_column_may_prove_its_own_decimal_mark():
    table, _ = read("zone_id;population;x_coord\na;1.217.000;1.5\nb;3.024;1.625\n")
    assert table[["population", "x_coord"]].to_numpy().tolist() == [[1_217_000, 1.5], [3024, 1.625]]


@pytest.mark.parametrize(
    ("ids", "cause"),
    [
        (("5.177E+14", "5.177E+14"), "rounded"),
        (("5.177E+14", "5.178E+14"), "rounded"),
        (("5,177E+14", "7"), "rounded"),
        (("517700000000000", "517700000000000"), "rounded"),
        (("1-Mar", "1-13"), "turned into a date"),
        (("#REF!", "7"), "spreadsheet's error"),
    ],
)
def test_ids_that_a_spreadsheet_changed_are_refused(ids, cause):
    with pytest.raises(InputError, match=cause):
        read("zone_id;population\n" + "".join(f"{name};5\n" for name in ids))


def test_ids_that_only_resemble_damage_are_kept():
    ids = ["1e+05", "2E10", "12-3", "517700023001000"]
    assert list(read("zone_id,population\n" + "".join(f"{name},5\n" for name in ids))[0]["zone_id"]) == ids


def test_cut_names_are_recognised_and_unread_columns_listed():
    table, notes = read("zone_id,POPULATION,station_co,Jobs (2020),owner\na,1,2.5,3,me\n")
    assert table["station_cost"].tolist() == [2.5]
    assert "'Jobs (2020)' (meant as jobs?), 'owner'" in notes
    assert read("zone_id,population,owner\na,1,me\n", strict=False)[1] == ""


def test_remarks_below_the_table_are_left_out():
    table, notes = read(UNPLACED + "\nSource: census of 2020,,\n")
    assert len(table) == 3
    assert "row 6: this remark" in notes


@pytest.mark.parametrize("rows", [1, 40, 3000])
@pytest.mark.parametrize(
    ("name", "page"),
    [("区0", "gbk"), ("澄江街道", "gbk"), ("São João", "cp1252"), ("Ñuñoa", "cp1252"), ("é", "cp1252")],
)
def test_western_and_chinese_code_pages_are_found_and_reported(name, page, rows):
    others = "".join(f"z{row},5\n" for row in range(1, rows))
    table, notes = read(f"zone_id,population\n{others}{name},5\n".encode(page))
    assert table["zone_id"].iloc[-1] == name
    assert "not UTF-8" in notes


@pytest.mark.parametrize(
    ("name", "page"), [("中山區", "big5"), ("本町一丁目", "cp932"), ("Вокзал", "cp1251"), ("Łódź", "cp1250")]
)
def test_other_code_pages_are_refused(name, page):
    with pytest.raises(InputError, match="CSV UTF-8"):
        read(f"zone_id,population\n{name},5\n".encode(page))


@pytest.mark.parametrize(
    "text", ["x = " + "[" * 2000 + "]" * 2000, "a." * 2000 + "b = 1"], ids=["list", "key"]
)
def test_deep_toml_gets_a_message(tmp_path, text):
    (tmp_path / "city.toml").write_text(text)
    with pytest.raises(InputError, match=r"city.toml: .*nested"):
        read_toml(tmp_path / "city.toml")

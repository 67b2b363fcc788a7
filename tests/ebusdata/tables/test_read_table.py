import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ebusdata.errors import InputError
from ebusdata.files import table_text
from ebusdata.tables import Flag, Hour, Id, Number, Source, Text, Whole, read_table

COLUMNS = [Id("route_id"), Hour("hour"), Number("demand")]
CLEAN = "route_id,hour,demand\n007,7,1234.5\nNA,18,0.25\nSüd,0,3\n"
ROWS = [["007", 7, 1234.5], ["NA", 18, 0.25], ["Süd", 0, 3.0]]


def read(content, columns=COLUMNS, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(Source("t.csv", content), columns, **{"note": lambda _: None, **options})


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("route_id,hour,demand", " Route ID,HOUR ,Demand"),
        "Demand by route,,\n\n" + CLEAN,
        CLEAN.replace("\nNA", "\n\n,,\nNA") + "\n\n",
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",7,", ",07:00,").replace(",18,", ",6 PM,").replace(",0,", ",0.0,"),
        CLEAN.replace("ü", "u\u0308"),
        'note,demand,hour,route_id\n"a, b\nc",1234.5,7,007\n,0.25,18,NA\n,3,0,Süd',
    ],
)
def test_every_way_of_saving_gives_the_same_table(content):
    assert read(content).to_numpy().tolist() == ROWS


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("007,7,5", "row 5: route_id '007', hour 7 is a duplicate of row 2. Delete"),
        (",7,5", "row 5: route_id is missing. Fill"),
        ("A,7,-5", "row 5: demand '-5' is negative. Give"),
        *(
            (f"A,7,{word}", f"row 5: demand '{word}' is not a finite number")
            for word in ("nan", "inf", "1e999", "x")
        ),
        ("A,24,5", "row 5: hour '24' is not a full hour"),
        ("A,07:30,5", "row 5: hour '07:30' is not a full hour"),
        ("A,7,1,5", "row 5: 4 cells under 3 headers. Put quotes"),
        ('"A,7,5\nB,7,5', "row 5: a quote is never closed"),
    ],
)
def test_errors_name_file_row_cause_and_cure(row, message):
    with pytest.raises(InputError, match=f"t.csv, {message}"):
        read(CLEAN + row, key=["route_id", "hour"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("route_id;hour;demand\nA;7;1.234\n", "'1.234' is ambiguous"),
        ('route_id,hour,demand\nA,7,"1,234"\n', "'1,234' is ambiguous"),
        (CLEAN.replace("Süd", "Площадь").encode("cp1251"), "encoding is ambiguous"),
        ("route_id,hour,demand,Demand\nA,7,1,2\n", "two columns are called"),
        ("route_id,hour\nA,7\n", "no column 'demand'"),
        ("route_id,hour,demand\n", "no rows"),
        ("", "empty"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_ambiguous_and_unusable_files_are_named_as_such(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_guessed_encoding_is_reported():
    notes = []
    read(CLEAN.encode("cp1252"), note=notes.append)
    assert "'Süd' is a guess: the file is not UTF-8, and is read as cp1252" in notes[0]


def test_an_id_that_a_spreadsheet_shortened_is_recognised():
    with pytest.raises(InputError, match=r"'7' is not in routes.csv.*did you mean '007'"):
        read("route_id\n7\n", [Id("route_id", known=["007"], known_in="routes.csv")])


def test_blank_and_absent_cells_follow_their_column():
    columns = [Id("id"), Whole("piles", optional=True), Flag("cars", default=1), Text("name", optional=True)]
    table = read("id,piles\na,\nb,3\n", columns)
    assert list(table) == ["id", "piles", "cars"]
    assert table.fillna(-1).to_numpy().tolist() == [["a", -1, 1], ["b", 3, 1]]


def test_rows_beyond_the_limit_are_refused_before_they_are_parsed():
    with pytest.raises(InputError, match="row 4: more rows than the limit of 2"):
        read(CLEAN.replace("0.25", "x"), limit=2)


NAMES = st.text("abcNA07éß北=+-@'\",;| .#", min_size=1, max_size=8).filter(lambda name: name == name.strip())
TABLES = st.lists(st.tuples(NAMES, st.integers(0, 23), st.floats(0, 1e12)).map(list), min_size=1, max_size=5)


@given(TABLES)
def test_what_we_write_is_read_back_exactly_and_holds_no_formula(rows):
    text = table_text(pd.DataFrame(rows, columns=["route_id", "hour", "demand"]))
    assert read(text).to_numpy().tolist() == rows
    assert not any(row[0].startswith(("=", "@")) for row in csv.reader(io.StringIO(text)))


@given(
    TABLES.filter(lambda rows: not any(row[0].startswith("'") for row in rows)),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_dialect_gives_the_same_values_or_names_the_ambiguity(rows, marks, encoding, newline, quoting):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=marks[0], lineterminator=newline, quoting=quoting)
    writer.writerow(["Route ID", "Hour", "Demand"])
    writer.writerows(
        [name, f"{hour:02}:00", repr(demand).replace(".", marks[1])] for name, hour, demand in rows
    )
    try:
        assert read(text.getvalue().encode(encoding)).to_numpy().tolist() == rows
    except InputError as error:
        assert "is ambiguous" in str(error)
        assert marks != ",."


@settings(max_examples=300)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 9),
    st.binary(max_size=6) | st.text('",;\t\n\r.-e\0').map(str.encode),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(start, length, damage):
    content = CLEAN.encode()
    try:
        table = read(content[:start] + damage + content[start + length :])
    except InputError as error:
        assert str(error).startswith("t.csv")
    else:
        assert table["hour"].between(0, 23).all()
        assert table["demand"].between(0, 1e308).all()

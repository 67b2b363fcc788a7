import shutil
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest

from ebusdata.city import fingerprint, read_city, read_service, write_city
from ebusdata.city.schema import MAX_ROUTES, MAX_SITES, MAX_ZONES
from ebusdata.errors import InputError
from ebusdata.generating.sizes import size_of


@pytest.fixture(scope="module")
def original(new_town):
    town = new_town()
    town.trip("=1+1", [(0, 0), (2, 0), (4, 0)])
    town.trip("007", [(0, 1), (0, 3)], 8 * 60)
    city = town.load(name='The "town"')
    write_city(city, town.folder / "city")
    return city, town.folder / "city"


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original[1], tmp_path / "city")


def cells(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def test_a_folder_saved_by_a_spreadsheet_is_the_same_city(original, folder):
    assert "\n'=1+1," in (folder / "routes.csv").read_text()
    for path in folder.glob("*.csv"):
        table = (
            cells(path).replace(r"^(-?\d+)\.(\d+)$", r"\1,\g<2>0000", regex=True).rename(columns=str.upper)
        )
        table.to_csv(path, sep=";", index=False, encoding="utf-16", lineterminator="\r\n")
    city = read_city(folder)
    assert (fingerprint(city), city.name) == (fingerprint(original[0]), 'The "town"')
    assert city.route_ids == ("007", "=1+1")


def test_the_fingerprint_changes_with_any_value_but_not_with_the_name(original):
    city = original[0]
    assert fingerprint(replace(city, name="other", assumptions=())) == fingerprint(city)
    for name in ("nodes", "links", "zones", "routes", "route_stops", "frequencies", "sites", "distances"):
        for column in getattr(city, name):
            table = getattr(city, name).copy()
            table.loc[0, column] += "x" if table[column].dtype == "str" else 1
            assert fingerprint(replace(city, **{name: table})) != fingerprint(city)


@pytest.mark.parametrize(
    ("file", "column", "value", "message"),
    [
        ("zones.csv", "node_id", "n99", "'n99' is not in node.csv"),
        ("zones.csv", "population", "-1", "is negative"),
        ("link.csv", "directed", "0", "each row is one direction"),
        ("link.csv", "capacity", "0", "is not above zero"),
        ("route_links.csv", "link_id", "33-34", "does not start at node"),
        ("route_links.csv", "link_id", "connector_1", "is a connector"),
        ("route_stops.csv", "km", "9", "beyond the end of route"),
        ("frequencies.csv", "route_id", "7", "did you mean '007'"),
        ("sites.csv", "y_coord", "-100", "look swapped"),
        ("distances.csv", "km", "inf", "not a finite number"),
    ],
)
def test_a_wrong_edit_is_named_with_its_row(folder, file, column, value, message):
    table = cells(folder / file)
    table.loc[1, column] = value
    table.to_csv(folder / file, index=False)
    with pytest.raises(InputError, match=f"{file}, row 3: .*{message}"):
        read_city(folder)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 99", "Upgrade ebusplan"),
        ("name = 'x'", "no valid format_version"),
        ("format_version = 1\nbus_cost = 3", "unknown setting 'bus_cost' outside any section"),
        ("format_version = 1\n[planning]\nrules = paper", "line 3"),
    ],
)
def test_a_wrong_city_toml_is_explained(folder, text, message):
    (folder / "city.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_city(folder)


def test_a_service_may_come_from_any_table_with_its_columns(original, tmp_path):
    (tmp_path / "service.csv").write_text("route_id,hour,frequency,charging\n007,08:00,4,1\n007,9,0,2\n")
    service = read_service(tmp_path / "service.csv", original[0])
    assert service.to_frame().to_numpy().tolist() == [["007", 8, 4]]


def test_limits_sit_well_above_the_largest_example():
    metro = size_of("metro", zones=None, routes=None, sites=None)
    assert min(MAX_ZONES / metro.zones, MAX_ROUTES / metro.routes, MAX_SITES / metro.sites) >= 5


def test_importing_the_package_loads_no_heavy_library():
    heavy = {"geopandas", "numba", "osmium", "pyogrio", "pyproj", "sklearn"}
    script = f"import sys, ebusdata.city; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_frequencies_of_an_unknown_route_are_not_given_to_another(original):
    city = replace(original[0], frequencies=original[0].frequencies.replace("007", "7"))
    with pytest.raises(InputError, match="route '7'"):
        _ = city.today

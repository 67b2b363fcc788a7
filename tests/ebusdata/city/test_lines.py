from dataclasses import replace

import pytest

from ebusdata.city import fingerprint, read_city, timetable_fingerprint, write_city
from ebusdata.city.folder import checked
from ebusdata.errors import InputError
from ebusdata.generating import generate_city

HUB, EAST, NORTH, WEST = (2, 2), (4, 2), (2, 4), (0, 2)


def lines(city):
    return city.lines.groupby("line_id", sort=False)["route_id"].agg(" ".join).to_dict()


def hourly(town, route, stops, minute=0, hours=range(7, 12), **options):
    return [town.trip(route, stops, 60 * hour + minute, **options) for hour in hours]


def test_halves_close_and_start_at_the_shared_terminal(town):
    hourly(town, "12", [(4, 2.2), HUB], 30)
    hourly(town, "15", [HUB, EAST])
    hourly(town, "A", [NORTH, HUB], 30, direction=0)
    hourly(town, "A", [HUB, NORTH], direction=1)
    hourly(town, "loop", [HUB, WEST, (0, 0), HUB])
    hourly(town, "one way", [HUB, (4, 4)])
    assert lines(town.load()) == {"15+12": "15 12", "A": "A_1 A_0", "loop": "loop", "one way": "one way"}


def test_three_routes_may_make_a_line(town):
    for route, stops in {"a": [HUB, EAST], "c": [NORTH, HUB], "b": [EAST, NORTH]}.items():
        hourly(town, route, stops)
    assert lines(town.load()) == {"a+b+c": "a b c"}


@pytest.mark.parametrize(("first", "second"), [("c", "d"), ("d", "c")])
def test_blocks_choose_the_way_back_and_a_long_block_is_cut_at_the_hub(town, first, second):
    for number, route in enumerate(["a", first, "b", second]):
        hourly(town, route, [HUB, EAST][:: -1 if number % 2 else 1], 15 * number, block="bus")
    hourly(town, "e", [HUB, (4, 4)])
    assert set(lines(town.load()).values()) == {f"a {first}", f"b {second}", "e"}


def test_only_like_services_are_paired(town):
    hourly(town, "trunk", [HUB, EAST])
    hourly(town, "rare", [EAST, HUB], hours=[9])
    hourly(town, "morning", [NORTH, HUB], hours=[7, 8])
    hourly(town, "evening", [HUB, NORTH], hours=[16, 17])
    assert set(lines(town.load())) == {"trunk", "rare", "morning", "evening"}


def test_a_variant_joins_the_line_only_where_it_replaces_a_route(town):
    hourly(town, "A", [HUB, (3, 2), EAST], direction=0)
    hourly(town, "A", [EAST, (3, 2), HUB], 30, hours=range(8, 12), direction=1)
    hourly(town, "A", [EAST, (4, 4), NORTH, HUB], 30, hours=[7], direction=1)
    hourly(town, "A", [HUB, (3, 2)], 20, hours=[9], direction=0)
    assert lines(town.load()) == {"A": "A_0 A_1 A_1_2", "A_2": "A_0_2"}


def test_a_routes_morning_and_evening_directions_are_one_line(town):
    hourly(town, "A", [NORTH, HUB], hours=[7, 8], direction=0)
    hourly(town, "A", [HUB, NORTH], hours=[16, 17], direction=1)
    assert lines(town.load()) == {"A": "A_0 A_1"}


def test_ends_off_the_map_count(town):
    hourly(town, "out", [HUB, (4, 2), (12, 3)], step=15)
    hourly(town, "back", [(12, 3), (4, 4), HUB], 30, step=15)
    city = town.load()
    assert list(city.lines["line_id"]) == ["back+out"] * 2
    assert set(city.trips["to_stop_id"]) == {"s12/3", "s2/2"}


def test_generated_lines_are_out_and_back():
    city = generate_city("tiny", routes=7)
    pairs = {line: sorted(routes.split()) for line, routes in lines(city).items()}
    assert pairs == {"1": ["1A", "1B"], "2": ["2A", "2B"], "3": ["3A", "3B"], "4": ["4A"]}


@pytest.fixture(scope="module")
def city(new_town):
    town = new_town()
    hourly(town, "A", [HUB, EAST], direction=0)
    hourly(town, "A", [EAST, HUB], 30, direction=1)
    return town.load()


@pytest.fixture
def stored(city, tmp_path):
    write_city(city, tmp_path / "city")
    return city, tmp_path / "city"


def test_lines_are_found_again_and_only_the_timetables_fingerprint_sees_them(stored):
    city, folder = stored
    assert timetable_fingerprint(read_city(folder)) == timetable_fingerprint(city)
    (folder / "lines.csv").unlink()
    (folder / "trips.csv").unlink()
    bare = read_city(folder)
    assert (lines(bare), bare.trips) == ({"A": "A_0 A_1"}, None)
    (folder / "lines.csv").write_text("line_id,route_id\nx,A_1\ny,A_0\n")
    edited = read_city(folder)
    assert lines(edited) == {"x": "A_1", "y": "A_0"}
    assert len({fingerprint(each) for each in (city, bare, edited)}) == 1
    assert len({timetable_fingerprint(each) for each in (city, bare, edited)}) == 3


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,A_0\n", "routes.csv, row 3: route 'A_1' is in no line"),
        ("x,A_0\nx,A_1\ny,A_0\n", "lines.csv, row 4: route_id 'A_0' is a duplicate of row 2"),
        ("x,A_0\nx,B\n", "lines.csv, row 3: route_id 'B' is not in routes.csv"),
    ],
)
def test_a_wrong_line_is_named_with_its_row(stored, rows, message):
    (stored[1] / "lines.csv").write_text(f"line_id,route_id\n{rows}")
    with pytest.raises(InputError, match=message):
        read_city(stored[1])


def test_a_trip_must_end_after_it_starts(stored):
    with pytest.raises(InputError, match=r"trips\.csv, row 2: end_minute 1 is not after"):
        checked(replace(stored[0], trips=stored[0].trips.assign(end_minute=1)))


def test_a_program_that_knows_nothing_of_lines_may_drop_a_route(stored):
    names = ("routes", "route_links", "route_stops", "frequencies", "distances")
    tables = {name: getattr(stored[0], name).query("route_id == 'A_0'") for name in names}
    with pytest.warns(UserWarning, match="lines are found again"):
        city = checked(replace(stored[0], **tables))
    assert (lines(city), set(city.trips["route_id"])) == ({"A": "A_0"}, {"A_0"})

import numpy as np
import pandas as pd
import pytest

from ebusdata.errors import InputError
from luti.transport.road.assign import assign

# From zone 1 to zone 2: directly, by a tolled parallel link, or through zone 3, which is closed.
NET = """<NUMBER OF ZONES> 3
<NUMBER OF NODES> 4
<FIRST THRU NODE> 4
<NUMBER OF LINKS> 5
<END OF METADATA>
~ init_node term_node capacity length free_flow_time b power speed toll link_type ;
4 2 10 3 10 1 1 0 0 1 ;
1 4 99 0 0 0.15 4 0 0 1 ;
4 2 10 1 10 1 1 0 8 1 ;
1 3 99 0 1 0 4 0 0 1 ;
3 2 99 0 1 0 4 0 0 1 ;
"""
TRIPS = """<NUMBER OF ZONES> 3
<TOTAL OD FLOW> 32
<END OF METADATA>
Origin 1
1 : 7; 2 : 20; 3 : 5;
Origin 2
1 : 0.0;
"""
FLOWS = [10, 20, 10, 5, 0]


@pytest.fixture
def assign_text(tmp_path):
    def assign_text(net=NET, trips=TRIPS, encoding="utf-8", **options):
        (tmp_path / "net.tntp").write_bytes(net.encode(encoding))
        (tmp_path / "trips.tntp").write_bytes(trips.encode(encoding))
        return assign(tmp_path / "net.tntp", tmp_path / "trips.tntp", **options)

    return assign_text


@pytest.mark.parametrize(
    ("stem", "weights", "best"),
    [
        ("SiouxFalls/SiouxFalls", {}, 4231335.287107),
        ("Anaheim/Anaheim", {}, 1286032.171096),
        ("Chicago-Sketch/ChicagoSketch", {"distance_weight": 0.04, "toll_weight": 0.02}, 17313018.738748),
    ],
)
def test_published_equilibria_are_reached(data, stem, weights, best):
    net, trips, flow = (data / "tntp" / f"{stem}_{kind}.tntp" for kind in ("net", "trips", "flow"))
    result = assign(net, trips, gap=1e-8, **weights)
    assert result.converged and result.gap <= 1e-8 and result.warnings == ()
    assert result.objective == pytest.approx(best, rel=1e-7)

    tight, published = assign(net, trips, gap=1e-13, **weights).flows, pd.read_csv(flow, sep=r"\s+")
    np.testing.assert_array_equal(tight[["from", "to"]], published[["From", "To"]])
    np.testing.assert_allclose(tight["flow"], published["Volume"], atol=0.01)
    np.testing.assert_allclose(tight["cost"], published["Cost"], rtol=1e-7)


def test_links_come_back_in_file_order_and_closed_zones_are_not_crossed(assign_text):
    result = assign_text()
    assert result.flows.to_dict("list") == {
        "from": [4, 1, 4, 1, 3],
        "to": [2, 4, 2, 3, 2],
        "flow": pytest.approx(FLOWS),
        "cost": pytest.approx([20, 0, 20, 1, 1]),
    }
    assert (result.objective, result.unreachable_trips, result.warnings) == (pytest.approx(305), 0, ())


def test_an_open_zone_is_crossed(assign_text):
    assert assign_text(NET.replace("NODE> 4", "NODE> 1")).flows["flow"].tolist() == [0, 0, 0, 25, 20]


@pytest.mark.parametrize(
    ("tags", "weights", "tolled"),
    [
        ("", {"toll_weight": 0.5}, 8),
        ("", {"distance_weight": 1}, 11),
        ("<TOLL FACTOR> 0.5\n<DISTANCE FACTOR> 1\n", {}, 9),
        ("<TOLL FACTOR> 0.5\n", {"toll_weight": 0}, 10),
    ],
)
def test_tolls_and_lengths_are_weighed(assign_text, tags, weights, tolled):
    flows = assign_text(tags + NET, **weights).flows
    assert flows["flow"][2] == pytest.approx(tolled)
    assert flows["cost"][2] == pytest.approx(flows["cost"][0])


@pytest.mark.parametrize(
    "restyle",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(" ", "\t ").replace("\n", "\t\n\n"),
        lambda text: text.replace(" ;", ";").replace(" : ", ":").replace("; ", ";"),
        lambda text: text.replace(";", ""),
        lambda text: text.replace("; ", ";\n").replace(" ;", "\n;"),
        lambda text: text.lower().replace("\n", " ~ a comment\n"),
        lambda text: text.replace("Origin 1\n", "Origin 1 ").replace("~", ""),
        lambda text: text.replace(" 10 ", " 1.0E+01 ").replace("4 2 ", "4.0 2.0 "),
        lambda text: text.replace("<END OF METADATA>\n", "").replace("<NUMBER OF", "~"),
        lambda text: text.replace(" 0 0 1 ;", ";").replace(" 0 8 1 ;", ";"),
    ],
)
def test_formatting_does_not_matter(assign_text, restyle):
    result = assign_text(restyle(NET), restyle(TRIPS))
    assert result.flows["flow"].tolist() == pytest.approx(FLOWS) and result.warnings == ()


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_encoding_does_not_matter(assign_text, encoding):
    assert assign_text("~ München\n" + NET, encoding=encoding).flows["flow"].tolist() == pytest.approx(FLOWS)


@pytest.mark.parametrize(("first", "second"), [(0, 1), (75674, 2146237932)])
def test_nodes_may_keep_another_models_numbers(assign_text, first, second):
    tags = "<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 2\n"
    result = assign_text(f"{tags}{first} {second} 1 1 1 1 1;", f"{tags}Origin {first}\n{second} : 3;")
    assert result.flows.to_numpy().tolist() == [[first, second, 3, 4]]


def test_an_empty_trip_table_gives_empty_roads(assign_text):
    result = assign_text(trips="Origin 1\n2 : 0;")
    assert result.converged and result.flows["cost"].tolist() == [10, 0, 10, 1, 1]


def test_unreachable_trips_are_reported(assign_text):
    result = assign_text(trips=TRIPS.replace("0.0", "4").replace("32", "36"))
    assert result.unreachable_trips == 4 and result.flows["flow"].tolist() == pytest.approx(FLOWS)
    assert "from zone 2 to zone 1" in result.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "warning", "flows"),
    [
        ("2 : 20;", "2 : 15; 2 : 5;", "added up", FLOWS),
        ("3\n<TOTAL", "5\n<TOTAL", "trips.tntp, line 1: <NUMBER OF ZONES> is 5", FLOWS),
        ("FLOW> 32", "FLOW> 64", "line 2: <TOTAL OD FLOW> is 64", FLOWS),
        ("0 8 1 ;", "8 1 ;", "line 9: 9 fields", FLOWS),
        ("4 2 10 3", "4 2 0 3", "line 7: capacity is 0", [20, 20, 0, 5, 0]),
    ],
)
def test_doubtful_input_is_assigned_with_a_warning(assign_text, old, new, warning, flows):
    result = assign_text(NET.replace(old, new), TRIPS.replace(old, new))
    assert len(result.warnings) == 1 and warning in result.warnings[0]
    assert result.flows["flow"].tolist() == pytest.approx(flows)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4 2 10 3", "4 2 many 3", "net.tntp, line 7: capacity 'many'"),
        ("4 2 10 3", "4 2 nan 3", "line 7: capacity 'nan'"),
        ("4 2 10 3", "4 2 1,000 3", "line 7: capacity '1,000'"),
        ("0.15 4", "0,15 4", "line 8: b '0,15'"),
        ("4 2 10 3", "4 2 -10 3", "line 7: capacity -10 is negative"),
        ("4 2 10 3", "4 2.5 10 3", "line 7: node 2.5 is not a whole"),
        ("4 2 10 3", "4 9 10 3", "line 7: .*node 9, but <NUMBER OF NODES> is 4"),
        ("0.15 4 0 0 1", "", "line 8: .*only 5"),
        ("0 0 0.15 4", "0 1e308 1e308 4", "line 8: .*too large"),
        ("99 0 0 0.15 4", "1 0 1 1 400", "line 8: .*too large"),
        ("0 8 1 ;", "0 -80 1 ;", "line 9: .*cost negative"),
        ("LINKS> 5", "LINKS> 6", "line 4: .*has 5"),
        ("NODE> 4", "NODE> four", "line 3: <FIRST THRU NODE> 'four'"),
        ("Origin 1\n", "", "trips.tntp, line 4: data before any origin"),
        ("Origin 2", "Origin 4", "line 6: zone 4 is not among the zones, 1 to 3"),
        ("3 : 5;", "0 : 5;", "line 5: zone 0"),
        ("3 : 5;", "3 :", "line 5: cannot read"),
        ("3 : 5;", "3 : -5;", "line 5: trips -5 is negative"),
        ("3 : 5;", "3 : 1e308;", "line 5: trips .*too large"),
        (NET, TRIPS, "net.tntp, line 4: this is a trips file"),
        (NET, "", "net.tntp: no links"),
        (TRIPS, "", "trips.tntp: no origins"),
    ],
    ids=lambda text: text[:20],
)
def test_a_malformed_file_is_refused_with_its_line(assign_text, old, new, message):
    with pytest.raises(InputError, match=message):
        assign_text(NET.replace(old, new), TRIPS.replace(old, new), toll_weight=1)


@pytest.mark.parametrize(
    "options", [{"gap": 0}, {"gap": np.nan}, {"toll_weight": -1}, {"distance_weight": np.inf}]
)
def test_a_senseless_option_is_refused(assign_text, options):
    with pytest.raises(InputError, match=r"gap|weight"):
        assign_text(**options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.tntp: cannot be read"):
        assign(tmp_path / "absent.tntp", tmp_path / "trips.tntp")

"""What a run's page says and shows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import ebusplan
from ebusplan.reports.drawing.chart import Bars, Shapes
from ebusplan.reports.drawing.page import PageTable, Remarks
from ebusplan.reports.plan import base_map
from ebusplan.reports.plan.base_map import Places
from ebusplan.reports.plan.gains import gains_section
from ebusplan.reports.plan.outline import run_page

MINUS = "\N{MINUS SIGN}"


def page_of(run, **summary):
    run = replace(run, summary=run.summary | summary)
    return run_page(run)


@pytest.fixture(scope="module")
def page(run):
    return run_page(run)


def classes_of(chart):
    return {mark.label: mark.shapes for mark in chart.marks if isinstance(mark, Shapes) and mark.label}


def blocks_of(page):
    blocks = (block for section in page.sections for block in section.blocks)
    return {block.title: block for block in blocks if isinstance(block, PageTable | Remarks)}


def operators(cost):
    paid = ("stations", "piles", "buses", "deadhead", "electricity", "demand_charge", "operating")
    return sum(cost[item] for item in paid)


def with_trips_added(run, added):
    """Today's service as the plan, but with so many more trips at 8:00 on each route."""
    service = run.service.drop(columns="frequency").merge(
        run.today.service[["route_id", "hour", "frequency"]], how="left"
    )
    more = service["route_id"].map(dict(zip(run.routes["route_id"], added, strict=True)))
    frequency = service["frequency"].fillna(0) + more * (service["hour"] == 8)
    return replace(run, service=run.service.assign(frequency=frequency.astype(int)))


def test_the_page_opens_with_the_decision(run, page):
    summary = run.summary
    assert page.headline.startswith(f"Build {summary['stations']} charging station")
    assert page.headline.endswith(
        f"{summary['piles']} piles, and run {summary['buses']} electric buses on 4 routes."
    )
    assert page.sections[0].title == "Who gains and who loses"
    assert next(iter(page.charts)) == "map"
    assert "Keep today's" not in " ".join(page.lead)


def test_three_figures_against_today_come_first_and_net_welfare_follows(run, tmp_path):
    today = run.summary["today"] | {"operator_cost": operators(run.cost) + 250, "journeys": 4_000.0}
    welfare = {"travellers": -40.0, "fares": 30.0, "operator": 250.0, "co2": 0.0, "net": 240.0}
    page = page_of(run, today=today, welfare=welfare, journeys=4_100.0, benefit_is_estimate=False)
    assert [(tile.label, tile.value) for tile in page.key_figures] == [
        ("Operator's cost", f"{MINUS}$250 a day"),
        ("Travellers' benefit", f"{MINUS}$40 a day"),
        ("Journeys by bus", "+100 a day"),
    ]
    assert page.key_figures[2].remark == "+2.5%: 4,100 against 4,000 today"
    assert page.lead[0] == (
        "Net welfare rises by $240 a day: travellers lose $40, fares bring in $30 more, "
        "and the operator saves $250."
    )
    html = ebusplan.report(run, tmp_path).read_text("utf-8")
    assert html.index("<h1>") < html.index("<dt>Operator") < html.index("Net welfare")


def test_an_estimate_is_called_one_and_boardings_are_not_called_journeys(page):
    assert [tile.label for tile in page.key_figures[1:]] == ["Travellers' benefit, estimated", "Boardings"]
    assert "is an estimate" in page.lead[0]


def test_a_run_stored_without_welfare_claims_none(run):
    added = ("welfare", "benefit_is_estimate", "binding_standards")
    summary = {key: value for key, value in run.summary.items() if key not in added}
    today = {key: value for key, value in summary["today"].items() if key != "operator_cost"}
    page = page_of(replace(run, summary=summary), today=today, objective="per-trip")
    assert [tile.label for tile in page.key_figures] == ["Operator's cost", "Boardings"]
    assert f"against ${operators(today['cost']):,.0f} today" in page.key_figures[0].remark
    assert "welfare" not in " ".join(page.lead)


@pytest.mark.parametrize(("objective", "counted"), [("welfare", False), ("per-trip", True)])
def test_waiting_is_a_cost_only_where_the_objective_counts_it(run, objective, counted):
    page = page_of(run, objective=objective)
    total = operators(run.cost) + counted * run.cost["waiting"]
    assert sum(page.charts["cost"].marks[-1].y) == pytest.approx(total)
    table = blocks_of(page)["Cost by item"]
    assert table.rows[table.total][2] == f"${total:,.0f}"
    assert ("Cost per trip" in [tile.label for tile in page.tiles]) == counted
    assert ("a trip" in " ".join(page.lead)) == counted


def test_lines_are_listed_by_the_trips_that_they_gain_and_lose(run):
    tables = blocks_of(page_of(with_trips_added(run, [1, -1, 3, 0])))
    today = run.today.service.groupby("route_id")["frequency"].sum()[run.routes["route_id"]].to_numpy()
    trips = [f"{was:.0f} → {was + added:.0f}" for was, added in zip(today, [1, -1, 3, 0], strict=True)]
    assert [row[1] for row in tables["Lines that gain"].rows] == [trips[2], trips[0]]
    assert [row[1] for row in tables["Lines that lose"].rows] == [trips[1]]
    assert len({row[0] for row in tables["Lines that gain"].rows}) == 2  # though the routes share a name


def test_the_page_says_so_when_todays_timetable_is_the_answer(run):
    page = page_of(with_trips_added(run, [0] * 4), welfare=dict.fromkeys(run.welfare.index, 0.0))
    assert page.headline.endswith("on today's timetable.")
    assert page.lead[0].startswith("Keep today's timetable")
    assert page.lead[1].startswith("Net welfare is the same as today.")
    assert "benefit" not in page.charts


def test_the_worst_hit_zones_are_named_and_numbered_where_they_lie(run):
    zones = run.zones.assign(benefit=1.0, population=2_000.0)
    zones.loc[zones.index[[3, 5]], "benefit"] = [-4.0, -30.0]
    run = replace(run, zones=zones)
    page, worst = page_of(run), zones["zone_id"].iloc[[5, 3]].tolist()
    table = blocks_of(page)["The worst-hit zones"]
    assert [[row[0], *row[2:]] for row in table.rows] == [
        [f"1. Zone {worst[0]}", "2,000", f"{MINUS}$30.00", f"{MINUS}$15.00"],
        [f"2. Zone {worst[1]}", "2,000", f"{MINUS}$4.00", f"{MINUS}$2.00"],
    ]
    assert "2 zones lose $34.00" in table.caption
    outlines = base_map.BaseMap(Places(run)).zones[worst].to_numpy()
    for name in ("benefit", "benefit_per_resident"):
        numbers = page.charts[name].marks[-1]
        assert shapely.contains_xy(outlines, numbers.x, numbers.y).all()
        assert next(iter(classes_of(page.charts[name]).values())).tolist() == [outlines[0]]


def test_no_zone_is_called_worst_hit_where_all_gain(run):
    page = page_of(replace(run, zones=run.zones.assign(benefit=1.0)))
    assert "benefit" in page.charts
    assert "The worst-hit zones" not in blocks_of(page)


@pytest.mark.parametrize(
    ("binding", "words"),
    [
        ({"max_change": 12}, "as far from today's as allowed in 12 line-hours: a factor of 2"),
        ({"max_step": 1}, "in 1 line-hour: a factor of 1.5"),
        ({"fixed_routes": 2}, "fixed on 2 lines"),
        ({"min_benefit": 1}, "may be no worse off than today"),
        ({}, "None does"),
    ],
)
def test_only_the_standards_that_bind_are_named(run, binding, words):
    slack = dict.fromkeys(("max_change", "max_step", "fixed_routes", "min_benefit"), 0)
    run = replace(run, summary=run.summary | {"binding_standards": slack | binding})
    remarks = gains_section(run, base_map.BaseMap(Places(run))).blocks[-1]
    assert remarks.title == "The service standards that bind"
    (sentence,) = remarks.sentences
    assert words in sentence


@pytest.mark.parametrize(
    ("objective", "shown", "label"), [("welfare", [0, 70], "Net welfare"), ("net", [0, -70], "Net cost")]
)
def test_the_search_is_drawn_as_a_gain_under_welfare(run, objective, shown, label):
    history = run.history[:2].assign(
        objective=[0.0, -70.0], best_objective=[0.0, -70.0], predicted_objective=[np.nan, -140.0]
    )
    charts = page_of(replace(run, history=history), objective=objective).charts
    assert list(charts["convergence"].marks[0].y) == shown
    assert charts["convergence"].y.label.startswith(label)
    point = charts["prediction"].marks[-1]
    assert (list(point.x), list(point.y)) == ([2 * shown[1]], [shown[1]])
    assert charts["prediction"].caption.startswith("Below" if shown[1] > 0 else "Above")


@pytest.mark.parametrize("generated", [True, False])
def test_only_a_generated_city_is_called_generated(run, generated):
    page = page_of(replace(run, city=replace(run.city, generated=generated)))
    assert ("generated" in page.subject, "generated" in " ".join(page.lead)) == (generated, generated)


def test_a_penalty_on_todays_service_is_never_shown_as_a_saving(run):
    cost = run.summary["cost"] | {"overflow": 50_000.0, "total": run.cost["total"] + 50_000}
    today = run.summary["today"] | {"cost": cost, "boardings": run.boardings}
    del today["operator_cost"]
    page = page_of(run, today=today, objective="per-trip")
    assert page.key_figures[0].value == "$0 a day"
    assert "5,000 passengers" in page.lead[1]
    assert page.tiles[-1].remark == "0% before penalty"


def test_a_today_that_no_stations_serve_has_no_cost(run, tmp_path):
    unknown = dict.fromkeys(("stations", "piles", "buses", "cost_per_trip", "cost"))
    history = run.history.assign(
        objective=[np.inf, 0.5], best_objective=[np.inf, 0.5], feasible=[False, True]
    )
    run = replace(run, history=history, summary=run.summary | {"today": run.summary["today"] | unknown})
    assert [bars.label for bars in page_of(run).charts["cost"].marks] == ["Plan"]
    assert "no stations were found" in ebusplan.report(run, tmp_path).read_text("utf-8")


def test_the_charts_add_up_to_the_runs_figures(run, page):
    charts = page.charts
    assert sum(charts["boardings"].marks[-1].y) == pytest.approx(run.boardings)
    assert np.nansum(charts["frequency"].marks[0].values) == run.service["frequency"].sum()
    *stations, tariff = charts["charging"].marks
    assert all(isinstance(bars, Bars) for bars in stations)
    kw = sum(np.asarray(bars.y) for bars in stations)
    assert kw @ tariff.y[:24] == pytest.approx(run.cost["electricity"])


def test_a_stations_area_is_in_proportion_to_its_piles(run):
    stations = pd.DataFrame({"site_id": run.sites["site_id"][:2], "piles": [5, 20]})
    points = page_of(replace(run, stations=stations)).charts["map"].marks[-1]
    assert points.text == ["20", "5"]
    assert points.size[0] == pytest.approx(2 * points.size[1])


def test_maps_of_change_colour_what_changed(run, page):
    charts = page.charts
    (still, others), (grown, first) = classes_of(charts["population"]).items()
    assert (still[:6], len(others), grown[0]) == ("within", len(run.zones) - 1, "+")
    assert first[0].area / 1e6 == pytest.approx(run.city.zones["area_km2"].iloc[0], rel=0.01)
    assert list(classes_of(charts["jobs"])) == ["No change"]
    eased, roads = next(iter(classes_of(charts["congestion"]).items()))
    assert (eased[0], len(roads)) == ("\N{MINUS SIGN}", 1)


MAPS_OF_THE_ANSWER = ("population", "jobs", "accessibility", "bus_accessibility", "benefit", "congestion")


def test_a_simulator_without_zones_or_links_gets_no_maps_of_them(run):
    for zones in (None, run.zones[["zone_id"]], run.zones.assign(zone_id="elsewhere")):
        charts = page_of(replace(run, zones=zones, links=None)).charts
        assert {"map", "ridership"} <= set(charts)
        assert not set(MAPS_OF_THE_ANSWER) & set(charts)


@pytest.mark.parametrize("nodes", [slice(None), [0]], ids=["own nodes", "one node"])
def test_zones_without_outlines_are_sketched_around_their_nodes(run, nodes):
    zones = run.city.zones.drop(columns="geometry")
    zones["node_id"] = np.resize(zones["node_id"].to_numpy()[nodes], len(zones))
    run = replace(run, city=replace(run.city, zones=zones))
    drawn = base_map.BaseMap(Places(run))
    middles = drawn.metres(drawn.places.nodes.loc[zones["node_id"]])
    assert shapely.contains(drawn.zones.to_numpy(), middles.to_numpy()).all()
    assert "sketched" in page_of(run).charts["population"].caption


def test_too_many_roads_are_thinned_but_never_those_that_buses_use(run, monkeypatch):
    used = set(base_map.BaseMap(Places(run)).road_of_link.loc[run.city.route_links["link_id"]])
    monkeypatch.setattr(base_map, "MOST_ROADS", len(used) + 3)
    roads = set(base_map.BaseMap(Places(run)).roads.index)
    assert len(roads - used) == 3
    assert used <= roads


@pytest.mark.parametrize(
    ("x", "y", "mapped"), [(120.3, 31.9, True), (500_000, 4e6, False), (np.nan, 31.9, False)]
)
def test_given_demand_has_a_map_only_with_longitude_and_latitude(sited, x, y, mapped):
    sites = sited.sites.assign(x_coord=x, y_coord=y)
    assert ("map" in page_of(replace(sited, _input=replace(sited._input, sites=sites))).charts) == mapped


def test_the_built_in_simulator_fills_every_map(morning):
    charts = page_of(ebusplan.solve(morning, method="fixed")).charts
    for name in ("ridership", *MAPS_OF_THE_ANSWER):
        assert "No change" not in classes_of(charts[name])
    assert charts["accessibility"].title == "Accessibility by car or bicycle"

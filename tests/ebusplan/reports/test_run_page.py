"""What a run's page says and shows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import ebusplan
from ebusplan.reports.drawing.chart import Bars, Shapes
from ebusplan.reports.plan import base_map
from ebusplan.reports.plan.outline import run_page
from ebusplan.reports.plan.places import Places


def page_of(run, **summary):
    run = replace(run, summary=run.summary | summary)
    return run_page(run, Places(run))


def classes_of(chart):
    return {mark.label: mark.shapes for mark in chart.marks if isinstance(mark, Shapes) and mark.label}


def test_the_page_opens_with_the_decision(run):
    page, summary = page_of(run), run.summary
    assert page.headline.startswith(f"Build {summary['stations']} charging station")
    assert page.headline.endswith(
        f"{summary['piles']} piles, and run {summary['buses']} electric buses on 4 routes."
    )
    assert f"{run.boardings:,.0f} boardings a day for ${run.cost['total']:,.0f}" in page.lead[0]
    assert f"{run.boardings / summary['today']['boardings'] - 1:.1%} more boardings" in page.lead[1]


@pytest.mark.parametrize("generated", [True, False])
def test_only_a_generated_city_is_called_generated(run, generated):
    page = page_of(replace(run, city=replace(run.city, generated=generated)))
    assert ("generated" in page.subject, "generated" in " ".join(page.lead)) == (generated, generated)


def test_a_penalty_on_todays_service_is_never_shown_as_a_saving(run):
    cost = run.summary["cost"] | {"overflow": 50_000.0, "total": run.cost["total"] + 50_000}
    page = page_of(run, today=run.summary["today"] | {"cost": cost, "boardings": run.boardings})
    assert "a trip costs the same" in page.lead[1]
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


def test_the_charts_add_up_to_the_runs_figures(run):
    charts = page_of(run).charts
    assert sum(charts["cost"].marks[-1].y) == pytest.approx(run.cost["total"])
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


def test_maps_of_change_colour_what_changed(run):
    charts = page_of(run).charts
    (still, others), (grown, first) = classes_of(charts["population"]).items()
    assert (still[:6], len(others), grown[0]) == ("within", len(run.zones) - 1, "+")
    assert first[0].area / 1e6 == pytest.approx(run.city.zones["area_km2"].iloc[0], rel=0.01)
    assert list(classes_of(charts["jobs"])) == ["No change"]
    eased, roads = next(iter(classes_of(charts["congestion"]).items()))
    assert (eased[0], len(roads)) == ("\N{MINUS SIGN}", 1)


def test_a_simulator_without_zones_or_links_gets_no_maps_of_them(run):
    for zones in (None, run.zones[["zone_id"]], run.zones.assign(zone_id="elsewhere")):
        charts = page_of(replace(run, zones=zones, links=None)).charts
        assert {"map", "ridership"} <= set(charts)
        assert not {"population", "jobs", "accessibility", "congestion"} & set(charts)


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


def test_the_built_in_simulator_fills_every_map():
    charts = page_of(ebusplan.solve(ebusplan.example("tiny"), method="fixed")).charts
    for name in ("ridership", "population", "jobs", "accessibility", "congestion"):
        assert "No change" not in classes_of(charts[name])

"""Cities and settings at the edge of what is allowed still give a sound response."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ebusdata.exchange import MEASURES, Service
from ebusdata.generating import generate_city


def assert_sound(city, simulator):
    """Returns the responses to today's service and to half as much again."""
    today, more = (simulator(Service(city.route_ids, factor * city.today.frequency)) for factor in (1, 1.5))
    for response in (today, more):
        assert response.converged, response.warnings
        for name in MEASURES:
            assert np.isfinite(getattr(response, name)).all() and (getattr(response, name) >= 0).all()
        assert (response.energy_kwh[city.today.running] > 0).all()
        assert response.zones.notna().all(axis=None) and response.links.notna().all(axis=None)
    for column in ("population", "jobs"):
        np.testing.assert_allclose(today.zones[column], city.zones[column], rtol=5e-3, atol=1e-9)
    return today, more


def bare(zones):
    return zones[["zone_id", "node_id", "population", "jobs", "area_km2"]]


ZONES = {
    "no sectors or land": bare,
    "some sectors": lambda z: bare(z).assign(jobs_retail=z["jobs_retail"].where(z.index % 2 == 0)),
    "only basic jobs": lambda z: bare(z).assign(jobs_industry=z["jobs"]),
    "no basic jobs": lambda z: bare(z).assign(jobs_retail=z["jobs"]),
    "blank rents and land": lambda z: z.assign(rent_retail=z["rent_retail"][::2], land_residential_ha=0.0),
    "empty zones": lambda z: bare(z).assign(
        population=z["population"] * (z.index % 2), jobs=z["jobs"] * (z.index % 3)
    ),
    "all jobs in one zone": lambda z: bare(z).assign(jobs=9000.0 * (z.index == 3)),
    "zones that share a node": lambda z: z.assign(node_id=z["node_id"].to_numpy()[z.index // 2]),
    "car ownership by zone": lambda z: z.assign(no_car_share=np.resize([0, 1, np.nan], len(z))),
}
SETTINGS = [
    {"travel": {"no_car_share": 0, "cost_elasticity": 0, "service_trips": 0}},
    {"travel": {"no_car_share": 1, "lift_odds": 0}},
    {"travel": {"mode_sensitivity": 0.3, "cost_elasticity": 2}},
    {"travel": {"leaving_home": np.eye(24)[8].tolist(), "returning_home": np.eye(24)[17].tolist()}},
    {"land": {"rent_sensitivity": 0, "agglomeration": 0.95}},
    {"land": {"rent_sensitivity": 5, "commute_sensitivity": 0.3, "service_sensitivity": 0.3}},
    {"roads": {"paths": 1, "delay_at_capacity": 0}},
    {"roads": {"paths": 12, "delay_power": 8, "path_sensitivity": 1}},
    {"buses": {"itineraries": 8, "transfer_km": 2, "access_km": 10, "crowding": 3}},
    {"buses": {"itineraries": 1, "transfer_km": 0, "dwell_seconds": 0, "fare": 0}},
    {"simulation": {"steps": 0}},
    {"value_of_waiting": 0},
    {"bus_capacity": 10},
]


@pytest.mark.parametrize("change", ZONES)
def test_zones_with_gaps_in_their_data(tiny, simulator_of, change):
    city = replace(tiny, zones=ZONES[change](tiny.zones), external_trips=None)
    today, more = assert_sound(city, simulator_of(city))
    assert (
        more.boardings > today.boardings == pytest.approx(city.settings["calibration"]["boardings"], rel=1e-4)
    )
    assert simulator_of(city, land={"growth_percent": 1})(city.today).converged


@pytest.mark.parametrize("changes", SETTINGS, ids=lambda changes: str(changes)[:60])
def test_settings_at_their_limits(tiny, simulator_of, changes):
    today, more = assert_sound(tiny, simulator_of(tiny, **changes))
    assert more.boardings > today.boardings


@pytest.mark.parametrize("size", [(2, 1, 1), (3, 15, 2), (150, 3, 2)], ids=str)
def test_cities_of_odd_proportions(simulator_of, size):
    city = generate_city("tiny", 1, *size)
    assert_sound(city, simulator_of(city))


@pytest.mark.parametrize("assignment", ["logit", "equilibrium"])
@pytest.mark.usefixtures("one_thread")
def test_roads_far_over_capacity(tiny, simulator_of, assignment):
    city = replace(tiny, links=tiny.links.assign(capacity=tiny.links["capacity"] / 8))
    today, _ = assert_sound(city, simulator_of(city, roads={"assignment": assignment}))
    assert today.indicators["delay_ratio"] > 1


@pytest.mark.parametrize("kept", [0, 1])
def test_a_route_with_too_few_stops_runs_empty(street, simulator_of, kept):
    city = street(ghost=range(5), east=range(10))
    city = replace(city, route_stops=city.route_stops[5 - kept :])
    today, _ = assert_sound(city, simulator_of(city))
    assert not today.demand[0].any() and today.boardings == pytest.approx(3000, rel=1e-4)


def test_stops_far_from_everyone_are_reported(street, simulator_of):
    city = street(east=range(10))
    city = replace(city, route_stops=city.route_stops.assign(y_coord=0.5))
    today, _ = assert_sound(city, simulator_of(city))
    assert today.boardings == 0 and "stops lie near the zones" in today.warnings[0]


def test_a_loop_with_doubled_stops_carries_riders_both_ways(street, simulator_of):
    loop = street(loop=[*range(10), *range(8, -1, -1)])
    loop = replace(loop, route_stops=loop.route_stops.loc[np.repeat(loop.route_stops.index, 2)])
    today, _ = assert_sound(loop, simulator_of(loop))
    assert today.peak_load.sum() < 0.4 * today.boardings
    assert today.zones["bus_trips"][0] == pytest.approx(today.zones["bus_trips"][9], rel=0.02)


def test_self_loops_and_parallel_links(street, simulator_of):
    city = street(east=range(10))
    twin, self_loop = (
        city.links[2:3].assign(link_id="twin"),
        city.links[:1].assign(link_id="o", to_node_id="0"),
    )
    city = replace(city, links=pd.concat([city.links, twin, self_loop]))
    vehicles = assert_sound(city, simulator_of(city))[0].links.set_index("link_id")["vehicles_per_day"]
    assert vehicles["o"] == 0 < vehicles["twin"]


def test_riders_across_a_gap_in_the_map_spend_the_time_beyond_it(street, simulator_of):
    city = street(east=range(10))
    routes = city.routes.assign(off_map_km=20.0, off_map_minutes=30.0)
    stops = city.route_stops.assign(km=[0, 1, 2, 3, 4, 5, 5, 6, 7, 8])
    city = replace(city, routes=routes, route_stops=stops, route_links=city.route_links.drop(4))
    assert_sound(city, simulator := simulator_of(city))
    assert simulator.calibrate().system.routes.hop_off_map_minutes.tolist() == [0] * 5 + [30] + [0] * 4

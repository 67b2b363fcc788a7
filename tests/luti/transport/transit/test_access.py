from dataclasses import replace

import numpy as np
import pytest

from luti.transport.transit.access import access_points
from luti.transport.transit.itineraries import _thin


def test_the_share_of_a_zone_near_a_stop_is_that_of_its_area(street, simulator_of):
    geometry = simulator_of(street(east=range(10))).calibrate().system.geometry
    geometry = replace(geometry, centres=100 * geometry.centres, radius_km=np.full(10, 2.0))
    points = access_points(geometry, geometry.centres[:1] + np.array([0.5, 0]), reach_km=1.0)
    assert points.start[1] == points.start[-1] > 4
    assert points.share.sum() == pytest.approx(1 / 4, rel=0.1)
    middle = np.average(points.km, axis=0, weights=points.share) - geometry.centres[0]
    np.testing.assert_allclose(middle, [0.5, 0], atol=0.06)


def test_a_route_within_one_large_zone_has_riders(street, simulator_of):
    city = street(local=[3, 4, 5])
    city = replace(city, zones=city.zones.iloc[[0, 4, 9]].assign(area_km2=[0.5, 12.0, 0.5]))
    response = simulator_of(city, calibration={"boardings": 100})(city.today)
    assert response.zones["bus_trips"].tolist() == pytest.approx([0, 100, 0], abs=0.01)


@pytest.mark.parametrize("wanted", [1, 3, 20])
def test_thinning_keeps_the_sum_and_each_weight_on_average(wanted):
    weight, hours = np.random.default_rng(0).lognormal(0, 1.5, 12), np.ones(12, dtype=np.int64)
    with np.errstate(divide="ignore", invalid="ignore"):
        samples = np.array([_thin(weight, hours, wanted, (at + 0.5) / 400) for at in range(400)])
    assert (np.count_nonzero(samples, axis=1) == min(wanted, 12)).all()
    np.testing.assert_allclose(samples.sum(axis=1), weight.sum())
    np.testing.assert_allclose(samples.mean(axis=0), weight, atol=weight.sum() / 300)

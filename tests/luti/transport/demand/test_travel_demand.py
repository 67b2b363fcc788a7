from dataclasses import replace

import numpy as np
import pytest

from luti.land.activities import HOMES
from luti.land.location import Allocation, Deterrence
from luti.settings import TravelSettings
from luti.transport.demand.trips import make_trips, with_other_purposes
from luti.transport.model import TransportModel
from luti.transport.periods import PERIOD_OF_HOUR


def test_modes_follow_equation_49(base):
    system, rng = base.system, np.random.default_rng(0)
    modes = replace(system.modes, no_car=rng.random(40))
    choice = TransportModel(replace(system, modes=modes), base.frequency).choice
    choice.set_constants(constants := rng.normal(size=4))
    minutes, trips = rng.uniform(5, 30, (40, 40, 4)), rng.uniform(0, 50, (40, 40))
    legs = np.vstack([np.ones(24), rng.random((len(system.legs.is_transfer) - 1, 24))])
    cost, split = choice.cost(minutes, legs), choice.split(trips)

    itineraries, odds = modes.itineraries, np.exp(constants) / np.exp(constants).sum()
    pair = np.repeat(np.arange(1600), np.diff(itineraries.start))
    each, offered = itineraries.prior[:, None] * legs[itineraries.legs].prod(axis=1), np.zeros((1600, 24))
    np.add.at(offered, pair, each)
    bus = odds[0] * np.sqrt(offered).reshape(40, 40, 24)
    car = odds[1] * modes.car[..., None] * np.exp(-0.06 * minutes[..., PERIOD_OF_HOUR])
    slow = (odds[2] * modes.walk + odds[3] * modes.cycle)[..., None]
    by_bus, by_car, logsum = 0, 0, 0
    for share, drives in ((1 - modes.no_car, 1), (modes.no_car, 0.1)):
        made, (leave, come) = trips * share[:, None], system.day.profile
        hourly, total = made[..., None] * leave + made.T[..., None] * come, bus + drives * car + slow
        by_bus, by_car = by_bus + hourly * bus / total, by_car + hourly * drives * car / total
        logsum += share[:, None] * (np.log(total @ (2 * leave)) + np.log(total @ (2 * come)).T) / 2
    riders = np.zeros_like(legs)
    for leg in itineraries.legs.T:
        np.add.at(riders, leg, by_bus.reshape(1600, 24)[pair] * each / offered[pair])

    np.testing.assert_allclose(cost, -logsum / 0.06)
    np.testing.assert_allclose(split.bus, by_bus.sum(axis=2))
    np.testing.assert_allclose(split.car, by_car @ np.eye(4)[PERIOD_OF_HOUR])
    np.testing.assert_allclose(split.leg_riders[1:], riders[1:])


def test_trips_fall_with_cost_by_equation_48():
    interaction, cost, settings = np.ones((2, 2)), np.array([[10.0, 20.0], [20.0, 10.0]]), TravelSettings()
    allocation = Allocation(np.ones((7, 2)), interaction, interaction)
    trips, rates = make_trips(allocation, cost, settings, None)
    assert trips.sum() == pytest.approx(4 * 3.0)
    np.testing.assert_allclose(make_trips(allocation, 2 * cost, settings, rates)[0], trips * 2**-0.3)


def test_accessibility_follows_equation_54(street, simulator_of):
    city = street(east=range(10))
    minutes = 1.5 * np.arange(10.0)
    minutes[0] = 0.9 * np.sqrt(0.5 / np.pi) * 60 / 25
    found = simulator_of(city, roads={"delay_at_capacity": 0})(city.today).zones["accessibility"][0]
    assert found == pytest.approx((1500 * 0.01 * np.exp(-0.4 - 0.15 * minutes)).sum(), rel=1e-5)


def test_some_trips_go_among_homes_and_among_jobs():
    count = np.zeros((7, 3))
    count[HOMES], count[0] = [30, 10, 0], [0, 0, 5]
    to_jobs = np.outer(count[HOMES], [0, 0, 1.0])
    deterrence = Deterrence(np.ones((3, 3)), np.array([[1, 0.5, 1], [0.5, 1, 1], [1, 1, 1]]))
    settings = TravelSettings(neighbourhood_share=0.5, non_home_share=0.25)
    found = with_other_purposes(Allocation(count, to_jobs, to_jobs), deterrence, settings).visitors
    np.testing.assert_allclose(found, [[15 * 6 / 7, 15 / 7, 7.5], [3, 2, 2.5], [0, 0, 10]])

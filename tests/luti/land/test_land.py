import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ebusdata.generating import generate_city
from luti.land.activities import BASIC, HOMES, INDUCED, JOBS, Activities
from luti.land.growth import LandUseModel
from luti.land.location import Deterrence, LandDemand, balance
from luti.settings import LandSettings


def test_land_demand_is_that_of_tranus_example_c(data):
    folder = data / "tranus-example-c"
    parameters = (folder / "03A" / "W_EXC03A.L1E").read_text().split("2.2 Demand")[1].split("2.3 Demand")[0]
    functions = re.findall(r"^\s*\d\s+5\s+(\S+)\s+(\S+)\s+(\S+)", parameters, re.MULTILINE)
    rows = re.findall(r"^\s+[123]\t(.*)", (folder / "EXC03A.LOC").read_text(), re.MULTILINE)
    *occupants, land = np.array([row.replace("%", "").split() for row in rows], dtype=float).reshape(5, 3, -1)
    rent = land[:, 3] * (1 + land[:, 6] / 100)
    demand = sum(
        sector[:, 0] * LandDemand(*map(float, function)).land_each(rent)
        for sector, function in zip(occupants, functions, strict=True)
    )
    np.testing.assert_allclose(demand, [66, 110, 128], rtol=5e-4)


def test_todays_rent_clears_todays_land():
    demand, rents = LandDemand.through_today(LandSettings()), np.array([0.2, 1.0, 3.0])
    assert demand.land_each(rents)[1] == pytest.approx(1)
    np.testing.assert_allclose(demand.clearing_rent(demand.land_each(rents)), rents)


def test_jobs_of_no_stated_sector_go_to_the_sectors_left_blank():
    zones = pd.DataFrame({"population": 1.0, "jobs": [100.0, 100.0, 0.0], "jobs_retail": [60, np.nan, 0]})
    count = Activities.observe(zones).count
    np.testing.assert_allclose(count[JOBS].sum(axis=0), zones["jobs"])
    np.testing.assert_allclose(count[2], [60, 18, 0])


@pytest.fixture(scope="module")
def cost():
    return np.random.default_rng(0).uniform(10, 40, (12, 12))


@pytest.fixture(scope="module")
def land(cost):
    observed, shadow = Activities.observe(generate_city("tiny").zones), np.zeros((5, 12))
    for _ in range(20):
        shadow, _ = balance(Deterrence.at(cost, LandSettings()), observed, shadow)
    return LandUseModel(observed, shadow, LandSettings())


def settle(land, cost):
    market, rent = land.market(5, land.observed.count, None), np.ones((5, 12))
    for _ in range(300):
        rent, allocation = market.clear(Deterrence.at(cost, land.settings), rent)
    return market, rent, allocation


def test_calibrated_attractors_return_the_observed_city(land, cost):
    _, rent, allocation = settle(land, cost)
    np.testing.assert_allclose(allocation.count, land.observed.count)
    np.testing.assert_allclose(rent, 1)


def test_a_zone_brought_nearer_gains_residents_by_equation_46_until_its_land_is_full(land, cost):
    nearer = cost - 5 * (np.arange(12) == 4)[:, None]
    market, rent, allocation = settle(land, nearer)
    count = allocation.count
    utility = np.exp(-0.065 * nearer - 0.5 * (land.observed.relative_rent[HOMES] * (rent[-1] - 1))[:, None])
    weight, jobs = market.attraction[-1][:, None] * utility, count[JOBS].sum(axis=0)
    np.testing.assert_allclose(allocation.commuters, jobs * 24_000 / jobs.sum() * weight / weight.sum(axis=0))
    np.testing.assert_allclose(allocation.visitors.sum(axis=1), count[HOMES])
    np.testing.assert_allclose(count[INDUCED] * market.demand.land_each(rent), land.observed.count[INDUCED])
    assert count[HOMES, 4] > 1.05 * land.observed.count[HOMES, 4] and rent[-1].argmax() == 4


def test_new_basic_jobs_go_where_access_is_by_equation_45(land):
    growing, today = replace(land, settings=LandSettings(growth_percent=2)), land.observed.count
    even, uneven = (
        growing.market(5, today, access).basic - today[BASIC] for access in (np.ones(12), np.arange(1.0, 13))
    )
    np.testing.assert_allclose(uneven.sum(axis=1), today[BASIC].sum(axis=1) * (1.02**5 - 1))
    np.testing.assert_allclose((uneven / even)[:, 9], 10 * (uneven / even)[:, 0])

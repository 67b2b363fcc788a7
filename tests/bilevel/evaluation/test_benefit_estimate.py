"""Travellers' benefit for a simulator that states none."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ebusplan
from bilevel.evaluation.benefit_estimate import BenefitEstimate
from bilevel.settings import Settings


@pytest.fixture(scope="module")
def twins(tiny):
    """Two routes with the same stops, each with six buses at 8:00, and 600 riders between them."""
    first, second = tiny.route_ids[:2]
    stops = tiny.route_stops.query("route_id == @first")
    city = replace(
        tiny,
        routes=tiny.routes[:2],
        route_stops=pd.concat([stops, stops.assign(route_id=second)]),
        frequencies=pd.DataFrame({"route_id": [first, second], "hour": 8, "frequency": 6}),
    )
    estimate = BenefitEstimate(city, Settings().changed({"buses.unplanned_wait_minutes": 60}))

    def benefit(*departures):
        frequency = np.outer(departures, np.arange(24) == 8)
        return estimate.of(frequency, 600 * frequency / sum(departures), 50 * city.today.frequency)

    return benefit


def test_moving_buses_between_common_lines_gains_nothing(twins):
    assert twins(11, 1) == pytest.approx(0, abs=1e-9)


def test_twice_the_buses_save_half_the_wait(twins):
    assert twins(12, 12) == pytest.approx(600 * 0.07 * (2.5 - 1.25), rel=0.05)


@pytest.mark.parametrize("states_it", [True, False])
def test_a_stated_benefit_is_taken_and_any_other_is_called_an_estimate(tiny, elastic_city, states_it):
    def simulator(service):
        stated = {"traveller_benefit": 100 * np.log1p(service.frequency).sum()} if states_it else {}
        return replace(elastic_city()(service), indicators=stated)

    run = ebusplan.solve(tiny, simulator=simulator, method="fixed", solver="highs")
    gained = 100 * (np.log1p(run.service["frequency"]).sum() - np.log1p(tiny.today.frequency).sum())
    assert (run.welfare["travellers"] == pytest.approx(gained)) == states_it
    assert run.summary["benefit_is_estimate"] == any("estimate" in line for line in run.warnings) != states_it

"""A price on CO2 steers the plan and counts in welfare, and the operator does not pay it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ebusplan

QUICK = {"search.effort": 0.1, "surrogate.epochs": 20}
BUSES = pd.DataFrame(
    {
        "bus_type": ["battery", "diesel"],
        "bus_cost": [79.5, 20],
        "bus_capacity": 80,
        "battery_kwh": [324, np.nan],
        "fuel_cost_per_km": [np.nan, 0.1],
        "co2_g_per_km": [np.nan, 1300],
    }
)
DIRTY_NIGHT = [100 if 10 <= hour < 15 else 900 for hour in range(24)]


@pytest.fixture(scope="module")
def city(tiny):
    return replace(tiny, frequencies=tiny.frequencies.query("7 <= hour <= 11"))


@pytest.mark.parametrize("rules", ["paper", "operational"])
def test_a_price_replaces_diesel_and_moves_charging_to_the_clean_hours(city, rules):
    settings = QUICK | {"planning.rules": rules, "planning.grid_co2": DIRTY_NIGHT}
    free, priced = (
        ebusplan.schedule(replace(city, bus_types=BUSES), settings=settings | {"solve.co2_price": price})
        if rules == "operational"
        else ebusplan.solve(
            replace(city, bus_types=BUSES), method="fixed", settings=settings | {"solve.co2_price": price}
        )
        for price in (0, 5_000)
    )
    kwh = priced.service.groupby("hour")["charging"].sum()
    assert (free.summary["electric_buses"], priced.summary["bus_co2_kg"]) == (0, 0)
    assert kwh.loc[10:14].sum() > 0.75 * kwh.sum()
    assert priced.cost["electricity"] == pytest.approx(
        54 * kwh @ priced.summary["parameters"]["planning"]["electricity_price"]
    )
    assert priced.summary["lower_bound"] <= priced.cost["total"]
    assert ebusplan.verify(priced).faults == ()


def test_welfare_counts_the_cars_and_the_grid_and_the_plan_emits_less(city):
    settings = QUICK | {"planning.rules": "operational", "planning.grid_co2": 400}
    free, priced = (
        ebusplan.solve(city, settings=settings | {"solve.co2_price": price}, max_runs=3)
        for price in (0, 3_000)
    )
    cars = [
        each["indicators"]["car_co2_tonnes"]
        for each in (priced.summary["today"], priced.summary, free.summary)
    ]
    grid = [each.schedule.summary["grid_co2_kg"] / 1000 for each in (priced.today, priced, free)]

    assert free.welfare["co2"] == 0
    assert cars[1] + grid[1] < cars[2] + grid[2]
    assert priced.welfare["co2"] == pytest.approx(3_000 * (cars[0] - cars[1] + grid[0] - grid[1]))
    assert priced.welfare.drop("net").sum() == pytest.approx(priced.welfare["net"])
    assert ebusplan.verify(priced).faults == ()


def test_the_price_has_one_name(tiny):
    with pytest.raises(ebusplan.InputError, match=r"Did you mean solve\.co2_price"):
        ebusplan.solve(tiny, settings={"planning.co2_price": 1})

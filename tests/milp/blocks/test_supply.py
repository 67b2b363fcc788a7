"""Solar and storage for a given draw, against answers worked by hand."""

import numpy as np
import pytest

from milp import Planning, Power, Sites
from milp.blocks.supply import Draw, Periods, SupplyTerms, cheapest_supply, profit_at
from milp.checker.supply import storage_bridges

NOON = tuple(0.5 * (10 <= hour < 14) for hour in range(24))
"""Two kWh a day from each kW."""
STORAGE = {"storage_cost": 0.05, "storage_hours": 1, "storage_efficiency": 0.8}


def terms(power, grid_kw=np.inf, **planning):
    planning = Planning(**{"electricity_price": (0.1,) * 24} | planning)
    return SupplyTerms.at(Sites(("S",), grid_kw=np.array([grid_kw])), planning, Power(**power))


def draw(kw, hours):
    return Draw(kw * np.isin(np.arange(24), hours)[None].astype(float))


@pytest.mark.parametrize(("price", "roof", "built"), [(0.19, None, 200), (0.21, None, 0), (0.19, 70, 70)])
def test_panels_are_built_while_their_yield_is_used_and_worth_their_price(price, roof, built):
    power = {"solar_cost": price, "solar_yield": NOON, "max_solar_kw": roof}
    supply = cheapest_supply(terms(power), draw(100, range(24)))
    assert supply.solar_kw == pytest.approx([built])
    assert supply.solar_used_kw.sum() == pytest.approx(2 * built)


@pytest.mark.parametrize(("dear", "built"), [(0.18, 300), (0.17, 0)])
def test_storage_moves_energy_if_the_gap_in_price_pays_for_it_and_its_losses(dear, built):
    tariff = tuple(dear if hour >= 18 else 0.1 for hour in range(24))  # it breaks even at 0.1 / 0.8 + 0.05
    supply = cheapest_supply(terms(STORAGE, electricity_price=tariff), draw(100, [18, 19, 20]))
    assert supply.storage_kwh == pytest.approx([built])
    assert supply.storage_kw.sum() == pytest.approx(built - built / 0.8)


def test_storage_levels_the_draw_under_a_demand_charge():
    supply = cheapest_supply(terms(STORAGE, demand_charge=1), load := draw(200, range(4)))
    level = 200 * 4 / (4 + 0.8 * 20)
    assert load.kw - supply.storage_kw == pytest.approx(np.full((1, 24), level))
    assert supply.storage_kwh == pytest.approx([4 * (200 - level)])


def test_storage_makes_up_for_a_weak_grid_on_the_harder_of_the_two_days():
    usual, hard = draw(100, range(4)), draw(150, range(4))
    assert cheapest_supply(terms(STORAGE, 60), usual).storage_kwh == pytest.approx([160])
    assert cheapest_supply(terms(STORAGE, 60), usual, hard).storage_kwh == pytest.approx([360])
    assert cheapest_supply(terms(STORAGE, 60), usual, hard, budget=0.05 * 359) is None
    assert cheapest_supply(terms(STORAGE, 29), usual, hard) is None  # 0.8 x 20 h x 29 < 4 h x 121


def test_a_short_peak_needs_power_and_not_energy():
    periods = Periods(np.r_[0, np.arange(24)], np.r_[0.1, 0.9, np.ones(23)])
    peak = Draw(np.r_[160.0, np.zeros(24)][None], periods)
    assert cheapest_supply(terms(STORAGE | {"storage_hours": 2}, 60), peak).storage_kwh == pytest.approx(
        [200]
    )


def test_the_checker_needs_as_much_storage_as_the_programme():
    random = np.random.default_rng(0)
    for _ in range(20):
        power = STORAGE | {"storage_hours": random.choice([0.5, 4])}
        kw, grid_kw = random.choice([0.0, 50, 200], 24), random.uniform(70, 150)
        supply = cheapest_supply(terms(power, grid_kw), Draw(kw[None]))
        least = 1e9 if supply is None else supply.storage_kwh[0]
        enough = [
            storage_bridges(Power(**power), size, kw - grid_kw, np.ones(24)) for size in (least - 1, least)
        ]
        assert enough == [False, supply is not None]


def test_a_roof_makes_a_profit_of_its_yield_less_its_price():
    roofed = terms({"solar_cost": 0.15, "solar_yield": NOON, "max_solar_kw": 70})
    assert profit_at(roofed, np.full(24, 0.1), np.array([500.0])) == pytest.approx([70 * (0.2 - 0.15)])

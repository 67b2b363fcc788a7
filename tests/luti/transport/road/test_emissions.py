from dataclasses import replace

import pandas as pd
import pytest


def test_a_users_emission_rates_replace_the_default(street, simulator_of):
    city = street(east=range(10))
    rates = pd.DataFrame({"speed_kmh": [50.0, 30.0], "g_per_km": [200.0, 0.0]})
    city = replace(city, emission_rates=rates)
    response = simulator_of(city, roads={"delay_at_capacity": 0})(city.today)
    car_km = (response.links["vehicles_per_day"] - response.links["buses_per_day"]).sum()
    assert response.indicators["car_co2_tonnes"] == pytest.approx(car_km * 100 / 1e6)

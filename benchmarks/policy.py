"""Whether each policy moves a real city's plan the way that it should.

equity       weights of 3 on one half of the residents and 0.5 on the other, each way round
co2          a price on CO2: the choice between diesel and batteries, and the service under a clean grid
constraints  the largest station forbidden, and one more departure asked of a typical route
"""

import argparse
import time
from dataclasses import replace

import numpy as np
from cities import real_city
from schedule import BUSES
from validation import heading, row

import ebusplan


def equity(city: ebusplan.City) -> None:
    east = city.zones.merge(city.nodes)["x_coord"]
    is_east = east > np.quantile(east, 0.5, weights=city.zones["population"], method="inverted_cdf")
    heading("Favoured", "The east gains", "The west gains")
    for name, favoured in (("east", is_east), ("west", ~is_east)):
        zones = city.zones.assign(benefit_weight=np.where(favoured, 3, 0.5))
        benefit = ebusplan.solve(replace(city, zones=zones)).zones["benefit"]
        row(name, *(f"{benefit[side].sum():+,.0f}" for side in (is_east, ~is_east)))


def co2(city: ebusplan.City) -> None:
    """Diesel is cheap here, so that the price has something to change."""
    mixed = replace(city, bus_types=BUSES.query("bus_type != 'small'").assign(fuel_cost_per_km=[0, 0.1]))
    heading("$ a tonne", "Electric buses", "Diesel buses", "kg from exhausts and grid", "Operator's cost")
    for price in (0, 200):
        found = ebusplan.schedule(mixed, settings={"solve.co2_price": price, "planning.grid_co2": 400})
        found = found.schedule.summary
        fleets = (found["buses_by_type"].get(name, 0) for name in ("large", "diesel"))
        figures = (price, *fleets, found["co2_kg"] + found["grid_co2_kg"], found["cost"]["total"])
        row(*(f"{each:,.0f}" for each in figures))
    heading("$ a tonne", "Journeys by bus", "kg from cars, against today")
    for price in (0, 2_000):
        settings = {"solve.co2_price": price, "planning.grid_co2": 0, "planning.service_budget": 1.5}
        run = ebusplan.solve(city, settings=settings | {"planning.bus_hour_cost": 10})
        today, plan = run.indicators.loc["car_co2_tonnes", ["today", "plan"]]
        row(f"{price:,}", f"{run.summary['journeys']:,.0f}", f"{1000 * (plan - today):+,.0f}")


def constraints(city: ebusplan.City) -> None:
    largest = ebusplan.schedule(city).stations.sort_values("piles")["site_id"].iloc[-1]
    at_nine = city.frequencies.query("hour == 9").sort_values("frequency")
    route, today = at_nine.iloc[len(at_nine) // 2][["route_id", "frequency"]]

    def council(model, variables):
        model.addConstr(variables["built"][largest] == 0)
        model.addConstr(variables["frequency"][route, 9] >= today + 1)

    heading("Method", "Kept", "Net welfare", "Seconds")
    for method in ("iterative", "surrogate"):
        started = time.perf_counter()
        run = ebusplan.solve(city, method=method, constraints=council)
        departures = run.service.set_index(["route_id", "hour"])["frequency"][route, 9]
        kept = largest not in set(run.stations["site_id"]) and departures > today
        row(method, str(kept), f"{run.welfare['net']:,.0f}", f"{time.perf_counter() - started:.0f}")


if __name__ == "__main__":
    tables = {each.__name__: each for each in (equity, co2, constraints)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=tables)
    parser.add_argument("city")
    options = parser.parse_args()
    tables[options.table](real_city(options.city))

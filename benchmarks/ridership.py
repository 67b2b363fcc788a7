"""Modelled against counted boardings, for the manual. None of the figures is a timing.

`fit` and `folds` take a city's name. `plans` solves Chattanooga without its counts and with them.
R² is 1 - SSE/SST over the feed's counted routes, and over their hours that have buses or riders.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from cities import DATA, real_city
from validation import heading, row, simulator_of

import ebusplan
from bilevel.results.tables import by_hour
from ebusdata.arrays import HOURS, Floats
from ebusdata.city import City

CITIES = ("chattanooga", "fortaleza")


def counted_city(name: str) -> City:
    return real_city(name, ridership=DATA / name / "ridership.csv")


def by_feed_route(city: City, values: Floats) -> pd.DataFrame:
    return pd.DataFrame(values).groupby(city.routes["feed_route_id"].to_numpy()).sum()


def counts_of(city: City) -> pd.DataFrame:
    """As the file has them, with no rider moved to another hour."""
    table = city.ridership.pivot(index="route_id", columns="hour", values="boardings")
    return table.reindex(columns=range(HOURS)).fillna(0)


def bus_hours_rule(city: City) -> pd.DataFrame:
    minutes = by_hour(city.frequencies, "scheduled_minutes", city.route_ids) * city.today.frequency
    return by_feed_route(city, minutes * city.settings["calibration"]["boardings"] / minutes.sum())


def modelled(city: City, **calibration: float) -> pd.DataFrame:
    simulator = simulator_of(city, calibration=calibration, land={"frozen": True})
    return by_feed_route(city, simulator(city.today).demand)


def r2(found: Floats, counted: Floats) -> float:
    return 1 - ((found - counted) ** 2).sum() / ((counted - counted.mean()) ** 2).sum()


def print_fit(label: str, city: City, found: pd.DataFrame) -> None:
    counts = counts_of(city)
    ours, theirs = found.loc[counts.index].to_numpy(), counts.to_numpy()
    cells = (theirs > 0) | (by_feed_route(city, city.today.frequency).loc[counts.index].to_numpy() > 0)
    daily, counted = ours.sum(axis=1), theirs.sum(axis=1)
    errors = np.abs(daily / counted - 1)
    fits = (f"{value:.3f}" for value in (r2(daily, counted), r2(ours[cells], theirs[cells])))
    worst = np.abs(daily - counted).argmax()
    named = f"{counts.index[worst]}: {daily[worst]:,.0f} for {counted[worst]:,.0f}"
    row(city.name, label, *fits, f"{np.median(errors):.1%}", f"{errors.max():.1%}", named)


def fit(city: City) -> None:
    blind = replace(city, ridership=None)
    print_fit("the total shared out by bus-hours", city, bus_hours_rule(city))
    print_fit("the model alone", city, modelled(blind, timetable_weight=0))
    print_fit("the default, without counts", city, modelled(blind))
    print_fit("with counts", city, modelled(city))


def folds(city: City, count: int = 4) -> None:
    """Each route is predicted from the counts of the other folds. Both methods know the day's total."""
    counts, rule = counts_of(city), bus_hours_rule(city)
    fold = np.random.default_rng(0).permutation(len(counts)) % count
    ours, theirs = [], []
    for each in range(count):
        held, kept = counts.index[fold == each], counts.index[fold != each]
        ours.append(modelled(replace(city, ridership=city.ridership.query("route_id in @kept"))).loc[held])
        left = city.settings["calibration"]["boardings"] - counts.loc[kept].to_numpy().sum()
        theirs.append(rule.loc[held] * left / rule.drop(kept).to_numpy().sum())
    print_fit("held out, by bus-hours", city, pd.concat(theirs))
    print_fit("held out, by the simulator", city, pd.concat(ours))


def plans(city: City) -> None:
    runs = {"without": ebusplan.solve(replace(city, ridership=None)), "with": ebusplan.solve(city)}
    today = ebusplan.simulate(city).boardings
    heading("Counts", "Stations", "Piles", "Buses", "Gain that it claims", "Gain under the counts")
    hours = {"today": runs["with"].today.service}
    for name, run in runs.items():
        true = ebusplan.simulate(city, frequencies=run.service).boardings
        claimed = run.boardings / run.summary["today"]["boardings"]
        sizes = (run.summary[key] for key in ("stations", "piles", "buses"))
        row(name, *sizes, f"{claimed - 1:+.1%}", f"{true / today - 1:+.1%}")
        hours[name] = run.service
    for name, service in hours.items():
        minutes = service.assign(minutes=service["frequency"] * service["trip_minutes"])
        hours[name] = by_feed_route(city, by_hour(minutes, "minutes", city.route_ids) / 60)
    daily = pd.DataFrame({name: table.sum(axis=1) for name, table in hours.items()})
    heading("Route", "Bus-hours today", "Without counts", "With counts")
    for route, values in daily.iterrows():
        row(route, *(f"{value:.1f}" for value in values))
    for one, other in (("without", "with"), ("today", "without"), ("today", "with")):
        apart = (hours[one] - hours[other]).abs().to_numpy().sum() / 2 / daily["today"].sum()
        print(f"{one} against {other}: {apart:.1%} of the bus-hours lie on another route or hour")
    own = runs["with"].summary["indicators"]["frequency_elasticity"]
    for factor in (0.5, 1.5):
        settings = {"calibration.frequency_elasticity": factor * own}
        true = ebusplan.simulate(city, frequencies=runs["with"].service, settings=settings).boardings
        print(f"Elasticity {factor * own:.2f}: gain {true / today - 1:+.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("fit", "folds", "plans"))
    parser.add_argument("cities", nargs="*", default=CITIES)
    options = parser.parse_args()
    if options.table == "plans":
        plans(counted_city("chattanooga"))
    else:
        heading("City", "Riders", "R² by route", "By route and hour", "Median miss", "Largest", "Worst route")
        for name in options.cities:
            {"fit": fit, "folds": folds}[options.table](counted_city(name))

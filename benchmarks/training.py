"""A surrogate trained ahead on 24 samples of a generated 12-route city, for the cost per trip on HiGHS.

The first table gives its error in demand at the plan of a cold solve, which it has never seen, and at
services around that plan. The second solves at other prices in three simulator runs, from the surrogate and
without it, against a cold solve that runs to its end.
"""

import argparse

import pandas as pd
from validation import heading, row

import ebusplan

SAMPLES, ROUTES, RUNS = 24, 12, 3
SETTINGS = {"solve.solver": "highs", "solve.objective": "per-trip"}
NEARBY = {"runs": 5, "spread": 0.2}
PRICES = {
    "buses at 1.5 times the price": {"bus_cost": 1.5},
    "buses at 0.7, piles and stations at 2": {"bus_cost": 0.7, "pile_cost": 2, "station_cost": 2},
}


def demand_errors(surrogate: ebusplan.TrainedSurrogate, samples: ebusplan.Samples) -> pd.Series:
    """By sample, the absolute errors of its route-hours as a share of its boardings."""

    def error(rows: pd.DataFrame) -> float:
        return abs(surrogate.predict(rows)["demand"].to_numpy() - rows["demand"]).sum() / rows["demand"].sum()

    return samples.service.groupby("sample").apply(error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("seeds", nargs="*", type=int, default=[30, 31])
    parser.add_argument(
        "--models", nargs="+", default=["network", "linear"], help="the first starts the solves"
    )
    arguments = parser.parse_args()
    accuracy, starts = [], []
    for seed in arguments.seeds:
        city = ebusplan.example("jiangyin-like", seed=seed, routes=ROUTES, settings=SETTINGS)
        samples, plan = ebusplan.sample(city, runs=SAMPLES), ebusplan.solve(city)
        nearby = ebusplan.sample(city, around=plan, **NEARBY)
        trained = {
            name: ebusplan.train(samples, settings={"surrogate.model": name}) for name in arguments.models
        }
        for name, surrogate in trained.items():
            errors = demand_errors(surrogate, nearby)
            shares = surrogate.errors.loc[name, "demand"], errors.iloc[0], errors.iloc[1:].max()
            accuracy.append((seed, name, *map("{:.2%}".format, shares)))
        for name, factors in PRICES.items():
            usual = plan.summary["parameters"]["planning"]
            prices = {"planning": {key: factor * usual[key] for key, factor in factors.items()}}
            cold = ebusplan.solve(city, settings=prices)
            short = [
                ebusplan.solve(city, settings=prices, start=start, max_runs=RUNS)
                for start in (trained[arguments.models[0]], None)
            ]
            gaps = (
                f"{run.cost_per_trip / cold.cost_per_trip - 1:+z.3%} in {len(run.history)}" for run in short
            )
            starts.append((seed, name, len(cold.history), *gaps))
    heading("Seed", "Model", "On samples left out", "At the plan", "Around it, the worst")
    for cells in accuracy:
        row(*cells)
    heading("Seed", "Prices", "Runs of the cold solve", "From the surrogate", "Without it")
    for cells in starts:
        row(*cells)


if __name__ == "__main__":
    main()

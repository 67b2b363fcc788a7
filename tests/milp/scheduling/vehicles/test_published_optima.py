"""The instances of Wen et al. (2016), whose cost is 10,000 for each bus and 1 for each unit of empty
driving."""

import pandas as pd

from benchmarks.evsp import scheduled


def test_the_fleet_is_optimal_and_empty_driving_within_5_percent(data):
    name = "D4_S8_C100_07"
    best = pd.read_csv(data / "wen-evsp" / "best_known.csv", index_col="instance").loc[name]
    buses, empty = scheduled(data / "wen-evsp" / f"{name}.txt.xz")
    least = best["optimal_cost"] - 10_000 * best["optimal_buses"]
    assert buses == best["optimal_buses"]
    assert least - 0.1 <= empty <= 1.05 * least

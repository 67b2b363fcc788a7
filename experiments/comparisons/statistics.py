"""What a paper reports of a comparison: paired differences, the score against runs, and projected times.

Every table has a row for each city and, if there are several, rows for `ALL`. Within a city the unit of
observation is a seed. Across cities it is a city's mean, since seeds on one city are not independent evidence
about the next. Intervals are Student's, at 95%, and are not widened for multiple comparisons.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bilevel.objective import WELFARE

ALL = "all cities"
"""No city is so labelled, since labels have no spaces."""
CONFIDENCE = 0.95
TIE_PERCENT = 0.005
"""Scores closer than this are equal at the precision shown."""
SCALES = {WELFARE: "today_operator_cost", "net": "cost"}
"""What percentages are of, for the objectives whose score can be zero. Otherwise it is the score."""
NO_PLAN = ("failed", "below_floor", "undrivable", "over_limit")
PAIRED = ("city", "method", "baseline", "pairs", "percent", "low", "high", "wins", "ties", "losses")
BY_RUNS = ("city", "method", "simulator_run", "objective", "gap_percent", "low", "high")


def interval(values: Sequence[float] | pd.Series) -> tuple[float, float, float]:
    """The mean and its confidence limits. One value has no limits."""
    sample = np.asarray(values, dtype=float)
    if len(sample) < 2:
        return float(sample[0]) if len(sample) else math.nan, math.nan, math.nan
    quantile = stdtrit(len(sample) - 1, (1 + CONFIDENCE) / 2)
    mean, half = float(sample.mean()), float(quantile * sample.std(ddof=1) / math.sqrt(len(sample)))
    return mean, mean - half, mean + half


def paired(runs: pd.DataFrame, baseline: str, objective: str) -> pd.DataFrame:
    """A run without a plan has no difference, and loses to one with a plan: failing must not pay."""
    scored, rows = _scored(runs, objective), []
    for method in runs["method"].unique():
        if method == baseline:
            continue
        cities = []
        for city, own in scored.groupby("city", sort=False):
            ours, base = (own[own["method"] == name].set_index("seed") for name in (method, baseline))
            percent = 100 * (ours["score"] - base["score"]) / base["scale"]
            more_plans = ours["score"].notna().astype(int) - base["score"].notna().astype(int)
            rows.append((city, method, baseline, *_summary(percent, more_plans)))
            cities.append((percent.mean(), more_plans.sum()))
        if len(cities) > 1:
            rows.append((ALL, method, baseline, *_summary(*map(pd.Series, zip(*cities, strict=True)))))
    return _by_city(pd.DataFrame(rows, columns=PAIRED), runs)


def _summary(percent: pd.Series, more_plans: pd.Series) -> tuple[float, ...]:
    level = percent[more_plans == 0]
    wins = (more_plans > 0).sum() + (level < -TIE_PERCENT).sum()
    losses = (more_plans < 0).sum() + (level > TIE_PERCENT).sum()
    return percent.count(), *interval(percent.dropna()), wins, len(percent) - wins - losses, losses


def by_runs(runs: pd.DataFrame, history: pd.DataFrame, objective: str) -> pd.DataFrame:
    """A seed that has stopped keeps its last score. A mean waits until every seed has a feasible plan."""
    if history.empty:
        return pd.DataFrame(columns=BY_RUNS)
    best, steps = _best_known(runs, objective), range(1, int(history["simulator_run"].max()) + 1)
    reached = history.groupby(["city", "method", "seed"])["feasible"].cummax().astype(bool)
    history = history.assign(score=history["best_objective"].where(reached, np.inf))
    rows: list[tuple[object, ...]] = []
    for method, own in history.groupby("method", sort=False):
        means = {}
        for city, seeds in own.groupby("city", sort=False):
            scores = seeds.pivot(index="simulator_run", columns="seed", values="score").reindex(steps).ffill()
            scores = scores.replace(np.inf, np.nan)
            gaps = 100 * (scores - best["score"][city]) / best["scale"][city]
            rows += _steps(city, method, scores.mean(axis="columns", skipna=False), gaps)
            means[city] = gaps.mean(axis="columns", skipna=False)
        if len(best) > 1:
            across = pd.DataFrame(means).reindex(columns=best.index)
            rows += _steps(ALL, method, pd.Series(np.nan, index=steps), across)
    return _by_city(pd.DataFrame(rows, columns=BY_RUNS), runs)


def _steps(city: str, method: str, means: pd.Series, gaps: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    return ((city, method, run, means[run], *interval(row)) for run, row in gaps.iterrows())


def times(runs: pd.DataFrame, costs: Sequence[float], objective: str) -> pd.DataFrame:
    """The time that a method spent outside the simulator, and its runs one after another at each cost."""
    scored, best = _scored(runs, objective), _best_known(runs, objective).loc[runs["city"]]
    figures = runs[["city", "method", "simulator_runs"]].assign(
        gap_percent=100 * (scored["score"] - best["score"].to_numpy()) / best["scale"].to_numpy(),
        own_seconds=(runs["seconds"] - runs["simulator_seconds"]).clip(lower=0),
    )
    means = figures.groupby(["city", "method"], sort=False).mean().reset_index()
    if runs["city"].nunique() > 1:
        across = means.drop(columns="city").groupby("method", sort=False).mean(skipna=False)
        means = pd.concat([means, across.reset_index().assign(city=ALL)])
    table = means.merge(pd.DataFrame({"seconds_per_run": [float(cost) for cost in costs]}), how="cross")
    return table.assign(seconds=table["own_seconds"] + table["simulator_runs"] * table["seconds_per_run"])


def _scored(runs: pd.DataFrame, objective: str) -> pd.DataFrame:
    """`scale` is what a difference is a percentage of."""
    score = runs["objective"].where(~runs["status"].isin(NO_PLAN))
    scale = runs[SCALES[objective]] if objective in SCALES else score
    return runs[["city", "method", "seed"]].assign(score=score, scale=scale)


def _best_known(runs: pd.DataFrame, objective: str) -> pd.DataFrame:
    """For each city, the best final score of any method and seed."""
    ordered = _scored(runs, objective).sort_values("score", kind="stable")
    return ordered.drop_duplicates("city").set_index("city").loc[runs["city"].unique()]


def _by_city(table: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    order = [*runs["city"].unique(), ALL]
    return table.sort_values("city", key=lambda city: city.map(order.index), kind="stable", ignore_index=True)

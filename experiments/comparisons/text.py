"""A comparison's paired differences and projected times, as tables of text with their captions."""

import math
from typing import NamedTuple

import pandas as pd

from bilevel.objective import WELFARE
from experiments.comparisons.statistics import ALL, CONFIDENCE, TIE_PERCENT


class TextTable(NamedTuple):
    cells: pd.DataFrame
    caption: str


def paired_text(paired: pd.DataFrame, objective: str) -> TextTable:
    several = ALL in set(paired["city"])
    rows = [
        [
            f"{row.city}: {row.method}" if several else row.method,
            percent(row.percent),
            "" if math.isnan(row.low) else f"{percent(row.low)} to {percent(row.high)}",
            *map(str, (row.wins, row.ties, row.losses)),
        ]
        for row in paired.itertuples()
    ]
    columns = ["Method", "Difference", f"{CONFIDENCE:.0%} interval", "Wins", "Ties", "Losses"]
    baseline = paired["baseline"].iloc[0]
    if objective == WELFARE:
        difference = f"The net welfare of {baseline} less that of each method with the same seed"
        whole = "the operator's cost today"
    else:
        difference = f"Each method's score less that of {baseline} with the same seed"
        whole = "the latter's cost" if objective == "net" else "the latter"
    caption = (
        f"{difference}, as a share of {whole}. Lower is better, and a tie is within "
        f"{TIE_PERCENT}%. Intervals are Student's, over seeds"
    )
    ending = "; for all cities they are over the cities' means, and wins count cities." if several else "."
    return TextTable(pd.DataFrame(rows, columns=columns), caption + ending)


def times_text(times: pd.DataFrame, objective: str) -> TextTable:
    several = ALL in set(times["city"])
    shown = times[times["city"] == ALL] if several else times
    rows = [
        [
            method,
            percent(own["gap_percent"].iloc[0]),
            f"{own['simulator_runs'].iloc[0]:.1f}".replace("nan", ""),
            *map(span, (own["own_seconds"].iloc[0], *own["seconds"])),
        ]
        for method, own in shown.groupby("method", sort=False)
    ]
    costs = [f"At {span(cost)} a run" for cost in shown["seconds_per_run"].unique()]
    caption = (
        "The time that each method would take with a simulator of a given cost: its own time, as measured, "
        f"and its simulator runs one after another. Means over seeds{' and cities' * several}."
    )
    if objective == WELFARE:
        caption += " The gap in net welfare is a share of the operator's cost today."
    columns = ["Method", "Gap to the best", "Simulator runs", "Own time", *costs]
    return TextTable(pd.DataFrame(rows, columns=columns), caption)


def percent(value: float) -> str:
    return "" if math.isnan(value) else f"{value:+z,.3f}%"


def span(seconds: float) -> str:
    """In the largest unit of which there is at least one, to three digits."""
    if math.isnan(seconds):
        return ""
    units = (("d", 86_400), ("h", 3_600), ("min", 60))
    unit, length = next((each for each in units if seconds >= each[1]), ("s", 1))
    count = seconds / length
    return f"{count:.3g} {unit}" if count < 100 else f"{count:,.0f} {unit}"

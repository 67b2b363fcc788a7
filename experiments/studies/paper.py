"""The paper's Table 4 beside ours. Its initial strategy is `fixed`, and its optimal one `iterative`."""

import math

import pandas as pd

from experiments.metrics import METRICS
from experiments.typesetting import decimals_for
from luti.indicators import INDICATORS

HEADINGS = {
    "paper_initial": "Paper: initial",
    "paper_optimal": "Paper: optimal",
    "fixed": "Ours: initial (fixed)",
    "iterative": "Ours: optimal (iterative)",
    "surrogate": "Ours: optimal (surrogate)",
}
BASES = {"paper_optimal": "paper_initial", "iterative": "fixed", "surrogate": "fixed"}
OURS_ALONE = ("cost", "cost_per_trip", "stations", "piles", "buses")


def table(trials: pd.DataFrame) -> pd.DataFrame:
    """`indicator,paper_initial,paper_optimal`, and a column for each method whose trial is complete."""
    printed = {name: each for name, each in INDICATORS.items() if each.paper_initial is not None}
    rows = pd.DataFrame(index=pd.Index([*printed, *OURS_ALONE], name="indicator"))
    for column in ("paper_initial", "paper_optimal"):
        rows[column] = pd.Series({name: getattr(each, column) for name, each in printed.items()})
    for trial in trials[trials["state"] == "COMPLETE"].to_dict("records"):
        rows[trial["solve.method"]] = [trial.get(name, math.nan) for name in rows.index]
    return rows[[column for column in HEADINGS if column in rows]].astype(float).reset_index()


def formatted(numbers: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, values in numbers.set_index("indicator").iterrows():
        cells = [_cell(values, column) for column in values.index]
        rows.append([METRICS[name].heading, *cells])
    return pd.DataFrame(rows, columns=["Indicator", *(HEADINGS[column] for column in numbers.columns[1:])])


def caption(city: str, generated: bool) -> str:
    nature = "a generated city that holds no observed data" if generated else "a different city and model"
    return (
        f"The paper's Table 4, for Jiangyin, beside ours, for {city}: {nature}. Compare the changes from the "
        "initial strategy, in brackets, and not the levels."
    )


def _cell(values: pd.Series, column: str) -> str:
    value, base = values[column], values.get(BASES.get(column), math.nan)
    if math.isnan(value):
        return ""
    printed, ours = values.iloc[:2], values.iloc[2:]
    as_printed = max(len(f"{each:.10g}".partition(".")[2]) for each in printed)
    text = f"{value:,.{decimals_for(ours) if column in ours else as_printed}f}"
    return f"{text} ({value / base - 1:+.2%})" if base and not math.isnan(base) else text

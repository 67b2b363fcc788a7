"""A finished comparison: in memory, as tables of text, and as a folder."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bilevel.objective import WELFARE
from bilevel.results.folder import read_summary
from ebusdata.city import city_title
from ebusdata.errors import InputError
from ebusdata.files import write_table
from ebusdata.stored import read_results
from experiments.comparisons import statistics
from experiments.comparisons.statistics import ALL, CONFIDENCE, TIE_PERCENT
from experiments.folders import UPGRADED, ExperimentKind, read_manifest, upgrade_warnings
from experiments.metrics import metric_named, worth_showing
from experiments.typesetting import decimals_for, write_typeset

TYPESET = [f"{name}.{kind}" for name in ("table", "paired", "times") for kind in ("csv", "md", "tex")]
COMPARISON = ExperimentKind("comparison", "runs", ("runs.csv", "history.csv", "by_runs.csv", *TYPESET))
CITIES = "cities"
"""The subfolder that holds a comparison for each."""
LABELS = ("city", "method", "seed", "status", "error", "folder")
"""The columns of `runs` that are not figures."""
BY_CITY = ("objective", "boardings", "simulator_runs", "seconds")
"""The figures that are printed for each of several cities. Under `welfare` the first is net welfare."""
SIMULATOR_SECONDS = (1.0, 60.0, 3_600.0)
"""The costs of a simulator run at which times are projected, unless others are given."""
MOST_SECONDS = 10**9


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several methods on one city or on several. Every figure comes from the true simulator.

    With several cities, `runs`, `history` and `table` begin with the column ``city``.

    Attributes
    ----------
    runs : DataFrame
        A row for each method and seed: ``method,seed,status``, its metrics, ``error,folder``.
    history : DataFrame
        ``method,seed`` and the columns of a run's history, with a row for each simulator run.
    summary : dict
        The content of its ``comparison.json``.
    """

    runs: pd.DataFrame
    history: pd.DataFrame
    summary: dict[str, Any]
    _in_simulator: Mapping[str, float] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A row a method: `method,seeds`, and for a figure X its mean `X`, `X_std`, `X_min` and `X_max`."""
        groups = self.runs.groupby(["city", "method"] if self._cities else "method", sort=False)
        columns = {"seeds": groups["objective"].count()}
        for name in self._metrics:
            columns[name] = groups[name].mean()
            columns |= {f"{name}_{spread}": groups[name].agg(spread) for spread in ("std", "min", "max")}
        return pd.DataFrame(columns).reset_index()

    @property
    def formatted(self) -> pd.DataFrame:
        """The table as text to print, with a row a figure and a column a method."""
        table, by_welfare = self.table, self.summary["objective"] == WELFARE

        def row(name: str, means: pd.DataFrame, runs: pd.DataFrame, prefix: str = "") -> list[str]:
            return [prefix + metric_named(name, self.summary).heading, *_cells(name, means, runs)]

        if not self._cities:
            rows = [row(name, table, self.runs) for name in worth_showing(self._metrics, by_welfare)]
        else:
            names = ("net_welfare", *BY_CITY[1:]) if by_welfare else BY_CITY
            rows = [
                row(name, own, self.runs[self.runs["city"] == city], f"{city}: ")
                for city, own in table.groupby("city", sort=False)
                for name in names
            ]
        return pd.DataFrame(rows, columns=["Measure", *table["method"].unique()])

    def paired(self, baseline: str | None = None) -> pd.DataFrame:
        """Each method against one of them, seed by seed.

        Parameters
        ----------
        baseline : str, optional
            By default the one given to `compare`.

        Returns
        -------
        DataFrame
            ``city,method,baseline,pairs,percent,low,high,wins,ties,losses``: the mean difference in score, as
            a percentage of the baseline's, with its 95% interval. For "all cities" a pair is a city.
            Under ``welfare`` it is a percentage of the operator's cost today. Lower is always better.

        Raises
        ------
        InputError
            If the baseline is not among the methods.
        """
        methods, given = list(self.runs["method"].unique()), self.summary.get("baseline")
        baseline = check_baseline(given if baseline is None and given in methods else baseline, methods)
        return statistics.paired(self._with_city(self.runs), baseline, self.summary["objective"])

    @property
    def by_runs(self) -> pd.DataFrame:
        """`city,method,simulator_run,objective,gap_percent,low,high`: the best score after so many runs."""
        runs, history = self._with_city(self.runs), self._with_city(self.history)
        return statistics.by_runs(runs, history, self.summary["objective"])

    def times(self, simulator_seconds: Sequence[float] | float | None = None) -> pd.DataFrame:
        """The time that each method would take with a simulator of a given cost, its runs made one by one.

        Parameters
        ----------
        simulator_seconds : float or list of float, optional
            The cost of one run. By default those given to `compare`.

        Returns
        -------
        DataFrame
            ``city,method,simulator_runs,gap_percent,own_seconds,seconds_per_run,seconds``, as means.

        Raises
        ------
        InputError
            If a cost is not a number of seconds.
        """
        costs = self.summary.get("simulator_seconds") if simulator_seconds is None else simulator_seconds
        runs = self.runs.assign(simulator_seconds=self.runs["folder"].map(self._in_simulator).astype(float))
        return statistics.times(self._with_city(runs), checked_costs(costs), self.summary["objective"])

    @property
    def caption(self) -> str:
        summary, seeds = self.summary, len(self.summary["seeds"])
        spread = f"Mean ± standard deviation over {seeds} seeds." if seeds > 1 else "One seed."
        return f"Methods compared on {title_of(summary)}, by the objective {summary['objective']}. {spread}"

    @property
    def warnings(self) -> list[str]:
        troubles = {
            "failed": "failed, and is left out.",
            "below_floor": "did not reach the floor on boardings.",
            "undrivable": "has no schedule.",
            "over_limit": "breaks a limit once it is scheduled.",
        }
        upgraded = [f"{city}: {UPGRADED}" for city, about in self._cities.items() if about["upgraded"]]
        return [*upgrade_warnings(self.summary), *upgraded] + [
            f"{run_name(run)} {troubles[run['status']]} {run['error']}".strip()
            for run in self.runs.to_dict("records")
            if run["status"] in troubles
        ]

    @property
    def _cities(self) -> dict[str, dict[str, bool]]:
        return dict(self.summary.get(CITIES, {}))

    @property
    def _metrics(self) -> list[str]:
        return [name for name in self.runs.columns if name not in LABELS]

    def _with_city(self, table: pd.DataFrame) -> pd.DataFrame:
        return table if self._cities else table.assign(city=self.summary["city"])

    def __repr__(self) -> str:
        methods = ", ".join(self.summary["methods"])
        return f"<Comparison on {self.summary['city']}: {len(self.runs)} runs of {methods}>"


class TextTable(NamedTuple):
    cells: pd.DataFrame
    caption: str


def title_of(summary: Mapping[str, Any]) -> str:
    """The city or cities, none of them passed off as real if it is generated."""
    cities = summary.get(CITIES, {summary["city"]: summary})
    if len(cities) > 1 and all(about["generated"] for about in cities.values()):
        return f"{', '.join(cities)} (generated cities)"
    return ", ".join(city_title(name, about["generated"]) for name, about in cities.items())


def run_name(run: Mapping[str, Any]) -> str:
    return f"{run['method']} with seed {run['seed']}" + (f" on {run['city']}" if "city" in run else "")


def check_baseline(baseline: str | None, methods: Sequence[str]) -> str:
    """By default the paper's loop, or without it the first method."""
    if baseline is None:
        return "iterative" if "iterative" in methods else methods[0]
    if baseline not in methods:
        raise InputError(f"The baseline {baseline!r} is not compared. Choose among: {', '.join(methods)}.")
    return baseline


def checked_costs(given: Sequence[float] | float | None) -> list[float]:
    costs = SIMULATOR_SECONDS if given is None else list(given) if isinstance(given, Iterable) else [given]
    for cost in costs or [math.nan]:
        if isinstance(cost, bool) or not isinstance(cost, Real) or not 0 <= float(cost) <= MOST_SECONDS:
            raise InputError(f"--simulator-seconds is {given!r}. Give seconds from 0 up to {MOST_SECONDS:,}.")
    return sorted(set(map(float, costs)))


def seconds_in_simulator(folder: Path, runs: pd.DataFrame) -> dict[str, float]:
    """From each run's own summary, by its folder. Times are all that is lost with a run that was removed."""
    seconds = {}
    for name in filter(None, runs["folder"]):
        with suppress(InputError, KeyError):
            seconds[name] = read_summary(folder / name)["seconds_by_part"]["simulator"]
    return seconds


def text_tables(comparison: Comparison) -> dict[str, TextTable]:
    """All that is typeset, by the name of its files. One method alone has no pairs."""
    tables, paired = {"table": TextTable(comparison.formatted, comparison.caption)}, comparison.paired()
    if len(paired):
        tables["paired"] = _paired_text(paired, comparison.summary["objective"])
    return tables | {"times": _times_text(comparison.times(), comparison.summary["objective"])}


def write_comparison(comparison: Comparison, folder: Path) -> None:
    tables = {name: getattr(comparison, name) for name in ("runs", "history", "table", "by_runs")}
    for name, table in (tables | {"paired": comparison.paired(), "times": comparison.times()}).items():
        write_table(folder / f"{name}.csv", table)
    for stale in ("paired.md", "paired.tex"):
        (folder / stale).unlink(missing_ok=True)
    for name, (cells, caption) in text_tables(comparison).items():
        subject = "" if name == "table" else f"On {title_of(comparison.summary)}. "
        write_typeset(folder / name, cells, subject + caption)


def load_comparison(folder: Path | str) -> Comparison:
    """Read the folder that `compare` wrote.

    Parameters
    ----------
    folder : path
        The `out` of that call.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If the folder holds no comparison, or a damaged one, or one from a later release.
    """
    folder = Path(folder)
    summary = read_manifest(folder, COMPARISON)
    names = ("city", "method") if CITIES in summary else ("method",)
    runs = read_results(folder / "runs.csv", text=(*names, "error", "folder"))
    history = read_results(folder / "history.csv", text=names)
    return Comparison(runs, history, summary, seconds_in_simulator(folder, runs))


def _cells(name: str, table: pd.DataFrame, runs: pd.DataFrame) -> list[str]:
    counted = name in ("stations", "piles", "buses", "simulator_runs", "seconds")
    decimals = min(decimals_for(runs[name]) or decimals_for(table[name]), 1 if counted else 8)
    return [_cell(*pair, decimals) for pair in zip(table[name], table[f"{name}_std"], strict=True)]


def _cell(mean: float, deviation: float, decimals: int) -> str:
    if math.isnan(mean):
        return ""
    return f"{mean:z,.{decimals}f}" + ("" if math.isnan(deviation) else f" ± {deviation:,.{decimals}f}")


def _paired_text(paired: pd.DataFrame, objective: str) -> TextTable:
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


def _times_text(times: pd.DataFrame, objective: str) -> TextTable:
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

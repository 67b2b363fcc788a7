"""Tables and axes that several kinds of page have."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ebusplan.reports.drawing.chart import Axis
from ebusplan.reports.drawing.page import PageTable
from ebusplan.reports.wording import PAGE, in_currency, integer, number, score_label, setting, shown_score
from experiments.metrics import METRICS, OF_EVERY_RUN, OF_TECHNOLOGY, scored_by_welfare, worth_showing

DIGITS = {"objective": 5, "cost_per_trip": 4, "seconds": 2}


def basis(summary: Mapping[str, Any], sections: tuple[str, ...] | None = None) -> list[PageTable]:
    """The settings, of all or some `sections`, and the software."""
    settings = [
        [f"{section}.{key}", "not set" if value is None else json.dumps(value, ensure_ascii=False)]
        for section, values in summary["parameters"].items()
        for key, value in values.items()
        if sections is None or section in sections
    ]
    versions = [[name, str(version)] for name, version in summary["versions"].items()]
    caption = "The command “ebusplan settings” explains each."
    return [
        PageTable("Settings", caption, ["Setting", "Value"], settings, words=2, folded=True),
        PageTable("Software", "", ["Package", "Version"], versions, words=2, folded=True),
    ]


def score_axis(objective: str, limits: tuple[float, float] | None) -> Axis:
    """For scores as `shown_score` gives them. `limits` are those of the scores themselves."""
    if limits is None:
        return Axis(score_label(objective))
    low, high = sorted(shown_score(limit, objective) for limit in limits)
    return Axis(score_label(objective), limits=(low, high))


def figures_in(results: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """Those of `names` that these runs or trials have, and that mean something under their objective."""
    return [name for name in worth_showing(names, scored_by_welfare(results)) if name in results]


def text_table(title: str, caption: str, text: pd.DataFrame) -> PageTable:
    return PageTable(title, caption, text.columns.tolist(), text.to_numpy().tolist(), scrolls=False)


def results_table(title: str, results: pd.DataFrame, labels: Mapping[str, str]) -> PageTable:
    """A row a run or trial, led by the columns in `labels`, and linked to its own report."""
    figures = figures_in(results, (*OF_EVERY_RUN, *OF_TECHNOLOGY))
    rows = [
        [
            *(setting(row[name]) for name in labels),
            *(number(row[name], DIGITS[name]) if name in DIGITS else integer(row[name]) for name in figures),
        ]
        for row in results.to_dict("records")
    ]
    return PageTable(
        title,
        "The first cell of a row opens its own report, while this file stays in its folder.",
        [*labels.values(), *(in_currency(METRICS[name].heading) for name in figures)],
        rows,
        words=len(labels),
        links=[folder and f"{folder}/{PAGE}" for folder in results["folder"]],
    )

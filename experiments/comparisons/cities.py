"""A comparison on several cities: their labels, their subfolders, and their results joined."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bilevel.results.folder import SUMMARY
from ebusdata.errors import InputError
from ebusdata.output import OVERWRITE
from experiments.comparisons.result import COMPARISON, Comparison
from experiments.execution import Execution
from experiments.folders import read_manifest, upgrade_warnings

CITIES = "cities"
"""The subfolder that holds a comparison for each."""


def labels_for(names: Sequence[str]) -> list[str]:
    """Words that can name folders on any system. A name that recurs is numbered."""
    labels: list[str] = []
    for name in names:
        stem = re.sub(r"[^\w+-]+", "-", name).strip("-")[:60] or "city"
        numbered = (stem, *(f"{stem}-{count}" for count in range(2, len(names) + 2)))
        labels.append(next(each for each in numbered if each.lower() not in map(str.lower, labels)))
    return labels


def execution_for(label: str, execution: Execution) -> Execution:
    def progress(row: pd.Series) -> object:
        folder = _within(label, row["folder"])
        return execution.progress(pd.Series({"city": label, **row, "folder": folder}))

    return replace(execution, folder=execution.folder / CITIES / label, progress=progress)


def refuse_unlike(identities: Mapping[str, Mapping[str, Any]]) -> None:
    """Percentages of different objectives have no mean, and a city twice would pass for more evidence."""
    labels, each = list(identities), list(identities.values())
    for label, identity in identities.items():
        if (first := labels[each.index(identity)]) != label:
            raise InputError(f"{first} and {label} are the same city, with the same settings. Give it once.")
        if identity["solve"]["objective"] != each[0]["solve"]["objective"]:
            raise InputError(
                f"{labels[0]} and {label} have different objectives. Choose one with --objective."
            )


def refuse_other_layout(execution: Execution, several: bool) -> None:
    """One city's runs lie in the folder itself, and those of several in its subfolders."""
    folder, others = execution.folder, COMPARISON.runs if several else f"{CITIES}/*/{COMPARISON.runs}"
    if execution.overwrite or not any(folder.glob(f"{others}/*/{SUMMARY}")):
        return
    if several != (CITIES in read_manifest(folder, COMPARISON)):
        holds = "one city" if several else f"several cities, each in {folder / CITIES}"
        raise InputError(f"{folder} holds a comparison on {holds}. {OVERWRITE}")


def joined(comparisons: Mapping[str, Comparison]) -> Comparison:
    runs, history = (
        pd.concat({label: getattr(each, name) for label, each in comparisons.items()}, names=["city", None])
        .reset_index("city")
        .reset_index(drop=True)
        .infer_objects()
        for name in ("runs", "history")
    )
    runs["folder"] = list(map(_within, runs["city"], runs["folder"]))
    seconds = {
        _within(label, name): spent
        for label, each in comparisons.items()
        for name, spent in each._in_simulator.items()
    }
    summary = joined_summary({label: each.summary for label, each in comparisons.items()})
    return Comparison(
        runs[[*runs.columns.drop(["error", "folder"]), "error", "folder"]], history, summary, seconds
    )


def joined_summary(by_city: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """It holds those settings that all the cities share."""
    summaries = list(by_city.values())
    shared = {
        section: {
            key: value
            for key, value in values.items()
            if all(other["parameters"][section][key] == value for other in summaries)
        }
        for section, values in summaries[0]["parameters"].items()
    }
    alike = (
        "objective",
        "methods",
        "entries",
        "seeds",
        "baseline",
        "simulator_seconds",
        "simulator",
        "versions",
    )
    return {
        "city": ", ".join(by_city),
        "generated": any(each["generated"] for each in summaries),
        CITIES: {
            label: {"generated": each["generated"], "upgraded": bool(upgrade_warnings(each))}
            for label, each in by_city.items()
        },
        **{key: summaries[0][key] for key in alike},
        "simulator_keys": [],
        "parameters": shared,
    }


def _within(label: str, folder: str) -> str:
    return folder and f"{CITIES}/{label}/{folder}"

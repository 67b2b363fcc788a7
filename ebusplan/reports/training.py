"""The page of a trained surrogate: how it and the simpler models did on runs left out."""

import numpy as np
import pandas as pd

from bilevel.results.trained import CUSTOM, SKETCH, UNCHANGED, HeldOut, TrainedSurrogate
from ebusdata.city import city_title
from ebusdata.errors import InputError
from ebusplan.reports.drawing.chart import Axis, Chart, Line, Mark, Points, count_axis, finite, limits_around
from ebusplan.reports.drawing.page import Page, PageSection, PageTable, Remarks, Tile
from ebusplan.reports.drawing.palette import ACCENT, INK, MUTED, PLAN, SERIES, TODAY
from ebusplan.reports.results import basis
from ebusplan.reports.wording import counted, number

MODELS = {
    "network": (PLAN, "is our network, with weights shared across routes and hours."),
    "linear": (SERIES[3], "is a ridge regression on the same features."),
    "elasticity": (ACCENT, "has one elasticity to frequency for the whole city."),
    "dense": (SERIES[4], "is one multilayer perceptron from all frequencies to all demands."),
    SKETCH: (
        SERIES[5],
        "is the sketch model as the runs correct it. All learn from it, but no MILP can hold it.",
    ),
    UNCHANGED: (TODAY, "keeps the anchor's figures, and shows how much there is to explain."),
}
HEADINGS = {
    "demand": "Demand",
    "energy_kwh": "Energy",
    "peak_load": "Peak load",
    "trip_minutes": "Trip time",
    "boardings": "Day's boardings",
}
LEAST_SHOWN = 1e-4
"""A smaller error is drawn as this."""


def surrogate_page(trained: TrainedSurrogate) -> Page:
    if (held_out := trained._held_out) is None:
        raise InputError(
            f"{trained._name} comes from a solve, which leaves no run out, so it has no report of its own. "
            "Measure it with `ebusplan train` on that run."
        )
    errors, summary = held_out.errors, held_out.summary
    chosen, demand = errors.index[0], errors["demand"]
    rival = demand.drop([chosen, SKETCH, UNCHANGED], errors="ignore").idxmin()
    described = [f"“{name}” {MODELS[name][1]}" for name in errors.index if name in MODELS]
    if summary["users_model"]:
        described.insert(0, f"“{CUSTOM}” is your own: {summary['users_model']}.")
    rows = [[str(name), *map("{:.2%}".format, row)] for name, row in errors[list(HEADINGS)].iterrows()]
    table = PageTable("All measures", held_out.caption, ["Model", *HEADINGS.values()], rows)
    charts = [
        _parity_chart(held_out, "parity", "demand", "Boardings in the hour"),
        _change_chart(held_out, rival),
        _parity_chart(held_out, "parity-energy", "energy_kwh", "kWh of a trip"),
        _learning_chart(held_out),
    ]
    return Page(
        kind="Surrogate",
        subject=city_title(trained._city_name, summary["generated"]),
        headline=f"The {chosen} model misses demand on runs left out by {demand[chosen]:.1%}.",
        lead=[
            f"The best other model that a MILP can hold, “{rival}”, has {demand[rival]:.1%}. The saved one "
            f"learned from all {counted(summary['runs'], 'run')}. Farther from them its error is unknown."
        ],
        tiles=[Tile(str(name), f"{error:.2%}", "error in demand") for name, error in demand.items()],
        warnings=summary["warnings"],
        sections=[
            PageSection("Runs left out", "In the parity plots a point is one route-hour.", charts),
            PageSection("Errors", "", [table]),
            PageSection("Assumptions", "", [Remarks("The models", described), *basis(summary)]),
        ],
    )


def _parity_chart(held_out: HeldOut, name: str, measure: str, unit: str) -> Chart:
    chosen = held_out.errors.index[0]
    rows = held_out.parity[held_out.parity["model"] == chosen]
    points = _points(rows, rows[f"simulated_{measure}"], rows[f"predicted_{measure}"], chosen)
    title = f"{HEADINGS[measure]}, predicted against simulated"
    return _with_diagonal(name, title, "A perfect model lies on the line.", [points], unit)


def _change_chart(held_out: HeldOut, rival: str) -> Chart:
    marks = []
    for model in (rival, held_out.errors.index[0]):
        rows = held_out.parity[held_out.parity["model"] == model]
        x, y = (rows[f"{side}_demand"] - rows["anchor_demand"] for side in ("simulated", "predicted"))
        marks.append(_points(rows, x, y, model))
    caption = "The harder test, since the size of each route-hour is known from the anchor."
    return _with_diagonal(
        "parity-change", "Change in demand from the anchor", caption, marks, "Boardings gained"
    )


def _points(rows: pd.DataFrame, x: pd.Series, y: pd.Series, model: str) -> Points:
    notes = [
        f"Route {route}, {hour}:00\nsimulated {number(simulated)}, predicted {number(predicted)}"
        for route, hour, simulated, predicted in zip(rows["route_id"], rows["hour"], x, y, strict=True)
    ]
    return Points(x, y, colour=_colour(model), size=6, opacity=0.7, label=model, notes=notes)


def _with_diagonal(name: str, title: str, caption: str, points: list[Points], unit: str) -> Chart:
    values = np.concatenate([finite(side) for each in points for side in (each.x, each.y)])
    ends, limits = [values.min(), values.max()], limits_around(values)
    return Chart(
        name,
        title,
        caption,
        [*points, Line(ends, ends, colour=MUTED, width=1, dashed=True)],
        x=Axis(f"{unit}, simulated", limits=limits),
        y=Axis(f"{unit}, predicted", limits=limits),
        height=400,
    )


def _learning_chart(held_out: HeldOut) -> Chart:
    """On a log scale, since the good models lie close together and far below the others."""
    curve = held_out.learning_curve[held_out.learning_curve["model"] != UNCHANGED]
    curve = curve.assign(level=np.log10(np.maximum(curve["demand"], LEAST_SHOWN)))
    marks: list[Mark] = []
    for model, rows in reversed(list(curve.groupby("model", sort=False))):  # the saved one on top
        x, y, colour = rows["runs"], rows["level"], _colour(str(model))
        notes = [f"{model}: {row.demand:.2%} from {counted(row.runs, 'run')}" for row in rows.itertuples()]
        marks.append(Line(x, y, colour=colour, label=str(model), dashed=model == SKETCH))
        marks.append(Points(x, y, colour=colour, size=7, notes=notes))
    low, high = curve["level"].min() - 0.3, curve["level"].max() + 0.2
    shares = np.outer(10.0 ** np.arange(-4, 2), [1, 2, 5]).flat
    ticks = {np.log10(share): f"{100 * share:g}%" for share in shares if low <= np.log10(share) <= high}
    return Chart(
        "learning",
        "Error in demand against the runs learned from",
        "One run is the anchor alone, so the error there is that of the prior knowledge.",
        marks,
        x=count_axis("Simulator runs", int(curve["runs"].max())),
        y=Axis("Error on runs left out, log scale", ticks, (low, high)),
        height=400,
    )


def _colour(model: str) -> str:
    return MODELS[model][0] if model in MODELS else INK

"""How the search went: the paper's Fig. 5, and how far the surrogate could be trusted."""

import numpy as np
import pandas as pd

from bilevel.objective import WELFARE
from bilevel.results.run import Run
from ebusplan.reports.drawing.chart import (
    Axis,
    Chart,
    Line,
    Mark,
    Points,
    count_axis,
    limits_around,
    limits_without,
)
from ebusplan.reports.drawing.palette import ACCENT, INK, PLAN, SERIES, TODAY
from ebusplan.reports.results import score_axis
from ebusplan.reports.wording import better, dollars, integer, is_known, score_label, shown_score

KINDS = {
    "today": ("Today's service", INK),
    "plain": ("Planned for the last demand", SERIES[2]),
    "proposal": ("Surrogate's proposal", PLAN),
    "sample": ("Sample to learn from", TODAY),
    "start": ("An earlier solve's plan", SERIES[3]),
    "types": ("Other bus types", SERIES[5]),
    "repair": ("Repair", SERIES[4]),
}
SCORES = ("objective", "best_objective", "predicted_objective")


def convergence_chart(run: Run) -> Chart | None:
    if run.history.empty:
        return None
    objective = run.summary["objective"]
    limits = _limits_without_today(run.history)
    history = _as_shown(run)
    today, later = history.iloc[:1], history.iloc[1:]
    runs = history["simulator_run"]
    marks: list[Mark] = [Line(runs, history["best_objective"], steps=True, colour=PLAN, label="Best so far")]
    shown = later if limits else history
    for kind, rows in shown[np.isfinite(shown["objective"])].groupby("kind", sort=False):
        label, colour = KINDS.get(kind, (kind.capitalize(), SERIES[5]))
        x, y = rows["simulator_run"], rows["objective"]
        marks.append(Points(x, y, colour=colour, label=label, notes=_notes(rows)))
    if len(rows := _predicted(history)):
        x, y = rows["simulator_run"], rows["predicted_objective"]
        marks.append(Points(x, y, size=15, hollow=True, colour=ACCENT, label="Predicted", notes=_notes(rows)))
    caption = f"Each dot is a service, scored on the true simulator. {better(objective)}"
    if run.schedule is not None:
        caption += (
            " These are the search's own scores, by the hourly model and before any plan was scheduled."
        )
    if broken := int((~history["feasible"]).sum()):
        caption += f" Not feasible: {broken} of {len(history)}, and never chosen as they are."
    if limits:
        caption += f" Today's service, at {dollars(today['objective'].iloc[0])}, is off the scale."
    return Chart(
        "convergence",
        "Convergence" + ", on the hourly model" * (run.schedule is not None),
        caption,
        marks,
        x=count_axis("Simulator run", len(history)),
        y=score_axis(objective, limits),
    )


def prediction_chart(run: Run) -> Chart | None:
    rows = _predicted(_as_shown(run))
    rows = rows[np.isfinite(rows["objective"].astype(float))]
    predicted, verified = rows["predicted_objective"], rows["objective"]
    if (ends := limits_around([*predicted, *verified])) is None:
        return None
    label = score_label(run.summary["objective"]).lower()
    side = "Below" if run.summary["objective"] == WELFARE else "Above"
    return Chart(
        "prediction",
        "Predicted against verified",
        f"{side} the line, the surrogate promised more than the simulator confirmed.",
        [
            Line(ends, ends, dashed=True, width=1.2, colour=TODAY, label="Exact prediction"),
            Points(predicted, verified, colour=PLAN, label=KINDS["proposal"][0], notes=_notes(rows)),
        ],
        x=Axis(f"Predicted {label}", limits=ends),
        y=Axis(f"Verified {label}", limits=ends),
    )


def _limits_without_today(history: pd.DataFrame) -> tuple[float, float] | None:
    """Of the scores, where today's is so much worse that it would flatten the others."""
    today, later = history.iloc[:1], history.iloc[1:]
    limits = limits_without(today["objective"], [*later["objective"], *later["predicted_objective"]])
    return None if limits and history["best_objective"].iloc[-1] > limits[1] else limits


def _as_shown(run: Run) -> pd.DataFrame:
    history, objective = run.history, run.summary["objective"]
    return history.assign(**{name: shown_score(history[name].astype(float), objective) for name in SCORES})


def _predicted(history: pd.DataFrame) -> pd.DataFrame:
    return history[np.isfinite(history["predicted_objective"].astype(float))]


def _notes(rows: pd.DataFrame) -> list[str]:
    return [
        f"Run {row.simulator_run}: {dollars(row.objective, 5)}, {integer(row.boardings)} boardings"
        + f"\npredicted {dollars(row.predicted_objective, 5)}" * is_known(row.predicted_objective)
        + "\nnot feasible" * (not row.feasible)
        for row in rows.itertuples()
    ]

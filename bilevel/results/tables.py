"""A plan as the tables of a run, and back."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bilevel.evaluation.evaluator import Evaluation
from bilevel.evaluation.noise import REPEAT
from bilevel.evaluation.scoring import whole_departures
from bilevel.results.run import Outcome
from ebusdata.arrays import HOURS
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES
from milp import Plan, Problem

HISTORY = (
    *("simulator_run", "seconds", "kind", "objective", "best_objective", "predicted_objective"),
    *("feasible", "cost", "boardings", "demand_error"),
)


def plan_tables(problem: Problem, plan: Plan) -> dict[str, pd.DataFrame]:
    """`stations`, `routes` and `service`."""
    site_ids, routes = np.array(problem.sites.ids, dtype=object), np.arange(len(problem.route_ids))
    built = plan.piles > 0
    line_ids = problem.route_ids if problem.lines is None else problem.lines.ids
    return {
        "stations": pd.DataFrame({"site_id": site_ids[built], "piles": plan.piles[built]}),
        "routes": pd.DataFrame(
            {
                "route_id": problem.route_ids,
                "site_id": site_ids[plan.site],
                "fleet": plan.fleet,
                "deadhead_km": problem.km[routes, plan.site],
                "line_id": [line_ids[line] for line in problem.line_of_route],
            }
        ),
        "service": pd.DataFrame(
            {
                "route_id": [route for route in problem.route_ids for _ in range(HOURS)],
                "hour": np.tile(np.arange(HOURS), len(routes)),
                "frequency": plan.frequency.ravel(),
                "charging": plan.charging.ravel(),
                **{name: getattr(problem, name).ravel() for name in MEASURES},
            }
        ),
    }


def plan_of(problem: Problem, stations: pd.DataFrame, routes: pd.DataFrame, service: pd.DataFrame) -> Plan:
    """The tables must have a row for every route, in any order."""
    if unknown := {*stations["site_id"], *routes["site_id"]} - {*problem.sites.ids}:
        raise InputError(f"The plan uses site {min(map(str, unknown))!r}, which is no candidate. Restore it.")
    by_route = routes.set_index("route_id").loc[list(problem.route_ids)]
    return Plan(
        piles=stations.set_index("site_id")["piles"].reindex(problem.sites.ids, fill_value=0).to_numpy(),
        site=pd.Index(problem.sites.ids).get_indexer(by_route["site_id"]),
        fleet=by_route["fleet"].to_numpy(),
        frequency=by_hour(service, "frequency", problem.route_ids),
        charging=by_hour(service, "charging", problem.route_ids),
    )


def todays_plan(problem: Problem, today: Outcome) -> Plan | None:
    """None if the run does not hold it."""
    if today.stations is None or today.routes is None or today.charging is None:
        return None
    plan = plan_of(problem, today.stations, today.routes, today.charging.assign(frequency=0))
    return replace(plan, frequency=whole_departures(by_hour(today.service, "frequency", problem.route_ids)))


def with_measures(problem: Problem, service: pd.DataFrame) -> Problem:
    """The problem for the demand, energy, loads and trip times of a table."""
    return problem.with_measures(np.stack([by_hour(service, m, problem.route_ids) for m in MEASURES], -1))


def by_hour(service: pd.DataFrame, column: str, route_ids: Sequence[str]) -> np.ndarray:
    """A column as `(routes, 24)`, zero where there is no row."""
    cells = pd.MultiIndex.from_product([route_ids, range(HOURS)])
    values = service.set_index(["route_id", "hour"])[column].reindex(cells, fill_value=0)
    return pd.to_numeric(values).to_numpy(copy=True).reshape(-1, HOURS)


def plan_digest(plan: Plan) -> str:
    """Tells a changed decision even where it breaks no rule and moves no cost."""
    decisions = (plan.piles, plan.site, plan.fleet, plan.frequency, plan.charging)
    return hashlib.sha256(b"".join(each.astype("<i8").tobytes() for each in decisions)).hexdigest()[:32]


def history_table(evaluations: Sequence[Evaluation]) -> pd.DataFrame:
    """`best_objective` is that of the plan that would be returned by then; infinite before there is one."""
    rows, best = [], None
    for evaluation in evaluations:
        score, candidate, response = evaluation.score, evaluation.candidate, evaluation.response
        if candidate.kind != REPEAT and not score.violations and (best is None or score.rank < best.rank):
            best = score
        rows.append(
            (
                *(evaluation.run, round(evaluation.seconds, 3), candidate.kind, score.objective),
                np.inf if best is None else best.objective,
                np.nan if candidate.predicted_objective is None else candidate.predicted_objective,
                *(score.feasible, evaluation.cost, response.boardings),
                evaluation.demand_error,
            )
        )
    return pd.DataFrame(rows, columns=HISTORY)

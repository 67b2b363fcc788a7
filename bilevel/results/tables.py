"""A plan as the tables of a run, and back."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bilevel.evaluation.noise import REPEAT
from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.scoring import whole_departures
from bilevel.results.margins import margins_table
from bilevel.results.power import power_table, size_columns, supply_of
from bilevel.results.run import Outcome
from ebusdata.arrays import HOURS, Ints
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES
from milp import NO_SITE, BusType, ChargerType, Plan, Problem

HARD_DAY = "hard_day_charging"
HISTORY = (
    *("simulator_run", "seconds", "kind", "objective", "best_objective", "predicted_objective"),
    *("feasible", "cost", "boardings", "demand_error"),
)


def plan_tables(problem: Problem, plan: Plan) -> dict[str, Any]:
    """`stations`, `routes` and `service`, and `power` and `margins` where the problem has them."""
    site_ids, routes = np.array(problem.sites.ids, dtype=object), np.arange(len(problem.route_ids))
    sited = plan.site != NO_SITE
    built = plan.piles > 0
    line_ids = problem.route_ids if problem.lines is None else problem.lines.ids
    hard_day = {} if plan.hard_day_charging is None else {HARD_DAY: plan.hard_day_charging.ravel()}
    optional = {"power": power_table(problem, plan), "margins": margins_table(problem, plan)}
    return {name: table for name, table in optional.items() if table is not None} | {
        "stations": pd.DataFrame(
            {"site_id": site_ids[built], "piles": plan.piles[built], **_station_chargers(problem, plan)}
            | size_columns(problem, plan)
        ),
        "routes": pd.DataFrame(
            {
                "route_id": problem.route_ids,
                "site_id": np.where(sited, site_ids[plan.site], ""),
                "fleet": plan.fleet,
                "deadhead_km": np.where(sited, problem.km[routes, plan.site], 0.0),
                "line_id": [line_ids[line] for line in problem.line_of_route],
                "bus_type": [problem.buses[bus].id for bus in plan.bus_type],
                **_terminal_chargers(problem, plan),
            }
        ),
        "service": pd.DataFrame(
            {
                "route_id": [route for route in problem.route_ids for _ in range(HOURS)],
                "hour": np.tile(np.arange(HOURS), len(routes)),
                "frequency": plan.frequency.ravel(),
                "charging": plan.charging.ravel(),
                **{name: getattr(problem, name).ravel() for name in MEASURES},
                **hard_day,
            }
        ),
    }


def _station_chargers(problem: Problem, plan: Plan) -> dict[str, Any]:
    if not problem.charger_types:
        return {}
    ids = [problem.station_chargers[charger].id for charger in plan.charger_type[plan.piles > 0]]
    return {"charger_type": pd.array(ids, dtype="str")}


def _terminal_chargers(problem: Problem, plan: Plan) -> dict[str, Any]:
    if not problem.terminal_chargers:
        return {}
    ids = np.array([charger.id for charger in problem.terminal_chargers], dtype=object)[plan.terminal_type]
    return {
        "terminal_piles": plan.terminal_piles,
        "terminal_charger": np.where(plan.terminal_piles > 0, ids, ""),
    }


def plan_of(
    problem: Problem,
    stations: pd.DataFrame,
    routes: pd.DataFrame,
    service: pd.DataFrame,
    power: pd.DataFrame | None = None,
) -> Plan:
    """The tables must have a row for every route, in any order."""
    if unknown := {*stations["site_id"], *routes["site_id"]} - {*problem.sites.ids, ""}:
        raise InputError(f"The plan uses site {min(map(str, unknown))!r}, which is no candidate. Restore it.")
    by_route = routes.set_index("route_id").loc[list(problem.route_ids)]
    by_site = stations.set_index("site_id")
    piles = by_site["piles"].reindex(problem.sites.ids, fill_value=0).to_numpy(dtype=np.int64)
    terminal_piles = by_route.reindex(columns=["terminal_piles"], fill_value=0)["terminal_piles"]
    topped_up = by_route[terminal_piles > 0]
    return Plan(
        piles=piles,
        site=pd.Index(problem.sites.ids).get_indexer(by_route["site_id"]),
        fleet=by_route["fleet"].to_numpy(),
        frequency=by_hour(service, "frequency", problem.route_ids),
        charging=by_hour(service, "charging", problem.route_ids),
        bus_type=_types(by_route, "bus_type", problem.buses, problem.route_ids),
        charger_type=_types(by_site, "charger_type", problem.station_chargers, problem.sites.ids),
        terminal_piles=terminal_piles.to_numpy(),
        terminal_type=_types(topped_up, "terminal_charger", problem.terminal_chargers, problem.route_ids),
        hard_day_charging=by_hour(service, HARD_DAY, problem.route_ids) if HARD_DAY in service else None,
        supply=supply_of(problem, stations, power),
    )


def _types(
    table: pd.DataFrame, column: str, types: Sequence[BusType | ChargerType], ids: Sequence[str]
) -> Ints:
    """For each of `ids`, the index among `types` of the one that its row names; 0 if it has no row."""
    names, known = table.get(column, pd.Series("", table.index)), [each.id for each in types]
    for key, name in names[~names.isin(known)].items():
        cure = f"Choose among: {', '.join(known)}." if any(known) else "This run has no such types."
        raise InputError(f"The plan gives {key!r} the {column} {name!r}, which is not on offer. {cure}")
    return names.map(known.index).astype(int).reindex(ids, fill_value=0).to_numpy(dtype=np.int64)


def charging_rows(service: pd.DataFrame) -> pd.DataFrame:
    """The hours of a `service` table with buses on a pile, on either day."""
    buses = service.filter(["charging", HARD_DAY])
    return service[["route_id", "hour"]].join(buses)[buses.sum(axis="columns") > 0].reset_index(drop=True)


def todays_plan(problem: Problem, today: Outcome) -> Plan | None:
    """None if the run does not hold it."""
    if today.stations is None or today.routes is None or today.charging is None:
        return None
    plan = plan_of(problem, today.stations, today.routes, today.charging.assign(frequency=0), today.power)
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
    decisions: tuple[Ints, ...] = (plan.piles, plan.site, plan.fleet, plan.frequency, plan.charging)
    types = (plan.bus_type, plan.charger_type, plan.terminal_piles, plan.terminal_type)
    chosen = types if any(each.any() for each in types) else ()  # runs without types keep their digests
    if plan.hard_day_charging is not None:
        decisions += (plan.hard_day_charging,)
    return hashlib.sha256(
        b"".join(each.astype("<i8").tobytes() for each in (*decisions, *chosen))
    ).hexdigest()[:32]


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

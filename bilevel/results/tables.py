"""A plan as the tables of a run, and back."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bilevel.evaluation.noise import REPEAT
from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.scoring import whole_departures
from bilevel.results.margins import margins_table
from bilevel.results.run import Outcome
from ebusdata.arrays import HOURS, Floats, Ints
from ebusdata.errors import InputError
from ebusdata.exchange import MEASURES
from milp import NO_SITE, BusType, ChargerType, Plan, Problem, Supply
from milp.model.accounting import grid_draw_kw, station_draw_kw

HARD_DAY = "hard_day_charging"
SIZES = ("solar_kw", "storage_kwh")
FLOWS = ("piles_kw", "solar_used_kw", "storage_kw", "grid_kw")
HISTORY = (
    *("simulator_run", "seconds", "kind", "objective", "best_objective", "predicted_objective"),
    *("feasible", "cost", "boardings", "demand_error"),
)


def plan_tables(problem: Problem, plan: Plan) -> dict[str, Any]:
    """`stations`, `routes` and `service`, and `power` and `margins` where the problem has them."""
    tables = {
        "stations": _stations(problem, plan),
        "routes": _routes(problem, plan),
        "service": _service(problem, plan),
        "power": power_table(problem, plan),
        "margins": margins_table(problem, plan),
    }
    return {name: table for name, table in tables.items() if table is not None}


def _stations(problem: Problem, plan: Plan) -> pd.DataFrame:
    built = plan.piles > 0
    table = pd.DataFrame(
        {"site_id": np.array(problem.sites.ids, dtype=object)[built], "piles": plan.piles[built]}
    )
    if problem.charger_types:
        ids = [problem.station_chargers[charger].id for charger in plan.charger_type[built]]
        table["charger_type"] = pd.array(ids, dtype="str")
    return table.assign(**size_columns(problem, plan))


def _routes(problem: Problem, plan: Plan) -> pd.DataFrame:
    sited = plan.site != NO_SITE
    line_ids = problem.route_ids if problem.lines is None else problem.lines.ids
    table = pd.DataFrame(
        {
            "route_id": problem.route_ids,
            "site_id": np.where(sited, np.array(problem.sites.ids, dtype=object)[plan.site], ""),
            "fleet": plan.fleet,
            "deadhead_km": np.where(sited, problem.km[np.arange(len(sited)), plan.site], 0.0),
            "line_id": [line_ids[line] for line in problem.line_of_route],
            "bus_type": [problem.buses[bus].id for bus in plan.bus_type],
        }
    )
    if problem.terminal_chargers:
        ids = np.array([charger.id for charger in problem.terminal_chargers], dtype=object)
        table["terminal_piles"] = plan.terminal_piles
        table["terminal_charger"] = np.where(plan.terminal_piles > 0, ids[plan.terminal_type], "")
    return table


def _service(problem: Problem, plan: Plan) -> pd.DataFrame:
    arrays = {"frequency": plan.frequency, "charging": plan.charging}
    arrays |= {name: getattr(problem, name) for name in MEASURES}
    if plan.hard_day_charging is not None:
        arrays[HARD_DAY] = plan.hard_day_charging
    return _hourly("route_id", problem.route_ids, arrays)


def size_columns(problem: Problem, plan: Plan) -> dict[str, Floats]:
    """Those that `stations` gains with solar or storage."""
    supply = _supply(problem, plan)
    return {name: getattr(supply, name)[plan.piles > 0] for name in SIZES if supply}


def power_table(problem: Problem, plan: Plan) -> pd.DataFrame | None:
    """24 rows for each station; None if neither solar nor storage is on offer."""
    if (supply := _supply(problem, plan)) is None:
        return None
    built, grid_kw = plan.piles > 0, grid_draw_kw(problem, plan).round(6) + 0.0
    flows = station_draw_kw(problem, plan), supply.solar_used_kw, supply.storage_kw, grid_kw
    stations = [problem.sites.ids[site] for site in np.flatnonzero(built)]
    return _hourly("site_id", stations, {name: kw[built] for name, kw in zip(FLOWS, flows, strict=True)})


def _supply(problem: Problem, plan: Plan) -> Supply | None:
    if problem.power is None:
        return None
    sizes, flows = np.zeros(len(plan.piles)), np.zeros((len(plan.piles), HOURS))
    return plan.supply or Supply(sizes, sizes, flows, flows)


def _hourly(key: str, ids: Sequence[str], arrays: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Arrays of `(ids, 24)` as columns."""
    cells = pd.MultiIndex.from_product([pd.Index(ids, dtype="str"), range(HOURS)], names=[key, "hour"])
    return pd.DataFrame({name: array.ravel() for name, array in arrays.items()}, cells).reset_index()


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
        supply=None if problem.power is None else _supply_of(by_site, power, problem.sites.ids),
    )


def _supply_of(by_site: pd.DataFrame, power: pd.DataFrame | None, ids: Sequence[str]) -> Supply:
    if power is None or not set(SIZES) <= set(by_site):
        raise InputError(
            "The plan may have solar or storage, so it needs power.csv, and solar_kw and storage_kwh in "
            "stations.csv. Restore them."
        )
    sizes = (by_site[name].reindex(ids, fill_value=0).to_numpy(dtype=float) for name in SIZES)
    flows = (by_hour(power, name, ids, "site_id").astype(float) for name in ("solar_used_kw", "storage_kw"))
    return Supply(*sizes, *flows)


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


def measures_in(service: pd.DataFrame, route_ids: Sequence[str]) -> Floats:
    """The demand, energy, loads and trip times of a table, `(routes, 24, 4)`."""
    return np.stack([by_hour(service, name, route_ids) for name in MEASURES], axis=-1)


def by_hour(table: pd.DataFrame, column: str, ids: Sequence[str], key: str = "route_id") -> np.ndarray:
    """A column as `(ids, 24)`, zero where there is no row."""
    cells = pd.MultiIndex.from_product([ids, range(HOURS)])
    values = table.set_index([key, "hour"])[column].reindex(cells, fill_value=0)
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

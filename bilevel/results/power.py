"""A plan's solar and storage as a table, and back."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS
from ebusdata.errors import InputError
from ebusdata.tables import Hour, Number
from milp import Plan, Problem, Supply
from milp.model.accounting import grid_co2_kg_of, grid_draw_kw, per_site, station_draw_kw

SIZES = ("solar_kw", "storage_kwh")
SIZE_COLUMNS = tuple(Number(name, optional=True) for name in SIZES)
FLOWS = ("piles_kw", "solar_used_kw", "storage_kw", "grid_kw")
FLOW_COLUMNS = (Hour("hour"), *(Number(kw, low=-np.inf) for kw in FLOWS))
SQUARE_METRES_PER_KW = 5
"""Of panels that turn a fifth of the sunlight into power."""


def size_columns(problem: Problem, plan: Plan) -> dict[str, Any]:
    """Those that `stations` gains."""
    supply = _supply(problem, plan)
    return {name: getattr(supply, name)[plan.piles > 0] for name in SIZES if supply}


def power_table(problem: Problem, plan: Plan) -> pd.DataFrame | None:
    """24 rows for each station; None if neither solar nor storage is on offer."""
    if (supply := _supply(problem, plan)) is None:
        return None
    built, grid_kw = plan.piles > 0, grid_draw_kw(problem, plan).round(6) + 0.0
    flows = station_draw_kw(problem, plan), supply.solar_used_kw, supply.storage_kw, grid_kw
    return pd.DataFrame(
        {
            "site_id": pd.array(np.repeat(np.array(problem.sites.ids, dtype=object)[built], HOURS), "str"),
            "hour": np.tile(np.arange(HOURS), built.sum()),
            **{name: kw[built].ravel() for name, kw in zip(FLOWS, flows, strict=True)},
        }
    )


def supply_of(problem: Problem, stations: pd.DataFrame, power: pd.DataFrame | None) -> Supply | None:
    if problem.power is None:
        return None
    if power is None or not set(SIZES) <= set(stations):
        raise InputError(
            "The plan may have solar or storage, so it needs power.csv, and solar_kw and storage_kwh in "
            "stations.csv. Restore them."
        )
    ids, sizes = problem.sites.ids, stations.set_index("site_id")
    solar_kw, storage_kwh = (sizes[name].reindex(ids, fill_value=0).to_numpy(dtype=float) for name in SIZES)
    return Supply(solar_kw, storage_kwh, *(_by_hour(power, name, ids) for name in FLOWS[1:3]))


def power_differences(written: pd.DataFrame | None, problem: Problem, plan: Plan) -> Iterator[str]:
    """In the columns that follow from the plan."""
    if written is None or (true := power_table(problem, plan)) is None:
        return
    for name in ("piles_kw", "grid_kw"):
        found, due = (_by_hour(table, name, problem.sites.ids) for table in (written, true))
        for site, hour in np.argwhere(~np.isclose(found, due, atol=1e-4))[:1]:
            where = f"power.csv, site {problem.sites.ids[site]}, hour {hour}"
            yield f"{where}: {name} is {found[site, hour]:g}, and should be {due[site, hour]:g}"


def power_figures(problem: Problem, plan: Plan) -> dict[str, float]:
    """What a summary gains with solar or storage, and with `planning.grid_co2`."""
    found = {name: float(sizes.sum()) for name, sizes in size_columns(problem, plan).items()}
    return found | ({"grid_co2_kg": grid_co2_kg_of(problem, plan)} if problem.planning.grid_co2 else {})


def power_warnings(problem: Problem, plan: Plan) -> Iterator[str]:
    if problem.power is None or plan.supply is None or problem.power.max_solar_kw is not None:
        return
    unlimited = plan.supply.solar_kw * np.isinf(per_site(problem, problem.sites.max_solar_kw, np.inf))
    if (kw := unlimited.max()) > 0:
        yield (
            f"Nothing limits the solar panels at site {problem.sites.ids[unlimited.argmax()]}, whose "
            f"{kw:,.0f} kW would cover about {SQUARE_METRES_PER_KW * kw:,.0f} square metres. If it has less "
            "room, set power.max_solar_kw, or max_solar_kw in sites.csv."
        )


def _supply(problem: Problem, plan: Plan) -> Supply | None:
    if problem.power is None:
        return None
    sizes, flows = np.zeros(len(plan.piles)), np.zeros((len(plan.piles), HOURS))
    return plan.supply or Supply(sizes, sizes, flows, flows)


def _by_hour(table: pd.DataFrame, column: str, site_ids: Sequence[str]) -> np.ndarray:
    cells = pd.MultiIndex.from_product([site_ids, range(HOURS)])
    values = table.set_index(["site_id", "hour"])[column].reindex(cells, fill_value=0)
    return values.to_numpy(dtype=float).reshape(-1, HOURS)

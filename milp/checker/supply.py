"""The rules on solar panels and storage, and on the grid behind them."""

from collections.abc import Iterator
from dataclasses import fields

import numpy as np

from ebusdata.arrays import HOURS, Floats
from milp.model.accounting import grid_draw_kw, per_site, station_draw_kw
from milp.model.plan import Plan
from milp.model.power import Power
from milp.model.problem import Problem

SLACK = 1e-3
"""kW or kWh by which rounding may break a rule."""


def malformed(problem: Problem, plan: Plan) -> Iterator[str]:
    sites = len(problem.sites)
    for name in (field.name for field in fields(plan.supply)) if plan.supply else ():
        values, sized = getattr(plan.supply, name), name in ("solar_kw", "storage_kwh")
        if values.shape != (shape := (sites,) if sized else (sites, HOURS)):
            yield f"{name} has shape {values.shape}, and the problem needs {shape}"
        elif not np.isfinite(values).all() or (name != "storage_kw" and (values < 0).any()):
            yield f"{name} must hold finite numbers" + ", none below zero" * (name != "storage_kw")


def violations(problem: Problem, plan: Plan) -> Iterator[str]:
    """On the usual day."""
    if (power := problem.power) is None:
        if plan.supply is not None:
            yield "the plan has solar or storage, and neither is on offer"
        return
    limit = per_site(problem, problem.sites.grid_kw, np.inf)
    for site, kw in enumerate(grid_draw_kw(problem, plan)):
        name, peak = problem.sites.ids[site], kw.max()
        if peak > (most_kw := limit[site]) + SLACK:
            yield f"site {name}, hour {kw.argmax()}: draws {peak:.6g} kW, and the grid gives {most_kw:.6g}"
        if kw.min() < -SLACK:
            yield f"site {name}, hour {kw.argmin()}: feeds {-kw.min():.6g} kW into the grid, which buys none"
    if (supply := plan.supply) is None:
        return
    for unit, built, price, own, default in (
        ("kW of solar", supply.solar_kw, power.solar_cost, problem.sites.max_solar_kw, power.max_solar_kw),
        (
            *("kWh of storage", supply.storage_kwh, power.storage_cost),
            *(problem.sites.max_storage_kwh, power.max_storage_kwh),
        ),
    ):
        most = per_site(problem, own, np.inf if default is None else default)
        most = np.where((plan.piles > 0) & (price is not None), most, 0)
        for site in np.flatnonzero(built > most + SLACK).tolist():
            yield f"site {problem.sites.ids[site]}: {built[site]:.6g} {unit}, and it allows {most[site]:.6g}"
    sun = supply.solar_kw[:, None] * power.kwh_per_kw
    for site, hour in np.argwhere(supply.solar_used_kw > sun + SLACK):
        used = f"uses {supply.solar_used_kw[site, hour]:.6g} kW of solar, of {sun[site, hour]:.6g} to be had"
        yield f"site {problem.sites.ids[site]}, hour {hour}: {used}"
    for site in np.flatnonzero(supply.storage_kw.any(axis=1)).tolist():
        for broken in storage_violations(power, supply.storage_kwh[site], supply.storage_kw[site], 1.0):
            yield f"site {problem.sites.ids[site]}: {broken}"


def storage_violations(
    power: Power, size_kwh: float, given_kw: Floats, hours: Floats | float
) -> Iterator[str]:
    """For one store, over the periods of a day that repeats."""
    if (kw := abs(given_kw).max()) > size_kwh / power.storage_hours + SLACK:
        yield f"its storage runs at {kw:.6g} kW, and is good for {size_kwh / power.storage_hours:.6g}"
    level = np.cumsum(-given_kw * np.where(given_kw < 0, power.storage_efficiency, 1) * hours)
    if abs(level[-1]) > SLACK * HOURS:
        yield f"its storage ends the day {abs(level[-1]):.6g} kWh from where it began"
    if np.ptp(level) > size_kwh + SLACK * HOURS:
        yield f"its storage swings by {np.ptp(level):.6g} kWh, and holds {size_kwh:.6g}"


def sunless_violations(problem: Problem, power: Power, plan: Plan) -> Iterator[str]:
    """On the hard day, grid and storage alone must give what the piles draw."""
    limit = per_site(problem, problem.sites.grid_kw, np.inf)
    for site, kw in enumerate(station_draw_kw(problem, plan)):
        size_kwh = 0.0 if plan.supply is None else plan.supply.storage_kwh[site]
        if not storage_bridges(power, size_kwh, kw - limit[site], np.ones(HOURS)):
            yield (
                f"site {problem.sites.ids[site]}: draws up to {kw.max():.6g} kW, which a grid of "
                f"{limit[site]:.6g} kW and {size_kwh:.6g} kWh of storage cannot keep up"
            )


def storage_bridges(power: Power, size_kwh: float, beyond_grid_kw: Floats, hours: Floats) -> bool:
    """Whether a store that fills whenever it can gives all that the grid lacks, day after day."""
    most_kw = size_kwh / power.storage_hours
    spare = power.storage_efficiency * np.minimum(-beyond_grid_kw, most_kw)
    change = np.where(beyond_grid_kw > 0, -beyond_grid_kw, spare) * hours
    level = lowest = size_kwh
    for step in np.tile(change, 2).tolist():
        level = min(level + step, size_kwh)
        lowest = min(lowest, level)
    return bool(beyond_grid_kw.max() <= most_kw + SLACK and min(change.sum(), lowest) >= -SLACK * HOURS)

"""The command that electrifies a city in stages."""

from pathlib import Path
from typing import Annotated

from typer import Option

import ebusplan
from ebusplan.cli import options
from ebusplan.cli.screen import note, refuse_faulty, warn, working

_ROWS = {
    "year": "Year",
    "budget": "Budget, $ a day",
    "invested": "Invested",
    "unspent": "Carried over",
    "electric_lines": "Electric lines",
    "stations": "Stations",
    "piles": "Piles",
    "terminal_piles": "Piles at terminals",
    "electric_buses": "Electric buses",
    "fuel_buses": "Buses on fuel",
    "operator_cost": "Operator's cost, $ a day",
    "boardings": "Boardings a day",
    "bus_co2_kg": "CO2 from buses, kg a day",
    "grid_co2_kg": "CO2 from the grid, kg a day",
    "scheduled_buses": "As scheduled: all buses",
    "scheduled_investment": "As scheduled: invested so far",
}
_IF_ANY = ("terminal_piles", "grid_co2_kg", "scheduled_buses", "scheduled_investment")


def rollout(
    city: options.CityFolder,
    out: options.Out,
    stages: Annotated[int, Option(metavar="N", help="How many stages.")],
    budget: Annotated[
        list[float] | None,
        Option(
            metavar="B",
            help="$ a day of new stations, piles and buses. Give it once, or once for each stage. "
            "[default: equal shares of the whole]",
        ),
    ] = None,
    years: Annotated[
        float | None,
        Option(metavar="Y", help="Years between stages. [default: 5, or less to end by year 20]"),
    ] = None,
    plan: Annotated[
        Path | None, Option(metavar="RUN", help="End in this run. [default: today's timetable, all electric]")
    ] = None,
    seed: options.Seed = None,
    solver: options.Solver = None,
    assignments: options.Set = None,
    simulator: options.Simulator = None,
    simulator_timeout: options.SimulatorTimeout = options.AN_HOUR,
    store: options.Store = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Order lines and stations over several stages, under a budget."""
    with working(f"Planning the roll-out of {city}."):
        result = ebusplan.rollout(
            city,
            stages,
            budget=budget or None,
            years=years,
            plan=plan,
            seed=seed,
            solver=solver,
            settings=options.settings_of(assignments),
            simulator=options.simulator_of(simulator, simulator_timeout),
            out=out,
            overwrite=overwrite,
            store=store,
            progress=note,
        )
    _show(result)
    print(f"The roll-out is in {out}. Open {out / 'report.html'} to see it.")
    refuse_faulty(result.faults)


def _show(result: "ebusplan.Rollout") -> None:
    from ebusdata.city import city_title

    warn(result.warnings)
    stages = result.stages.set_index("stage")
    shown = [name for name in _ROWS if stages[name].any() or name not in _IF_ANY]
    text = (
        stages[shown]
        .map("{:z,.0f}".format, na_action="ignore")
        .assign(year=stages["year"].map("{:g}".format))
    )
    text.index = ["Today", *(f"Stage {stage}" for stage in stages.index[1:])]
    currency = result.summary["parameters"]["planning"].get("currency", "$")
    city = city_title(result.summary["city"], result.summary["generated"])
    print(f"Roll-out of {city}, which has {len(result.lines):,} lines.\n")
    print(
        text.rename(columns=lambda name: _ROWS[name].replace("$", currency)).T.to_string(
            col_space=9, na_rep=""
        ),
        end="\n\n",
    )

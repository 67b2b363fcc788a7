"""Commands that make and check a plan."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import ebusplan
from ebusplan.cli import options
from ebusplan.cli.screen import note, refuse_faulty, show_run, show_simulator_run, working

FAULTS_SHOWN = 20


def solve(
    city: options.CityFolder,
    out: options.Out,
    method: Annotated[
        str | None,
        Option(
            metavar="surrogate|iterative|fixed", help="Or your own, as MODULE:FUNCTION. [default: surrogate]"
        ),
    ] = None,
    objective: options.Objective = None,
    seed: options.Seed = None,
    max_runs: Annotated[int | None, Option(metavar="N", help="Most simulator runs. [default: 15]")] = None,
    solver: options.Solver = None,
    assignments: options.Set = None,
    start: Annotated[
        Path | None, Option(metavar="FILE.npz|RUN", help="Start from a surrogate of this city, or a run's.")
    ] = None,
    export: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also write the whole MILP with the network, as .mps or .lp."),
    ] = None,
    simulator: options.Simulator = None,
    simulator_timeout: options.SimulatorTimeout = options.AN_HOUR,
    store: options.Store = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Plan stations, piles, fleets and frequencies for a city."""
    with working(f"Planning {city}."):
        run = ebusplan.solve(
            city,
            method=method,
            objective=objective,
            seed=seed,
            max_runs=max_runs,
            solver=solver,
            settings=options.settings_of(assignments),
            simulator=options.simulator_of(simulator, simulator_timeout),
            start=start,
            export=export,
            out=out,
            overwrite=overwrite,
            store=store,
            workers=workers,
            scheduler=scheduler,
            progress=show_simulator_run,
        )
    show_run(run)
    print(f"The plan is in {out}. Open {out / 'report.html'} to see it.")
    refuse_faulty(run.faults)


def schedule(
    city: Annotated[Path, Argument(metavar="CITY|FEED", help="A city's folder, or a GTFS feed alone.")],
    out: options.Out,
    frequencies: Annotated[
        Path | None,
        Option(metavar="CSV", help="Your own service, as route_id,hour,frequency. [default: today's]"),
    ] = None,
    date: options.Date = None,
    sites: Annotated[
        Path | None, Option(metavar="F", help="A feed's candidate sites. [default: proposed]")
    ] = None,
    only: options.Only = None,
    without: options.Without = None,
    prices: options.Prices = None,
    seed: options.Seed = None,
    solver: options.Solver = None,
    assignments: options.Set = None,
    simulator: options.Simulator = None,
    simulator_timeout: options.SimulatorTimeout = options.AN_HOUR,
    store: options.Store = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Electrify today's timetable, or your own, trip for trip."""
    with working(f"Scheduling the timetable of {city}."):
        run = ebusplan.schedule(
            city,
            frequencies=frequencies,
            date=date,
            sites=sites,
            only=only,
            without=without,
            prices=prices,
            seed=seed,
            solver=solver,
            settings=options.settings_of(assignments),
            simulator=options.simulator_of(simulator, simulator_timeout),
            out=out,
            overwrite=overwrite,
            store=store,
        )
    for assumption in run.city.assumptions if run.city and not run.city.has_riders else ():
        note(f"- {assumption}")
    show_run(run)
    what, folder = ("schedule", out / "schedule") if run.schedule else ("hourly plan", out)
    print(f"The {what} is in {folder}. Open {out / 'report.html'} to see it.")
    refuse_faulty(run.faults)


def site(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder with demand.csv and distances.csv.")],
    out: options.Out,
    gap: Annotated[
        float | None, Option(metavar="G", help="The gap to prove; 0 is exact. [default: 0.003]")
    ] = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds to search for.")] = None,
    seed: options.Seed = None,
    solver: options.Solver = None,
    assignments: options.Set = None,
    export: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the model, as .mps or .lp.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Solve the upper level alone, for a given demand."""
    with working(f"Planning for the demand in {folder}. Ctrl-C keeps the best plan so far."):
        run = ebusplan.site(
            folder,
            gap=gap,
            time_limit=time_limit,
            seed=seed,
            solver=solver,
            settings=options.settings_of(assignments),
            export=export,
            out=out,
            overwrite=overwrite,
        )
    show_run(run)
    print(f"The plan is in {out}.")


def verify(
    run: options.RunFolder,
    simulator: options.Simulator = None,
    simulator_timeout: options.SimulatorTimeout = options.AN_HOUR,
) -> None:
    """Check a run's rules and costs, and simulate it again."""
    with working(f"Verifying {run}."):
        result = ebusplan.verify(run, simulator=options.simulator_of(simulator, simulator_timeout))
    if not result:
        print(f"{run} fails verification:", *result.faults[:FAULTS_SHOWN], sep="\n- ")
        if len(result.faults) > FAULTS_SHOWN:
            note(f"There are {len(result.faults) - FAULTS_SHOWN:,} more faults.")
        raise Exit(1)
    source = (
        "the simulator gives the same demand again" if result.simulated else "its demand is that of its input"
    )
    print(f"{run} is verified: it keeps every rule, its costs add up, and {source}.")
    if (run / "stages.csv").exists():
        print("No stage removes anything, or spends more than the budgets give.")
        run = run / "stages" / "1"
    if (run / "schedule").exists():
        print("Every bus of its schedule keeps to place, time, battery and piles.")
    for each in result.notes:
        print(each)
    summary = {} if result.simulated else ebusplan.load_run(run).summary
    if summary.get("simulator") in ("command", "function") and not summary.get("noise"):
        note(
            "The run was made with an external simulator. Name that with --simulator to check the demand too."
        )

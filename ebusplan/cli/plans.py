"""Commands that make, check and report a plan."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import ebusplan
from ebusplan.cli import options
from ebusplan.cli.screen import note, refuse_faulty, working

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
    arguments = options.for_api(locals())
    from ebusplan.cli import results

    with working(f"Planning {city}."):
        run = ebusplan.solve(**arguments, progress=results.show_simulator_run)
    results.show_run(run)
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
    arguments = options.for_api(locals())
    from ebusplan.cli import results

    with working(f"Scheduling the timetable of {city}."):
        run = ebusplan.schedule(**arguments)
    for assumption in run.city.assumptions if run.city and not run.city.has_riders else ():
        note(f"- {assumption}")
    results.show_run(run)
    what, folder = ("schedule", out / "schedule") if run.schedule else ("hourly plan", out)
    print(f"The {what} is in {folder}. Open {out / 'report.html'} to see it.")
    refuse_faulty(run.faults)


def site(
    demand: Annotated[Path, Argument(metavar="DIR", help="A folder with demand.csv and distances.csv.")],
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
    arguments = options.for_api(locals())
    from ebusplan.cli import results

    with working(f"Planning for the demand in {demand}. Ctrl-C keeps the best plan so far."):
        run = ebusplan.site(**arguments)
    results.show_run(run)
    print(f"The plan is in {out}.")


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
    arguments = options.for_api(locals())
    from ebusplan.cli import results

    with working(f"Planning the roll-out of {city}."):
        result = ebusplan.rollout(**arguments, progress=note)
    results.show_rollout(result)
    print(f"The roll-out is in {out}. Open {out / 'report.html'} to see it.")
    refuse_faulty(result.faults)


def verify(
    run: Annotated[Path, Argument(metavar="RUN", help="A run's folder.")],
    simulator: options.Simulator = None,
    simulator_timeout: options.SimulatorTimeout = options.AN_HOUR,
) -> None:
    """Check a run's rules and costs, and simulate it again."""
    arguments = options.for_api(locals())
    with working(f"Verifying {run}."):
        result = ebusplan.verify(**arguments)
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


def report(
    folder: Annotated[
        Path,
        Argument(metavar="RUN", help="The folder of a run, a comparison or a study, or a file of `train`."),
    ],
    figures: Annotated[
        str | None, Option(metavar="png|svg|pdf", help="Also export every chart, to RUN/figures.")
    ] = None,
    width_mm: Annotated[
        float | None, Option(metavar="MM", help="Of the figures; 89 is one column. [default: 183]")
    ] = None,
) -> None:
    """Write the report again, and export its figures."""
    from ebusplan.reports import figures_of  # imports pandas

    page = ebusplan.report(folder, figures=figures, width_mm=width_mm)
    print(f"The report is {page}." + (f" Its figures are in {figures_of(page)}." if figures else ""))

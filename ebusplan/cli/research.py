"""Commands that make many plans or simulator runs, and that train on them."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ebusplan
from ebusplan.cli import options
from ebusplan.cli.screen import note, warn, working
from ebusplan.packages import uncover

uncover()  # a command imports nothing of the user's, so it can pass over their `experiments.py`
from experiments.studies.shipped import shipped_configs  # noqa: E402

SHIPPED = ", ".join(shipped_configs())


def compare(
    cities: Annotated[list[Path], Argument(metavar="CITY...", help="The folder of a city, or of several.")],
    out: options.Out,
    seeds: Annotated[int, Option(metavar="N", help="Solve by each method with this many seeds.")] = 3,
    methods: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Also cma-es, bayesian, and your own as MODULE:FUNCTION. "
            "[default: fixed,iterative,damped,surrogate,black-box]",
        ),
    ] = None,
    entries: Annotated[
        list[str] | None,
        Option(
            "--entry", metavar="'LABEL=METHOD KEY=VALUE ...'", help="Also a method with settings of its own."
        ),
    ] = None,
    budget: Annotated[
        int | None, Option(metavar="N", help="Simulator runs for a black box. [default: twice --max-runs]")
    ] = None,
    baseline: Annotated[
        str | None, Option(metavar="METHOD", help="Pair the others with it. [default: iterative]")
    ] = None,
    simulator_seconds: Annotated[
        list[float] | None,
        Option(metavar="S", help="Project times at this cost of a run. [default: 1, 60 and 3600]"),
    ] = None,
    objective: options.Objective = None,
    max_runs: Annotated[
        int | None, Option(metavar="N", help="Most simulator runs for the other methods.")
    ] = None,
    solver: options.Solver = None,
    assignments: options.Set = None,
    simulator: options.Simulator = None,
    simulator_timeout: options.SimulatorTimeout = options.AN_HOUR,
    store: options.Store = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare the methods on one city or several, over several seeds."""
    arguments = options.for_api(locals(), "cities", "entries")
    from ebusplan.cli import results

    if entries:
        arguments["methods"] = [*(methods.split(",") if methods else ()), *map(_labelled, entries)]
    city = cities if len(cities) > 1 else cities[0]
    with working(f"Comparing methods on {', '.join(map(str, cities))}."):
        comparison = ebusplan.compare(city, **arguments, progress=partial(results.show_ending, out))
    results.show_comparison(comparison)
    print(f"The tables, plots and runs are in {out}. Open {out / 'report.html'} to see them.")


def study(
    config: Annotated[str, Argument(metavar="CONFIG", help=f"A TOML file, or one of: {SHIPPED}.")],
    out: options.Out,
    trials: Annotated[
        int | None, Option(metavar="N", help="The total wanted; a larger number continues the study.")
    ] = None,
    seed: options.Seed = None,
    storage: Annotated[
        str | None, Option(metavar="URL", help="A database for the trials. [default: a journal in DIR]")
    ] = None,
    method: Annotated[
        str | None, Option(metavar="NAME", help="As in solve; your own is MODULE:FUNCTION.")
    ] = None,
    city: Annotated[
        Path | None, Option(metavar="DIR", help="A city's folder, in place of the config's.")
    ] = None,
    solver: options.Solver = None,
    assignments: options.Set = None,
    simulator: options.Simulator = None,
    simulator_timeout: options.SimulatorTimeout = options.AN_HOUR,
    store: options.Store = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run an Optuna study over any settings."""
    arguments = options.for_api(locals())
    from ebusplan.cli import results

    with working(f"Running the study {config}."):
        result = ebusplan.study(**arguments, progress=partial(results.show_ending, out))
    results.show_study(result)
    print(f"The trials are in {out / 'trials.csv'}. Open {out / 'report.html'} to see them.")


def sample(
    city: options.CityFolder,
    runs: Annotated[int, Option(metavar="N", help="Simulator runs in all; a larger number adds to DIR.")],
    out: options.Out,
    around: Annotated[
        Path | None,
        Option(metavar="RUN|CSV", help="The centre: a plan, or a table of frequencies. [default: today's]"),
    ] = None,
    spread: Annotated[
        float, Option(metavar="S", help="The share by which a frequency may grow; 1 is half to double.")
    ] = 1.0,
    repeats: Annotated[
        int, Option(metavar="N", help="So many of the runs repeat the centre, for a noisy simulator.")
    ] = 0,
    seed: options.Seed = None,
    assignments: options.Set = None,
    simulator: options.Simulator = None,
    simulator_timeout: options.SimulatorTimeout = options.AN_HOUR,
    store: options.Store = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a space-filling design of services, to train on."""
    arguments = options.for_api(locals())
    from ebusdata.city import city_title

    def show(row: Any) -> None:
        note(
            f"Sample {row['sample']} of {runs}: {row['boardings']:,.0f} boardings on "
            f"{row['bus_hours']:,.0f} bus-hours, in {row['seconds']:.1f} s."
        )

    with working(f"Sampling {city}."):
        samples = ebusplan.sample(**arguments, progress=show)
    warn(samples.warnings)
    low, high = samples.runs.min(), samples.runs.max()
    print(
        f"Samples of {city_title(samples.city.name, samples.city.generated)}: {runs}, with "
        f"{low['bus_hours']:,.0f} to {high['bus_hours']:,.0f} bus-hours and {low['boardings']:,.0f} to "
        f"{high['boardings']:,.0f} boardings a day."
    )
    by_station = "" if samples.stations is None else f", and by station in {out / 'stations.csv'}"
    print(f"They are by route and hour in {out / 'service.csv'}{by_station}.")


def train(
    sources: Annotated[
        list[Path], Argument(metavar="DIR...", help="Samples or runs, all of one city and simulator.")
    ],
    out: Annotated[Path, Option(metavar="FILE.npz", help="The surrogate. Its report is FILE.html.")],
    seed: Annotated[
        int | None,
        Option(metavar="N", help="The same seed gives the same result. [default: the first DIR's]"),
    ] = None,
    assignments: options.Set = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file and its report.")] = False,
) -> None:
    """Fit a surrogate, and measure it on runs left out."""
    arguments = options.for_api(locals())
    with working(f"Training on {', '.join(map(str, sources))}."):
        trained = ebusplan.train(**arguments)
    held_out = trained._held_out
    assert held_out is not None
    warn(held_out.summary["warnings"])
    table = held_out.errors.to_string(float_format="{:.2%}".format, index_names=False)
    print(held_out.caption, table, sep="\n\n", end="\n\n")
    print(
        f"The {held_out.errors.index[0]} model, trained on all {held_out.summary['runs']} runs, is in {out}. "
        f"Open {out.with_suffix('.html')} for its parity plots and learning curve."
    )


def _labelled(entry: str) -> dict[str, object]:
    first, *assignments = entry.split() or [""]
    label, _, method = first.partition("=")
    return {"label": label, "method": method or "surrogate", "settings": options.settings_of(assignments)}

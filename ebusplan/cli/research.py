"""Commands that make many plans."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import ebusplan
from ebusplan.cli import options
from ebusplan.cli.screen import gain, note, warn, working
from ebusplan.packages import uncover

if TYPE_CHECKING:
    import pandas as pd

uncover()  # a command imports nothing of the user's, so it can pass over their `experiments.py`
from experiments.studies.shipped import shipped_configs  # noqa: E402

SHIPPED = ", ".join(shipped_configs())
TRIALS_SHOWN = 30
FIGURES_SHOWN = ("net_welfare", "operator_cost", "cost", "boardings", "scheduled_buses", "scheduled_cost")


def _labelled(entry: str) -> dict[str, object]:
    first, *assignments = entry.split() or [""]
    label, _, method = first.partition("=")
    return {"label": label, "method": method or "surrogate", "settings": options.settings_of(assignments)}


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
    from experiments.comparisons.result import text_tables

    with working(f"Comparing methods on {', '.join(map(str, cities))}."):
        comparison = ebusplan.compare(
            cities if len(cities) > 1 else cities[0],
            out=out,
            seeds=seeds,
            methods=[*(methods.split(",") if methods else ()), *map(_labelled, entries)]
            if entries
            else methods,
            budget=budget,
            baseline=baseline,
            simulator_seconds=simulator_seconds or None,
            objective=objective,
            max_runs=max_runs,
            solver=solver,
            settings=options.settings_of(assignments),
            simulator=options.simulator_of(simulator, simulator_timeout),
            overwrite=overwrite,
            store=store,
            workers=workers,
            scheduler=scheduler,
            progress=lambda row: note(f"{_entry(row)}: {_outcome(row)}"),
        )
    warn(comparison.warnings)
    for cells, caption in text_tables(comparison).values():
        print(caption, _aligned(cells), sep="\n\n", end="\n\n")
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
    with working(f"Running the study {config}."):
        result = ebusplan.study(
            config,
            out=out,
            trials=trials,
            seed=seed,
            storage=storage,
            method=method,
            city=city,
            solver=solver,
            settings=options.settings_of(assignments),
            simulator=options.simulator_of(simulator, simulator_timeout),
            overwrite=overwrite,
            store=store,
            workers=workers,
            scheduler=scheduler,
            progress=lambda row: note(f"Trial {row['number']}: {_outcome(row)}"),
        )
    warn(result.warnings)
    _show_study(result)
    print(f"The trials are in {out / 'trials.csv'}. Open {out / 'report.html'} to see them.")


def _entry(row: "pd.Series") -> str:
    return ", ".join([*row.filter(["city", "method"]), f"seed {row['seed']}"])


def _outcome(row: "pd.Series") -> str:
    from experiments.metrics import scored_by_welfare

    if row["error"]:
        return f"failed. {row['error']}"
    score = f"a score of {row['objective']:.6g}"
    if scored_by_welfare(row.to_frame().T):
        score = f"net welfare of {gain(row['net_welfare'])} a day"
    effort = f"{row['simulator_runs']:.0f} simulator runs and {row['seconds']:.0f} s"
    return f"{row['status']}, with {score} after {effort}."


def _show_study(result: "ebusplan.Study") -> None:
    from ebusdata.city import city_title
    from experiments.metrics import scored_by_welfare, worth_showing

    summary, trials = result.summary, result.trials
    city = city_title(summary["city"], summary["generated"])
    states = ", ".join(f"{count} {state}" for state, count in trials["state"].value_counts().items())
    print(f"Study {summary['name']} on {city}. Trials: {states}.\n")
    if result.paper is not None:
        print(result.paper_caption, _aligned(result.paper), sep="\n\n", end="\n\n")
    elif len(shown := trials if len(trials) <= TRIALS_SHOWN else result.best):
        by_welfare = scored_by_welfare(trials)
        sought = [name for name in summary["objectives"] if not (by_welfare and name == "objective")]
        beside = [name for name in worth_showing(FIGURES_SHOWN, by_welfare) if name in shown]
        names = ["number", "state", *summary["varied"], *sought, *beside]
        text = shown[list(dict.fromkeys(names))].map(lambda v: f"{v:.6g}" if isinstance(v, float) else str(v))
        marks = shown["best"].map({True: "best", False: ""})
        print(_aligned(text.replace("nan", "").replace("None", "").assign(**{" ": marks})), end="\n\n")


def _aligned(table: "pd.DataFrame") -> str:
    """Never wrapped or cut to the terminal's width, so that no digit is lost."""
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
    return "\n".join(line.rstrip() for line in lines)

"""Commands that make simulator runs ahead of a solve, and train on them."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ebusplan
from ebusplan.cli import options
from ebusplan.cli.screen import note, warn, working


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
    with working(f"Sampling {city}."):
        samples = ebusplan.sample(
            city,
            runs=runs,
            around=around,
            spread=spread,
            repeats=repeats,
            seed=seed,
            settings=options.settings_of(assignments),
            simulator=options.simulator_of(simulator, simulator_timeout),
            out=out,
            overwrite=overwrite,
            store=store,
            workers=workers,
            scheduler=scheduler,
            progress=lambda row: note(
                f"Sample {row['sample']} of {runs}: {row['boardings']:,.0f} boardings on "
                f"{row['bus_hours']:,.0f} bus-hours, in {row['seconds']:.1f} s."
            ),
        )
    from ebusdata.city import city_title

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
    folders: Annotated[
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
    with working(f"Training on {', '.join(map(str, folders))}."):
        trained = ebusplan.train(
            folders, seed=seed, settings=options.settings_of(assignments), out=out, overwrite=overwrite
        )
    held_out = trained._held_out
    assert held_out is not None
    warn(held_out.summary["warnings"])
    table = held_out.errors.to_string(float_format="{:.2%}".format, index_names=False)
    print(held_out.caption, table, sep="\n\n", end="\n\n")
    print(
        f"The {held_out.errors.index[0]} model, trained on all {held_out.summary['runs']} runs, is in {out}. "
        f"Open {out.with_suffix('.html')} for its parity plots and learning curve."
    )

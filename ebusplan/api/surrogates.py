"""The surrogate apart from a solve: simulator runs made ahead, and training on them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from os.path import realpath
from pathlib import Path

import numpy as np
import pandas as pd

from bilevel.evaluation.bus_types import buses_of
from bilevel.limits import MOST_RUNS
from bilevel.results.folder import load_run
from bilevel.results.run import Run
from bilevel.results.trained import TrainedSurrogate, load_surrogate
from bilevel.settings import Changes, given
from ebusdata.city import City, fingerprint, read_service
from ebusdata.errors import InputError
from ebusdata.exchange import RouteBuses, Service
from ebusdata.output import keep_apart, tell
from ebusplan import reports
from ebusplan.api.arguments import path_of, table_of
from ebusplan.api.cities import File, city_and_settings
from ebusplan.api.plans import job_of
from experiments.cluster.pool import check_count, simulator_pool
from experiments.samples import running
from experiments.samples.result import Samples, holds_samples, load_samples
from experiments.training.running import train_surrogate, training_job, training_key
from experiments.training.sources import KnownRuns, joined, known_runs
from luti.external.checks import UsersSimulator
from milp.model.from_tables import bus_types_of
from surrogate.training.users import accept

WIDEST_SPREAD = 10


def sample(
    city: City | File,
    *,
    runs: int,
    around: Run | pd.DataFrame | File | None = None,
    spread: float = 1.0,
    repeats: int = 0,
    seed: int | None = None,
    settings: Changes | None = None,
    simulator: UsersSimulator | None = None,
    out: File | None = None,
    overwrite: bool = False,
    store: File | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[pd.Series], object] | None = None,
) -> Samples:
    """Simulate a space-filling design of services, for `train` or for a model of your own.

    Parameters
    ----------
    city : City or path
        A city, or its folder.
    runs : int
        Simulator runs in all. The first is the centre of the design.
    around : Run, DataFrame or path, optional
        The centre: a run or its folder, or a table ``route_id,hour,frequency``. By default today's service.
        A run also gives its bus types, and the stations of `Samples.stations`.
    spread : float, default 1
        A frequency may grow by this share or shrink by the same factor, and always move by one departure.
    repeats : int, default 0
        So many of the runs repeat the centre, from which `train` learns a simulator's noise.
    seed : int, optional
        The same seed gives the same design. By default 0.
    settings : dict, optional
        Changes to the settings, by dotted name (``{"planning.max_frequency": 20}``) or by section.
        ``ebusplan settings`` lists them.
    simulator : callable or CommandSimulator, optional
        Replaces the built-in simulator, as in `solve`.
    out : path, optional
        Also write the samples to this folder. The same call then resumes, and one with more `runs` adds them.
    overwrite : bool, default False
        Start afresh: replace any results in `out`, and reuse no earlier run of an external simulator.
    store : path, optional
        Where simulator runs are kept for reuse, as in `solve`.
    workers : int, optional
        Start a local Dask cluster of so many processes.
    scheduler : str, optional
        The address of an existing Dask cluster, in place of `workers`.
    progress : callable, optional
        Receives a row of `Samples.runs`, a Series, as each new run ends.

    Returns
    -------
    Samples

    Raises
    ------
    InputError
        If the city, the centre, a setting or the folder cannot be used.
    SimulatorError
        If the simulator fails, hangs or answers nonsense. With `out`, the runs made so far are kept.
    """
    keep_apart(out, city, around)
    check_count("--runs", runs, MOST_RUNS)
    check_count("--repeats", repeats, runs - 1, least=0)
    if isinstance(spread, bool) or not isinstance(spread, Real) or not 0 < float(spread) <= WIDEST_SPREAD:
        raise InputError(f"--spread is {spread!r}. Give a number above 0, up to {WIDEST_SPREAD}.")
    city, in_force = city_and_settings(city, settings, given("solve", seed=seed))
    centre, site_of_route = _centre(around, city)
    plan = running.SamplingPlan(centre, int(runs), float(spread), int(repeats), site_of_route)
    job = job_of(city, in_force, simulator, store, overwrite)
    told = progress or (lambda row: None)
    with simulator_pool(workers, scheduler) as runner:
        job = replace(job, runner=runner)
        if out is None:
            return running.sample(job, plan, told)
        return running.sample_into(job, plan, Path(out), overwrite, told)


def train(
    sources: Samples | Run | File | Sequence[Samples | Run | File],
    *,
    model: object = None,
    seed: int | None = None,
    settings: Changes | None = None,
    out: File | None = None,
    overwrite: bool = False,
) -> TrainedSurrogate:
    """Fit a surrogate to simulator runs, and measure it beside the simpler models on runs left out.

    Parameters
    ----------
    sources : Samples, Run or path, or a list of them
        Samples and earlier runs of one city and simulator, or their folders. The first gives the settings,
        and its centre or plan is the surrogate's anchor.
    model : torch.nn.Module or scikit-learn regressor, optional
        Your own model in place of ours, as in `solve`. A copy is trained, and measured as "custom".
    seed : int, optional
        Of the weights, and of which runs are left out. By default that of the first source.
    settings : dict, optional
        Changes to the settings, such as ``{"surrogate.hidden": 12}``. Those of the simulator cannot change.
    out : path, optional
        Also save the surrogate to this ``.npz`` file, with its report beside it as ``.html``.
    overwrite : bool, default False
        Replace other files of those names.

    Returns
    -------
    TrainedSurrogate
        It has `errors` and a `learning_curve`, and `figure` draws its parity plots.

    Raises
    ------
    InputError
        If a source, the model, a setting or the file cannot be used, or the sources do not belong together.
    """
    listed = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not listed:
        raise InputError("There is nothing to train on. Give samples or runs, or their folders.")
    path = None if out is None else _surrogate_file(out, listed)
    users = None if model is None else accept(model)
    known = joined([_known_runs(source, number) for number, source in enumerate(listed, 1)])
    job = training_job(known, city_and_settings(known.city, settings, given("solve", seed=seed))[1])
    if path is None:
        return train_surrogate(job, known, users)
    trained = None if overwrite else _reopened(path, training_key(job, known) if users is None else None)
    if trained is None:
        trained = train_surrogate(job, known, users)
        trained.save(path)
    reports.write_report(trained, path.with_suffix(".html"))
    return trained


def _centre(around: Run | pd.DataFrame | File | None, city: City) -> tuple[Service, pd.Series | None]:
    """The service, and if it is a run's the station of each route."""
    if around is None:
        return city.today, None
    name, sites, buses = "`around`", None, None
    if not isinstance(around, Run | pd.DataFrame):
        path = path_of(around, "around", "a run, a table of frequencies, or the path of either")
        name, around = str(path), load_run(path) if path.is_dir() else path
    if isinstance(around, Run):
        if around.city is not None and fingerprint(around.city) != fingerprint(city):
            raise InputError(
                f"{name} is a plan for another city than {city.name}, or for another version of it. To "
                "sample around its frequencies all the same, give its service.csv."
            )
        buses = _buses(around, city, name)
        stations = around.routes[around.routes["site_id"].isin(around.stations["site_id"])]
        sites, around = stations.set_index("route_id")["site_id"], around.service
    centre = read_service(table_of(around, name), city)
    if len(wrong := np.argwhere(centre.running != city.today.running)):
        route, hour = wrong[0]
        raise InputError(
            f"{name} {'runs' if centre.running[route, hour] else 'does not run'} route "
            f"{city.route_ids[route]!r} in hour {hour}, unlike today's service. Plans keep today's hours."
        )
    return replace(centre, buses=buses), sites


def _buses(plan: Run, city: City, name: str) -> RouteBuses | None:
    """Those that the plan chose, if it chose any."""
    chosen = plan.routes.set_index("route_id")["bus_type"].reindex(city.route_ids, fill_value="")
    if (chosen == "").any():
        return None
    types = {bus.id: bus for bus in bus_types_of(city.bus_types)}
    if unknown := sorted(set(chosen) - set(types)):
        raise InputError(f"{name} uses the bus type {unknown[0]!r}. Add it to the city's bus_types.csv.")
    return buses_of([types[each] for each in chosen])


def _known_runs(source: object, number: int) -> KnownRuns:
    if isinstance(source, Samples | Run):
        return known_runs(source, f"Source {number}")
    folder = path_of(source, "sources", "samples or a run, the folder of either, or a list of these")
    if holds_samples(folder):
        return known_runs(load_samples(folder), str(folder))
    if not (folder / "history.csv").is_file():
        raise InputError(
            f"{folder} holds neither samples nor a run. Give the --out of `ebusplan sample` or `ebusplan "
            "solve`; if that was interrupted, repeat the command."
        )
    return known_runs(load_run(folder), str(folder))


def _surrogate_file(out: File, sources: Sequence[object]) -> Path:
    path = path_of(out, "out", "the name of an .npz file")
    if path.suffix != ".npz" or path.is_dir():
        raise InputError(f"A surrogate cannot be saved as {path}. Name a file that ends in .npz.")
    folders = [realpath(source) for source in sources if isinstance(source, str | Path)]
    if path.stem in ("surrogate", "report") and any(
        Path(folder, "history.csv").is_file() for folder in folders if folder == realpath(path.parent)
    ):
        raise InputError(f"{path} would replace a file of the run that it is trained on. Name another file.")
    return path


def _reopened(path: Path, key: str | None) -> TrainedSurrogate | None:
    """The result of this very training, or None if nothing is in its way."""
    cure = "Name another file, or pass --overwrite."
    reports.refuse_to_replace(path.with_suffix(".html"), cure)
    if not path.exists():
        return None
    try:
        trained = load_surrogate(path)
    except InputError:
        raise InputError(f"{path} exists, and is not a saved surrogate or is damaged. {cure}") from None
    if key is None or trained._held_out is None or trained._held_out.summary.get("key") != key:
        raise InputError(f"{path} holds a different surrogate. {cure}")
    tell(f"{path} already holds this surrogate, so it is only reopened. Pass --overwrite to train it again.")
    return trained

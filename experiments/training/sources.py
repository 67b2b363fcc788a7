"""The simulator runs that samples and earlier solves hold, joined if one city and simulator made them all."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bilevel.evaluation.noise import relative_errors, same_answer
from bilevel.evaluation.simulators import BUILT_IN, lower_level
from bilevel.results.run import Run
from bilevel.results.tables import by_hour
from bilevel.settings import Settings
from bilevel.upper_input import response_of
from ebusdata.arrays import Floats
from ebusdata.city import City, fingerprint
from ebusdata.errors import InputError
from ebusdata.exchange import BENEFIT, MEASURES
from experiments.samples.result import Samples
from surrogate.features.observations import Observation


@dataclass(frozen=True, eq=False)
class KnownRuns:
    name: str
    """For messages: a folder, or the argument's position."""
    city: City
    """With the settings under which the runs were made."""
    simulator: str
    """Its kind."""
    identity: str
    version: int | None
    runs: Sequence[Observation]
    """The first is the centre of a design, or a solve's plan."""


def known_runs(source: Samples | Run, name: str) -> KnownRuns:
    return _of_samples(source, name) if isinstance(source, Samples) else _of_run(source, name)


def joined(sources: Sequence[KnownRuns]) -> KnownRuns:
    """One run for each service. Repeats that differ become their mean, and give every run its noise."""
    first = sources[0]
    for other in sources[1:]:
        if fingerprint(other.city) != fingerprint(first.city):
            raise InputError(
                f"{other.name} is of another city than {first.name}, or of another version of it. Train on "
                "the runs of one city."
            )
        if (other.identity, other.version) != (first.identity, first.version):
            raise InputError(
                f"{other.name} was made by another simulator than {first.name}, or under other settings of "
                "it. Train on the runs of one."
            )
    answers: dict[bytes, list[Observation]] = defaultdict(list)
    for run in (run for source in sources for run in source.runs):
        same_service = answers[run.frequency.tobytes()]
        if same_service and first.simulator == BUILT_IN:  # it has no noise, so only the buses can differ
            continue
        # Sources that shared a store hold copies of one run, which say nothing of noise.
        if not any(
            same_answer(*(response_of(each.measures) for each in (run, seen))) for seen in same_service
        ):
            same_service.append(run)
    groups = list(answers.values())
    if len(groups) < 2:
        raise InputError(f"{first.name} holds only one service. Training needs two or more: use `sample`.")
    noise: Floats = relative_errors([[response_of(run.measures) for run in group] for group in groups])
    runs = [
        Observation(
            group[0].frequency,
            np.mean([run.measures for run in group], 0),
            noise / len(group) ** 0.5,
            benefit=pd.Series([run.benefit for run in group]).mean(),  # of those that are known
            journeys=pd.Series([run.journeys for run in group]).mean(),
        )
        for group in groups
    ]
    return replace(first, runs=runs)


def _of_samples(samples: Samples, name: str) -> KnownRuns:
    summary, city = samples.summary, samples.city
    _refuse_changed_city(city, summary["city_fingerprint"], name)
    indicators = {row.get("sample"): row for row in samples.runs.to_dict("records")}
    runs = [
        _observed(rows, indicators.get(number, {}), city, f"{name}: sample {number} in service.csv")
        for number, rows in samples.service.groupby("sample")
    ]
    if not runs:
        raise InputError(f"{name} has no rows in its `service`. Keep two samples or more.")
    made_by = summary["simulator"], summary["simulator_identity"], summary.get("simulator_version")
    return KnownRuns(name, city, *made_by, runs)


def _of_run(run: Run, name: str) -> KnownRuns:
    """The surrogate method keeps all its simulator runs. Any other keeps today's and the plan's."""
    if run.city is None or run.today is None:
        raise InputError(
            f"{name} was planned for a given demand, so it holds no simulator run. Leave it out."
        )
    city, kind, trained = run.city, run.summary["simulator"], run.surrogate
    if trained is not None:
        _refuse_changed_city(city, trained._city, name)
        plan, runs = trained._model.anchor, list(trained._runs)
        if city.bus_types is not None:  # the same frequencies on other buses are no repeat
            runs = list({each.frequency.tobytes(): each for each in (*runs, plan)}.values())
        runs.sort(key=lambda each: bool((each.frequency != plan.frequency).any()))
        return KnownRuns(name, city, kind, trained._simulator, trained._simulator_version, runs)
    if kind != BUILT_IN:
        raise InputError(
            f"{name} has no surrogate.npz, so it does not record which external simulator made it. Leave it "
            "out, and train on samples or on runs of the surrogate method."
        )
    runs = [
        _observed(run.today.service, run.summary["today"]["indicators"], city, f"{name}: today/service.csv")
    ]
    if run.summary["method"] != "schedule":  # whose plan is today's service, rounded up
        runs.insert(0, _observed(run.service, run.summary["indicators"], city, f"{name}: service.csv"))
    identity = lower_level(city, Settings().changed(city.settings)).identity
    return KnownRuns(name, city, kind, identity, run.summary.get("simulator_version", 1), runs)


def _refuse_changed_city(city: City, recorded: str, name: str) -> None:
    if fingerprint(city) != recorded:
        raise InputError(f"The city in {name} has been changed since its runs were made. Restore it.")


def _observed(rows: pd.DataFrame, indicators: Mapping[Any, Any], city: City, name: str) -> Observation:
    frequency, *measures = (
        by_hour(rows, each, city.route_ids).astype(float) for each in ("frequency", *MEASURES)
    )
    if len(wrong := np.argwhere((frequency > 0) != city.today.running)):
        route, hour = wrong[0]
        raise InputError(
            f"{name} {'runs' if frequency[route, hour] else 'lacks'} route {city.route_ids[route]!r} in hour "
            f"{hour}, unlike today's service. Restore its rows, or remove them all."
        )
    benefit, journeys = (_figure(indicators.get(each)) for each in (BENEFIT, "bus_trips"))
    run = Observation(frequency, np.stack(measures, axis=-1), benefit=benefit, journeys=journeys)
    if not np.isfinite(run.measures).all() or (run.measures < 0).any() or not run.demand.any():
        raise InputError(f"{name} has no riders, or a figure that is negative or missing. Restore its rows.")
    return run


def _figure(stored: object) -> float:
    """NaN unless a number was stored."""
    return float(stored) if isinstance(stored, int | float) and math.isfinite(stored) else math.nan

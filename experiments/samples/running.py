"""Simulating a design. A run that was made is never made again, and a larger design adds to a smaller."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bilevel.evaluation.benefit_estimate import BenefitEstimate
from bilevel.evaluation.external_store import simulation_of
from bilevel.evaluation.noise import answers_as_before
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.evaluation.store import TimedResponse
from bilevel.job import Job
from bilevel.results.summary import parameters, versions
from bilevel.results.tables import measures_in
from bilevel.solving import check_hours, stored_simulator, upper_level_of
from bilevel.upper_input import response_of
from ebusdata.arrays import Floats
from ebusdata.city import fingerprint, timetable_fingerprint
from ebusdata.errors import InputError, SimulatorError
from ebusdata.exchange import MEASURES, Response, Service, Simulator
from ebusdata.files import digest
from ebusdata.output import OVERWRITE, claim
from experiments.samples.result import FORMAT_VERSION, Samples, by_station, load_samples, write_samples
from milp.model.costs import bus_hours
from surrogate.training.design import distinct_services

BATCH = 256
"""The most runs whose tables of zones and links are in memory at once."""
Progress = Callable[[pd.Series], object]


@dataclass(frozen=True, eq=False)
class SamplingPlan:
    """The services to simulate: the centre, its repeats, and then a space-filling design around it."""

    centre: Service
    runs: int
    spread: float
    repeats: int = 0
    site_of_route: pd.Series | None = None
    """By route id, if the centre is a plan's."""

    def services(self, job: Job) -> list[Service]:
        check_hours(job.city.today, job.settings)
        count, seed = self.runs - 1 - self.repeats, job.settings.solve.seed
        problem = replace(upper_level_of(job).problem, standards=None)
        moved = distinct_services(self.centre.frequency, self.spread, problem, seed, count)
        centres = [self.centre.frequency] * (1 + self.repeats)
        return [
            replace(self.centre, frequency=frequency.astype(float), seed=at if at <= self.repeats else 0)
            for at, frequency in enumerate((*centres, *moved))
        ]

    @property
    def bus_types(self) -> dict[str, str] | None:
        """By route id. None stands for today's buses."""
        buses = self.centre.buses
        return None if buses is None else dict(zip(self.centre.route_ids, buses.bus_type, strict=True))


def sample(job: Job, plan: SamplingPlan, progress: Progress) -> Samples:
    return _continued(job, plan, plan.services(job), None, None, progress)


def sample_into(job: Job, plan: SamplingPlan, folder: Path, overwrite: bool, progress: Progress) -> Samples:
    """Make, resume, add to or just reopen the samples in `folder`."""
    services, sites = plan.services(job), plan.site_of_route
    design = plan.centre.frequency.tolist(), plan.spread, plan.repeats, sites is not None and sites.to_dict()
    inputs = job.lower.key, timetable_fingerprint(job.city), parameters(job.settings)
    key = digest(["sample", *inputs, design, plan.bus_types])
    with claim(folder, key, overwrite) as output:
        earlier = load_samples(folder) if output.finished else None
        if earlier is not None:
            if len(earlier.runs) > plan.runs:
                raise InputError(
                    f"{folder} already holds {len(earlier.runs)} samples, which is more than {plan.runs}. "
                    f"{OVERWRITE}"
                )
            if job.lower.kind != BUILT_IN:
                _refuse_another_simulator(job, services, earlier, folder)
            if len(earlier.runs) == plan.runs:
                output.tell_reopened(of_users_simulator=job.lower.kind != BUILT_IN)
                return earlier
        samples = _continued(job, plan, services, earlier, output.scratch, progress)
        with output.publishing() as staging:
            write_samples(samples, staging)
        return samples


def _refuse_another_simulator(job: Job, services: Sequence[Service], earlier: Samples, folder: Path) -> None:
    last = len(earlier.runs)
    simulate = simulation_of(services[last - 1], job.lower.simulator, job.runner)
    if not answers_as_before(_stored_answer(earlier, last), simulate):
        raise InputError(
            f"The simulator no longer answers as it did for sample {last} in {folder}, so its runs would not "
            f"go with those. {OVERWRITE}"
        )


def _stored_answer(samples: Samples, number: int) -> Response:
    rows = samples.service[samples.service["sample"] == number]
    return response_of(measures_in(rows, samples.city.route_ids))


def _continued(
    job: Job,
    plan: SamplingPlan,
    services: Sequence[Service],
    earlier: Samples | None,
    store: Path | None,
    progress: Progress,
) -> Samples:
    number_of = {service: number for number, service in enumerate(services, 1)}

    def runner(simulator: Simulator, batch: Sequence[Service]) -> Iterator[tuple[int, TimedResponse]]:
        for position, result in job.runner(simulator, batch):
            yield position, result  # the store keeps it before anyone hears of it
            if (service := batch[position]) in number_of and result.response.boardings:
                progress(pd.Series(_totals(number_of[service], service, result)))

    simulate = stored_simulator(replace(job, runner=runner), store)
    tables, rows, warnings = [], [], []
    if earlier is not None:
        tables, rows, warnings = [earlier.service], earlier.runs.to_dict("records"), [*earlier.warnings]
    estimate = BenefitEstimate(job.city, job.settings)
    around_today = np.array_equal(plan.centre.frequency, job.city.today.frequency)
    today = _stored_answer(earlier, 1) if earlier is not None and around_today else None
    for first in range(len(rows), len(services), BATCH):
        batch = services[first : first + BATCH]
        results = simulate(batch)
        for service, result in zip(batch, results, strict=True):
            number, response = number_of[service], result.response
            if not response.boardings:
                raise SimulatorError(
                    f"The simulator returned no riders at all for sample {number}, although buses run. Look "
                    "for a failure that it does not report, and repeat the command."
                )
            if number == 1 and around_today:
                today = response
            response = estimate.added_to(response, service.frequency, today)
            measures = {name: getattr(response, name)[service.running] for name in MEASURES}
            tables.append(pd.DataFrame({"sample": number, **service.to_frame(), **measures}))
            rows.append(_totals(number, service, result._replace(response=response)))
            warnings += response.warnings
            if not response.converged:
                warnings.append(
                    "The simulator did not converge for every sample: see `converged` in runs.csv."
                )
    table = pd.concat(tables, ignore_index=True)
    factors = pd.Series(_energy_factor(plan.centre), job.city.route_ids)
    return Samples(
        table,
        None if plan.site_of_route is None else by_station(table, plan.site_of_route, factors),
        pd.DataFrame(rows),
        _summary(job, plan, list(dict.fromkeys(warnings))),
        replace(job.city, settings=job.settings.as_tables()),
    )


def _energy_factor(service: Service) -> Floats:
    return np.ones(len(service.route_ids)) if service.buses is None else service.buses.energy_factor


def _totals(number: int, service: Service, result: TimedResponse) -> dict[Any, Any]:
    response = result.response
    totals = {
        "sample": number,
        "boardings": response.boardings,
        "bus_hours": float(bus_hours(service.frequency, response.trip_minutes).sum()),
        "energy_used_kwh": float(
            _energy_factor(service) @ (service.frequency * response.energy_kwh).sum(axis=1)
        ),
        "converged": bool(response.converged),
        "seconds": round(result.seconds, 3),
    }
    return totals | {name: value for name, value in response.indicators.items() if name not in totals}


def _summary(job: Job, plan: SamplingPlan, warnings: list[str]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "samples": plan.runs,
        "spread": plan.spread,
        "repeats": plan.repeats,
        "bus_types": plan.bus_types,
        "seed": job.settings.solve.seed,
        "city": job.city.name,
        "generated": job.city.generated,
        "city_fingerprint": fingerprint(job.city),
        "simulator": job.lower.kind,
        "simulator_identity": job.lower.identity,
        "simulator_version": job.lower.version,
        "warnings": warnings,
        "parameters": parameters(job.settings),
        "versions": versions(),
    }

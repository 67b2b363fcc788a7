"""Adding the schedule of single buses to a run of the hourly model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bilevel.migrations import settings_of_run
from bilevel.results.margins import margins_table
from bilevel.results.run import Run
from bilevel.results.tables import plan_of, with_measures
from milp import Planning
from milp.errors import ConsistencyError
from milp.model.from_tables import bus_types_of
from milp.scheduling import PlannedEnergy, Schedule, ScheduleError, check_schedule, schedule_plan

NO_SCHEDULE = "This plan has no schedule, so it may not be drivable."


@dataclass(frozen=True)
class AgreementParams:
    extra_buses: float = 0.05
    """At least 0. A schedule that needs this share more buses than the model, and one, earns a warning."""


PARAMS = AgreementParams()


def with_schedule(run: Run, planning: Planning, seed: int) -> Run:
    """If there is no schedule, the hourly plan is kept, with a warning that gives the cause."""
    if run.city is None or not planning.operational:
        return run
    problem = with_measures(run._input.problem(settings_of_run(run.summary)), run.service)
    schedule, tables = None, (run.service, run.routes, run.stations)
    try:
        energy = PlannedEnergy(problem.hard_day, problem.power, run.power)
        schedule = schedule_plan(run.city, planning, *tables, seed, energy)
    except ScheduleError as error:
        warnings = [f"{NO_SCHEDULE} {error}"]
    else:
        for violation in check_schedule(
            schedule, run.city, planning, *tables, problem.hard_day, problem.power
        ):
            raise ConsistencyError(violation)
        warnings = list(_disagreements(run, schedule, planning))
    for block in problem.blocks:
        warnings.append(f"[{block.section}] holds in the hourly model only, and not in the schedule.")
    news = {"scheduled": schedule is not None, "warnings": [*warnings, *run.warnings]}
    margins = margins_table(
        problem, plan_of(problem, run.stations, run.routes, run.service, run.power), schedule
    )
    return replace(run, schedule=schedule, margins=margins, summary=run.summary | news)


def _disagreements(run: Run, schedule: Schedule, planning: Planning) -> Iterator[str]:
    buses, modelled = schedule.summary["buses"], run.summary["buses"]
    if buses > (1 + PARAMS.extra_buses) * modelled + 1:
        yield (
            f"The schedule needs {buses:,} buses, and the hourly model counts on {modelled:,}, so the plan's "
            "cost is too low. schedule/summary.json has the schedule's own."
        )
    assert run.city is not None
    for bus in bus_types_of(run.city.bus_types):
        if (needed := schedule.summary.get("buses_by_type", {}).get(bus.id, 0)) > bus.available:
            yield (
                f"The schedule needs {needed:,} buses of type {bus.id!r}, and {bus.available:,.0f} are "
                "available. Lower `available` in bus_types.csv to leave the schedule room."
            )
    if planning.max_co2_kg is not None and (co2 := schedule.summary.get("co2_kg", 0)) > planning.max_co2_kg:
        yield (
            f"With its empty drives the schedule emits {co2:,.0f} kg of CO2 a day, which is more than "
            "planning.max_co2_kg. Lower that limit to leave the schedule room."
        )
    investment = sum(
        schedule.summary["cost"].get(item, 0) for item in ("stations", "piles", "buses", "solar", "storage")
    )
    if planning.max_investment is not None and investment > planning.max_investment:
        yield (
            f"The schedule's equipment costs ${investment:,.0f} a day, which is more than "
            "planning.max_investment. Lower that limit to leave the schedule room."
        )

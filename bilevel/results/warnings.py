"""What a user must know before relying on a plan."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.scoring import below_min_benefit
from bilevel.evaluation.simulators import BUILT_IN
from bilevel.job import Job
from bilevel.objective import WELFARE, PlanTotals
from bilevel.reconciling.answer import Answer
from bilevel.reconciling.scheduler import broken_limits
from bilevel.results.margins import margin_warnings
from bilevel.results.run import Run
from bilevel.standards import with_standards
from bilevel.upper_input import measures_of
from ebusdata.arrays import Bools, Floats
from ebusdata.city import City
from ebusdata.city.checks import short_deadheads
from ebusdata.city.ridership import Counts
from ebusdata.exchange import CAR_CO2, Response
from ebusdata.importing.notes import listed
from milp import Plan, Problem, Solution, cost_of
from milp.checker.rules import service_violations
from milp.model.accounting import bus_hours_of, per_site
from milp.model.costs import bus_hours
from milp.model.from_tables import technology_warnings
from milp.model.settings import TOLERANCE
from milp.search.searcher import ROUNDING


@dataclass(frozen=True)
class WarningParams:
    far_factor: float = 2.0
    """Above 1. A frequency more than this many times today's, or under one over it, is far from it."""
    far_share: float = 0.25
    """From 0 to 1. A plan is far from today's service if this share of its riders is on such frequencies."""
    far_bus_hours: float = 1.5
    """Above 1. It is also far if its bus-hours differ from today's by this factor."""
    noticeable: float = 0.001
    """At least 0. The least share of boardings or of cost that is worth a warning."""
    riders_lost: float = 0.02
    """At least 0. The share of today's boardings that any objective may lose without one."""
    least_gap: float = 0.005
    """At least 0. The relative changes of boardings and journeys part ways if they differ by this much,"""
    gap_share: float = 0.25
    """From 0 to 1: and by this share of the larger of the two."""
    usual_elasticities: tuple[float, float] = (0.2, 1.0)
    """The model's own elasticity gets a warning outside this range."""


PARAMS = WarningParams()
SQUARE_METRES_PER_KW = 5
"""Of panels that turn a fifth of the sunlight into power."""


def solve_warnings(evaluator: Evaluator, answer: Answer) -> Iterator[str]:
    """All those of a city's plan, but for its faults and the `ridership_caveat`."""
    job, city, problem = evaluator.job, evaluator.job.city, answer.plan.problem
    best, today = answer.plan.evaluation, answer.today.evaluation
    if job.service is not None:
        yield from _broken_standards(job, answer)
    if answer.plan.schedule is not None and answer.today.schedule is None:
        yield (
            "Today's timetable has no schedule on these buses, so the operator's cost today is the hourly "
            "model's estimate."
        )
    if job.model is not None and job.model.error is not None:
        yield (
            "A MILP cannot hold your model, so a ReLU network stood in for it. Within the trust region, that "
            f"is off by {job.model.error:.0%} of the changes that your model predicts."
        )
    if job.lower.kind != BUILT_IN and "benefit_weight" in city.zones:
        yield "The zones' benefit_weight has no effect, since only the built-in simulator knows who gains."
    yield from _simulator_warnings(evaluator, best)
    if not job.keep_timetable:
        yield from _search_warnings(evaluator, best)
    yield from _whole_milp_warnings(evaluator)
    if problem.planning.co2_price and CAR_CO2 not in best.response.indicators:
        yield f"The simulator has no indicator {CAR_CO2}, so solve.co2_price leaves out the cars."
    if problem.planning.co2_price and problem.planning.grid_co2 is None:
        yield (
            "Electricity counts as free of CO2. Set planning.grid_co2 for solve.co2_price to reach the grid."
        )
    yield from limit_warnings(problem, answer.plan.solution)
    yield from ridership_warnings(today, best, job.settings.calibration.frequency_elasticity is not None)
    if job.lower.kind == BUILT_IN and city.has_riders:
        yield from _count_caveat(city, best.frequency)
    yield from short_deadheads(city.distances, city.route_stops, city.sites)


def _whole_milp_warnings(evaluator: Evaluator) -> Iterator[str]:
    if (found := evaluator.whole_milp) is None:
        return
    if found["gap"] is None:
        yield "The whole MILP gave no plan with a bound, so the plan is the search's and has no gap."
    elif found["gap"] > (wanted := evaluator.settings.surrogate.whole_gap) + ROUNDING:
        yield (
            f"The whole MILP is proven only within {found['gap']:.2%}, not {wanted:.2%}. Give it a "
            "search.time_limit in which to branch, or lower surrogate.whole_radius."
        )


def _solar_warnings(problem: Problem, plan: Plan) -> Iterator[str]:
    if problem.power is None or plan.supply is None or problem.power.max_solar_kw is not None:
        return
    unlimited = plan.supply.solar_kw * np.isinf(per_site(problem, problem.sites.max_solar_kw, np.inf))
    if (kw := unlimited.max()) > 0:
        yield (
            f"Nothing limits the solar panels at site {problem.sites.ids[unlimited.argmax()]}, whose "
            f"{kw:,.0f} kW would cover about {SQUARE_METRES_PER_KW * kw:,.0f} square metres. If it has less "
            "room, set power.max_solar_kw, or max_solar_kw in sites.csv."
        )


def limit_warnings(problem: Problem, solution: Solution) -> Iterator[str]:
    """Doubtful types, and where the plan goes past a limit because the other rules leave it no choice."""
    planning = problem.planning
    yield from technology_warnings(problem)
    yield from margin_warnings(problem, solution.plan)
    yield from _solar_warnings(problem, solution.plan)
    if penalty := solution.cost.overflow:
        seats = "a bus type's bus_capacity" if problem.bus_types else "planning.bus_capacity"
        left = math.ceil(penalty / planning.overflow_penalty)
        cause, cure = (
            (f"Even {planning.max_frequency} departures an hour", "planning.max_frequency or ")
            if problem.frequency is None
            else ("These departures", "")
        )
        if problem.standards is not None:
            cause, cure = "The most departures that the limits allow", "planning.max_change, " + cure
        yield (
            f"{cause} cannot carry all the demand: {left:,.0f} passengers a day overflow, at a penalty of "
            f"{planning.money(penalty)}. Raise {cure}{seats}."
        )
    share, today = planning.service_budget, problem.today_bus_hours
    if share is None or today is None or problem.frequency is not None:
        return
    if (hours := bus_hours_of(problem, solution.plan)) > share * today + TOLERANCE:
        yield (
            f"The plan runs {hours:,.0f} bus-hours a day, {hours / (share * today) - 1:.1%} over "
            "planning.service_budget: the limits on waiting and seats allow no fewer. Raise the budget, "
            "planning.max_wait_minutes or planning.bus_capacity."
        )


def ridership_caveat(today: Evaluation, best: Evaluation) -> str | None:
    """The simulator is calibrated to today's service, and far from it only its assumptions speak."""
    before, after = (bus_hours(each.frequency, each.response.trip_minutes).sum() for each in (today, best))
    change = np.divide(
        best.frequency, today.frequency, out=np.ones_like(best.response.demand), where=today.frequency > 0
    )
    far = (change > PARAMS.far_factor) | (change < 1 / PARAMS.far_factor)
    share = best.response.demand[far].sum() / max(best.response.boardings, 1)
    if share < PARAMS.far_share and max(after / before, before / after) < PARAMS.far_bus_hours:
        return None
    return (
        f"The plan's ridership is an extrapolation. It runs {after / before:.1f} times the bus-hours on "
        f"which the city was calibrated, and {share:.0%} of its riders are on frequencies that differ from "
        f"today's by a factor above {PARAMS.far_factor:g}."
    )


def noise_figures(evaluator: Evaluator, best: Evaluation) -> dict[str, Any] | None:
    """`standard_error` is that of the plan's objective, from its scatter over the fresh runs.

    Welfare counts from today's service, whose one run has as much noise.
    """
    if (noise := evaluator.noise) is None or best.plan is None:
        return None
    scores = []
    for response in best.replicates:
        cost = cost_of(evaluator.upper_level.problem.with_measures(measures_of(response)), best.plan)
        scores.append(evaluator.objective(PlanTotals.of(replace(cost, overflow=0.0), response)))
    of_today = evaluator.objective.name == WELFARE
    error = float(np.std(scores, ddof=1) * np.sqrt(1 / len(scores) + of_today)) if scores else None
    return {"route_hour_error": float(noise[0]), "fresh_runs": len(scores), "standard_error": error}


def _simulator_warnings(evaluator: Evaluator, best: Evaluation) -> Iterator[str]:
    yield from best.response.warnings
    if noise := noise_figures(evaluator, best):
        consequence = (
            "No runs were left to repeat the plan, so its figures may be too good. Raise solve.max_runs"
        )
        if noise["fresh_runs"]:
            consequence = (
                f"The plan's figures are the mean of {noise['fresh_runs']} fresh runs, and its score has a "
                f"standard error of {noise['standard_error']:.2g}. For a better plan"
            )
        yield (
            f"The simulator is noisy: a route-hour's demand scatters by {noise['route_hour_error']:.1%} "
            f"between runs of one service. {consequence}, converge it more tightly or enlarge its sample."
        )
    if evaluator.hides_noise:
        yield (
            "The simulator repeats itself, but riders change where the service does not, by more than its "
            "changes explain. If it draws random numbers from a seed of its own, the plan's figures are "
            "too good. Let it draw from {seed}, or from service.seed."
        )
    before, after = (each.response.demand.sum(axis=1) for each in (evaluator.today, best))
    emptied = np.flatnonzero((before >= 1) & (after == 0) & best.frequency.any(axis=1))
    for route in emptied[:1]:
        others = f", nor {len(emptied) - 1} other routes" if len(emptied) > 1 else ""
        yield (
            f"Under this plan nobody boards route {evaluator.upper_level.problem.route_ids[route]}, which "
            f"has {before[route]:,.0f} boardings today{others}. The simulator may have failed there."
        )
    evaluations = evaluator.evaluations
    if unsettled := sum(not evaluation.response.converged for evaluation in evaluations):
        yield f"The simulator did not converge in {unsettled} of {len(evaluations)} runs."
    if len(evaluations) > evaluator.max_runs:
        yield f"It took more than {evaluator.max_runs} simulator runs to make the plan feasible, or drivable."


def missed_floor(evaluator: Evaluator, best: Evaluation) -> Iterator[str]:
    if best.score.shortfall:
        held = evaluator.upper_level.problem.standards is not None and evaluator.settings.planning.max_change
        yield (
            f"No service that was simulated reached the floor of {evaluator.objective.min_boardings:,.0f} "
            f"boardings. This plan came nearest, with {best.boardings:,.0f}."
            + " Lower the floor, or loosen planning.max_change and any planning.service_budget."
            * bool(held)
        )


def _broken_standards(job: Job, answer: Answer) -> Iterator[str]:
    """Those that a plan would keep, and the planner's own service does not."""
    own, planning, objective = answer.plan, job.settings.planning, answer.objective
    free = with_standards(replace(own.problem, frequency=None, running=job.city.today.running), job.city)
    broken = service_violations(replace(free, running=free.running | own.problem.running), own.plan)
    if (benefit := objective.welfare(own.totals)["travellers"]) < objective.min_benefit - TOLERANCE:
        broken.insert(0, [below_min_benefit(benefit, objective.min_benefit)])
    if own.evaluation.boardings < objective.min_boardings:
        broken.insert(0, [f"it has fewer boardings than min_boardings ({objective.min_boardings:,.0f})"])
    for first, *others in broken:
        more = f", and {len(others):,} more like it" if others else ""
        yield f"This service breaks a standard or a budget: {first}{more}."
    if own.schedule is not None:
        yield from broken_limits(own.schedule.summary, job.city, planning)


def _search_warnings(evaluator: Evaluator, best: Evaluation) -> Iterator[str]:
    evaluations, boardings, today = evaluator.evaluations, best.response.boardings, evaluator.today
    most = max(evaluations[:2], key=lambda evaluation: evaluation.response.boardings)
    lost = 1 - boardings / most.response.boardings
    if evaluator.objective.name == "total" and lost > PARAMS.noticeable:
        other = "today's service" if most is today else "the first plan"
        yield (
            f"The plan sheds riders: {lost:.1%} fewer boardings than {other}. Total cost falls when people "
            "stop waiting for buses. Set solve.min_boardings, or use another objective."
        )
    elif (lost := 1 - boardings / today.response.boardings) > PARAMS.riders_lost:
        yield (
            f"The plan has {lost:.1%} fewer boardings than today's service, as these prices favour less "
            "service. Check planning.value_of_waiting, or set solve.min_boardings."
        )
    saving = evaluator.gain(best, today.totals) / evaluator.objective.scale(best.totals)
    if today.score.violations and not today.score.shortfall and saving > PARAMS.noticeable:
        yield (
            f"Today's service scores {saving:.1%} better than this plan, but breaks a rule that "
            f"plans keep ({today.score.violations[0]}). `ebusplan schedule` electrifies it as it is."
        )


def journeys(response: Response) -> float | None:
    """Trips by bus, however many boardings each takes. An external simulator may not give them."""
    return response.indicators.get("bus_trips")


def without_count(city: City, frequency: Floats) -> Bools:
    """`(routes,)`: whether the route's service differs from today's in an hour for which it has no count."""
    counts = Counts.of(city)
    is_known = (~np.isnan(counts.day)[:, None] | ~np.isnan(counts.hourly))[counts.group]
    return ((frequency != city.today.frequency) & ~is_known).any(axis=1)


def _count_caveat(city: City, frequency: Floats) -> Iterator[str]:
    """A generated city has a caveat of its own."""
    if (blind := without_count(city, frequency)).any() and not city.generated:
        moved = np.abs(frequency - city.today.frequency).sum(axis=1)
        most = [city.route_ids[route] for route in np.argsort(-moved, kind="stable") if blind[route]]
        yield (
            f"The plan changes the service of {len(most):,} route(s) whose riders were not counted: "
            f"{listed(most, 5)}. Their riders are inferred, and cannot show that today's timetable is wrong. "
            "Count them first, and give the counts in ridership.csv."
        )


def ridership_warnings(today: Evaluation, best: Evaluation, elasticity_is_given: bool) -> Iterator[str]:
    before, after = today.response, best.response
    if (journeys_before := journeys(before)) and (journeys_after := journeys(after)) is not None:
        boarded, travelled = after.boardings / before.boardings - 1, journeys_after / journeys_before - 1
        gap = abs(boarded - travelled)
        if gap > max(PARAMS.least_gap, PARAMS.gap_share * max(abs(boarded), abs(travelled))):
            cause = "more" if boarded > travelled else "less"
            yield (
                f"Boardings change by {boarded:+.1%}, but journeys by {travelled:+.1%}: riders change buses "
                f"{cause}. Judge it by the journeys."
            )
    elasticity, (low, high) = after.indicators.get("frequency_elasticity"), PARAMS.usual_elasticities
    if elasticity is not None and not elasticity_is_given and not low <= elasticity <= high:
        yield (
            f"The model's elasticity to frequency is {elasticity:.2f}, and studies find about 0.4 to 0.7. "
            "The plan's riders depend on it: set calibration.frequency_elasticity."
        )


def elasticity_remark(run: Run) -> str | None:
    if (elasticity := run.summary["indicators"].get("frequency_elasticity")) is None:
        return None
    is_given = run.summary["parameters"]["calibration"].get("frequency_elasticity") is not None
    source = "as set" if is_given else "the model's own"
    return f"The elasticity of boardings to frequency is {elasticity:.2f}, {source}."

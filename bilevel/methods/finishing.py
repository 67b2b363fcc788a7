"""What follows every method alike: a repair heuristic, a longer search, and a lower bound.

It takes the evaluator as a method left it. Repair adds departures where seats are short, pays for them with
the emptiest where a budget binds, and simulates again. The plan that comes out
has been simulated and violates no rule; if there is none, that is an error. Under noise it is simulated
several times more, since the best of many noisy scores is biased low.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bilevel.evaluation.evaluator import Evaluator
from bilevel.evaluation.noise import NOISE, mean_response
from bilevel.evaluation.records import Candidate, Evaluation
from bilevel.evaluation.scoring import load_of, whole_departures
from bilevel.evaluation.upper_level import BRIEF
from bilevel.methods.plain import plain_step
from bilevel.objective import WELFARE
from ebusdata.arrays import HOURS, Ints
from milp import InfeasibleError, Problem, SolverError
from milp.model.accounting import bus_hours_of
from milp.model.costs import bus_hours

BOUND_TOLERANCE = 1e-6
"""The share of a plan's cost by which rounding may lift a lower bound above it."""


@dataclass(frozen=True)
class RepairParams:
    attempts: int = 8
    """At least 0. The most repairs in a row."""
    first_margin: float = 0.005
    """Above 0. The share of extra load for which the first repair allows."""
    margin_factor: float = 2.0
    """At least 1. Multiplies that margin with each attempt."""
    elasticity: float = 0.3
    """Above 0, up to 1. Of ridership to frequency: low, so a step towards the floor tends to clear it."""
    hopeless: float = 0.9
    """From 0 to 1. A repair that leaves this share of a miss of `min_benefit` is the last."""
    near_miss: float = 0.01
    """At least 0. Unless the miss is below this share of the operator's cost, which a margin may cover."""
    retypings: int = 4
    """At least 1. The most choices of bus types that are simulated for today's timetable."""


PARAMS = RepairParams()


def finish(evaluator: Evaluator, polish: float) -> Evaluation:
    """The best feasible run, polished. Only a floor on boardings that nothing reached can be left unmet."""
    as_is = evaluator.today.score
    could_win = not as_is.violations and as_is.rank < evaluator.best.score.rank
    if as_is.provisional and could_win and evaluator.unspent:
        evaluator.evaluate(Candidate("types", evaluator.today.frequency, evaluator.today.plan))
    if evaluator.noise is None:
        _repair(evaluator)
        evaluator.check_noise()
    if evaluator.noise is not None:
        if confirmed := _confirmed(evaluator, polish):
            evaluator.polish([*_today_beside(evaluator, confirmed)], polish)
            return replace(confirmed, score=replace(confirmed.score, judged_by=evaluator.objective))
        _repair(evaluator)
    returnable = [
        each for each in evaluator.first_runs if not (each.score.violations or each.score.provisional)
    ]
    if not returnable:
        raise _why_no_plan(evaluator)
    best = min(returnable, key=lambda evaluation: evaluation.score.rank)
    evaluator.polish([best, *_today_beside(evaluator, best)], polish)
    best, today = evaluator.evaluations[best.run - 1], evaluator.today
    return today if today.feasible and today.score.rank <= best.score.rank else best


def _today_beside(evaluator: Evaluator, best: Evaluation) -> Iterator[Evaluation]:
    """Today's service tries the plan's stations and is polished, lest a longer search pass for a gain."""
    if best.run > 1 and evaluator.today.score.solution is not None:
        yield evaluator.rescore(evaluator.today, evaluator.upper_level.with_effort(BRIEF), best.plan)


def _why_no_plan(evaluator: Evaluator) -> InfeasibleError:
    """A plan that cannot keep both the budget and `min_benefit` may break either."""
    runs, floor = evaluator.first_runs, evaluator.objective.min_benefit
    served = [each for each in runs if each.score.solution is not None]
    if served and floor > -np.inf and all(each.score.loss or each.score.overspend for each in served):
        gains = [each.welfare["travellers"] for each in served if not each.score.overspend]
        most = f": the most was {max(gains):z,.0f}" if gains else ""
        limits = ["planning.service_budget"] * (evaluator.settings.planning.service_budget is not None)
        return InfeasibleError(
            f"no service within the limits gave travellers the {floor:,.0f} $ a day of "
            f"solve.min_benefit{most}. Lower it or set it to none, or loosen "
            f"{' or '.join([*limits, 'planning.max_change'])}"
        )
    nearest = next(each for each in (evaluator.best, *runs) if each.violations).violations[0]
    return InfeasibleError(
        f"none of the {len(evaluator.evaluations)} services simulated could be run under the demand "
        f"that it drew. The nearest: {nearest}"
    )


def _confirmed(evaluator: Evaluator, polish: float) -> Evaluation | None:
    """A noisy simulator's plan, scored on the mean of runs that had no part in choosing it.

    None if the limit on runs leaves too few for that.
    """
    count = min(NOISE.fresh_runs, evaluator.max_runs - len(evaluator.evaluations))
    if count < 2:
        return None
    upper_level, candidate = evaluator.upper_level, evaluator.chosen or _with_spare_seats(evaluator)
    for attempt in range(PARAMS.attempts):
        runs = evaluator.replicate(candidate, count)
        responses = tuple(run.response for run in runs)
        mean = mean_response(responses)
        scored = evaluator.score(runs[-1].candidate, mean, upper_level.with_effort(polish), runs[-1].plan)
        confirmed = replace(runs[-1], response=mean, score=scored, replicates=responses)
        if not scored.violations:
            return confirmed
        candidate = _repaired(evaluator, confirmed, PARAMS.first_margin * PARAMS.margin_factor**attempt)
    return None


def _with_spare_seats(evaluator: Evaluator) -> Candidate:
    """The best plan among those that allowed for noise, or else the best one with seats added."""
    known_after = evaluator.noise_known_after or 0
    later = [each for each in evaluator.first_runs if each.run > known_after and each.score.allowed]
    if later:
        best = min(later, key=lambda each: each.score.rank)
        return replace(best.candidate, plan=best.plan)
    return _repaired(evaluator, evaluator.best, evaluator.upper_level.seat_margin)


def electrified(evaluator: Evaluator, run: Evaluation, polish: float) -> Evaluation:
    """The cheapest stations, fleets and charging for a service that is given, with the same final effort.

    Bus types are chosen for the latest demand and simulated, until a choice comes up again.
    """
    thorough = evaluator.upper_level.with_effort(polish)
    run = evaluator.rescore(run, thorough)
    if run.score.solution is not None and evaluator.upper_level.problem.bus_types:
        plan, tried = run.score.solution.plan, [run] * (not run.score.provisional)
        for _ in range(PARAMS.retypings * (run.score.provisional or run.run > 1)):
            with suppress(InfeasibleError):
                if tried:
                    plan = evaluator.upper_level.complete(plan.frequency, tried[-1].measures, plan).plan
            if (latest := evaluator.evaluate(Candidate("types", run.frequency, plan))) in tried:
                break
            tried.append(latest)
        if tried != [run]:
            run = evaluator.rescore(min(tried, key=lambda each: each.score.rank), thorough)
    if run.score.solution is None:
        raise InfeasibleError(run.score.violations[0])
    return run


def lower_bound(evaluator: Evaluator, best: Evaluation) -> float | None:
    """No plan serves the demand of `best` for less, at any sites and at any frequencies that are free.

    Under `welfare` or standards the cost does not decide the service, so the bound is for the plan's own.
    """
    problem = evaluator.upper_level.problem.with_measures(best.measures)
    if evaluator.objective.name == WELFARE or problem.standards is not None:
        problem = replace(problem, frequency=whole_departures(best.frequency))
    elif best.plan is not None and (share := problem.planning.service_budget) and problem.today_bus_hours:
        # A plan that the limits force over its budget may keep spare seats, so the bound must admit it.
        today = max(problem.today_bus_hours, bus_hours_of(problem, best.plan) / share)
        problem = replace(problem, today_bus_hours=today)
    bound = evaluator.upper_level.solve(problem, best.plan, prove=True).lower_bound
    bound = bound and bound - problem.planning.co2_cost(best.totals.fleet_co2_kg)
    if bound is not None and bound > best.cost * (1 + BOUND_TOLERANCE):
        raise SolverError(
            f"the lower bound {bound:.10g} exceeds the cost {best.cost:.10g} of a feasible plan, so one of "
            "them is wrong: try the other solver, and report this as a bug"
        )
    return bound


def _repair(evaluator: Evaluator) -> None:
    """The limit on runs gives way only while there is no feasible plan at all."""
    latest = evaluator.best
    for attempt in range(PARAMS.attempts):
        feasible = evaluator.best_feasible
        if feasible and (feasible.score.rank <= latest.score.rank or not evaluator.unspent):
            return
        margin = PARAMS.first_margin * PARAMS.margin_factor**attempt
        try:
            before, latest = latest, evaluator.evaluate(_repaired(evaluator, latest, margin))
        except InfeasibleError:  # no plan serves that demand; `finish` raises unless another run will do
            return
        near = PARAMS.near_miss * evaluator.objective.today.operator
        if before.score.loss and latest.score.loss > max(PARAMS.hopeless * before.score.loss, near):
            return


def _repaired(evaluator: Evaluator, infeasible: Evaluation, margin: float) -> Candidate:
    if infeasible.score.solution is None:
        # No stations serve it, so plan again for somewhat more riders, energy and time than it drew.
        return replace(plain_step(evaluator, infeasible, infeasible.measures * (1 + margin)), kind="repair")
    if infeasible.score.loss:
        return replace(plain_step(evaluator, infeasible), kind="repair")
    planning, response = evaluator.upper_level.problem.planning, infeasible.response
    plan = infeasible.score.solution.plan
    needed = load_of(response, planning) / evaluator.upper_level.problem.seats(plan.bus_type)
    frequency = infeasible.frequency.astype(float)
    if infeasible.score.shortfall:
        growth = evaluator.objective.min_boardings / max(response.boardings, 1)
        frequency = np.ceil(frequency * growth ** (1 / PARAMS.elasticity))
    # Seats added draw riders, so the shortage is made up twice over. Routes that are nearly full gain too.
    wanted = np.ceil((1 + margin) * (needed + np.maximum(needed - infeasible.frequency, 0)))
    upper_level = evaluator.upper_level
    raised, least = (upper_level.problem.nearest(each) for each in (np.maximum(frequency, wanted), wanted))
    paid_for = trimmed(upper_level.to_plan(infeasible.measures), raised, least)
    return Candidate("repair", paid_for, plan, bus_type=plan.bus_type)


def trimmed(problem: Problem, frequency: Ints, least: Ints) -> Ints:
    """Greedily drop the departures with the fewest boardings for their time, until the budget is kept.

    A departure stays if dropping it would make a step too large.
    """
    share, today = problem.planning.service_budget, problem.today_bus_hours
    if share is None or today is None:
        return frequency
    least, line = least.copy(), problem.line_of_route
    riders, minutes = (problem.across_lines(np.add, each) for each in (problem.demand, problem.trip_minutes))
    while (
        bus_hours(frequency, problem.trip_minutes).sum() > share * today
        and (spare := frequency > least).any()
    ):
        productivity = np.divide(riders, minutes * frequency, where=spare, out=np.full(spare.shape, np.inf))
        route, hour = np.unravel_index(productivity.argmin(), spare.shape)
        dropped = np.outer(line == line[route], np.arange(HOURS) == hour) & problem.running
        fewer = np.where(dropped, frequency[dropped].max() - 1, frequency)
        if problem.standards is not None and problem.standards.steps.broken(fewer).any():
            least[dropped] = frequency[dropped]
        else:
            frequency = fewer
    return frequency
